"""The NPMLE beside lifelines' estimates for left truncation alone, right alone, or neither."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._curves._curve_display import QUANTILES
from .._engine.common import Bools, Floats, Ints
from .._engine.npmle.product_limit import risk_table
from .._engine.npmle.step_hazards import StepHazards
from .._errors import check_choice, number
from .._findings import Finding
from .._input.sample._sample import Sample
from ..base._axes import new_axes
from ..base._pointwise import read_points, steps_taken
from ..base._storage import Stored
from ..base._summary import build_summary, probability
from ..graphics._curves import draw_steps, label_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {
    "npmle": "NPMLE",
    "kaplan_meier": "no correction",
    "left_only": "left trunc. only",
    "right_only": "right trunc. only",
}


def _lifelines_survival(
    entry: Ints, exit_: Ints, weight: Floats, m: int
) -> tuple[Floats, int | None]:
    """Survival after each rank from lifelines, and the rank of the first hole."""
    try:
        from lifelines import KaplanMeierFitter
    except ImportError as error:
        raise ImportError("compare() needs lifelines, which does not run on pandas 3.") from error

    table = risk_table(entry, exit_, np.ones(len(entry), bool), weight, m)
    end = int(np.argmax(table.survivors == 0))
    # lifelines refuses an early hole, and rows after a hole change nothing. Its risk sets are
    # open on the left, so entries move back half a rank.
    rows = exit_ <= end
    fitted = KaplanMeierFitter().fit(
        exit_[rows] + 1.0,
        entry=entry[rows] + 0.5,
        weights=weight[rows],
        timeline=np.arange(m) + 1.0,
    )
    survival = np.where(np.arange(m) < end, fitted.survival_function_.to_numpy()[:, 0], 0)
    return survival, end if end < m - 1 else None


def _left_truncated_survival(
    entry: Ints, exit_: Ints, late: Bools, weight: Floats, m: int
) -> tuple[Floats, int | None]:
    """The same, also if the `late` rows enter inside their first step or weights are fractional.

    lifelines cannot do the first, and warns of the second.
    """
    if not late.any() and (weight == np.rint(weight)).all():
        return _lifelines_survival(entry, exit_, weight, m)
    event = np.ones(len(entry), bool)
    table = StepHazards(entry, exit_, event, late, np.zeros_like(entry), weight, m).table
    end = int(np.argmax(table.survivors == 0))
    return table.survival(), end if end < m - 1 else None


class Comparison(Stored, kind="comparison"):
    """Four estimates of F; returned by `DoubleTruncNPMLEResults.compare`.

    They are ``npmle``; ``kaplan_meier``, which ignores truncation; and the Lynden-Bell estimates
    ``left_only`` and ``right_only``, which correct for left or for right truncation alone. With
    ``rounding="floor"`` those two count half of a limit's step, as `ProductLimit` does.

    Attributes
    ----------
    holes : dict
        For each estimate that collapses at a hole, where.
    """

    _saves = "_times _time_label _unit _precision nobs _grid _curves holes"

    def __init__(self, sample: Sample, cdf: Floats) -> None:
        ranks, m = sample.ranks, len(cdf)
        weight = sample.weight[ranks.order]
        self._times, self._time_label = ranks.times, sample.time_label
        self._unit, self._precision, self.nobs = sample.unit, sample.precision, sample.nobs
        at_start = np.zeros_like(ranks.lo)
        plain, _ = _left_truncated_survival(at_start, ranks.rank, at_start > 0, weight, m)
        self._grid = sample.grid
        opens_late, closes_early = sample.coverage.partial_ends()
        left, left_hole = _left_truncated_survival(ranks.lo, ranks.rank, opens_late, weight, m)
        right, right_hole = _left_truncated_survival(
            m - ranks.hi, m - 1 - ranks.rank, closes_early, weight, m
        )
        curves = cdf, 1 - plain, 1 - left, np.r_[right[-2::-1][: m - 1], 1.0]
        self._curves = {
            name: np.r_[0.0, curve] for name, curve in zip(_LABELS, curves, strict=True)
        }
        self.holes = {}
        if left_hole is not None:
            self.holes["left_only"] = float(ranks.times[left_hole])
        if right_hole is not None:
            self.holes["right_only"] = float(ranks.times[m - 1 - right_hole])

    def summary_frame(self, t: Any = None) -> pd.DataFrame:
        """F at `t`, by default at every observed time, a column an estimate."""
        points = self._times if t is None else read_points(t, "t", self._unit)
        steps = steps_taken(self._times, points, self._precision)
        columns = {
            k: np.where(np.isnan(points), np.nan, cdf[steps]) for k, cdf in self._curves.items()
        }
        return pd.DataFrame(columns, pd.Index(points, name="t"))

    def _label(self, name: str) -> str:
        return f"{_LABELS[name]} (hole)" if name in self.holes else _LABELS[name]

    def summary(self) -> Summary:
        """The four estimates at a few observed quantiles, and their distances from the NPMLE."""
        ecdf = self._curves["kaplan_meier"][1:]
        times = np.unique(self._times[np.searchsorted(ecdf, np.array(QUANTILES) - 1e-9)])
        table = self.summary_frame(times).rename(index=lambda t: f"F({number(t)})")
        table.loc["max gap to NPMLE"] = [
            np.abs(cdf - self._curves["npmle"]).max() for cdf in self._curves.values()
        ]
        notes: list[Finding | str] = [
            f"The estimate '{_LABELS[name]}' collapses at a hole at {number(time)}."
            for name, time in self.holes.items()
        ]
        table = table.map(probability).rename(columns=self._label).rename_axis(None)
        facts = [("Time variable", self._time_label), ("Observations", f"{self.nobs:,}")]
        facts += self._grid.facts()
        notes += self._grid.describe_curve("F is")
        return build_summary("The NPMLE and partial corrections", facts, [table], notes)

    def plot(self, ax: Axes | None = None, *, kind: str = "cdf") -> Figure:
        """Draw the four estimates of F, or with ``kind="sf"`` of the survival function."""
        check_choice("kind", kind, ("cdf", "sf"))
        figure, ax = new_axes(ax)
        start = float(kind == "sf")
        for (name, cdf), style in zip(self._curves.items(), ("-", "--", "-.", ":"), strict=True):
            values = abs(start - cdf[1:])
            draw_steps(ax, self._times, values, start, label=self._label(name), ls=style)
        label_axes(ax, self._time_label, "Survival" if start else "Cumulative probability")
        return figure

    def __repr__(self) -> str:
        return str(self.summary())
