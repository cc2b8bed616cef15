"""Kernels of the multistate model."""
