"""What `IPWLinear` and `IPWGLM` share: the fit, and methods of their results."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._engine.common import ConvergenceError, Floats
from ..._engine.cox.weighted_score import leading_columns
from ..._errors import DataError
from ..._input.formula._identifiability import check_full_rank
from ..._input.sample._reading import Input
from ..._input.sample._sample import Sample
from ...base._resampling import read_error_options, replicate, report_discards
from ...base._summary import build_summary, figure
from .._ipw import IPWModel
from .._ipw_weights import Weighting, describe
from ._family import range_of
from ._scoring import NoFiniteRoot, Scoring, ScoringResample


class OutcomeModel(IPWModel):
    """A regression of a response, kept as ``_by_row["response"]``, weighted by 1/G."""

    def _read_response(self, read: Input, role: str) -> None:
        column, sample = read.columns[role], read.sample
        values = read.numbers(role, sample.unit, allow_bool=True)
        self._by_row["response"], self.endog_names = values, column.name
        if np.isinf(values).any():
            raise DataError(
                f"{column} is infinite in {sample.name_rows(np.isinf(values))}, as the log of "
                "zero is. Shift it, by half a step if times were rounded down. Leaving those rows "
                "out would bias the fit."
            )

    def _scoring(self, basis: Floats, sample: Sample) -> Scoring:
        return Scoring(basis, self._values("response", sample), np.zeros(len(sample)), None)

    def _mean(self, sample: Sample, params: Floats) -> Floats:
        return self._values("exog", sample) @ params

    def _facts(self) -> list[tuple[str, str]]:
        return [("Response", self.endog_names)]

    def _fit(
        self, kind: Any, cov_type: str, on_failure: str, interval: str, **resampling: Any
    ) -> Any:
        options = read_error_options(cov_type, interval, **resampling)
        weights, existence, findings = self._weigh(on_failure)
        sample = weights.sample
        exog = self._values("exog", sample)
        check_full_rank(exog, self.exog_names)
        basis, triangle = np.linalg.qr(exog)
        scoring, to_params = self._scoring(basis, sample), np.linalg.inv(triangle).T
        try:
            root = scoring.solve(sample.weight * weights.inverse_prob)
        except NoFiniteRoot as error:
            moves = np.nan_to_num(np.abs(error.direction @ to_params), nan=1)
            reach = moves * np.abs(exog).max(axis=0)
            terms = ", ".join(self.exog_names[k] for k in leading_columns(reach + 1e-300))
            raise ConvergenceError(_why_no_root(scoring, error.last, sample, terms)) from None
        results = kind(self, sample, findings)
        results._weighting = Weighting(weights, existence)
        try:
            results._uncorrected = scoring.solve(sample.weight, root) @ to_params
        except NoFiniteRoot:
            results._uncorrected = np.full(len(root), np.nan)
        results._findings += [finding.issue() for finding in results._weighting.screen(self)]
        if options is None:
            cov = sample.sandwich(scoring.influence(root, weights) @ to_params)
            results._set_covariance(root @ to_params, cov)
        else:
            offset = [scoring.offset] if scoring.offset.any() else []
            source = weights.bootstrap(options.plan, [], [scoring.response, *exog.T, *offset])
            statistic = ScoringResample(source, scoring.take(source.rows), root)
            replicates = replicate(statistic, options, len(source.rows), keep=len(root))
            replicates.values = replicates.values @ to_params
            cause = "had no estimate of G, or of some coefficient,"
            results._findings += report_discards(replicates, cause)
            results._set_replicates(root @ to_params, replicates, interval)
        results._findings += results._weighting.check_concentration(cov_type)
        return results


def _why_no_root(scoring: Scoring, last: Floats, sample: Sample, terms: str) -> str:
    if (boundary := scoring.at_boundary(last)) is None:
        return (
            f"there is no finite coefficient of {terms}: some means run to the end of their "
            "range, as when a level has no events or only events, or a covariate separates the "
            "outcomes. Merge that level, or remove the term."
        )
    end, rows = boundary
    remedy = "Use a log link; or, for differences of means, the Gaussian family."
    if range_of(scoring.family)[1] == 1:
        remedy = (
            "For risk ratios use family=sm.families.Poisson(), and for risk differences "
            "sm.families.Gaussian(): the standard errors hold for a binary outcome. For odds "
            "ratios use the logit link."
        )
    return (
        f"the {type(scoring.family.link).__name__} link does not keep the means inside their "
        f"range, and the fit stopped on its boundary: the fitted mean reaches {end:g} in "
        f"{sample.name_rows(rows)}. There the estimating equation has no solution, and standard "
        f"errors do not hold. {remedy}"
    )


def uncorrected_params(self: Any) -> pd.Series:
    """The coefficients of the ordinary fit, which ignores truncation."""
    return self._labelled(self._uncorrected)


def df_resid(self: Any) -> float:
    """The number of rows less the number of parameters."""
    return self.nobs - len(self._names)


def fittedvalues(self: Any) -> pd.Series:
    """The mean response of each row used."""
    sample = self._weighting.weights.sample
    return sample.by_row(self.model._mean(sample, self._estimates))


def residuals(fit: Any) -> pd.Series:
    """The response less `fittedvalues`."""
    model, sample = fit.model, fit._weighting.weights.sample
    return sample.by_row(model._values("response", sample) - model._mean(sample, fit._estimates))


def summary(self: Any, alpha: float = 0.05) -> Summary:
    """The coefficients, with intervals of level ``1 - alpha``."""
    weight_facts, scope = describe(self)
    facts = [*self.model._facts(), *self._sample_facts(), *weight_facts]
    table = self._parameter_table(alpha).assign(uncorrected=self.uncorrected_params.map(figure))
    uncorrected = "The uncorrected coefficients are those of the fit that ignores truncation."
    return build_summary(self._title, facts, [table], [*self._findings, scope, uncorrected])
