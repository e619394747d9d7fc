"""Efron and Petrosian's tau as a function of the slope k that is taken out of the times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.common import Bools, Floats
from ..._engine.rank_tests.covariate_kendall import KendallSums, one_limit_sums, two_limit_sums
from ..._engine.ranks import (
    DOUBLE_ROUNDING,
    Ranks,
    locate,
    median_of_copies,
    merge_close,
    rank_and_snap,
)
from ..._input.sample._sample import Sample
from .._limits import limits_of


def _snap(sample: Sample, x: Floats, u: Floats, v: Floats) -> tuple[Ranks, Floats, Floats, Floats]:
    """Rank new values for the rows of `sample` by the rules that it was read by."""
    ranks, x, u, v = rank_and_snap(x, u, v, sample.precision)
    if sample.is_left_open:
        ranks = replace(ranks, lo=locate(ranks.times, u[ranks.order], "right"))
    return ranks, x, u, v


def without_trend(sample: Sample, trend: Floats) -> Sample:
    """The sample with `trend` taken from each time and from both its limits."""
    _, x, u, v = _snap(sample, sample.x - trend, sample.u - trend, sample.v - trend)
    latest_entry = np.nextafter(x, -np.inf) if sample.is_left_open else x
    return sample._replace(x=x, u=np.minimum(u, latest_entry), v=np.maximum(v, x))


def with_moved_limit(sample: Sample, limit: str, shift: float) -> tuple[Sample, Bools]:
    """The sample with `shift` added to a limit, and which rows are still in their windows."""
    limits = {"u": sample.u, "v": sample.v, limit: getattr(sample, limit) + shift}
    ranks, x, u, v = _snap(sample, sample.x, limits["u"], limits["v"])
    inside = ranks.to_input_order((ranks.lo <= ranks.rank) & (ranks.rank < ranks.hi))
    return sample._replace(x=x, u=u, v=v), inside


class TauCurve:
    """Call it with k for the standardised Kendall's sum between ``x - k w`` and w."""

    def __init__(self, sample: Sample, w: Floats, correct_ties: bool) -> None:
        self._sample, self._correct_ties = sample, correct_ties
        self._limits = limits_of(sample)
        levels, level = np.unique(merge_close(w, DOUBLE_ROUNDING), return_inverse=True)
        self._level = level.astype(np.int32)
        # The origin of w changes no rank, but a distant one would cost digits.
        self._w = levels[level] - levels[len(levels) // 2]
        self.varies = len(levels) > 1

    def sums(self, k: float) -> KendallSums:
        """The sums over the pairs that are comparable at the slope `k`."""
        sample, trend = self._sample, k * self._w
        x, u, v = sample.x - trend, sample.u - trend, sample.v - trend
        if self._limits == "v":  # an upper limit is a lower one in reversed time
            ranks = rank_and_snap(-x, -v, -u, sample.precision)[0]
        else:
            ranks = _snap(sample, x, u, v)[0]
        level, weight = self._level[ranks.order], sample.weight[ranks.order]
        lo = np.minimum(ranks.lo, ranks.rank)  # rounding must not push a row out of its window
        if self._limits == "uv":
            hi = np.maximum(ranks.hi, ranks.rank + 1)
            return two_limit_sums(ranks.rank, lo, hi, level, weight)
        sums = one_limit_sums(ranks.rank, lo, level, weight)
        return sums._replace(total=0 - sums.total) if self._limits == "v" else sums

    def variance(self, sums: KendallSums) -> float:
        """The one of the two variances that was asked for."""
        return sums.variance if self._correct_ties else sums.untied_variance

    def standardise(self, sums: KendallSums) -> float:
        """Tau from its sums; NaN if no pair counts."""
        return float(sums.total / np.sqrt(self.variance(sums))) if sums.pairs else np.nan

    def __call__(self, k: float) -> float:
        return self.standardise(self.sums(k))

    def guess(self) -> tuple[float, float]:
        """A slope that ignores truncation, and the change in it that reorders many rows.

        Both come from medians in the two halves of w, so outliers do not move them.
        """
        x, w, copies = self._sample.x, self._w, self._sample.weight
        middle = median_of_copies(w, copies)
        upper = w > middle if middle < w.max() else w >= middle
        rise, run = (
            median_of_copies(values[upper], copies[upper])
            - median_of_copies(values[~upper], copies[~upper])
            for values in (x, w)
        )
        slope = rise / run
        residual = x - slope * w
        distance = np.abs(residual - median_of_copies(residual, copies))
        spreads = median_of_copies(distance, copies), np.average(distance, weights=copies), rise
        noise = 100 * DOUBLE_ROUNDING * np.abs(x).max()
        spread = next((abs(spread) for spread in spreads if abs(spread) > noise), 1.0)
        return slope, float(2 * spread / run)
