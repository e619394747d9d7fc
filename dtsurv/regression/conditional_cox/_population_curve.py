"""The population's distribution of the time, from a Cox model given the windows."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from statsmodels.iolib.summary import Summary

from ..._curves._covariance import CurveCovariance
from ..._curves._curve import CurveResults
from ..._curves._curve_display import mean_facts, quantile_table
from ..._curves._knots import KnotErrors
from ..._curves._step_curve import StepCurve
from ..._engine.common import Floats, Ints
from ..._engine.cox.mixture import mixed_survival
from ..._errors import DataError, WeightWarning
from ..._findings import Finding, held_warnings, warn
from ..._input.sample._pieces import warn_of_pieces
from ..._observation._follow_up import last_survived
from ..._weighting._weights import describe_concentration, effective_size, share_with_one_row
from ...base._summary import build_summary

if TYPE_CHECKING:
    from ._results import ConditionalCoxResults

_CROSSED_WINDOWS, _CROSSED_RISKS = 1000, 100


class Population:
    """The rows of a fit, each weighted by one over its probability of being sampled."""

    def __init__(self, fit: ConditionalCoxResults) -> None:
        self.fit, self.curves = fit, fit._baseline.curves
        problem, self.state = fit._solved
        layout, likelihood = problem.layout, self.state.likelihood
        self.stratum, self.weight = layout.stratum, likelihood.weight
        edges = np.column_stack([layout.starts[layout.stratum], layout.edges[:, 0]])
        if (np.diff(edges - likelihood.place[edges]) > 0).any():
            raise DataError(
                "there is no population curve: at some time everyone at risk dies, and the rows "
                "that enter later had no probability of being sampled. Start later: leave out the "
                "earlier exits, and raise u to that time."
            )
        if (is_empty := (layout.edges[:, 0] == layout.edges[:, 3]) & ~layout.is_unbounded).any():
            raise DataError(
                "there is no population curve: no event falls in the windows of "
                f"{problem.sample.name_rows(problem.to_sample_order(is_empty))}, so their "
                "probability of being sampled is estimated as 0. Leave them out."
            )
        self.before = likelihood.before_entry()
        # Each row's cumulative hazard before its window opens.
        self.at_entry = self.state.risk * self.before.sums(self.state.jump)[:, 0]
        self.log_inverse = log_inverse = self.at_entry + np.log1p(self.state.slopes[:, 1])
        self.log_total = float(special.logsumexp(log_inverse, b=self.weight))
        self.share = np.exp(log_inverse - self.log_total)  # of one copy of each row
        # A stratum with survivors says nothing past its follow-up, so the whole curve ends there.
        ends = np.full(len(layout.starts) - 1, -np.inf)
        np.maximum.at(ends, problem.stratum, last_survived(problem.sample, problem.event))
        unfinished = [
            times.max(initial=ends[k])
            for k, (times, logs) in self.curves.items()
            if logs[-1] < np.inf
        ]
        self.horizon = min(unfinished, default=layout.times.max())
        self.times = np.unique(layout.times[layout.times <= self.horizon])
        if len(self.times) == 0:
            raise DataError(
                "there is no population curve: the follow-up of one stratum ends before any event. "
                "Merge it with another."
            )
        self.jump_times = layout.times[~likelihood.is_infinite]
        of_jump = np.repeat(np.arange(len(layout.starts) - 1), np.diff(layout.starts))
        self.jump_stratum = of_jump[~likelihood.is_infinite]

    @np.errstate(all="ignore")
    def unrepresented_share(self) -> float:
        """The share of the population that no row represents, if any window goes with any risk.

        Windows are crossed with risks and strata. What their own pairs would miss is taken off.
        """
        sample, risk = self.fit._solved[0].sample, self.state.risk
        u, v = (limit[sample.ranks.order] for limit in (sample.earliest, sample.v))
        windows = self._typical_rows([self.share, v, u], _CROSSED_WINDOWS)
        u, v, crossed = u[windows], v[windows], []
        for row in self._typical_rows([risk, self.stratum], _CROSSED_RISKS):
            times, logs = self.curves[self.stratum[row]]
            before, after = (
                np.exp(self.log_total - risk[row] * np.exp(logs[np.searchsorted(times, *end)]))
                for end in ((u, "left"), (v, "right"))
            )
            crossed.append(before - np.where(v == np.inf, 0.0, after))
        crossed_share, own_share = (
            share_with_one_row(np.full(len(rate), 1 / len(rate)), rate)
            for rate in (np.ravel(crossed), 1 / self.share[windows])
        )
        return max(crossed_share - own_share, 0.0)

    def _typical_rows(self, keys: list[Floats], size: int) -> Ints:
        """The rows at even quantiles of the population, sorted by `keys`."""
        order = np.lexsort(keys)
        totals = np.cumsum((self.share * self.weight)[order])
        return order[np.searchsorted(totals, totals[-1] * (np.arange(size) + 0.5) / size)]

    def check_weights(self) -> tuple[float, list[Finding]]:
        """The effective size of the rows, and warnings if they represent the population badly."""
        problem, findings = self.fit._solved[0], []
        sample = problem.sample
        each = problem.to_sample_order(self.share) * sample.relative_weight
        effective = effective_size(each, sample.frequency)
        if concentration := describe_concentration(each, sample.frequency):
            message = f"{concentration} Estimates rest on them, and intervals are rough."
            findings.append(warn("concentrated_weights", message, WeightWarning))
        # A share moves F by up to half of itself, and F's standard error is up to 0.5 / sqrt(n).
        if (missed := self.unrepresented_share()) * np.sqrt(effective) > 1:
            message = (
                "Some covariates have next to no probability of being sampled in some windows. If "
                f"they occur together, no row represents {missed:.1%} of the population or more, "
                "and the weights and the population curve can be far off. If the windows are "
                "independent of the covariates and strata, use the curve of "
                'dtsurv.fit("x ~ 1", ...).'
            )
            findings.append(warn("unrepresented_covariates", message, WeightWarning))
        return effective, findings

    def survival(self) -> Floats:
        """At each of `times`."""
        total, mass = np.zeros(len(self.times)), self.share * self.weight
        for k, (times, logs) in self.curves.items():
            own = self.stratum == k
            curve = mixed_survival(np.log(self.state.risk[own]), mass[own], logs)
            total += curve[np.searchsorted(times, self.times, "right")]
        return np.minimum.accumulate(np.clip(total, 0, 1))

    def slopes_at(self, rank: int) -> tuple[Floats, Floats, Floats]:
        """Each row's part in S at a time, and the gradient in the log jumps and coefficients."""
        state, time = self.state, self.times[rank]
        log_baseline = np.zeros(self.stratum.max() + 1)
        for k, (times, logs) in self.curves.items():
            log_baseline[k] = logs[np.searchsorted(times, time, "right")]
        cumhaz = np.minimum(state.risk * np.exp(log_baseline)[self.stratum], 1e3)
        survival, mass = np.exp(-cumhaz), self.share * self.weight
        centred = self.share * (survival - mass @ survival)
        falling = np.bincount(self.stratum, mass * survival * state.risk)[self.jump_stratum]
        # A row also counts for more as its window becomes less likely.
        in_weight, whole = centred * self.weight, state.slopes[:, 1]
        by_jump = self.before.covers((in_weight * state.risk)[:, None])
        by_jump -= state.likelihood.runs.covers(
            np.repeat((in_weight * state.risk * whole)[:, None], 3, 1)
        )
        by_jump -= falling * (self.jump_times <= time)
        by_row = in_weight * (self.at_entry - whole * state.parts.sum(axis=1))
        by_row -= mass * survival * cumhaz
        return centred, state.jump * by_jump, by_row @ state.likelihood.z

    def covariance(self, ranks: Ints) -> Floats:
        """That of S at some times: from the sampling of covariates and windows, and the fit."""
        parts = [self.slopes_at(rank) for rank in ranks]
        problem, information = self.fit._solved[0], self.fit._information
        if problem.sample.survey is not None:
            influence = np.empty((len(self.share), len(ranks)))
            for k, (centred, *gradient) in enumerate(parts):
                influence[:, k] = centred + information.row_scores(*information.solve(*gradient))
            return problem.sample.sandwich(problem.to_sample_order(influence))
        cov = np.empty((len(ranks), len(ranks)))
        for a, (centred, in_jumps, in_beta) in enumerate(parts):
            change, move = information.solve(in_jumps, in_beta)
            weighted = centred * self.weight
            cov[a] = [weighted @ rows + change @ jumps + move @ beta for rows, jumps, beta in parts]
        return (cov + cov.T) / 2


class PopulationCurve(CurveResults, kind="population_curve"):
    """F in the population, over all its covariates; from ``ConditionalCoxResults``.

    Standard errors come from the information, or its sandwich. `cdf_se` and `summary_frame` solve
    for them at up to 20 times a call; the whole curve has them from 60 times, and interpolates.

    Attributes
    ----------
    mass_beyond : float
        The probability left beyond the last time.
    nobs, n_dropped, prob_observed, effective_nobs
    """

    _saves = "_stored_fit prob_observed effective_nobs"
    _title = "Population curve of a Cox model"
    _curve_label = "Population"
    _shows_uncorrected = False

    def __init__(self, fit: ConditionalCoxResults) -> None:
        population, problem = Population(fit), fit._solved[0]
        sample, times, survival = problem.sample, population.times, population.survival()
        rank = np.searchsorted(times, sample.x[problem.event])
        events = np.bincount(rank, sample.weight[problem.event], len(times) + 1)[:-1]
        ends = {"mass_beyond": float(survival[-1]), "horizon": float(population.horizon)}
        curve = StepCurve.of(sample, times, -np.diff(survival, prepend=1.0), events, **ends)
        curve.last_exit = float(last_survived(sample, problem.event).max())
        with held_warnings():  # the fit has given those on the sample
            super().__init__(fit.model, sample, [], curve)
        self._findings = (
            fit._findings
            + curve.findings()
            + warn_of_pieces(
                sample,
                problem.event,
                "this curve takes each for a subject, so it and its prob_observed are not the "
                "population's. Fit one row a subject, or use predict_survival.",
            )
        )
        self._stored_fit: ConditionalCoxResults | None = fit._replace()
        self.prob_observed = float(self.nobs * np.exp(-population.log_total))
        self.effective_nobs, diagnostics = population.check_weights()
        self._findings += diagnostics

    def _new_covariance(self) -> CurveCovariance:
        assert self._stored_fit is not None
        return _Covariance(self._curve, self._computed, Population(self._stored_fit))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The curve on one screen, with intervals of level ``1 - alpha``."""
        facts = [
            *self._sample_facts(),
            ("Truncation rate", f"{max(1 - self.prob_observed, 0):.1%}"),
            ("Effective sample size", f"{self.effective_nobs:,.1f}"),
            *mean_facts(self, alpha),
        ]
        scope = (
            "The curve rests on the Cox model, which it extends to times outside each row's "
            "window. It covers those whose covariates and windows allowed them to be sampled."
        )
        return build_summary(
            self._title, facts, [quantile_table(self, alpha)], [*self._findings, scope]
        )

    def remove_data(self) -> None:
        """Discard the rows. The curve, its intervals and the summary remain, with its times."""
        super().remove_data()
        self._stored_fit = None


class _Covariance(CurveCovariance):
    """`Population.covariance` at knots, and interpolated between them."""

    solves_exactly = True

    def __init__(self, curve: StepCurve, kept: dict[str, Any], population: Population) -> None:
        super().__init__(curve, kept)
        self.population = population

    @cached_property
    def _knots(self) -> KnotErrors:
        return KnotErrors(self.curve.cdf[1:], self.curve.sf[1:], self.population.covariance)

    def variance(self) -> Floats:
        return self._knots.variance(self.curve.cdf[1:] * self.curve.sf[1:])

    def variances_at(self, ranks: Ints) -> Floats:
        return np.diag(self.population.covariance(ranks))

    def variances_of(self, gradients: Iterable[Floats]) -> Floats:
        return np.array([self._knots.variance_of_sum(np.diff(g) * self.se[1:]) for g in gradients])

    def paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        return self._knots.draw(ranks, size, rng)
