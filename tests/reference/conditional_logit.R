# A conditional logit for the brand of ketchup.
source("common.R")

offers <- transform(read_sample("ketchup"), situation = purchase)
terms <- c("price", "display", "feature", "heinz41", "heinz32", "heinz28")
write_figures(list(ketchup = figures_of(conditional_logit(terms, offers))), "conditional_logit.json", "survival")
