"""Estimates of F that weight each row by its inverse sampling probability."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._errors import removed_data_error
from .._input._sample import Sample
from .._input._ties import snapped
from .._weighting._function_bootstrap import FunctionBootstrap
from .._weighting._weights import describe_concentration, effective_size
from ..base._axes import new_axes
from ..base._model import Model
from ..base._pointwise import read_points, shaped_like
from ..graphics._curves import draw_steps, label_axes, plot_windows
from ._curve import CurveResults
from ._kernel_smoothing import smooth_jumps
from ._local_linear import local_linear
from ._smooth_curve import SmoothCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class WeightedCurveResults(FunctionBootstrap, CurveResults):
    """A curve whose mass at each time is the count there over G.

    Attributes
    ----------
    prob_observed : float
        The chance of being sampled, among those whose window can hold some time.
    effective_nobs : float
        Kish's effective sample size, one over the sum of the rows' squared masses. It reflects
        uneven weights only, not the error in estimating them.
    """

    def __init__(
        self,
        model: Model,
        sample: Sample,
        notes: Iterable[str],
        mass: Floats,
        count: Floats,
        prob_observed: float,
    ) -> None:
        super().__init__(model, sample, notes, sample.ranks.times, mass, count)
        self._stored_sample: Sample | None = sample
        self.prob_observed = prob_observed
        inverse_prob = mass / count
        if sample.survey is not None:
            by_row = sample.ranks.to_input_order(inverse_prob[sample.ranks.rank])
            inverse_prob, count = by_row * sample.relative_weight, sample.frequency
        self.effective_nobs = effective_size(inverse_prob, count)
        if concentration := describe_concentration(inverse_prob, count):
            self._notes.append(f"{concentration} The curve rests on them; see .weights.")

    def _rows(self, purpose: str) -> Sample:
        if self._stored_sample is None:
            raise removed_data_error(purpose)
        return self._stored_sample

    def _fitted_sample(self) -> Sample:
        return self._rows("this")

    def _sampling_prob(self, points: Floats) -> Floats:
        raise NotImplementedError

    def _sampling_prob_grid(self) -> Floats:
        """Times between which G may be drawn as constant."""
        raise NotImplementedError

    def sampling_prob(self, t: Any) -> Any:
        """G(t), the chance of being sampled for a member of the population whose x is `t`."""
        points = read_points(t, "t", self._unit)
        return shaped_like(t, points, self._sampling_prob(points))

    def _truncation_cdf(self, u: Floats, v: Floats) -> Floats:
        raise NotImplementedError

    def truncation_cdf(self, u: Any = np.inf, v: Any = np.inf) -> Any:
        """K(u, v), the chance that a window in the population has limits at most `u` and `v`.

        The arguments are broadcast together; leave one out for the law of the other limit.
        """
        at_u, at_v = np.broadcast_arrays(np.inf if u is None else u, np.inf if v is None else v)
        a, b = read_points(at_u, "u", self._unit), read_points(at_v, "v", self._unit)
        if (sample := self._stored_sample) is not None:
            a = snapped(a, np.unique(sample.u), self._precision)
            b = snapped(b, np.unique(sample.v), self._precision)
        return shaped_like(at_u, np.maximum(a, b), self._truncation_cdf(a, b))

    @property
    def weights(self) -> pd.Series:
        """``1 / G(x)`` for each row used, on the data's index, without any other weight.

        Other software takes weights as known, and its standard errors are then wrong: use
        `IPWGLM`, or pass it to `bootstrap`.
        """
        sample = self._rows("weights")
        inverse_prob = self._mass / self._observed * (self.nobs / self.prob_observed)
        by_row = sample.ranks.to_input_order(inverse_prob[sample.ranks.rank])
        return sample.by_row(by_row, "weight")

    def _factors_at(self, ranks: Ints) -> Floats:
        """The error that estimating G puts into F at `ranks`, a column an independent part."""
        raise NotImplementedError

    def density(
        self,
        t: Any = None,
        *,
        bandwidth: str | float = "plugin",
        boundary: str | None = "reflect",
        bounds: tuple[float | None, float | None] | None = None,
    ) -> SmoothCurve:
        """A kernel estimate of the density, with intervals from the information.

        Parameters
        ----------
        t : array_like, optional
            Where to evaluate it; by default on a grid over the range of the data.
        bandwidth : {"plugin", "normal", "cv"} or float
            The rule of Sheather and Jones (1991), the normal reference, or least-squares
            cross-validation, each with the effective sample size for n; or the kernel's standard
            deviation.
        boundary : {"reflect", "linear", None}
            The correction at `bounds`. The linear one is less biased on a slope, but noisier, and
            can go below zero.
        bounds : (float, float), optional
            Where the law ends; by default the range of the data. None leaves an end open.

        Returns
        -------
        SmoothCurve
        """
        return smooth_jumps(self, "Density", t, bandwidth, boundary, bounds)

    def hazard(
        self,
        t: Any = None,
        *,
        bandwidth: str | float = "plugin",
        boundary: str | None = "reflect",
        bounds: tuple[float | None, float | None] | None = None,
    ) -> SmoothCurve:
        """A kernel estimate of the hazard, by default up to the 95% point of F.

        Parameters
        ----------
        t : array_like, optional
            Where to evaluate it; by default on a grid from the first time to that 95% point.
        bandwidth : {"plugin", "normal", "cv"} or float
            One of the rules of `density`, or the kernel's standard deviation.
        boundary : {"reflect", "linear", None}
            The correction at `bounds`.
        bounds : (float, float), optional
            By default the ends of that grid. Beyond the upper one the hazard is NaN.

        Returns
        -------
        SmoothCurve
        """
        return smooth_jumps(self, "Hazard", t, bandwidth, boundary, bounds)

    def smooth(
        self, covariate: Any, at: Any = None, *, bandwidth: float | None = None
    ) -> SmoothCurve:
        """The mean of x given one covariate, by local-linear regression weighted by 1/G.

        Parameters
        ----------
        covariate : Series or array_like
            A value for each row of the data that the model was given.
        at : array_like, optional
            Where to evaluate it; by default on a grid over the covariate's range.
        bandwidth : float, optional
            By default from the rule of thumb of Fan and Gijbels (1996).

        Returns
        -------
        SmoothCurve
        """
        self._rows("smooth")
        return local_linear(self._sampling_weights().unmerged(), covariate, at, bandwidth)

    def plot_sampling_prob(self, ax: Axes | None = None) -> Figure:
        """Draw G over the range of the data. Where it is flat, truncation causes no bias."""
        figure, ax = new_axes(ax)
        grid = self._sampling_prob_grid()
        draw_steps(ax, grid, self._sampling_prob(grid), label="G, " + self._curve_label)
        ax.axhline(self.prob_observed, color="0.3", ls="--", lw=1, label="Overall (no bias)")
        label_axes(ax, self._time_label, "Probability of being sampled", unit_range=False)
        return figure

    def plot_windows(self, ax: Axes | None = None) -> Figure:
        """Draw each row's window and time."""
        sample = self._rows("plot_windows")
        return plot_windows(sample.x, sample.u, sample.v, sample.copies, self._time_label, ax)

    def _weight_facts(self) -> list[tuple[str, str]]:
        rate = 1 - self.prob_observed
        return [
            ("Truncation rate", f"{rate:.1%}" if rate < 0.999 else f"1 - {self.prob_observed:.1e}"),
            ("Effective sample size", f"{self.effective_nobs:,.1f}"),
        ]

    def _brief(self, alpha: float) -> pd.DataFrame:
        brief = super()._brief(alpha)
        (_, rate), (_, effective) = self._weight_facts()
        brief.insert(1, "effective", effective)
        brief.insert(2, "truncated", rate)
        return brief

    def remove_data(self) -> None:
        """Discard the rows. The curves, their intervals, G and the summary remain.

        So do the distinct times and limits, at which the curves step: this does not anonymise.
        """
        super().remove_data()
        self._stored_sample = None
