"""A smoothed curve with pointwise intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.common import Floats
from .._findings import Finding
from ..base._axes import literal, new_axes
from ..base._pointwise import normal_quantile
from ..base._storage import Stored
from ..base._summary import build_summary, figure, interval_headers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class SmoothCurve(Stored, kind="smooth_curve"):
    """A density, hazard or regression curve on a grid; ``numpy.asarray`` gives its values.

    Intervals allow for the error in G but not for the bias of smoothing, so they are for the
    true curve as smoothed by the kernel.

    Attributes
    ----------
    grid, estimate, se : ndarray
    bandwidth : float
        The standard deviation of the Gaussian kernel.
    """

    _saves = "grid estimate se bandwidth _quantity _axis_label _is_positive _findings"

    grid: Floats
    estimate: Floats
    se: Floats
    bandwidth: float
    _quantity: str
    _axis_label: str
    _is_positive: bool
    _findings: list[Finding]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.array(self.estimate, dtype)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``estimate``, ``se``, ``lower`` and ``upper`` on the grid, at level ``1 - alpha``."""
        margin = normal_quantile(alpha) * self.se
        lower, upper = self.estimate - margin, self.estimate + margin
        if self._is_positive:  # symmetric in the square root, which steadies a count's variance
            root = np.sqrt(np.maximum(self.estimate, 0))
            half = np.divide(margin, 2 * root, out=np.zeros(len(root)), where=root > 0)
            lower, upper = np.maximum(root - half, 0) ** 2, (root + half) ** 2
        columns = {"estimate": self.estimate, "se": self.se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(self.grid, name=self._axis_label), copy=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The bandwidth, and the curve at a few points of the grid."""
        rows = np.unique(np.linspace(0, len(self.grid) - 1, 7).round().astype(int))
        table = self.summary_frame(alpha).iloc[rows].map(figure).rename(index=figure)
        table.columns = ["estimate", "std err", *interval_headers(alpha)]
        facts = [("Kernel", "Gaussian"), ("Bandwidth", figure(self.bandwidth))]
        bias = "The intervals do not allow for the bias of smoothing."
        return build_summary(f"{self._quantity}, smoothed", facts, [table], [*self._findings, bias])

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw the curve with pointwise intervals of level ``1 - alpha``."""
        fig, ax = new_axes(ax)
        frame = self.summary_frame(alpha).sort_index()
        (line,) = ax.plot(frame["estimate"], label=f"Bandwidth {figure(self.bandwidth, 3)}")
        band = {
            "alpha": 0.18,
            "lw": 0,
            "label": f"{100 * (1 - alpha):g}% pointwise confidence band",
        }
        ax.fill_between(frame.index, frame["lower"], frame["upper"], color=line.get_color(), **band)  # type: ignore[arg-type]
        ax.set(xlabel=literal(self._axis_label), ylabel=literal(self._quantity))
        if self._is_positive:
            ax.set_ylim(bottom=min(0, np.nanmin(self.estimate)))
        ax.legend()
        return fig

    def __repr__(self) -> str:
        return f"<SmoothCurve: {self._quantity.lower()}, bandwidth {figure(self.bandwidth)}>"
