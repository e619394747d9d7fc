"""The null models of a scan, with a row for each sample, since merged rows differ in genotype."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.common import Floats, Ints
from .._engine.cox.conditional_likelihood import ConditionalState
from .._errors import DataError, WeightWarning
from .._findings import warn
from .._input.formula._identifiability import check_full_rank
from .._input.sample._sample import Sample
from .._weighting._npmle_fit import connected_part, fit_npmle
from .._weighting._sampling_weights import NpmleWeights
from ..distribution._npmle_results import DoubleTruncNPMLEResults
from ..distribution._product_limit_results import ProductLimitResults
from ..regression.conditional_cox._problem import ConditionalProblem
from ..regression.conditional_cox._results import ConditionalCoxResults
from ..regression.ipw_cox._model import IPWCox
from ..regression.ipw_cox._results import IPWCoxResults
from ._cells import find_cells
from ._residuals import Residuals, in_cells, pooled

_VARIANT = "the variant"


class WeightedNull:
    """A Cox fit weighted by 1/G, whose residuals are taken as exchangeable."""

    def __init__(self, results: IPWCoxResults) -> None:
        if results._weights.sample.merged is not None:
            unmerged = results._weighting._replace(stored=results._weights.unmerged())
            results = results._replace(_weighting=unmerged)
        self.results, self.sample = results, results._weights.sample
        _refuse_weights(self.sample)
        if concentration := results._weighting.concentration:
            message = f"{concentration} The scan's p-values may be unreliable."
            warn("concentrated_weights", message, WeightWarning)
        self.exog, self.stratum = (
            results.model._values(name, self.sample) for name in ("exog", "stratum")
        )

    def residuals(self, order: Ints) -> Residuals:
        """For the rows of `sample` in `order`."""
        values = self.results.martingale_residuals.to_numpy()
        slope = self.results._solved[0].event.mean()
        return pooled(values, _with_strata(self.exog, self.stratum), slope, order)

    def exact_fit(self, dosage: Floats) -> tuple[float, float]:
        """The coefficient of one more covariate, and its standard error."""
        model, weights = self.results.model, self.results._weights
        full, names = np.column_stack([self.exog, dosage]), [*model.exog_names, _VARIANT]
        check_full_rank(full, names, self.stratum)
        problem, scale = model._problem(weights, full)
        state = model._solve(problem, names)
        se = np.linalg.norm(problem.influence(state, weights)[:, -1])
        return state.beta[-1] / scale[-1], se / scale[-1]


class ConditionalNull:
    """A Cox fit given the windows, whose residuals have mean 0 but differ in distribution."""

    def __init__(self, problem: ConditionalProblem, state: ConditionalState) -> None:
        self.merged, self.state, self.sample = problem, state, problem.sample.unmerged()
        _refuse_weights(self.sample)
        columns: dict[str, Any] = {
            name: problem.sample.spread(getattr(problem, name))
            for name in ("exog", "stratum", "event")
        }
        self.problem = replace(problem, sample=self.sample, **columns)

    def _by_sample(self, values: Floats) -> Floats:
        """From the order of the likelihood's rows to that of `sample`."""
        return self.merged.sample.spread(self.merged.to_sample_order(values))

    def residuals(self, order: Ints) -> Residuals:
        """For the rows of `sample` in `order`."""
        columns = _with_strata(self.problem.exog, self.problem.stratum)
        values, cell = self._by_sample(self.state.residual), self._cells()
        return in_cells(values[order], self.problem.event[order], columns[order], cell[order])

    def _variance(self) -> Floats:
        state, likelihood = self.state, self.state.likelihood
        # Both estimate a residual's variance. The information is the steadier under censoring, but
        # under right truncation it is mostly noise.
        curvature = state.hessian_times(np.zeros(likelihood.n_jumps), np.ones(len(state.risk)))[1]
        information = np.maximum(-curvature / likelihood.weight, 0)
        return self._by_sample(
            np.where(likelihood.layout.is_unbounded, information, state.residual**2)
        )

    def _cells(self) -> Ints:
        variance = self._variance()
        state, likelihood, problem = self.state, self.state.likelihood, self.problem
        # Without censoring or ties, the hazard summed over the window fixes the residual's
        # distribution.
        in_window = np.where(likelihood.is_open[:, 1], np.inf, state.parts.sum(axis=1))
        u, v = self.sample.u, self.sample.v
        derived = v - u, self._by_sample(in_window), self._by_sample(np.log(state.risk))
        keys = [key.astype(np.float32) for key in derived]  # so that rounding does not split ties
        sizes = np.maximum(np.bincount(problem.stratum), 1)
        by_stratum = (np.bincount(problem.stratum, variance) / sizes)[problem.stratum]
        return find_cells([u, v], [*keys, by_stratum, *problem.exog.T], variance, problem.event)

    def exact_fit(self, dosage: Floats) -> tuple[float, float]:
        """The coefficient of one more covariate, and its standard error."""
        null = self.problem
        full, names = np.column_stack([null.exog, dosage]), [*null.names, _VARIANT]
        check_full_rank(full, names, null.stratum)
        beta, cov = replace(null, exog=full, names=names).estimate()
        return beta[-1], np.sqrt(cov[-1, -1])


Null = WeightedNull | ConditionalNull


def read_null(results: Any) -> Null:
    """The null model of the user's `results`."""
    if isinstance(results, IPWCoxResults):
        return WeightedNull(results)
    if isinstance(results, ConditionalCoxResults):
        return ConditionalNull(*results._solved)
    if isinstance(results, ProductLimitResults):
        sample, event = results.model._sample, results.model._by_row["event"]
        _refuse_weights(sample)
        if not event.any():
            raise DataError("every row is censored, so no variant can be tested. Check status.")
        if not event.all():
            exog, stratum = np.empty((len(sample), 0)), np.zeros(len(sample), np.int64)
            problem = ConditionalProblem(sample, exog, stratum, event, [], 0.0)
            return ConditionalNull(problem, problem.solve())
        fit = fit_npmle(connected_part(sample, "raise")[0])[0]
    elif isinstance(results, DoubleTruncNPMLEResults):
        results._rows("snp_scan")
        fit = results._fit
    else:
        raise TypeError(
            "null_results must be what dtsurv.fit gives for one sample by a Cox model, the NPMLE "
            f"or the product-limit estimator, not this {type(results).__name__}. For censored "
            'times under double truncation, fit with model="conditional".'
        )
    return WeightedNull(IPWCox._without_covariates(NpmleWeights(fit).unmerged()))


def _refuse_weights(sample: Sample) -> None:
    if sample.survey is not None and sample.survey.cluster is not None:
        raise DataError(
            "a scan takes the samples to be independent, and this null model has cluster=. With "
            "relatives its p-values would be too small. Fit the null model to one sample from each "
            "cluster, or test a few variants as covariates of a fit with cluster=."
        )
    if sample.survey is not None:
        raise DataError(
            "a scan counts every sample alike, and this null model has survey_weights=. Fit it "
            "without them, with what they depend on among the covariates or strata; or test a few "
            "variants as covariates of a fit with survey_weights=."
        )
    if (sample.weight != 1).any():
        raise DataError("a scan needs one row a sample: fit the null model without freq_weights.")


def _with_strata(exog: Floats, stratum: Ints) -> Floats:
    """The covariates, and an indicator of each stratum but the first."""
    return np.column_stack([exog, stratum[:, None] == np.unique(stratum)[1:]])
