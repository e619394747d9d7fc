"""The results of `DoubleTruncNPMLE`."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from statsmodels.iolib.summary import Summary

from .._curves import _fit_check, _kernel_smoothing, _local_linear, _nowcast, _weighted_curve
from .._curves._covariance import CurveCovariance, Sandwich
from .._curves._curve import CurveResults
from .._curves._curve_display import curve_facts, format_times, quantile_table
from .._curves._reach import Reach
from .._curves._resampled import ResampledVariance
from .._curves._step_curve import StepCurve
from .._curves._step_windows import StepWindows
from .._engine.common import Floats, Ints
from .._engine.npmle.solver import Solution
from .._engine.rank_tests.dominance import quadrant_sums
from .._findings import Finding
from .._input.sample._sample import Sample
from .._weighting import _function_bootstrap
from .._weighting._existence import Existence
from .._weighting._npmle_fit import NpmleFit
from .._weighting._sampling_weights import NpmleWeights
from .._weighting._steps import CoverSteps
from ..base._model import Model
from ..base._summary import build_summary
from ._comparison import Comparison
from ._npmle_covariance import NpmleCovariance


class DoubleTruncNPMLEResults(CurveResults, kind="npmle_results"):
    """The NPMLE of the distribution F of x, and of the distribution K of the windows.

    Attributes
    ----------
    nobs, n_dropped, prob_observed, effective_nobs
    llf : float
        The log-likelihood of the times given their windows.
    method : str
        As passed to ``fit``.
    converged, n_iter, cov_type, n_boot, n_discarded
    existence : Existence
        The report on the model's rows, before any `on_failure` choice among them.
    """

    _saves = (
        "_stored_sample prob_observed effective_nobs llf converged method existence n_iter _score "
        "cov_type _plan"
    )
    _title = "Doubly truncated NPMLE"
    _curve_label = "NPMLE"

    def __init__(
        self,
        model: Model,
        fit: NpmleFit,
        solution: Solution,
        method: str,
        existence: Existence,
        findings: list[Finding],
        resampled: ResampledVariance | None,
    ) -> None:
        sample = fit.sample
        curve = StepCurve.of(sample, sample.ranks.times, fit.mass, fit.count)
        super().__init__(model, sample, findings, curve)
        self._stored_sample: Sample | None = sample
        self.effective_nobs, concentrated = _weighted_curve.check_weights(fit)
        self.prob_observed = fit.prob_observed
        self._findings += concentrated
        vars(self)["_fit"] = fit
        info = fit.information
        self.llf = float(fit.count @ np.log(fit.mass) - info.weight @ np.log(info.window_mass))
        self.llf += float(info.weight @ sample.coverage.log_share_inside(info.rank))
        self.converged, self.method, self.existence = True, method, existence
        self.n_iter, self._score = solution.iterations, solution.score
        self.cov_type = "information"
        self._plan: str | None = None
        if resampled is not None:
            self.cov_type, self._plan = (
                "bootstrap" if resampled.plan else "jackknife",
                resampled.plan,
            )
            resampled.keep_in(self)

    sampling_prob = _weighted_curve.sampling_prob
    truncation_cdf = _weighted_curve.truncation_cdf
    weights = property(_weighted_curve.weights)
    plot_sampling_prob = _weighted_curve.plot_sampling_prob
    plot_windows = _weighted_curve.plot_windows
    density = _kernel_smoothing.density
    hazard = _kernel_smoothing.hazard
    smooth = _local_linear.smooth
    bootstrap = _function_bootstrap.bootstrap
    nowcast = _nowcast.nowcast
    plot_nowcast = _nowcast.plot_nowcast
    fitted_counts = _fit_check.fitted_counts
    plot_fit = _fit_check.plot_fit

    _rows = _weighted_curve.rows
    _weight_facts = _weighted_curve.weight_facts
    _brief = _weighted_curve.brief

    @cached_property
    def _fit(self) -> NpmleFit:
        return NpmleFit(self._rows("this"), self._curve.mass, self._curve.count)

    @cached_property
    def _information(self) -> NpmleCovariance:
        return NpmleCovariance(self._curve, self._computed, self._fit, self._findings)

    def _new_covariance(self) -> CurveCovariance:
        covariance: CurveCovariance = self._information
        if self._is_survey:
            covariance = Sandwich(self._curve, self._computed, self._fit.sample, self._information)
        covariance.solves_exactly = self.cov_type == "information"
        return covariance

    def _factors_at(self, ranks: Ints) -> Floats:
        return self._information.process.factors_at(ranks)

    def _reach(self) -> Reach:
        lo, hi = self.model.within or (-np.inf, np.inf)
        return Reach.of(self._curve.cells, self._fit.sample, self._grid.first_from(lo), hi)

    def _sampling_weights(self) -> NpmleWeights:
        return NpmleWeights(self._fit)

    def _cover(self) -> CoverSteps:
        if "cover" not in self._computed:
            sample = self._fit.sample
            windows = sample.grid.as_whole_windows(sample.u, sample.v, self._fit.window_prob)
            self._computed["cover"] = CoverSteps(*windows, sample.is_left_open)
        return self._computed["cover"]

    def _sampling_prob(self, points: Floats) -> Floats:
        return self._cover()(self._grid.in_sampling(points), self._curve.precision)

    def _sampling_prob_grid(self) -> Floats:
        knots, first, last = self._cover().knots, self._curve.times[0], self._curve.times[-1]
        knots = np.r_[first, knots[(knots > first) & (knots < last)], last]
        return np.unique(np.r_[knots, knots[:-1] + 1e-3 * np.diff(knots)])  # G drops just after v

    def _truncation_cdf(self, u: Floats, v: Floats) -> Floats:
        sample = self._rows("truncation_cdf")
        u, v = (limit * (1 + self._curve.precision * np.sign(limit)) for limit in (u, v))
        return np.minimum(quadrant_sums(sample.u, sample.v, self._fit.window_prob, u, v), 1)

    def _window_model(self) -> StepWindows:
        return StepWindows(self, self._fit.sample)

    def _bins(self) -> _fit_check.Bins:
        return self._window_model().bins()

    def compare(self) -> Comparison:
        """Set the NPMLE beside lifelines' estimates for left truncation, right, or neither.

        Returns
        -------
        Comparison
            With ``summary()``, ``summary_frame()`` and ``plot()``.
        """
        return Comparison(self._rows("compare"), self._curve.cdf[1:])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        method = self.cov_type if self._plan is None else f"{self._plan} bootstrap"
        facts = curve_facts(
            self,
            alpha,
            "sandwich" if self._is_survey and method == "information" else method,
            *self._weight_facts(),
            ("Log-likelihood", f"{self.llf:,.2f}"),
            ("Algorithm", self.method),
            ("Converged", f"yes, {self.n_iter:,} iterations"),
            ("Largest gradient", f"{self._score:.0e}"),
        )
        table = quantile_table(self, alpha)
        first, last = format_times(self._curve, self._curve.times[[0, -1]])
        scope = (
            f"F is the distribution function within the observed range, {first} to {last}. The "
            "ECDF ignores truncation."
        )
        return build_summary(self._title, facts, [table], [*self._findings, scope])

    def remove_data(self) -> None:
        """Discard the rows. The curves, their intervals, G and the summary remain; K does not.

        The distinct times and limits remain too, since the curves step at them: this does not
        anonymise.
        """
        self._cover()
        super().remove_data()
        self._stored_sample, self.existence = None, self.existence._without_data()
