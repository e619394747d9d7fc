"""The results of `IPWCox`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.common import ConvergenceError, Floats
from .._engine.cox import CoxState
from .._errors import DataError, DataWarning, ExistenceError, removed_data_error, warn
from .._weighting._existence import Existence
from .._weighting._sampling_weights import SamplingWeights
from ..base._summary import build_summary
from ._conditional_problem import conditional_coefficients
from ._cox_curves import CoxCurveResults
from ._cox_problem import CoxProblem
from ._ipw import IPWResults

if TYPE_CHECKING:
    from ._cox import IPWCox


class IPWCoxResults(IPWResults, CoxCurveResults, kind="cox_results"):
    """Log hazard ratios corrected for truncation, with statsmodels' inference on them.

    There is no likelihood ratio test or AIC: the weighted partial likelihood is not a likelihood.

    Attributes
    ----------
    nobs, n_dropped : int
        The rows used, each counted by its frequency weight, and the rows left out.
    cov_type : str
        As passed to ``fit``.
    effective_nobs : float
        Kish's effective sample size of the weights 1/G.
    n_boot, n_discarded : int
        The resamples drawn for the standard errors, and how many of them had no estimate.
    existence : Existence or None
        The report on the model's rows, if G is the NPMLE.
    """

    _title = "Cox regression under truncation"

    def __init__(
        self,
        model: IPWCox,
        weights: SamplingWeights,
        problem: CoxProblem,
        state: CoxState,
        scale: Floats,
        existence: Existence | None,
        notes: list[str],
    ) -> None:
        sample = weights.sample
        super().__init__(model, weights, problem.to_sample_order(problem.capped), existence, notes)
        self._scale, self._centre = scale, model._values("exog", sample).mean(axis=0)
        self._unit, self._precision = sample.unit, sample.precision
        self._uncorrected: Floats | None = None
        self._conditional: Floats | str | None = None  # the coefficients, or why there are none
        problem, state = self._of_baseline(problem, state)
        # In logs and at the mean covariates, since the hazard at zero can overflow.
        firsts, log_hazard = problem.sets.starts[:-1], state.log_hazard(problem.capped)
        breaks = np.flatnonzero(problem.sets.ends_stratum[:-1]) + 1
        times = np.split(sample.ranks.times[problem.rank[firsts]], breaks)
        levels = (np.logaddexp.accumulate(np.r_[-np.inf, h]) for h in np.split(log_hazard, breaks))
        strata = np.unique(problem.stratum).tolist()
        self._baselines = dict(zip(strata, zip(times, levels, strict=True), strict=True))
        self._keep_follow_up(sample, model._values("stratum", sample), np.ones(len(sample), bool))

    def _of_baseline(self, problem: CoxProblem, state: CoxState) -> tuple[CoxProblem, CoxState]:
        """Events that share a step came one after another, whichever rule gave the coefficients."""
        if problem.efron or not self._grid.step:
            return problem, state
        efron = replace(problem, efron=True)
        return efron, efron.state(state.beta)

    def _check_ties(self) -> None:
        """Warn if rounding has made so many ties that Breslow's rule shrinks the coefficients."""
        if self.model.ties == "efron" or not self._grid.step:
            return
        state = self._of_baseline(*self._solved)[1]
        shift = np.linalg.solve(state.information, state.score) / self._scale
        if (size := np.abs(shift / self.bse.to_numpy()).max(initial=0)) > 1:
            self._notes.append(
                f'Rounding has made so many ties that ties="breslow" biases a coefficient towards '
                f'0, by about {size:,.1f} standard errors. Use ties="efron".'
            )
            warn(self._notes[-1], DataWarning)

    @cached_property
    def _solved(self) -> tuple[CoxProblem, CoxState]:
        exog = self.model._values("exog", self._weights.sample)
        problem, scale = self.model._problem(self._weights, exog)
        return problem, problem.state(self._estimates * scale)

    @property
    def uncorrected_params(self) -> pd.Series:
        """The coefficients of the ordinary Cox model, which ignores truncation."""
        if self._uncorrected is None:
            self._uncorrected = self._solved[0].unweighted().solve().beta / self._scale
        return self._labelled(self._uncorrected)

    def _fit_conditional(self) -> Floats | str:
        if self._conditional is None:
            if self._stored_weights is None:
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

    @property
    def conditional_params(self) -> pd.Series:
        """The coefficients of `ConditionalCox` on the same rows, computed when first asked for.

        They do not assume that the windows are independent of the covariates. They are NaN if
        that fit fails, and the summary then says why.
        """
        if self._conditional is None and self._stored_weights is None:
            raise removed_data_error("conditional_params")
        found = self._fit_conditional()
        return self._labelled(
            np.full(len(self._names), np.nan) if isinstance(found, str) else found
        )

    def _cap_on_weights(self) -> float:
        return self.model.max_weight or np.inf

    def _refit_beyond(self, beyond: float) -> tuple[Floats, Floats]:
        return self.model._refit_beyond(self, beyond)

    @cached_property
    def _scaled_influence(self) -> Floats:
        problem, state = self._solved
        return problem.influence(state, self._weights)

    def _joint_cov(self, loads: Floats) -> Floats:
        (problem, state), of_beta = self._of_baseline(*self._solved), self._scaled_influence
        direct, in_beta = problem.hazard_influence(state, self._weights, loads)
        influence = np.column_stack([direct + of_beta @ in_beta, of_beta / self._scale])
        return self._weights.sample.sandwich(influence)

    def _by_row(self, values: Floats) -> pd.DataFrame:
        sample = self._weights.sample
        return pd.DataFrame(sample.spread(values), sample.index, self._names)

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
        return self._by_row(problem.to_sample_order(state.schoenfeld()) * self._scale)

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's part in the score, with G held fixed."""
        problem, state = self._solved
        parts = state.event[:, None] * state.schoenfeld() - state.compensator()
        return self._by_row(problem.to_sample_order(parts) * self._scale)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """The influence function: the derivative of `params` in each row's weight, G included."""
        return self._by_row(self._scaled_influence / self._scale)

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
        return self._drift_tests(tilted.score, self._weights.sample.sandwich(influence))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Coefficients and hazard ratios, with intervals of level ``1 - alpha``."""
        model = self.model
        facts = [*self._sample_facts(), ("Weighting", model.weighting), ("Ties", model.ties)]
        if model._strata is not None:
            facts.append(("Strata", f"{len(self._baselines):,}"))
        facts += self._weight_facts()
        notes = [*self._notes, "The uncorrected coefficients ignore truncation."]
        others = {}
        if self._names and isinstance(found := self._fit_conditional(), str):
            notes.append(f"There are no conditional coefficients to compare with: {found}")
        elif self._names:
            others["conditional"] = self.conditional_params
            notes[-1] += (
                " The conditional ones, from ConditionalCox, let the windows depend on the "
                "covariates; they are less precise."
            )
        tables = self._tables(alpha, **others)
        return build_summary(self._title, facts, tables, notes)

    def remove_data(self) -> None:
        """Discard the rows. Coefficients, tests, predictions for new data and the summary remain.

        So do the distinct times, at which the baseline hazard steps.
        """
        _ = self.uncorrected_params, self._fit_conditional()
        super().remove_data()
        for name in ("_solved", "_scaled_influence"):
            vars(self).pop(name, None)
