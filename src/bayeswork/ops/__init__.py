"""Compiled likelihood kernels and their PyTensor op."""

WIDTH = 16  # people in one `lanes` value
