"""The results of `DoubleTruncSemiparametric`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from .._curves import _kernel_smoothing, _local_linear, _weighted_curve
from .._curves._covariance import CurveCovariance
from .._curves._curve import CurveResults
from .._curves._curve_display import curve_facts, quantile_table
from .._curves._resampled import ResampledVariance
from .._curves._step_curve import StepCurve
from .._engine.common import Floats, Ints
from .._engine.npmle.process import draw_weighted_paths, tail_sums, weighted_variance
from .._errors import count, number
from .._findings import Finding
from .._input.sample._sample import Sample
from .._weighting import _function_bootstrap
from .._weighting._window_fit import WindowFit
from .._weighting._window_weights import FamilyChoice, WindowWeights
from ..base._model import Model
from ..base._parameters import ParameterInference
from ..base._summary import build_summary, pvalue


class DoubleTruncSemiparametricResults(
    ParameterInference, CurveResults, kind="semiparametric_results"
):
    """The estimate of F, and the parameters of the windows' distribution.

    Attributes
    ----------
    nobs, n_dropped, prob_observed, effective_nobs, converged, cov_type, n_boot, n_discarded
    llf : float
        The log-likelihood of the windows given the times.
    support : dict
        The range of each limit that has a distribution; under `rounding`, of the exact limit.
    """

    _saves = (
        "_stored_sample prob_observed effective_nobs _fit _dist=_law _eta llf converged support "
        "_flat_llf cov_type _error_method"
    )
    _title = "Semiparametric estimate under truncation"
    _curve_label = "Semiparametric"

    def __init__(self, model: Model, fit: WindowFit, resampled: ResampledVariance | None) -> None:
        sample = fit.sample
        curve = StepCurve.of(sample, sample.ranks.times, fit.mass, fit.count)
        super().__init__(model, sample, fit.dist.notes(), curve)
        self._stored_sample: Sample | None = sample
        self.effective_nobs, concentrated = _weighted_curve.check_weights(fit)
        self.prob_observed = fit.prob_observed
        self._findings += concentrated + fit.rounding_notes()
        self._fit: WindowFit | None = fit
        self._dist, self._eta = fit.dist, fit.eta
        constant = self.nobs * fit.dist.log_unit
        self.llf, self.converged = fit.likelihood(fit.eta) - constant, True
        self.support = {limit: dist.reach() for limit, dist in fit.dist.limits.items()}
        flat = fit.flat_loglike()
        self._flat_llf = None if flat is None else flat - constant
        estimates, cov = fit.estimates()
        self.cov_type, self._error_method = "information", "information"
        if resampled is None:
            self._set_parameters(fit.dist.names, estimates, cov)
        else:
            self._set_bootstrap_parameters(fit.dist.names, estimates, resampled.replicates.values)
            self.cov_type, self._error_method = "bootstrap", f"{resampled.plan} bootstrap"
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

    _rows = _weighted_curve.rows
    _weight_facts = _weighted_curve.weight_facts
    _brief = _weighted_curve.brief

    def _new_covariance(self) -> _Covariance:
        assert self._fit is not None
        return _Covariance(self._curve, self._computed, self._fit)

    def _factors_at(self, ranks: Ints) -> Floats:
        return self._new_covariance().cdf_factors[ranks]

    def _sampling_weights(self) -> WindowWeights:
        self._rows("this")
        assert self._fit is not None
        return WindowWeights(self._fit)

    def _sampling_prob(self, points: Floats) -> Floats:
        return self._dist.at(self._eta).sampling_prob(points)

    def _sampling_prob_grid(self) -> Floats:
        return np.linspace(self._curve.times[0], self._curve.times[-1], 1000)

    def _truncation_cdf(self, u: Floats, v: Floats) -> Floats:
        return self._dist.at(self._eta).cdf(u, v)

    def _as_dist(self) -> FamilyChoice:
        rounding = self._grid.rounding if self._grid.step else None
        return FamilyChoice(self._dist.family, self._dist.support, rounding)

    def test_flat(self) -> pd.Series:
        """The likelihood-ratio test of a flat G: that u is uniform, under interval sampling.

        A uniform u on ``[lo, hi]`` makes G flat from ``lo + width`` to ``hi`` only; the summary
        says so if some times lie outside that.

        Returns
        -------
        Series
            ``statistic``, ``df`` and ``pvalue``.

        Raises
        ------
        ValueError
            If the family holds no flat G besides itself.
        """
        if self._flat_llf is None:
            raise ValueError(
                'this family has no flat G to compare with. Use family="beta" under interval '
                "sampling, or IgnorableBiasTest."
            )
        statistic, df = max(2 * (self.llf - self._flat_llf), 0.0), len(self._dist.limits["u"].names)
        return pd.Series(
            {"statistic": statistic, "df": df, "pvalue": special.chdtrc(df, statistic)}
        )

    def _flat_note(self) -> list[str]:
        if self._flat_llf is None or (width := self._dist.at(self._eta).width) is None:
            return []
        test, (lo, hi) = self.test_flat(), self.support["u"]
        flat = (self._curve.times >= lo + width) & (self._grid.middles(self._curve.times) <= hi)
        note = (
            "Likelihood ratio test of a uniform u, and so a constant sampling probability G: "
            f"{test['statistic']:.2f} on {test['df']:.0f} df, p = {pvalue(test['pvalue'])}."
        )
        if not flat.any():
            note += " On this support G would not be constant at any observed time."
        elif not flat.all():
            note += (
                f" On this support G would be constant only from {number(lo + width)} to "
                f"{number(hi)}, which leaves out {count(self._curve.count[~flat].sum())}."
            )
        return [note]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The parameters and a few quantiles, with intervals of level ``1 - alpha``."""
        own = *self._weight_facts(), ("Log-likelihood", f"{self.llf:,.2f}")
        facts = curve_facts(self, alpha, self._error_method, *own)
        tables = [self._parameter_table(alpha).iloc[:, [0, 1, 4, 5]]] if self._names else []
        dist = f"The windows are taken to follow {self._dist}. TruncationGOF checks that."
        notes: list[Finding | str] = [dist, *self._flat_note(), *self._findings]
        return build_summary(self._title, facts, [*tables, quantile_table(self, alpha)], notes)

    def remove_data(self) -> None:
        """Discard the rows. The curves, the parameters and the summary remain."""
        super().remove_data()
        self._stored_sample = self._fit = None


class _Covariance(CurveCovariance):
    """That for a known G, plus the part that the parameters add.

    The windows' score has mean zero given x, so the two parts are uncorrelated.
    """

    def __init__(self, curve: StepCurve, kept: dict[str, Any], fit: WindowFit) -> None:
        super().__init__(curve, kept)
        self.noise = curve.mass**2 / curve.count
        # The error that the parameters put into each mass, a column an independent part.
        slopes = fit.log_prob_slope @ np.linalg.cholesky(fit.cov)
        self.mass_factors = factors = curve.mass[:, None] * (curve.mass @ slopes - slopes)
        is_lighter = curve.cdf[1:, None] < 0.5
        self.cdf_factors = np.where(is_lighter, np.cumsum(factors, axis=0), -tail_sums(factors))

    def variance(self) -> Floats:
        return weighted_variance(self.curve.mass, self.noise) + (self.cdf_factors**2).sum(axis=1)

    def variances_of(self, gradients: Iterable[Floats]) -> Floats:
        centred = (g[:-1] - self.curve.mass @ g[:-1] for g in gradients)
        return np.array([g**2 @ self.noise + np.sum((g @ self.mass_factors) ** 2) for g in centred])

    def paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        paths = draw_weighted_paths(self.curve.mass, self.noise, ranks, size, rng)
        paths += self.cdf_factors[ranks] @ rng.standard_normal((self.cdf_factors.shape[1], size))
        return paths.T / np.sqrt(self.variance()[ranks])
