# Wage equations, selection logits and choices of hours on the Mroz and CPS data, and the 1975 tax.
source("common.R")

# A couple's federal income tax in 1975, before the earned income credit.
income_tax <- function(income, children) {
  from <- 1000 * c(0:4, seq(8, 44, 4), 52, 64, 76, 88, seq(100, 200, 20))
  percent <- c(14:17, 19, 22, 25, 28, 32, 36, 39, 42, 45, 48, 50, 53, 55, 58, 60, 62, 64, 66, 68:70)
  family_size <- 2 + children
  deduction <- pmax(1900, pmin(2600, 0.16 * income))
  taxable <- income - deduction - 750 * family_size
  # Each threshold adds its rise in the rate to all income above it.
  gross_tax <- drop(pmax(outer(taxable, from, "-"), 0) %*% diff(c(0, percent))) / 100
  pmax(gross_tax - 30 * family_size, 0)
}

payroll_tax <- function(earnings) 0.0585 * pmin(earnings, 14100)

earned_income_credit <- function(earnings, children) {
  (children > 0) * approx(c(0, 4000, 8000), c(0, 400, 0), earnings, rule = 2)$y
}

wage_figures <- function(fit) c(figures_of(fit), sigma = sigma(fit))

# A logit for the state, then each sector's wages with the log of its chance as a regressor.
selection_figures <- function(women, selection, wages) {
  sectors <- setdiff(sort(unique(women$state)), "none")
  women$state <- factor(women$state, c("none", sectors))
  logit <- multinomial_logit(selection, women)
  figures <- list(logit = figures_of(logit))
  for (sector in sectors) {
    women$log_probability <- log(fitted(logit)[, sector])
    fit <- lm(update(wages, ~ . + log_probability), women[women$state == sector, ])
    figures[[sector]] <- wage_figures(fit)
  }
  figures
}

# A row for each woman and job. Women without other income would have nothing to live on.
job_offers <- function(women, jobs) {
  women$situation <- seq_len(nrow(women))
  offers <- merge(women[women$nwifeinc > 0, ], jobs, by = NULL)
  offers$leisure <- 1 - offers$job_hours / 3640
  offers$log_age <- log(offers$age / 40)
  offers
}

box_cox_logit <- function(offers, exponents, shifters, opportunities) {
  offers$C <- (offers$consumption^exponents[1] - 1) / exponents[1]
  offers$L <- (offers$leisure^exponents[2] - 1) / exponents[2]
  conditional_logit(c("C", "L", paste0("L:", shifters), opportunities), offers)
}

mroz_figures <- function() {
  women <- read_sample("mroz")
  wages <- lwage ~ educ + exper + expersq
  selection <- state ~ educ + exper + age + kidslt6 + kidsge6 + nwifeinc
  wage_fit <- lm(wages, women[women$hours > 0, ])
  women$offer <- exp(predict(wage_fit, women))
  women$band <- cut(women$hours, c(-Inf, 0, 750, 1250, 1750, 2250, Inf), labels = FALSE)

  offers <- job_offers(women, data.frame(job = 1:6, job_hours = 500 * 0:5))
  offers <- within(offers, {
    chosen <- job == band
    work <- as.numeric(job_hours > 0)
    peak <- as.numeric(job_hours == 2000)
    earnings <- offer * job_hours
    income <- earnings + 1000 * nwifeinc
    consumption <- (income - income_tax(income, kidslt6 + kidsge6) - payroll_tax(earnings)) / 10000
  })
  shifters <- c("log_age", "kidslt6", "kidsge6")
  box_cox <- function(exponents) box_cox_logit(offers, exponents, shifters, c("work", "peak"))
  profile <- function(exponents) -as.numeric(logLik(box_cox(exponents)))
  best <- optim(c(0.5, -1), profile, method = "BFGS", control = list(reltol = 1e-14))
  stopifnot(best$convergence == 0)
  quadratic <- c("C", "L", "I(C^2)", "I(L^2)", "C:L", paste0("L:", shifters), "work", "peak")

  list(
    wages = wage_figures(wage_fit),
    selection = selection_figures(women, selection, wages),
    boxcox_fixed = figures_of(box_cox(c(0.5, -1))),
    boxcox_free = figures_of(box_cox(best$par)),
    quadratic = figures_of(conditional_logit(quadratic, transform(offers, C = consumption, L = leisure)))
  )
}

cps91_figures <- function() {
  women <- read_sample("cps91")
  wages <- lwage ~ educ + exper + expersq + black + hispanic
  selection <- state ~ educ + exper + black + hispanic + kidlt6 + kidge6 + nwifeinc
  nonunion <- lm(wages, women[women$state == "nonunion", ])
  union <- lm(wages, women[women$state == "union", ])
  women$nonunion_offer <- exp(predict(nonunion, women))
  women$union_offer <- exp(predict(union, women))
  women$band_hours <- c(0, 20, 30, 40, 50)[cut(women$hours, c(-Inf, 0, 24, 34, 40, Inf))]

  jobs <- expand.grid(sector = c("nonunion", "union"), job_hours = 52 * c(20, 30, 40, 50), stringsAsFactors = FALSE)
  offers <- job_offers(women, rbind(jobs, list("none", 0)))
  offers <- within(offers, {
    chosen <- sector == state & job_hours == 52 * band_hours
    job_nonunion <- as.numeric(sector == "nonunion")
    job_union <- as.numeric(sector == "union")
    peak_nonunion <- job_nonunion * (job_hours == 2080)
    peak_union <- job_union * (job_hours == 2080)
    earnings <- job_hours * (job_nonunion * nonunion_offer + job_union * union_offer)
    consumption <- (earnings + 1000 * nwifeinc) / 10000
  })
  opportunities <- c("job_nonunion", "job_union", "job_union:educ", "peak_nonunion", "peak_union")
  choices <- box_cox_logit(offers, c(0.5, -1), c("log_age", "kidlt6", "kidge6"), opportunities)

  list(
    wages = list(nonunion = wage_figures(nonunion), union = wage_figures(union)),
    selection = selection_figures(women, selection, wages),
    boxcox_fixed = figures_of(choices)
  )
}

# Couples with one earner, from below the first bracket to above the last.
tax_figures <- function() {
  earnings <- 1000 * c(seq(2, 12, 2), 14.1, 16, 20, 25, 30, 40, 50, 75, 100, 150, 250)
  couples <- expand.grid(earnings = earnings, children = c(0, 2, 4))
  couples$tax <- with(couples, {
    income_tax(earnings, children) + payroll_tax(earnings) - earned_income_credit(earnings, children)
  })
  as.list(couples)
}

figures <- list(mroz = mroz_figures(), cps91 = cps91_figures(), us_1975 = tax_figures())
write_figures(figures, "job_choice.json", c("survival", "nnet"))
