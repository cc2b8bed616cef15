"""Kernels of the job-choice model: its likelihood and its expected outcomes."""
