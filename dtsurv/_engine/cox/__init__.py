"""The weighted partial likelihood and the conditional likelihood of the Cox model."""
