"""Linear and generalised linear models, by inverse probability weighting."""
