# Design-based errors from R, for test_sandwich_against_r.py.
#
#     Rscript tests/sandwich_errors.R > tests/sandwich_errors.csv
#
# The committed figures are from survey 4.5 and survival 3.8.
suppressMessages(library(survey))

figures <- function(case, fit) {
  data.frame(case, term = names(coef(fit)), estimate = coef(fit), se = sqrt(diag(vcov(fit))))
}

infections <- Surv(tstart, tstop, status) ~ I(treat == "rIFN-g") + age + steroids
hospitals <- svydesign(~center, strata = ~I(hos.cat %in% c("US:NIH", "US:other")), probs = ~1, data = cgd)

# The case-cohort sample of the Wilms tumour study: all who relapsed, and a subcohort of the rest.
wilms <- subset(nwtco, rel == 1 | in.subcohort)
wilms$weight <- ifelse(wilms$rel == 1, 1, sum(nwtco$rel == 0) / sum(wilms$rel == 0))
cases <- svydesign(~1, strata = ~rel, weights = ~weight, data = wilms)

data(nhanes)
examined <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
cholesterol <- HI_CHOL ~ I(RIAGENDR == 2) + I(agecat == "(59,Inf]") + I(race == 3)

found <- rbind(
  figures("patients", coxph(infections, cgd, cluster = id)),
  figures("hospitals", svycoxph(infections, hospitals)),
  figures("case_cohort", svycoxph(Surv(edrel, rel) ~ I(histol == 2) + I(stage > 2) + age, cases)),
  figures("nhanes", svyglm(cholesterol, examined, family = quasibinomial())),
  figures("nhanes_domain", svyglm(cholesterol, subset(examined, SDMVSTRA != 75 | SDMVPSU == 1), family = quasibinomial()))
)
write.csv(found, stdout(), row.names = FALSE)
