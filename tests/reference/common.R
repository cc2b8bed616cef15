# What the scripts in this folder share. README.md says how to run them.
suppressMessages(library(survival))

read_sample <- function(name) {
  read.csv(file.path(commandArgs(trailingOnly = TRUE)[1], paste0(name, ".csv")))
}

# The tests compare more digits than coxph's default tolerance gives.
precise <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 200, outer.max = 100)

# The estimates, standard errors and log likelihood of a fit, for the terms whose names match.
figures_of <- function(fit, matching = ".") {
  covariance <- vcov(fit)
  estimates <- setNames(as.vector(t(coef(fit))), rownames(covariance))
  kept <- grep(matching, names(estimates))
  list(
    coef = as.list(estimates[kept]),
    se = as.list(sqrt(diag(covariance))[kept]),
    loglik = as.numeric(logLik(fit))
  )
}

conditional_logit <- function(terms, offers) {
  formula <- reformulate(c(terms, "strata(situation)"), "chosen")
  clogit(formula, offers, method = "breslow", control = precise)
}

multinomial_logit <- function(formula, rows) {
  fit <- nnet::multinom(formula, rows, Hess = TRUE, maxit = 10000, reltol = 1e-16, trace = FALSE)
  stopifnot(fit$convergence == 0)
  fit
}

write_figures <- function(figures, file, packages = character()) {
  versions <- vapply(packages, function(name) paste(name, packageVersion(name)), "")
  made_with <- paste(c(paste("R", getRversion()), versions), collapse = ", ")
  figures <- c(list(made_with = made_with), figures)
  jsonlite::write_json(figures, file, auto_unbox = TRUE, digits = I(12), pretty = TRUE)
}
