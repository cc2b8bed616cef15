"""Compiled likelihood kernels and their PyTensor op."""
