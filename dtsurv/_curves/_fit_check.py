"""Observed counts against those that a fit expects inside the same windows."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._engine.common import Bools, Floats, Ints
from .._errors import DataError
from .._input.sample._pieces import warn_of_pieces
from .._input.sample._sample import Sample
from .._observation._follow_up import halves_survived
from ..base._groups import weights_by_group
from ..graphics._counts import plot_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From the ends of a bin [a, b) of recorded times to each row's probability of lying in it: given
# what was observed, and given the window alone.
Shares = Callable[[float, float], tuple[Floats, Floats]]

_MOST_STEPS = 60
_MOST_GROUPS = 36


class Bins(NamedTuple):
    """The fitted rows, and edges of bins with their `Shares`. Results supply it as ``_bins()``."""

    sample: Sample
    edges: Floats
    shares: Shares


def fitted_counts(self: Any, by: Any = None) -> pd.DataFrame:
    """The table behind `plot_fit`: ``observed`` and ``expected``, by group and time.

    A time is a recorded value or, where there are many of those, the middle of a bin.
    """
    sample, edges, shares = self._bins()
    warn_of_pieces(
        self.model._sample,
        self.model._by_row.get("event"),
        "each is counted as a subject whose event is still to come, so the counts are too "
        "large and agree too well. Check the fit with one row a subject.",
    )
    weights, labels = weights_by_group(self.model, sample, by)
    middles = (edges[:-1] + edges[1:]) / 2
    counts = np.array([weights @ np.column_stack(shares(a, b)) for a, b in pairwise(edges)])
    index = pd.MultiIndex.from_product([labels, middles], names=[labels.name, "t"])
    frame = pd.DataFrame(counts.swapaxes(0, 1).reshape(-1, 2), index, ["observed", "expected"])
    return frame.droplevel(0) if by is None else frame


def plot_fit(self: Any, by: Any = None, ax: Axes | None = None) -> Figure:
    """Draw the observed counts of times against those expected inside the same windows.

    A censored row counts as observed where the fit expects its event, so heavy censoring
    flatters the fit.

    Parameters
    ----------
    by : str or array_like, optional
        A column, an expression or a label for each row. Each group gets a panel.
    ax : Axes, optional
        Where to draw all groups together.

    Returns
    -------
    Figure
    """
    frame = self.fitted_counts(by)
    if by is not None and (n_groups := len(frame.index.unique(0))) > _MOST_GROUPS:
        raise DataError(
            f"by has {n_groups:,} values, and at most {_MOST_GROUPS} can be drawn. Pool them, "
            "or use fitted_counts."
        )
    has_ended = np.all(self.model._by_row.get("event", True))
    observed = "Observed" if has_ended else "Observed, censored rows as fitted"
    return plot_counts(frame, self._time_label, observed, ax)


def bins_of_intervals(ends: Floats, sample: Sample) -> Floats:
    """Edges that span the ascending ends of intervals, and are those ends if there are few."""
    if sample.grid.step or not 1 < len(ends) <= _MOST_STEPS:
        return bins_of_times(ends, sample)
    return np.r_[ends[:-1], ends[-1] + 1e-9 * np.ptp(ends)]


def bins_of_times(times: Floats, sample: Sample) -> Floats:
    """Edges that, on a grid, lie half a step from its values."""
    step = sample.grid.step or np.diff(times).min(initial=np.ptp(times) or 1.0)
    n_steps = round(np.ptp(times) / step) + 1
    steps = (times - times[0]) / step
    if sample.grid.step or (n_steps < 100 * len(times) and np.allclose(steps, np.rint(steps))):
        width = -(-n_steps // _MOST_STEPS)
        return times[0] + step * (np.arange(0, n_steps + width, width) - 0.5)
    n_bins = int(np.clip(2 * sample.nobs ** (1 / 3), 5, _MOST_STEPS))
    return np.linspace(times[0], times[-1] + 1e-9 * np.ptp(times), n_bins + 1)


def shares_of_steps(
    sample: Sample, event: Bools | None, cumhaz: Callable[[Ints], Floats]
) -> Shares:
    """For masses at the sample's times; `cumhaz` gives each row's after so many half steps."""
    ranks, end = sample.ranks, 2 * len(sample.ranks.times)
    rank, lo, hi = map(ranks.to_input_order, (ranks.rank, *sample.coverage.in_halves()))
    is_endless = sample.v == np.inf

    def share(first: Ints, a: int, b: int) -> Floats:
        """Of the stretch from `first` to the window's end."""
        with np.errstate(all="ignore"):
            start = cumhaz(first)
            whole = np.where(is_endless, 1.0, -np.expm1(start - cumhaz(hi)))
            before, after = (np.exp(start - cumhaz(np.clip(edge, first, hi))) for edge in (a, b))
            return np.nan_to_num((before - after) / whole, posinf=0.0)

    def shares(lower: float, upper: float) -> tuple[Floats, Floats]:
        a, b = 2 * np.searchsorted(ranks.times, [lower, upper])
        observed = ((a <= 2 * rank) & (2 * rank < b)).astype(float)
        if event is not None and not event.all():
            survived = np.clip(2 * rank + halves_survived(sample, event), lo, end)
            observed = np.where(event, observed, share(np.minimum(survived, hi), a, b))
        return observed, share(lo, a, b)

    return shares
