"""The plot of a parametric fit over the NPMLE of the same rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._engine.common import ConvergenceError, Floats
from .._errors import DataError, ExistenceError
from .._findings import held_warnings
from .._input.sample._reading import Input
from .._observation._follow_up import in_whole_steps
from ..distribution._npmle import fit_plain_npmle
from ..distribution._product_limit import ProductLimit
from ..distribution._turnbull import TurnbullNPMLE
from ..graphics._curves import draw_steps
from ._fitted_distribution import FittedDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN_POINTS = 300


def _fit_npmle(model: Any) -> Any:
    sample, own = model._sample, model._by_row
    if own["event"].all():
        return fit_plain_npmle(sample, "largest_component")[0]
    rows = {"u": sample.u, "closed": sample.closed, "freq_weights": sample.weight}
    if "right" in own:
        return TurnbullNPMLE(own["left"], own["right"], v=sample.v, **rows).fit()
    if np.isinf(sample.v).all() and not in_whole_steps(sample, own["event"]):
        return ProductLimit(Input(sample, event=own["event"])).fit()
    return TurnbullNPMLE(sample.x, v=sample.v, status=own["event"], **rows).fit()


def npmle_curve(model: Any) -> list[Floats]:
    """The times and the CDF of the NPMLE on its largest group, and its range; or nothing."""
    try:
        with held_warnings():
            npmle = _fit_npmle(model)
    except (ExistenceError, ConvergenceError, DataError):
        return []
    sample, curve = model._sample, npmle._curve
    first, last = sample.grid.spans(curve.times)
    start = sample.u.min() if "right" in model._by_row else first[0]
    end = sample.v.max() if npmle.mass_beyond else last[-1]
    return [curve.times, curve.cdf[1:], np.array([start, end])]


def draw_against(ax: Axes, fit: FittedDistribution, npmle: list[Floats]) -> None:
    """Draw an `npmle_curve`, and the fitted F conditional on its range."""
    family, row, grid = fit.model.family, fit.model._plain_row, fit.cells.grid
    if not npmle:
        t = np.linspace(fit.cells.times[0], fit.cells.times[-1], _DRAWN_POINTS)
        ax.plot(t, fit.cdf(t, row), label=f"{family}; there is no NPMLE to compare")
        return
    times, cdf, (start, end) = npmle
    first, last = grid.spans(times)
    t = np.linspace(first[0], last[-1], _DRAWN_POINTS)
    shares = np.exp(fit.log_prob(start, np.r_[t, end], row))
    draw_steps(ax, grid.middles(times), cdf, 0, label="NPMLE")
    ax.plot(t, shares[:-1] / shares[-1], label=f"{family}, within the NPMLE's range")
