"""The results of `ConditionalCox`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from ..._curves import _fit_check, _life_expectancy
from ..._engine.common import Floats
from ..._engine.cox.conditional_likelihood import ConditionalState
from ..._engine.cox.conditional_solver import ConditionalInformation
from ..._errors import number, removed_data_error
from ..._findings import Finding, warn
from ..._input.sample._pieces import looks_like_pieces, warn_of_pieces
from ..._input.sample._sample import Sample
from ..._observation._follow_up import halves_survived
from ..._weighting._existence import Existence
from ..._weighting._weights import effective_size
from ...base._summary import build_summary
from .. import _cox, _cox_curves
from .._base import RegressionResults
from .._baseline import BaselineHazard
from ._population_curve import Population, PopulationCurve
from ._problem import EXACTLY, ConditionalProblem

if TYPE_CHECKING:
    from ._model import ConditionalCox


class ConditionalCoxResults(RegressionResults, kind="conditional_cox_results"):
    """Log hazard ratios from the likelihood given the windows, with statsmodels' inference.

    Attributes
    ----------
    llf : float
        The log-likelihood at its maximum.
    n_events : int
        The rows that are not censored, each counted by its frequency weight.
    effective_nobs : float
        Kish's effective size of the survey weights; without them, `nobs`.
    existence : Existence or None
        The report on the model's rows, if they have upper limits, no strata and no censoring.
    nobs, n_dropped, cov_type, n_boot, n_discarded
    """

    _saves = (
        "_stored_sample _baseline _unit _log_jump _uncorrected _has_pieces _is_tail_assumed "
        "_digest llf effective_nobs n_events existence cov_type n_boot n_discarded _error_method"
    )
    _title = "Cox regression given the windows"
    _plots_ratios = True

    def __init__(
        self,
        model: ConditionalCox,
        problem: ConditionalProblem,
        state: ConditionalState,
        findings: list[Finding],
    ) -> None:
        sample, scale = problem.sample, problem.scale
        super().__init__(model, sample, findings)
        self._stored_sample: Sample | None = sample
        self._log_jump, self._unit = state.log_jump, sample.unit
        self._uncorrected: Floats | None = None
        self._has_pieces: bool | None = None  # found when first needed
        cov = problem.information(state).cov / np.outer(scale, scale)
        self._set_covariance(state.beta / scale, cov, "information")
        vars(self)["_solved"] = problem, state
        self.llf, self.effective_nobs = float(state.loglike), float(self.nobs)
        if sample.survey is not None:
            self.effective_nobs = effective_size(sample.weight / sample.frequency, sample.frequency)
        self.n_events = type(self.nobs)(sample.frequency @ problem.event)
        self._is_tail_assumed = bool(np.isfinite(sample.v).all())
        is_plain = model._strata is None and model._by_row["event"].all() and self._is_tail_assumed
        self.existence = Existence(model._sample) if is_plain else None
        self._digest = _digest(problem)
        self._baseline = _baseline_of(problem, state, model._strata)
        self._findings += self._baseline.findings()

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

    @property
    def uncorrected_params(self) -> pd.Series:
        """The coefficients of the ordinary Cox model, which allows for censoring alone.

        They mean nothing for (start, stop] rows, whose summary leaves them out.
        """
        if self._uncorrected is None:
            self._uncorrected = self._solved[0].uncorrected()
        return self._labelled(self._uncorrected)

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each row's score in its log hazard ratio: its event, less what its window expects."""
        problem, state = self._solved
        return problem.sample.by_row(problem.to_sample_order(state.residual), "martingale")

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each event's covariates less their mean over those expected at its time; else NaN."""
        problem, state = self._solved
        likelihood = state.likelihood
        dies = problem.layout.event & ~likelihood.is_open[:, 0]
        own, residuals = likelihood.runs.edges[dies, 1], np.zeros_like(likelihood.z)
        # Those who die at a time are at risk for part of it, as in Efron's rule.
        part = (likelihood.weight * (1 - state.parts[:, 1] * state.slopes[:, 0]))[dies]

        def total(values: Floats) -> Floats:
            return state.expected(values) + np.bincount(own, part * values[dies], len(state.jump))

        expected = total(np.ones(len(dies)))[own]
        for k, column in enumerate(likelihood.z.T):
            residuals[dies, k] = column[dies] - total(column)[own] / expected
        residuals[~problem.layout.event] = np.nan
        residuals = problem.to_sample_order(residuals) * problem.scale
        return self._by_row_and_term(problem.sample, residuals)

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's part in the score, with the baseline hazard profiled out."""
        problem, scores = self._solved[0], self._information.efficient_scores()
        return self._by_row_and_term(
            problem.sample, problem.to_sample_order(scores) * problem.scale
        )

    @property
    def dfbeta(self) -> pd.DataFrame:
        """The influence function: the derivative of `params` in each row's weight."""
        return self._by_row_and_term(self._fitted_sample(), self._influence)

    def check_proportional_hazards(self) -> pd.DataFrame:
        """Test whether each term's effect drifts with the rank of time, by its efficient score.

        A large p-value does not show that hazards are proportional.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, and for all in the row "GLOBAL".
        """
        (problem, state), information = self._solved, self._information
        likelihood, sample = state.likelihood, problem.sample
        order = np.argsort(sample.x)
        shares = np.r_[0, np.cumsum((sample.weight * problem.event)[order])]
        shares /= shares[-1]
        times = problem.layout.times[~likelihood.is_infinite]
        below, through = (
            np.searchsorted(sample.x[order], times, side) for side in ("left", "right")
        )
        drift, weight = (shares[below] + shares[through] - 1) / 2, likelihood.weight
        scores = state.row_slopes(drift)[:, None] * likelihood.z
        score = weight @ scores
        for k, column in enumerate(likelihood.z.T):
            by_jump, by_row = state.hessian_times(drift, np.zeros(len(weight)), weight * column)
            scores[:, k] += information.row_scores(
                *information.solve(by_jump, by_row @ likelihood.z)
            )
        return _cox.drift_tests(self, score, sample.sandwich(problem.to_sample_order(scores)))

    def compare_lr_test(self, restricted: ConditionalCoxResults) -> tuple[float, float, int]:
        """The likelihood ratio test of a smaller model that was fitted to the same rows.

        Returns
        -------
        statistic, pvalue : float
        df : int
        """
        if not isinstance(restricted, ConditionalCoxResults):
            raise TypeError(
                "restricted must be results of ConditionalCox, not this "
                f'{type(restricted).__name__}. Without covariates, fit "x ~ 1" with '
                'model="conditional".'
            )
        if self._is_survey or restricted._is_survey:
            raise ValueError(
                "with survey_weights or cluster the likelihood ratio is not chi-squared. Use "
                "wald_test or wald_test_terms."
            )
        settings = [(fit.model.beyond, fit._grid.has_partial_steps) for fit in (self, restricted)]
        if settings[0] != settings[1] or not np.allclose(
            self._digest, restricted._digest, rtol=1e-9, atol=0
        ):
            raise ValueError(
                "the two fits differ in their rows, limits, status, strata, beyond, rounding or "
                "censored_at. If only one dropped rows for missing covariates, fit both to the "
                "complete rows."
            )
        df, statistic = self.df_model - restricted.df_model, 2 * (self.llf - restricted.llf)
        if df <= 0 or statistic < -1e-8 * abs(self.llf) or not self._spans(restricted):
            raise ValueError(
                "restricted must have fewer terms, all within this model's: call "
                "larger.compare_lr_test(smaller)."
            )
        statistic = max(statistic, 0.0)
        return statistic, float(special.chdtrc(df, statistic)), df

    @property
    def weights(self) -> pd.Series:
        """One over each row's probability of being sampled, given its covariates and its window.

        They are not 1/G. They restore the population's covariates and windows, where each pair
        of those has a fair probability of being sampled, and warn if that seems false. They do not
        restore its times: never use them for x, or for an outcome that goes with x. For x, see
        `population_curve`.
        """
        problem, population = self._solved[0], Population(self)
        warn_of_pieces(
            problem.sample,
            problem.event,
            "each is weighted as a subject who was sampled at its start, so the weights do not "
            "restore the population. Fit one row a subject.",
        )
        population.check_weights()
        inverse = np.exp(population.log_inverse)
        return problem.sample.by_row(problem.to_sample_order(inverse), "weight")

    def population_curve(self) -> PopulationCurve:
        """The distribution of the time in the population, over all its covariates.

        It is the mean of the rows' own curves, each weighted by one over its probability of being
        sampled. With a limit among the covariates, it allows for dependent truncation. Each
        subject must have one row.

        Returns
        -------
        PopulationCurve
        """
        return PopulationCurve(self)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Coefficients and hazard ratios, with intervals of level ``1 - alpha``."""
        facts = [
            *self._sample_facts(),
            ("Events", f"{self.n_events:,.10g}"),
            ("Log-likelihood", f"{self.llf:,.2f}"),
        ]
        if self.model._strata is not None:
            facts.append(("Strata", f"{len(self._baseline.curves):,}"))
        notes: list[Finding | str] = [*self._findings]
        others = {}
        if self._names and self._shows_uncorrected:
            others["uncorrected"] = self.uncorrected_params
            notes.append(_cox.UNCORRECTED)
        if self._is_tail_assumed:
            facts.append(("P(time > all upper limits)", f"{number(self.model.beyond)}, assumed"))
        if self._is_tail_assumed and self._names:
            notes.append(
                "A time later than every window cannot be sampled, so its probability at the mean "
                "covariates is set by beyond=. The coefficients depend on it; sensitivity() shows "
                "how much."
            )
        tables = _cox.tables(self, alpha, **others)
        return build_summary(self._title, facts + self._covariance_facts(), tables, notes)

    def remove_data(self) -> None:
        """Discard the rows. Coefficients, tests, predictions for new data and the summary remain.

        So do the distinct times, at which the baseline hazard steps. Intervals for survival do not.
        """
        _ = self.uncorrected_params, self._shows_uncorrected
        super().remove_data()
        self._stored_sample = None
        if self.existence is not None:
            self.existence = self.existence._without_data()

    @property
    def _shows_uncorrected(self) -> bool:
        """Not for (start, stop] rows: without its start, each piece would be at risk from 0."""
        if self._has_pieces is None and self._stored_sample is not None:
            self._has_pieces = looks_like_pieces(self._stored_sample, self._solved[0].event)
        return not self._has_pieces

    @cached_property
    def _solved(self) -> tuple[ConditionalProblem, ConditionalState]:
        if self._stored_sample is None:
            raise removed_data_error("this")
        problem = self.model._problem(self._stored_sample)
        beta = self._estimates * problem.scale
        return problem, ConditionalState(problem.likelihood, self._log_jump, beta)

    def _fitted_sample(self) -> Sample:
        return self._solved[0].sample

    @cached_property
    def _information(self) -> ConditionalInformation:
        problem, state = self._solved
        return problem.information(state, EXACTLY)

    @cached_property
    def _influence(self) -> Floats:
        return self._solved[0].influence(self._information)

    def _refit_beyond(self, beyond: float) -> tuple[Floats, Floats]:
        return replace(self._solved[0], beyond=beyond).estimate()

    def _spans(self, other: ConditionalCoxResults) -> bool:
        """Whether the covariates of `other` are combinations of these. It warns if unsure."""
        if set(other._names) <= set(self._names):
            return True
        if self._stored_sample is not None and other._stored_sample is not None:
            problems = self._solved[0], other._solved[0]
            larger, smaller = (p.sample.spread((p.exog - p.centre) / p.scale) for p in problems)
            index, others = (p.sample.index for p in problems)
            places = np.arange(len(index))
            if not index.equals(others):
                places = others.get_indexer(index) if others.is_unique else -np.ones(1, int)
            if places.min() >= 0:
                fitted = larger @ np.linalg.lstsq(larger, smaller[places], rcond=None)[0]
                return bool(np.abs(smaller[places] - fitted).max() < 1e-6)
        warn(
            "nesting_unchecked",
            "the smaller model has terms of its own, and without the same labelled rows in both "
            "it cannot be checked that the larger contains it. The test holds only if it does.",
        )
        return True

    def _joint_cov(self, in_jumps: Floats) -> Floats:
        (problem, state), information = self._solved, self._information
        in_jumps = in_jumps[~state.likelihood.is_infinite]
        change, move = information.solve(in_jumps, np.zeros(len(self._names)))
        if self._is_survey or self.cov_type == "influence":
            own = problem.to_sample_order(information.row_scores(change, move))
            return problem.sample.sandwich(np.column_stack([own, self._influence]))
        scale = np.r_[1.0, problem.scale]
        cov = np.block([[in_jumps @ change, move], [move[:, None], information.cov]])
        return cov / np.outer(scale, scale)


def _baseline_of(
    problem: ConditionalProblem, state: ConditionalState, labels: pd.Index | None
) -> BaselineHazard:
    layout, log_jumps = problem.layout, {}
    logs = np.full(len(layout.times), np.inf)
    logs[~problem.likelihood.is_infinite] = state.log_jump
    for k in np.unique(problem.stratum).tolist():
        own = slice(*layout.starts[k : k + 2])
        log_jumps[k] = layout.times[own], logs[own]
    return BaselineHazard.of(
        log_jumps, problem.centre, problem.sample, problem.stratum, problem.event, labels
    )


def _digest(problem: ConditionalProblem) -> Floats:
    """A few sums that agree between fits to the same rows, in any order."""
    layout, weight = problem.layout, problem.likelihood.weight
    lengths = np.diff(layout.edges, axis=1)
    sample, usual = problem.sample, problem.sample._replace(censored_at=None)
    moved = halves_survived(sample, problem.event) - halves_survived(usual, problem.event)
    return np.r_[
        weight.sum(),
        weight @ layout.event + sample.weight @ moved,
        weight @ lengths,
        np.abs(layout.times).sum(),
    ]
