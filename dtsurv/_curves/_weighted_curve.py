"""The methods that estimates of F share if the mass at each time is the count there over G.

The results supply G as `_sampling_prob`, times between which it may be drawn as constant as
`_sampling_prob_grid`, and K as `_truncation_cdf`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import removed_data_error
from .._findings import Finding
from .._input.sample._sample import Sample
from .._input.sample._ties import snapped
from .._weighting._npmle_fit import NpmleFit
from .._weighting._weights import describe_concentration, effective_size
from .._weighting._window_fit import WindowFit
from ..base._axes import new_axes
from ..base._pointwise import read_points, shaped_like
from ..graphics import _curves
from ._curve_display import brief_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def check_weights(fit: NpmleFit | WindowFit) -> tuple[float, list[Finding]]:
    """Kish's effective sample size, and a finding if a few rows carry the weight."""
    sample, count, inverse_prob = fit.sample, fit.count, fit.mass / fit.count
    if sample.survey is not None:
        by_row = sample.ranks.to_input_order(inverse_prob[sample.ranks.rank])
        inverse_prob, count = by_row * sample.relative_weight, sample.frequency
    findings = []
    if concentration := describe_concentration(inverse_prob, count):
        message = f"{concentration} The curve rests on them; see .weights."
        findings.append(Finding("concentrated_weights", message))
    return effective_size(inverse_prob, count), findings


def rows(self: Any, purpose: str) -> Sample:
    """The fitted rows, which `purpose` needs."""
    if self._stored_sample is None:
        raise removed_data_error(purpose)
    return self._stored_sample


def sampling_prob(self: Any, t: Any) -> Any:
    """G(t), the probability of being sampled for a member of the population whose x is `t`."""
    points = read_points(t, "t", self._unit)
    return shaped_like(t, points, self._sampling_prob(points))


def truncation_cdf(self: Any, u: Any = np.inf, v: Any = np.inf) -> Any:
    """K(u, v), the probability that a window in the population has limits at most `u` and `v`.

    The arguments are broadcast together; leave one out for the distribution of the other limit.
    """
    at_u, at_v = np.broadcast_arrays(np.inf if u is None else u, np.inf if v is None else v)
    a, b = read_points(at_u, "u", self._unit), read_points(at_v, "v", self._unit)
    if (sample := self._stored_sample) is not None:
        a = snapped(a, np.unique(sample.u), self._curve.precision)
        b = snapped(b, np.unique(sample.v), self._curve.precision)
    return shaped_like(at_u, np.maximum(a, b), self._truncation_cdf(a, b))


def weights(self: Any) -> pd.Series:
    """``1 / G(x)`` for each row used, on the data's index, without any other weight.

    Other software takes weights as known, and its standard errors are then wrong: use
    `IPWGLM`, or pass it to `bootstrap`.
    """
    sample = self._rows("weights")
    inverse_prob = self._curve.mass / self._curve.count * (self.nobs / self.prob_observed)
    by_row = sample.ranks.to_input_order(inverse_prob[sample.ranks.rank])
    return sample.by_row(by_row, "weight")


def plot_sampling_prob(self: Any, ax: Axes | None = None) -> Figure:
    """Draw G over the range of the data. Where it is flat, truncation causes no bias."""
    figure, ax = new_axes(ax)
    grid = self._sampling_prob_grid()
    _curves.draw_steps(ax, grid, self._sampling_prob(grid), label="G, " + self._curve_label)
    ax.axhline(self.prob_observed, color="0.3", ls="--", lw=1, label="Overall (no bias)")
    _curves.label_axes(ax, self._time_label, "Probability of being sampled", unit_range=False)
    return figure


def plot_windows(self: Any, ax: Axes | None = None) -> Figure:
    """Draw each row's window and time."""
    sample = self._rows("plot_windows")
    return _curves.plot_windows(sample.x, sample.u, sample.v, sample.copies, self._time_label, ax)


def weight_facts(self: Any) -> list[tuple[str, str]]:
    """The summary's lines on the weights."""
    rate = 1 - self.prob_observed
    return [
        ("Truncation rate", f"{rate:.1%}" if rate < 0.999 else f"1 - {self.prob_observed:.1e}"),
        ("Effective sample size", f"{self.effective_nobs:,.1f}"),
    ]


def brief(self: Any, alpha: float) -> pd.DataFrame:
    """The fit's line in the summary of several groups."""
    line = brief_line(self, alpha)
    (_, rate), (_, effective) = self._weight_facts()
    line.insert(1, "effective n", effective)
    line.insert(2, "truncated", rate)
    return line
