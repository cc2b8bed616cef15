# A mixed logit with six correlated normal tastes, fitted by mlogit to the data that it ships.
# README.md says how to run this. It also writes those data to the folder of samples.
source("common.R")
suppressMessages(library(mlogit))

data("Electricity", package = "mlogit")
terms <- c("pf", "cl", "loc", "wk", "tod", "seas")
wide <- cbind(Electricity, situation = seq_len(nrow(Electricity)))
write.csv(wide, file.path(commandArgs(trailingOnly = TRUE)[1], "electricity.csv"), row.names = FALSE)
offers <- dfidx(wide, idx = list(c("situation", "id")), choice = "choice", varying = 3:26, sep = "")

fit_with <- function(draws, start) {
  mlogit(
    choice ~ pf + cl + loc + wk + tod + seas | 0, offers,
    rpar = c(pf = "n", cl = "n", loc = "n", wk = "n", tod = "n", seas = "n"),
    correlation = TRUE, panel = TRUE, R = draws, halton = NA,
    start = start, tol = 0.02, steptol = 1e-3, print.level = 1
  )
}

# Named as bayeswork names them. mlogit's own errors take a person's choices as independent.
figures_from <- function(fit, draws) {
  covariance <- cov.mlogit(fit)
  pairs <- combn(terms, 2)
  estimates <- c(
    setNames(coef(fit)[terms], sprintf("taste[%s]", terms)),
    setNames(sqrt(diag(covariance)), sprintf("taste_sd[%s]", terms)),
    setNames(cov2cor(covariance)[t(pairs)], sprintf("taste_corr[%s, %s]", pairs[1, ], pairs[2, ]))
  )
  list(
    draws = draws, coef = as.list(estimates), loglik = as.numeric(logLik(fit)),
    converged = fit$est.stat$code %in% 1:2
  )
}

rough <- fit_with(300, NULL)
fine <- fit_with(3000, coef(rough))
figures <- list(rough = figures_from(rough, 300), fine = figures_from(fine, 3000))
write_figures(figures, "correlated_tastes.json", "mlogit")
