"""Samples for Turnbull's estimator, and its maximisers by dense linear programs."""

import ast
import re

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from .. import dense

HAZARD = 0.1


def panel(rng, n, entry=None, gap=2):
    """People who enter at ages 60 to 80, at a constant hazard, with five visits `gap` apart."""
    u = rng.uniform(60, 80, n) if entry is None else entry
    survived = np.minimum(rng.exponential(1 / HAZARD, n) // gap, 5)
    left = u + gap * survived
    right = np.where(survived < 5, left + gap, np.inf)
    return pd.DataFrame({"left": left, "right": right, "u": u})


def suggested(message):
    """The value of the ``given=`` that a message names."""
    return ast.literal_eval(re.search(r"given=(\(.*?\)|-?[\d.]*\d)", message)[1])


def small_sample(rng, top=8):
    """A few rows with every kind of censoring, and with no limit, one or two."""
    n = int(rng.integers(2, 7))
    x, kind = rng.integers(0, top, n).astype(float), rng.integers(0, 4, n)
    left = np.select([kind == 0, kind == 1], [x, -np.inf], x - rng.integers(1, 4, n))
    right = np.select([kind == 0, kind == 2], [x, np.inf], x + rng.integers(0, 3, n))
    u, v = x - rng.integers(0, 6, n), x + rng.integers(0, 6, n)
    u[rng.random(n) < rng.choice([0, 0.3, 1])] = -np.inf
    v[rng.random(n) < rng.choice([0, 0.3, 1])] = np.inf
    return left, right, u, v


class Maximisers:
    """Self-consistency on every whole and half number that some window holds."""

    def __init__(self, left, right, u, v, sweeps=500):
        ends = np.r_[left, right, u, v]
        ends = ends[np.isfinite(ends)]
        grid = np.arange(ends.min(initial=0) - 0.5, ends.max(initial=0) + 1, 0.5)
        self.grid = grid[dense.coverage(grid, u, v).any(axis=0)]
        self.windows = dense.coverage(self.grid, u, v).astype(float)
        self.sets = dense.coverage(self.grid, left + 0.25 * (left < right), right) * self.windows
        mass = np.ones(len(self.grid))
        for _ in range(sweeps):
            gain, loss = ((1 / (rows @ mass)) @ rows for rows in (self.sets, self.windows))
            mass = mass * np.sqrt(gain / loss) + 1e-100
            mass /= mass.sum()
        self.mass, self.probs = mass, (self.sets @ mass) / (self.windows @ mass)
        self.llf, self.faintest = np.log(self.probs).sum(), (self.windows @ mass).min()

    def cdf_range(self, t, lo=-np.inf, hi=np.inf):
        """The least and most F(t) given lo < x < hi, with each row's probability held fixed."""
        inside = (lo < self.grid) & (self.grid < hi)
        level = np.vstack([self.sets - self.probs[:, None] * self.windows, inside])
        totals = np.r_[np.zeros(len(self.sets)), 1]
        below = (inside & (self.grid <= t)).astype(float)
        least, most = (linprog(sign * below, A_eq=level, b_eq=totals).fun for sign in (1, -1))
        return least, -most
