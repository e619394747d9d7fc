"""How evenly inverse sampling weights are spread over the rows."""

import numpy as np

from .._engine.common import Floats
from .._errors import count


def effective_size(inverse_prob: Floats, frequency: Floats) -> float:
    """Kish's effective sample size of rows that occur `frequency` times each."""
    return float((frequency @ inverse_prob) ** 2 / (frequency @ inverse_prob**2))


def share_with_one_row(prob: Floats, rate: Floats) -> float:
    """The largest sum of `prob` over cells whose expected rows, ``prob * rate``, add up to 1."""
    order = np.argsort(rate)
    rows, share = (np.r_[0, np.cumsum(values[order])] for values in (prob * rate, prob))
    return float(np.interp(1, rows, share))


def describe_concentration(inverse_prob: Floats, frequency: Floats) -> str | None:
    """A sentence if a few rows carry the weight, and otherwise None."""
    nobs, effective = frequency.sum(), effective_size(inverse_prob, frequency)
    if effective >= min(nobs / 4, 100):
        return None
    order = np.argsort(-inverse_prob)
    each, rows = inverse_prob[order] / (frequency @ inverse_prob), frequency[order]
    carried = np.r_[0, np.cumsum(each * rows)]
    last = int(np.searchsorted(carried, 0.5)) - 1
    needed = np.ceil((0.5 - carried[last]) / each[last] - 1e-6)
    return (
        f"A few rows carry the weight: {carried[last] + needed * each[last]:.0%} of it is on "
        f"{count(rows[:last].sum() + needed)} of {nobs:,.10g} (effective sample size "
        f"{effective:.1f})."
    )
