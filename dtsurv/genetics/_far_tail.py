"""The saddlepoint's tail where a p-value is too small for a float."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from .._engine.common import Floats
from ._residuals import Residuals

_BINS = 256


def far_deviate(residuals: Residuals, dosage: Floats, z: float) -> float:
    """The normal deviate with the same tail as the score `z` of a coded, centred variant.

    It is the root of twice the saddlepoint's exponent. This far out the rest of the
    approximation moves it by less than a part in a thousand.
    """
    r, cuts = residuals, residuals.starts[1:-1]
    cells = np.split(dosage[r.order] if len(r.order) else dosage, cuts)
    g = np.concatenate([s * (own - own.mean()) for s, own in zip(r.scales, cells, strict=True)])
    g -= r.basis @ g @ r.basis
    cells = np.split(g / np.linalg.norm(g), cuts)
    binned = []
    for own, table in zip(cells, np.split(r.table, len(cells)), strict=True):
        sizes, sums = (np.histogram(own, _BINS, weights=w)[0] for w in (None, own))
        binned.append((sizes, sums / np.maximum(sizes, 1), table))

    def log_bound(log_t: float, sign: int) -> float:
        t = np.exp(log_t)
        return sum(n @ _cumulant(table, sign * t * mean) for n, mean, table in binned) - t * abs(z)

    tails = [optimize.minimize_scalar(log_bound, bounds=(0, 14), args=(s,)).fun for s in (1, -1)]
    return float(np.sqrt(-2 * max(tails)))


def _cumulant(table: Floats, t: Floats) -> Floats:
    """The cumulant generating function, which is a straight line beyond its table."""
    inside = np.clip(t, table[0, 0], table[-1, 0])
    value, slope = (np.interp(inside, table[:, 0], table[:, k]) for k in (1, 2))
    return value + slope * (t - inside)
