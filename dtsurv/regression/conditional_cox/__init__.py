"""Cox regression by the conditional likelihood."""
