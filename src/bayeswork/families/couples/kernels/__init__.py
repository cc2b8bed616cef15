"""The compiled likelihood and predictions of the couples model."""

# A hash of labour/kernels, which a test keeps true. The cache's key covers this folder alone.
SHARED_SOURCE = "2472e7713398"
