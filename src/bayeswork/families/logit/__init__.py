"""What the models that rest on a panel mixed logit share."""
