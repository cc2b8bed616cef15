"""Groups, effects and revenue neutrality, for any model."""
