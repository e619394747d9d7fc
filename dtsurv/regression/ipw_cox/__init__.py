"""Cox regression by inverse probability weighting."""
