# The persistence model on two real panels, from the equations of its page, and a pooled logit.
source("common.R")

# The maximum with a constant for each job, a stationary start and the first job taken as given.
# The log of the rate is linear in one covariate.
persistence_figures <- function(panel, covariate) {
  panel <- panel[order(panel$id, panel$year), ]
  job <- as.integer(factor(panel$job))
  visit <- ave(panel$year, panel$id, FUN = seq_along)
  centre <- mean(panel[[covariate]])

  log_likelihood <- function(theta) {
    d <- exp(-exp(theta[1] + theta[2] * (panel[[covariate]] - centre)))
    V <- proportions(exp(c(0, theta[-(1:2)])))
    D <- 1 / (1 - d) # Right for first visits. The loop replaces the others.
    total <- 0
    for (number in 2:max(visit)) {
      now <- which(visit == number)
      before <- now - 1
      decay <- d[now]^(panel$year[now] - panel$year[before])
      old <- decay * D[before]
      new <- (1 - decay) / (1 - d[now])
      D[now] <- old + new
      stayed <- job[now] == job[before]
      total <- total + sum(log((new * V[job[now]] + stayed * old) / D[now]))
    }
    total
  }

  control <- list(fnscale = -nrow(panel), reltol = 1e-15, maxit = 1000, ndeps = rep(1e-5, max(job) + 1))
  best <- optim(numeric(max(job) + 1), log_likelihood, method = "BFGS", control = control)
  stopifnot(best$convergence == 0)
  rate <- c(best$par[1] - centre * best$par[2], best$par[2])
  list(coef = as.list(setNames(rate, c("Intercept", covariate))), loglik = best$value)
}

men <- read_sample("wagepan")
men$job <- relevel(factor(men$job), "goods_normal")

figures <- list(
  wagepan = persistence_figures(men, "exper"),
  nlswork = persistence_figures(read_sample("nlswork"), "grade"),
  pooled_logit = figures_of(multinomial_logit(job ~ I(educ - 12) + exper + married, men))
)
write_figures(figures, "persistence.json", "nnet")
