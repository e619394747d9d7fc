"""Warnings of what a nowcast's totals leave out, count twice, or rest on."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from .._engine.common import Bools, Floats
from .._errors import count, listing, number
from .._findings import warn
from .._input.sample._pieces import warn_of_pieces
from .._input.sample._sample import Sample
from .._input.sample._ties import snapped

_NEAR_ZERO = 0.05
_MUCH = 0.2  # of a total
_SOME = 0.05  # of all events
_FADING = 0.2
_LONGEST_GAP = 1000  # steps that are looked at
_LARGEST_WHOLE = 2**53


def warn_of_rows(sample: Sample, event: Bools | None) -> None:
    """Of rows that were dropped, or that are not subjects."""
    if lost := {why: n for why, n in sample.dropped.items() if why != "zero weight"}:
        warn(
            "dropped_rows",
            f"the totals leave out the {count(sum(lost.values()))} that the fit dropped "
            f"({'; '.join(lost)}), and the unobserved events that those represent.",
        )
    warn_of_pieces(
        sample,
        event,
        "the totals count each as a subject, and so are too high. Fit one row a subject.",
    )


def warn_of_small_probabilities(
    sample: Sample, weights: sparse.csr_array, prob: Floats, total: pd.Series, is_grouped: bool
) -> None:
    """Of probabilities near zero; `weights` has each group's share of each row."""
    is_small = prob < _NEAR_ZERO
    unstable = (weights @ (is_small / prob) > _MUCH * total).to_numpy()
    if unstable.any():
        labels = total.index[unstable].to_flat_index().astype(str)
        which = f" for {listing(labels)}" if is_grouped else ""
        warn(
            "small_probabilities",
            f"the total{which} rests on rows whose sampling probability is near zero, as low "
            f"as {prob.min():.2g}. A small error in the fit there changes it manyfold.",
        )
    elif prob.min() < _FADING and _has_own_windows(sample):
        warn(
            "fading_probabilities",
            f"the sampling probability falls smoothly, to {prob.min():.2g} in these rows. "
            "Where it is lower still, no events are observed, so the interval can be too low. "
            'Round the dates to whole steps and pass rounding="dates".',
        )


def warn_of_unobserved_times(start: float | None, end: float | None) -> None:
    """Of events that may come before `start` or after `end`."""
    if start is not None:
        warn(
            "late_start",
            f"the estimate begins at {number(start)}, so the totals leave out any events "
            "before that; a parametric family can extend to those.",
        )
    if end is not None:
        warn(
            "cut_off",
            f"events occur right up to {number(end)}, where the estimate ends. The totals "
            "leave out any that come later; a parametric family can extend to those.",
        )


def warn_of_unobserved_origins(sample: Sample, prob: Floats, listed: Floats) -> None:
    """Of origins that have no row yet, unless their upper limits are `listed`."""
    empty = _empty_windows(sample, prob)
    if len(empty := np.setdiff1d(empty, snapped(listed, empty, sample.precision))):
        warn(
            "unobserved_origins",
            f"no row has v = {listing(empty)}. If there are such origins, as on the last days "
            "of an outbreak, few of their events can be observed yet, and every total that "
            "spans them is too low, as is its interval. Use only totals that end before them; to "
            "list them, pass their dates as by and as cohorts=.",
        )


def warn_of_unobserved_covariates(
    sample: Sample, prob: Floats, probability_in: Callable[[Floats, Floats], Floats]
) -> None:
    """An origin can have rows of a quick group, and yet none of a slow one.

    `probability_in` gives each row's sampling probability in another window.
    """
    if not _step_of_origins(sample):
        return
    represents, opens = sample.weight / prob, np.full(len(sample), sample.u.min())

    def is_reached(v: float) -> bool:
        crossed = probability_in(opens, np.full(len(sample), v))
        return bool(np.average(crossed < _NEAR_ZERO, weights=represents) < _SOME)

    limits = np.unique(sample.v[np.isfinite(sample.v)])
    if n_short := bisect_left(limits, True, key=is_reached):
        warn(
            "unobserved_covariates",
            f"up to v = {number(limits[n_short - 1])}, events with some covariates have a "
            f"sampling probability below {_NEAR_ZERO}. If those origins have such events, the "
            "rows may show none, and every total that spans them can be too low, as can its "
            "interval. Use only totals that end before them.",
        )


def _has_own_windows(sample: Sample) -> bool:
    """Whether most rows have a window to themselves, and not one that a cohort shares."""
    return max(len(np.unique(limit)) for limit in (sample.u, sample.v)) > sample.nobs / 2


def _step_of_origins(sample: Sample) -> float:
    """If the windows open at the origin and close on a grid, declared or not, its step; else 0."""
    closes = sample.v[np.isfinite(sample.v)]
    if sample.u.min() > 0 or len(closes) == 0 or sample.x.min() < 0:
        return 0.0
    values = np.r_[sample.ranks.times, closes]
    if sample.grid.step or (values % 1).any() or values.max() > _LARGEST_WHOLE:
        return sample.grid.step
    return float(np.gcd.reduce(values.astype(np.int64)))


def _empty_windows(sample: Sample, prob: Floats) -> Floats:
    """The upper limits on the grid that no row has, and at which few events would be observed."""
    step, finite = _step_of_origins(sample), np.isfinite(sample.v)
    if not step:
        return np.empty(0)
    present, first = np.unique(np.rint(sample.v[finite] / step), return_index=True)
    probabilities, starts = prob[finite][first], np.r_[0, present[:-1] + 1]
    # A gap counts after a window that is short; and at the start, unless the first holds it all.
    counts = np.r_[probabilities[0] < 0.99, probabilities[:-1] < 0.5]
    gaps = zip(starts[counts], np.minimum(present, starts + _LONGEST_GAP)[counts], strict=True)
    return step * np.concatenate([[], *(np.arange(*gap) for gap in gaps)])
