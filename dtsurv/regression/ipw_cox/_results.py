"""The results of `IPWCox`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._curves import _fit_check, _life_expectancy
from ..._engine.common import ConvergenceError, Floats
from ..._engine.cox.weighted_score import CoxState
from ..._errors import DataError, ExistenceError, removed_data_error
from ..._findings import Finding, warn
from ..._input.sample._sample import Sample
from ..._weighting import _function_bootstrap
from ..._weighting._existence import Existence
from ..._weighting._sampling_weights import SamplingWeights
from ...base._summary import build_summary
from .. import _cox, _cox_curves, _ipw_weights
from .._base import RegressionResults
from .._baseline import BaselineHazard
from .._ipw_weights import Weighting
from ..conditional_cox._problem import conditional_coefficients
from ._problem import CoxProblem

if TYPE_CHECKING:
    from ._model import IPWCox


class IPWCoxResults(RegressionResults, kind="cox_results"):
    """Log hazard ratios corrected for truncation, with statsmodels' inference on them.

    There is no likelihood ratio test or AIC: the weighted partial likelihood is not a likelihood.

    Attributes
    ----------
    nobs, n_dropped, cov_type, effective_nobs, n_boot, n_discarded, existence
    """

    _saves = (
        "_weighting _baseline _unit _scale _uncorrected _conditional cov_type n_boot n_discarded "
        "_error_method"
    )
    _title = "Cox regression under truncation"
    _plots_ratios = _shows_uncorrected = True

    def __init__(
        self,
        model: IPWCox,
        weights: SamplingWeights,
        existence: Existence | None,
        findings: list[Finding],
        problem: CoxProblem,
        state: CoxState,
        scale: Floats,
    ) -> None:
        super().__init__(model, weights.sample, findings)
        self._weighting = Weighting(weights, existence, model.max_weight)
        self._baseline = self._new_baseline(*self._of_baseline(problem, state))
        self._scale, self._unit = scale, weights.sample.unit
        self._uncorrected: Floats | None = None
        self._conditional: Floats | str | None = None  # the coefficients, or why there are none

    hazard_ratios = property(_cox.hazard_ratios)
    summary_frame = _cox.summary_frame
    predict = _cox.predict
    sensitivity = _cox.sensitivity
    plot = _cox.plot

    baseline_cumhaz = _cox_curves.baseline_cumhaz
    predict_survival = _cox_curves.predict_survival
    get_prediction = _cox_curves.get_prediction
    life_expectancy = _life_expectancy.life_expectancy
    fitted_counts = _fit_check.fitted_counts
    plot_fit = _fit_check.plot_fit
    _time_left = _cox_curves.time_left
    _bins = _cox_curves.bins

    weights = property(_ipw_weights.weights)
    effective_nobs = property(_ipw_weights.effective_nobs)
    existence = property(_ipw_weights.existence)
    window_test = property(_ipw_weights.window_test)
    bootstrap = _function_bootstrap.bootstrap
    _sampling_weights = _ipw_weights.sampling_weights

    @property
    def uncorrected_params(self) -> pd.Series:
        """The coefficients of the ordinary Cox model, which ignores truncation."""
        if self._uncorrected is None:
            self._uncorrected = self._solved[0].unweighted().solve().beta / self._scale
        return self._labelled(self._uncorrected)

    @property
    def conditional_params(self) -> pd.Series:
        """The coefficients of `ConditionalCox` on the same rows, computed when first asked for.

        They do not assume that the windows are independent of the covariates. They are NaN if
        that fit fails, and the summary then says why.
        """
        if self._conditional is None and self._weighting.stored is None:
            raise removed_data_error("conditional_params")
        found = self._fit_conditional()
        return self._labelled(
            np.full(len(self._names), np.nan) if isinstance(found, str) else found
        )

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each row's weight as an event, less its expected value; they sum to zero."""
        problem, state = self._solved
        values = problem.to_sample_order(state.event - state.expected)
        return self._weights.sample.by_row(values, "martingale")

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each row's covariates less their weighted mean over its risk set."""
        problem, state = self._solved
        residuals = problem.to_sample_order(state.schoenfeld()) * self._scale
        return self._by_row_and_term(self._weights.sample, residuals)

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's part in the score, with G held fixed."""
        problem, state = self._solved
        parts = state.event[:, None] * state.schoenfeld() - state.compensator()
        residuals = problem.to_sample_order(parts) * self._scale
        return self._by_row_and_term(self._weights.sample, residuals)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """The influence function: the derivative of `params` in each row's weight, G included."""
        return self._by_row_and_term(self._weights.sample, self._scaled_influence / self._scale)

    def check_proportional_hazards(self) -> pd.DataFrame:
        """Test whether each term's effect drifts with the rank of time.

        This is the score test of Grambsch and Therneau (1994), with a variance that allows for
        the weights and for the error in G. A large p-value does not show that hazards are
        proportional.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, and for all in the row "GLOBAL".
        """
        problem, state = self._solved
        counts = np.bincount(problem.rank, problem.weight)
        drift = ((np.cumsum(counts) - counts / 2) / counts.sum() - 0.5)[problem.rank]
        tilted = problem.state(state.beta, drift)
        through_beta = np.linalg.solve(state.information, tilted.information)
        influence = problem.score_influence(tilted, self._weights)
        influence -= problem.score_influence(state, self._weights) @ through_beta
        return _cox.drift_tests(self, tilted.score, self._weights.sample.sandwich(influence))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Coefficients and hazard ratios, with intervals of level ``1 - alpha``."""
        model = self.model
        facts = [*self._sample_facts(), ("Weighting", model.weighting), ("Ties", model.ties)]
        if model._strata is not None:
            facts.append(("Strata", f"{len(self._baseline.curves):,}"))
        weight_facts, scope = _ipw_weights.describe(self)
        notes: list[Finding | str] = [*self._findings, scope]
        others = {}
        if self._names:
            found = self._fit_conditional()  # first, since the next line keeps arrays of the rows
            others["uncorrected"] = self.uncorrected_params
            if isinstance(found, str):
                conditional = f"There are no conditional coefficients to compare with: {found}"
            else:
                others["conditional"] = self.conditional_params
                conditional = (
                    "The conditional ones, from ConditionalCox, let the truncation limits depend "
                    "on the covariates; they are less precise."
                )
            notes.append(f"{_cox.UNCORRECTED} {conditional}")
        tables = _cox.tables(self, alpha, **others)
        return build_summary(self._title, facts + weight_facts, tables, notes)

    def remove_data(self) -> None:
        """Discard the rows. Coefficients, tests, predictions for new data and the summary remain.

        So do the distinct times, at which the baseline hazard steps.
        """
        _ = self._fit_conditional(), self.uncorrected_params
        _ipw_weights.remove_data(self)

    @property
    def _weights(self) -> SamplingWeights:
        return self._weighting.weights

    def _screen(self) -> list[Finding]:
        return self._weighting.screen(self.model)

    def _fitted_sample(self) -> Sample:
        return self._weights.sample

    @cached_property
    def _solved(self) -> tuple[CoxProblem, CoxState]:
        exog = self.model._values("exog", self._weights.sample)
        problem, scale = self.model._problem(self._weights, exog)
        return problem, problem.state(self._estimates * scale)

    @cached_property
    def _scaled_influence(self) -> Floats:
        problem, state = self._solved
        return problem.influence(state, self._weights)

    def _joint_cov(self, in_jumps: Floats) -> Floats:
        (problem, state), of_beta = self._of_baseline(*self._solved), self._scaled_influence
        direct, in_beta = problem.hazard_influence(state, self._weights, in_jumps)
        influence = np.column_stack([direct + of_beta @ in_beta, of_beta / self._scale])
        return self._weights.sample.sandwich(influence)

    def _of_baseline(self, problem: CoxProblem, state: CoxState) -> tuple[CoxProblem, CoxState]:
        """Events that share a step came one after another, whichever rule gave the coefficients."""
        if problem.efron or not self._grid.step:
            return problem, state
        efron = replace(problem, efron=True)
        return efron, efron.state(state.beta)

    def _new_baseline(self, problem: CoxProblem, state: CoxState) -> BaselineHazard:
        model, sample, sets = self.model, self._weights.sample, problem.sets
        breaks = np.flatnonzero(sets.ends_stratum[:-1]) + 1
        times = np.split(sample.ranks.times[problem.rank[sets.starts[:-1]]], breaks)
        logs = np.split(state.log_hazard(problem.capped), breaks)
        strata = np.unique(problem.stratum).tolist()
        log_jumps = dict(zip(strata, zip(times, logs, strict=True), strict=True))
        centre = model._values("exog", sample).mean(axis=0)
        stratum, event = model._values("stratum", sample), np.ones(len(sample), bool)
        return BaselineHazard.of(log_jumps, centre, sample, stratum, event, model._strata)

    def _check_ties(self) -> list[Finding]:
        """Warn if rounding has made so many ties that Breslow's rule shrinks the coefficients."""
        if self.model.ties == "efron" or not self._grid.step:
            return []
        state = self._of_baseline(*self._solved)[1]
        shift = np.linalg.solve(state.information, state.score) / self._scale
        size = np.abs(shift / self.bse.to_numpy()).max(initial=0)
        message = (
            'Rounding has made so many ties that ties="breslow" biases a coefficient towards 0, '
            f'by about {size:,.1f} standard errors. Use ties="efron".'
        )
        return [warn("breslow_ties", message)] if size > 1 else []

    def _fit_conditional(self) -> Floats | str:
        if self._conditional is None:
            if self._weighting.stored is None:
                return "the rows were removed before it was made."
            model, sample = self.model, self._weights.sample
            exog, stratum = (model._values(name, sample) for name in ("exog", "stratum"))
            try:
                self._conditional = conditional_coefficients(
                    sample, exog, stratum, self._names, model.beyond
                )
            except (ConvergenceError, DataError, ExistenceError) as error:
                self._conditional = str(error)
        return self._conditional

    def _refit_beyond(self, beyond: float) -> tuple[Floats, Floats]:
        """The coefficients and their influence-function covariance for another tail, with one G."""
        problem = replace(self._solved[0], beyond=self.model._checked_beyond(beyond))
        state = self.model._solve(problem, self._names)
        influence = problem.influence(state, self._weights) / self._scale
        return state.beta / self._scale, self._weights.sample.sandwich(influence)
