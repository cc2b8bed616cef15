"""One folder for each model, and `labour` and `logit` for what several of them share."""
