"""From a sample to the conditional Cox likelihood, and from its failures to plain errors."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._engine.common import Bools, ConvergenceError, Floats, Ints
from ..._engine.cox.conditional_likelihood import ConditionalLikelihood, ConditionalState
from ..._engine.cox.conditional_solver import (
    ConditionalInformation,
    UnidentifiedCoefficients,
    solve_conditional,
    starting_state,
)
from ..._engine.cox.hazard_layout import HazardLayout
from ..._engine.cox.weighted_score import InfiniteCoefficients, RiskSets, solve_cox
from ..._errors import DataError, ExistenceError
from ..._input.sample._sample import Sample
from ..._observation._follow_up import edges_inside_jumps, hazard_layout
from ..._weighting._existence import Existence
from ...base._case_weights import CaseWeights

ROUGHLY = 1e-4  # for solves whose error reaches the covariance only as its square
EXACTLY = 1e-10
_ROWS_TO_START, _VERY_STRONG = 2000, 3.0
_REMEDIES = (
    'Fit the largest group with on_failure="largest_component", or bridge the gaps with a '
    "parametric distribution, as in DoubleTruncParametric."
)


@dataclass(frozen=True, eq=False)
class ConditionalProblem:
    """A sample with its covariates, strata and events, each in the sample's order.

    The likelihood has the rows in the order of ``sample.ranks``, and standardised covariates.
    """

    sample: Sample
    exog: Floats
    stratum: Ints
    event: Bools
    names: list[str]
    beyond: float

    @cached_property
    def centre(self) -> Floats:
        """The mean covariates."""
        return self.sample.weight @ self.exog / self.sample.weight.sum()

    @cached_property
    def scale(self) -> Floats:
        """Their standard deviations, or 1 for one that is constant."""
        weight = self.sample.weight
        spread = np.sqrt(weight @ (self.exog - self.centre) ** 2 / weight.sum())
        return np.where(spread > 0, spread, 1.0)

    @cached_property
    def layout(self) -> HazardLayout:
        """The jumps of the baseline hazard."""
        return hazard_layout(self.sample, self.event, self.stratum)

    @cached_property
    def likelihood(self) -> ConditionalLikelihood:
        """The engine's view of the rows."""
        sample, order = self.sample, self.sample.ranks.order
        z = (self.exog[order] - self.centre) / self.scale
        halfway = edges_inside_jumps(sample, self.event, self.layout)
        return ConditionalLikelihood(self.layout, z, sample.weight[order], self.beyond, halfway)

    def to_sample_order(self, values: Floats) -> Floats:
        """Undo the sorting of rows."""
        return self.sample.ranks.to_input_order(values)

    def take(self, keep: Bools, reason: str) -> ConditionalProblem:
        """The problem for some of the rows."""
        columns = {name: getattr(self, name)[keep] for name in ("exog", "stratum", "event")}
        return replace(self, sample=self.sample.take(keep, reason), **columns)

    def split_rows(self) -> Bools:
        """The rows that the windows cut off from the largest group of their stratum."""
        weight = self.sample.weight[self.sample.ranks.order]
        return self.to_sample_order(self.layout.split_rows(weight, self.beyond > 0))

    def existence_error(self, split: Bools, strata: list[str] | None = None) -> ExistenceError:
        """The report on the first stratum with `split` rows; `strata` describes each."""
        layout, code = self.layout, self.stratum[split].min()
        own = self.to_sample_order(layout.edges[:, 1])
        # As in the graph, a censored row stands at the first time at which it can have died.
        x = np.where(own < layout.starts[code + 1], np.r_[layout.times, np.inf][own], np.inf)
        sample = self.sample._replace(x=x, v=np.where(self.event, self.sample.v, x))
        error = Existence(sample.take(self.stratum == code, "another stratum"))._error(_REMEDIES)
        if strata is not None:
            error.args = (f"for {strata[code]}, {error.args[0]}", *error.args[1:])
        return error

    def check_tail(self) -> None:
        """Refuse an assumed tail if the data can show it."""
        if self.beyond and (unbounded := self.sample.v == np.inf).any():
            raise DataError(
                "beyond is the probability of a time later than every window, but there is no "
                f"upper limit in {self.sample.name_rows(unbounded)}, so the tail is estimated. "
                "Leave beyond out."
            )

    @contextmanager
    def _naming_terms(self) -> Iterator[None]:
        try:
            yield
        except InfiniteCoefficients as error:
            raise ConvergenceError(
                f"the coefficient of {', '.join(self.names[k] for k in error.columns)} runs to "
                "infinity, as when one level has no events, or its times all come as early or as "
                "late as their windows allow. Merge that level with another, or remove the term."
            ) from None
        except UnidentifiedCoefficients as error:
            raise ConvergenceError(
                f"the coefficient of {', '.join(self.names[k] for k in error.columns)} is not "
                "identified: the term does not vary among rows whose windows let their times be "
                "compared. Remove it, or merge its levels."
            ) from None

    def _head_start(self) -> Floats | None:
        """Ordinary coefficients from a few of many rows, if they are a long climb from zero."""
        stride = len(self.sample) // _ROWS_TO_START
        if stride < 10 or self.beyond or not self.names:
            return None
        few = self.take(np.arange(len(self.sample)) % stride == 0, "thinned")
        beta = few.uncorrected() * self.scale if few.event.sum() > _ROWS_TO_START / 2 else None
        return beta if beta is not None and np.abs(beta).max() > _VERY_STRONG else None

    def solve(self) -> ConditionalState:
        """The maximum."""
        with self._naming_terms():
            return solve_conditional(starting_state(self.likelihood, self._head_start()))

    def information(self, state: ConditionalState, rtol: float = ROUGHLY) -> ConditionalInformation:
        """The information at the maximum `state`."""
        with self._naming_terms():
            return ConditionalInformation(state, rtol)

    def estimate(self) -> tuple[Floats, Floats]:
        """The coefficients and their covariance, once the rows are known to be connected."""
        self.check_tail()
        if (split := self.split_rows()).any():
            raise self.existence_error(split)
        state = self.solve()
        if self.sample.survey is None:
            cov = self.information(state).cov / np.outer(self.scale, self.scale)
        else:
            cov = self.sample.sandwich(self.influence(self.information(state, EXACTLY)))
        return state.beta / self.scale, cov

    def influence(self, information: ConditionalInformation) -> Floats:
        """The derivative of the coefficients in each row's weight, in the sample's order."""
        return self.to_sample_order(information.efficient_scores() @ information.cov) / self.scale

    def uncorrected(self) -> Floats:
        """The coefficients of Efron's partial likelihood without the limits; NaN if infinite."""
        sample = self.sample
        moment = 2 * self.to_sample_order(sample.ranks.rank).astype(np.int64) + ~self.event
        order = np.argsort(self.stratum * (2 * len(sample)) + moment)
        weight, copies = sample.weight[order], sample.frequency[order]
        sets = RiskSets.of(moment[order], self.stratum[order], weight, True, copies)
        z, event = (self.exog[order] - self.centre) / self.scale, self.event[order].astype(float)
        try:
            state = solve_cox(sets, np.ascontiguousarray(z), np.zeros(len(z)), event)
        except InfiniteCoefficients:
            return np.full(len(self.names), np.nan)
        return state.beta / self.scale


def conditional_coefficients(
    sample: Sample, exog: Floats, stratum: Ints, names: list[str], beyond: float
) -> Floats:
    """The coefficients for uncensored rows that another model has read."""
    if not (np.isfinite(sample.u).any() or np.isfinite(sample.v).any()):
        raise DataError("the model was given no limits.")
    if sample.survey is not None:
        sample = sample._replace(survey=None)
    event = np.ones(len(sample), bool)
    return ConditionalProblem(sample, exog, stratum, event, names, beyond).estimate()[0]


@dataclass(frozen=True, eq=False)
class ConditionalResample:
    """The coefficients of one resample of `problem`, whose rows are distinct and sorted."""

    problem: ConditionalProblem
    cases: CaseWeights
    plan: str

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """None if the resample has no estimate."""
        weight, whole = self.cases.draw(self.plan, rng), self.problem
        resample = replace(whole, sample=whole.sample._replace(weight=weight))
        resample = resample.take(weight > 0, "not drawn")
        vars(resample)["centre"] = whole.centre  # where the tail is assumed
        if not resample.event.any() or resample.split_rows().any():
            return None
        try:
            state = solve_conditional(starting_state(resample.likelihood))
            ConditionalInformation(state, ROUGHLY)
        except (InfiniteCoefficients, UnidentifiedCoefficients):
            return None
        return state.beta / resample.scale
