"""Kernels of the panel mixed logit."""
