# Cox and piecewise exponential hazards on three samples of real spells.
source("common.R")

# Spells have the columns id, group (the cluster) and event, and are at risk on (start, stop].
cox <- function(spells, terms, ties = "breslow") {
  formula <- reformulate(terms, quote(Surv(start, stop, event)))
  coxph(formula, spells, ties = ties, control = precise, model = TRUE)
}

# The cumulative baseline is at covariates of 0.
with_baseline <- function(fit, times) {
  steps <- basehaz(fit, centered = FALSE)
  value <- stepfun(steps$time, c(0, steps$hazard))(times)
  c(figures_of(fit), list(cumulative_baseline = list(time = times, value = value)))
}

# A Poisson regression on the pieces of spells, whose log likelihood has exposure as a factor too.
piecewise_figures <- function(spells, terms, cuts, matching) {
  pieces <- survSplit(Surv(start, stop, event) ~ ., spells, cut = cuts, episode = "piece")
  pieces$log_exposure <- log(pieces$stop - pieces$start)
  formula <- reformulate(c("factor(piece)", terms, "offset(log_exposure)"), "event", intercept = FALSE)
  fit <- glm(formula, poisson, pieces, control = glm.control(epsilon = 1e-13, maxit = 100))
  figures <- figures_of(fit, paste0(matching, "|piece"))
  figures$loglik <- figures$loglik - sum(pieces$log_exposure[pieces$event == 1])
  c(figures, list(cuts = cuts))
}

# A gamma frailty shared by the spells with one value of the column `by`.
# The errors take its variance as known.
frailty_figures <- function(spells, covariates, by) {
  spells$sharing <- spells[[by]]
  fit <- cox(spells, c(covariates, "frailty.gamma(sharing, sparse = TRUE, eps = 1e-9)"))
  search <- fit$history[[1]]
  stopifnot(search$done)
  list(
    coef = as.list(coef(fit)),
    se = as.list(setNames(sqrt(diag(fit$var)), covariates)),
    variance = search$theta,
    loglik = search$c.loglik
  )
}

hazard_figures <- function(spells, covariates, times, cuts) {
  stratified <- c(covariates, "strata(group)")
  with_dummies <- c(covariates, "factor(group)")
  no_dummies <- paste(covariates, collapse = "|")
  # The dummy of a cluster without events would go to minus infinity.
  eventful <- spells[spells$group %in% spells$group[spells$event == 1], ]
  list(
    breslow = with_baseline(cox(spells, covariates), times),
    efron = figures_of(cox(spells, covariates, "efron")),
    strata_breslow = figures_of(cox(spells, stratified)),
    strata_efron = figures_of(cox(spells, stratified, "efron")),
    fixed_effects = figures_of(cox(eventful, with_dummies), no_dummies),
    robust = figures_of(cox(spells, c(covariates, "cluster(id)"))),
    piecewise = piecewise_figures(spells, covariates, cuts, no_dummies),
    piecewise_fixed_effects = piecewise_figures(eventful, with_dummies, cuts, no_dummies)
  )
}

tumours <- transform(read_sample("tumour_spells"), group = id, start = 0, stop = length)
healthy <- transform(read_sample("healthy_spells"), group = hospital)
sectors <- transform(read_sample("sector_spells"), group = region, start = 0, stop = length)
growths <- c("tumours", "largest")
lungs <- c("treated", "lung_capacity")
traits <- c("educ", "black", "hisp", "married")
in_trade <- transform(sectors[sectors$sector == "trade", ], event = as.integer(to != "censored"))

moves <- list()
for (origin in unique(sectors$sector)) {
  for (destination in setdiff(sectors$sector, origin)) {
    at_risk <- transform(sectors[sectors$sector == origin, ], event = as.integer(to == destination))
    moves[[paste(origin, "->", destination)]] <- figures_of(cox(at_risk, c(traits, "strata(group)")))
  }
}

figures <- list(
  tumours = hazard_figures(tumours, growths, times = c(2, 3, 6, 12, 24), cuts = c(3, 6, 12)),
  infections = hazard_figures(healthy, lungs, times = c(30, 90, 160), cuts = c(30, 60, 120)),
  leaving_trade = hazard_figures(in_trade, traits, times = c(1, 2, 4), cuts = c(1, 3)),
  moves = moves,
  frailty = list(
    tumours = list(id = frailty_figures(tumours, growths, "id")),
    infections = list(id = frailty_figures(healthy, lungs, "id"), hospital = frailty_figures(healthy, lungs, "hospital"))
  )
)
write_figures(figures, "multistate.json", "survival")
