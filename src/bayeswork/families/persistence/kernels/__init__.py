"""Kernels of the persistence model: its likelihood, its expected outcomes and its wages."""
