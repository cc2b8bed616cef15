"""Compiled steps that the kernels of several labour supply models share."""
