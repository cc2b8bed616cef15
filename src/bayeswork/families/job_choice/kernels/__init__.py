"""Kernels of the job-choice model: its likelihood and its expected outcomes."""

# A hash of labour/kernels, which a test keeps true. The cache's key covers this folder alone.
SHARED_SOURCE = "2472e7713398"
