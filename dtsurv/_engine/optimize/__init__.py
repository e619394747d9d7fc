"""Newton's method and conjugate gradients, for every solver."""
