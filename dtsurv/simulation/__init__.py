"""Draw truncated samples, from the papers' designs or your own, and run Monte Carlo studies."""

from ._designs import design
from ._monte_carlo import monte_carlo
from ._sampler import Design

__all__ = ["Design", "design", "monte_carlo"]
