# Design-based errors from the survey package.
source("common.R")
suppressMessages(library(survey))

errors_of <- function(fit) list(coef = as.list(coef(fit)), se = as.list(sqrt(diag(vcov(fit)))))

infections <- Surv(tstart, tstop, status) ~ I(treat == "rIFN-g") + age + steroids
hospitals <- svydesign(~center, strata = ~I(hos.cat %in% c("US:NIH", "US:other")), probs = ~1, data = cgd)

# The case-cohort sample of the Wilms tumour study: all who relapsed, and a subcohort of the rest.
wilms <- subset(nwtco, rel == 1 | in.subcohort)
wilms$weight <- ifelse(wilms$rel == 1, 1, sum(nwtco$rel == 0) / sum(wilms$rel == 0))
cases <- svydesign(~1, strata = ~rel, weights = ~weight, data = wilms)

women <- read_sample("contraception")
districts <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = women)
domain <- subset(districts, stratum != 0 | psu == 1)
use <- uses ~ urban + childless + age

figures <- list(
  patients = errors_of(coxph(infections, cgd, cluster = id)),
  hospitals = errors_of(svycoxph(infections, hospitals)),
  case_cohort = errors_of(svycoxph(Surv(edrel, rel) ~ I(histol == 2) + I(stage > 2) + age, cases)),
  districts = errors_of(svyglm(use, districts, family = quasibinomial())),
  domain = errors_of(svyglm(use, domain, family = quasibinomial()))
)
write_figures(figures, "sandwich_errors.json", c("survey", "survival"))
