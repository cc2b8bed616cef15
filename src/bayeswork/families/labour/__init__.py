"""Hours, wages and utility: what the labour supply models share."""
