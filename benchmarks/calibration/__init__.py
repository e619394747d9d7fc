"""Coverage, type I error rates and bias; docs/validation.md has the figures."""
