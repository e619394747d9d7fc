"""The results of `DoubleTruncNPMLE`."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from statsmodels.iolib.summary import Summary

from .._curves._likelihood_curve import MOST_EXACT_SOLVES, LikelihoodCurveResults
from .._curves._resampled import ResampledVariance
from .._curves._weighted_curve import WeightedCurveResults
from .._engine.common import Floats, Ints
from .._engine.dominance import quadrant_sums
from .._engine.process import TARGET_ERROR, CdfProcess, weighted_variance
from .._engine.solver import Solution
from .._errors import DataWarning, warn
from .._weighting._existence import Existence
from .._weighting._npmle_fit import NpmleFit
from .._weighting._sampling_weights import NpmleWeights
from .._weighting._steps import CoverSteps
from ..base._model import Model
from ..base._summary import build_summary
from ._comparison import Comparison


class DoubleTruncNPMLEResults(WeightedCurveResults, LikelihoodCurveResults, kind="npmle_results"):
    """The NPMLE of the distribution F of x, and of the distribution K of the windows.

    Attributes
    ----------
    nobs : int
        The number of rows used, each counted by its frequency weight.
    n_dropped : int
        The number of rows left out.
    prob_observed : float
        The chance of being sampled, among those whose window can hold some time.
    effective_nobs : float
        One over the sum of the rows' squared masses.
    llf : float
        The log-likelihood of the times given their windows.
    converged : bool
        Always true: a fit that does not converge raises.
    method, cov_type : str
        As passed to ``fit``.
    n_iter : int
        The number of iterations.
    n_boot, n_discarded : int
        The resamples drawn for the standard errors, and how many of them had no NPMLE.
    existence : Existence
        The report on the model's rows, before any `on_failure` choice among them.
    """

    _title = "Doubly truncated NPMLE"
    _curve_label = "NPMLE"

    def __init__(
        self,
        model: Model,
        fit: NpmleFit,
        solution: Solution,
        method: str,
        existence: Existence,
        notes: list[str],
        resampled: ResampledVariance | None,
    ) -> None:
        super().__init__(model, fit.sample, notes, fit.mass, fit.count, fit.prob_observed)
        vars(self)["_fit"] = fit
        info = fit.information
        self.llf = float(fit.count @ np.log(fit.mass) - info.weight @ np.log(info.window_mass))
        self.llf += float(info.weight @ fit.sample.coverage.log_share_inside(info.rank))
        self.converged, self.method, self.existence = True, method, existence
        self.n_iter, self._score = solution.iterations, solution.score
        self.cov_type = "information"
        self._plan: str | None = None
        if resampled is not None:
            self.cov_type, self._plan = resampled.cov_type, resampled.plan
            self._adopt(resampled)

    @cached_property
    def _fit(self) -> NpmleFit:
        return NpmleFit(self._rows("this"), self._mass, self._observed)

    @cached_property
    def _process(self) -> CdfProcess:
        return CdfProcess(self._fit.information)

    def _model_variance(self) -> Floats:
        if self._process.error > 10 * TARGET_ERROR:
            note = (
                "The windows are so narrow that standard errors for the whole curve are only "
                f"accurate to about {self._process.error:.1%}. cdf_se at up to "
                f"{MOST_EXACT_SOLVES} times a call is exact."
            )
            self._notes.append(note)
            warn(note, DataWarning)
        return self._process.variance

    def _solves_for_errors(self) -> bool:
        return self.cov_type == "information" and self._stored_sample is not None

    def _in_log_masses(self, slope: Floats) -> Floats:
        return self._mass * (slope[:-1] - self._mass @ slope[:-1])

    def _model_variance_of(self, slope: Floats) -> float:
        return self._fit.information.variance(self._in_log_masses(slope))

    def _model_paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        return self._process.draw(ranks, size, rng) / np.sqrt(self._process.variance[ranks])

    def _rough_sandwich(self) -> Floats:
        sample, noise = self._fit.sample, (self._mass / self._observed) ** 2
        squares = sample.ranks.counts((sample.weight * sample.relative_weight)[sample.ranks.order])
        weighted, plain = (
            weighted_variance(self._mass, noise * w) for w in (squares, self._observed)
        )
        return self._process.variance * weighted / np.maximum(plain, 1e-300)

    def _influence_on(self, slope: Floats) -> Floats:
        info = self._fit.information
        scores = info.row_scores(info.solve(self._in_log_masses(slope), rtol=1e-8))
        return self._fit.sample.ranks.to_input_order(scores)

    def _cdf_response(self, change: Floats) -> Floats:
        order = self._fit.sample.ranks.order
        return np.cumsum(self._fit.information.response(change[order], rtol=1e-8))

    def _covered(self) -> tuple[float, float]:
        sample, (lo, hi) = self._fit.sample, self.model.within or (-np.inf, np.inf)
        return max(lo, sample.u.min()), min(hi, sample.v.max())

    def _first_chosen(self) -> float:
        return self._grid.first_from((self.model.within or (-np.inf,))[0])

    def _factors_at(self, ranks: Ints) -> Floats:
        return self._process.factors_at(ranks)

    def _sampling_weights(self) -> NpmleWeights:
        return NpmleWeights(self._fit)

    def _cover(self) -> CoverSteps:
        def compute() -> CoverSteps:
            sample = self._fit.sample
            windows = sample.grid.as_whole_windows(sample.u, sample.v, self._fit.window_prob)
            return CoverSteps(*windows, sample.is_left_open)

        return self._compute_once("cover", compute)

    def _sampling_prob(self, points: Floats) -> Floats:
        return self._cover()(self._grid.in_sampling(points), self._precision)

    def _sampling_prob_grid(self) -> Floats:
        knots, first, last = self._cover().knots, self._times[0], self._times[-1]
        knots = np.r_[first, knots[(knots > first) & (knots < last)], last]
        return np.unique(np.r_[knots, knots[:-1] + 1e-3 * np.diff(knots)])  # G drops just after v

    def _truncation_cdf(self, u: Floats, v: Floats) -> Floats:
        sample = self._rows("truncation_cdf")
        u, v = (limit * (1 + self._precision * np.sign(limit)) for limit in (u, v))
        return np.minimum(quadrant_sums(sample.u, sample.v, self._fit.window_prob, u, v), 1)

    def compare(self) -> Comparison:
        """Set the NPMLE beside lifelines' estimates that correct for one limit, or for none.

        Returns
        -------
        Comparison
            With ``summary()``, ``summary_frame()`` and ``plot()``.
        """
        return Comparison(self._rows("compare"), self._cdf[1:])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        errors = self.cov_type if self._plan is None else f"{self._plan} bootstrap"
        if self._is_survey and errors == "information":
            errors = "sandwich"
        facts = [
            *self._sample_facts(),
            *self._weight_facts(),
            ("Log-likelihood", f"{self.llf:,.2f}"),
            ("Method", self.method),
            ("Converged", f"yes, {self.n_iter:,} iterations"),
            ("Largest score", f"{self._score:.0e}"),
            ("Standard errors", errors),
        ]
        facts += self._resampling_facts()
        facts += self._mean_facts(alpha)
        table = self._quantile_table(alpha)
        first, last = self._format_times(self._times[[0, -1]])
        scope = (
            f"F is the distribution within the observed range, {first} to {last}. The ECDF "
            "ignores truncation."
        )
        return build_summary(self._title, facts, [table], [*self._notes, scope])

    def remove_data(self) -> None:
        """Discard the rows. The curves, their intervals, G and the summary remain; K does not.

        The distinct times and limits remain too, since the curves step at them: this does not
        anonymise.
        """
        self._cover()
        super().remove_data()
        self.existence = self.existence._without_data()
        for cached in ("_fit", "_process"):
            vars(self).pop(cached, None)
