"""The statistics of `DistributionGOF`, and its null samples for exact times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._engine.common import Bools, Floats
from ..._engine.npmle.solver import Refitter
from ..._engine.optimize.maximise import RESAMPLE_TOLERANCE, NoInteriorMaximum
from ..._engine.ranks import rank_sample
from ..._errors import DataError
from ..._input.sample._sample import Sample
from ...parametric._time_likelihood import TimeLikelihood
from ...parametric._time_maxima import find_maxima

# The probabilities, up to one factor, of the intervals between ascending times.
Masses = Callable[[Floats], Floats]


def given_masses(cdf: Callable[[Floats], Any], times: Floats) -> Floats:
    """Under a CDF that the caller gave."""
    masses = np.diff(np.asarray(cdf(times), float))
    if not (masses >= -1e-12).all():
        raise ValueError(
            "null must be a CDF: rising, and defined at every time, also outside the data"
        )
    return np.maximum(masses, 0)


def fitted_masses(dist: Any, eta: Floats, times: Floats) -> Floats:
    """Under a family at `eta`."""
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(dist.log_prob(eta, times[:-1], times[1:], np.ones(1)), nan=-np.inf)
    return np.exp(logs - logs.max())


def within_range(masses: Masses, times: Floats) -> Floats:
    """The CDF at `times`, given that the time is within their range."""
    totals = np.cumsum(masses(times))
    return np.r_[0.0, totals / totals[-1]]


def inversion_knots(times: Floats, u: Floats, v: Floats) -> Floats:
    """A grid that holds `times` and every limit, and is fine between them."""
    outward = np.ptp(times) * 1e-3 * 1.02 ** np.arange(800)
    grid = np.r_[times[0] - outward, np.linspace(times[0], times[-1], 4000), times[-1] + outward]
    return np.unique(np.clip(np.r_[grid, times, u[u > -np.inf], v[v < np.inf]], u.min(), v.max()))


def refuse_impossible(sample: Sample, is_empty: Bools) -> None:
    """Refuse a null distribution that leaves some windows without probability."""
    if is_empty.any():
        lost = sample.name_rows(is_empty)
        raise DataError(
            f"the distribution gives the windows of {lost} no probability, so it is false outright."
        )


def distances(mass: Floats, cdf_before: Floats, cdf_at: Floats) -> Floats:
    """KS and CvM between an NPMLE and a CDF, given just before each of its times and at it."""
    total = np.cumsum(mass)
    before, after = total - mass - cdf_before, total - cdf_at
    squares = before * after + (after - before) ** 2 / 3  # the mean over a jump
    return np.array([max(np.abs(before).max(), np.abs(after).max()), mass @ squares])


def refitted_masses(likelihood: TimeLikelihood, start: Floats | None) -> Masses | None:
    """Under the family's fit to a null sample; None if it has no maximum."""
    try:
        eta = find_maxima(likelihood, start, RESAMPLE_TOLERANCE)[0][0]
    except NoInteriorMaximum:
        return None
    return partial(fitted_masses, likelihood.dist, eta)


class ExactTimesNull:
    """Keeps each window, and draws a time in it by inversion.

    `likelihood` and `eta` are those of the fitted family, or None for a given distribution.
    """

    def __init__(
        self, sample: Sample, masses: Masses, likelihood: TimeLikelihood | None, eta: Floats | None
    ) -> None:
        order = np.lexsort([sample.v, sample.u])
        rows = np.repeat(order, sample.weight[order].astype(int))
        u, v = sample.u[rows], sample.v[rows]
        if likelihood is not None:
            u, v = (np.clip(limit, *likelihood.recording.support) for limit in (u, v))
            rows, u, v = (values[u < v] for values in (rows, u, v))  # the others fix their times
            ones = np.ones(len(rows))
            likelihood = TimeLikelihood(likelihood.dist, ones, u, v, ones > 0, ones, ones[:, None])
        self.masses, self.likelihood, self.eta = masses, likelihood, eta
        self.u, self.v, self.n_rows = u, v, len(rows)
        self.knots = inversion_knots(sample.ranks.times, u, v)
        self.cdf = within_range(masses, self.knots)
        self.lower = self.cdf[np.searchsorted(self.knots, u)]
        self.upper = self.cdf[np.searchsorted(self.knots, v, "right") - 1]
        is_empty = (self.upper <= self.lower) & (u < v)
        refuse_impossible(sample, np.bincount(rows, is_empty, len(sample)) > 0)

    def cdf_around(self, masses: Masses, times: Floats) -> tuple[Floats, Floats]:
        """The CDF within the range of `times`, just before each and at it."""
        cdf = within_range(masses, times)
        return cdf, cdf

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """One null sample's statistics, or None if either fit fails."""
        level = rng.uniform(self.lower, self.upper)
        x = np.clip(np.interp(level, self.cdf, self.knots), self.u, self.v)
        ranks = rank_sample(x, self.u, self.v)
        refit = Refitter(np.ones(len(ranks.times)))
        if (fit := refit(ranks.rank, ranks.lo, ranks.hi, np.ones(len(x)))) is None:
            return None
        masses: Masses | None = self.masses
        if self.likelihood is not None:
            masses = refitted_masses(replace(self.likelihood, x=x), self.eta)
        return None if masses is None else distances(fit[0], *self.cdf_around(masses, ranks.times))
