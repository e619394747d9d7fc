"""G, the probability of being sampled: whether it exists, its fit, and its influence."""
