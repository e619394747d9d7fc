"""Simulated registers: times that are drawn exactly, sampled, and then rounded."""

import numpy as np
import pandas as pd
from scipy import stats

LEVEL, EFFECT, SLOPE = -10.5, 0.3, 0.1


def age_at_death(z):
    return stats.gompertz(np.exp(LEVEL + EFFECT * z) / SLOPE, scale=1 / SLOPE)


def filled(draw, n):
    """The first n rows of as many draws as it takes."""
    parts = []
    while sum(map(len, parts)) < n:
        parts.append(draw())
    return pd.concat(parts, ignore_index=True).head(n)


def by_dates(rng, n, dist, origins, first, last, step=1, growth=0.0):
    """Origins in `origins` steps, and the events that are recorded in steps `first` to `last`."""

    def draw():
        z, origin = rng.integers(0, 2, n), rng.random(n)
        span = growth * step * origins
        origin = origins * (np.log1p(origin * np.expm1(span)) / span if growth else origin)
        born, died = np.floor(origin), np.floor(origin + dist(z).rvs(n, rng) / step)
        times = {"x": died - born, "u": first - born, "v": last - born}
        data = (step * pd.DataFrame(times)).assign(z=z, born=born)
        return data[(first <= died) & (died <= last)]

    return filled(draw, n)


def exact(rng, n, dist, earliest, latest, width):
    """Windows of one width that open evenly from `earliest` to `latest`."""

    def draw():
        z, u = rng.integers(0, 2, n), rng.uniform(earliest, latest, n)
        data = pd.DataFrame({"x": dist(z).rvs(n, rng), "u": u, "v": u + width, "z": z})
        return data[(data.u <= data.x) & (data.x <= data.v)]

    return filled(draw, n)


def by_floor(rng, n, dist, earliest, latest, width, step=1):
    """Those, with x, u and v rounded down."""
    data = exact(rng, n, dist, earliest, latest, width)
    return (step * np.floor(data[["x", "u", "v"]] / step)).assign(z=data.z)
