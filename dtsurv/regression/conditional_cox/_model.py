"""Cox regression by the likelihood of each time given its own window."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from ..._errors import DataError, check_choice, count, number
from ..._findings import Finding
from ..._input.formula._identifiability import check_full_rank
from ..._input.sample._options import CensoredSurveyOptions, PerRow
from ..._input.sample._reading import read_input
from ..._input.sample._sample import Sample
from ..._observation._follow_up import halves_survived
from ...base._case_weights import distinct_cases
from ...base._resampling import (
    Replicates,
    Resampling,
    read_error_options,
    replicate,
    report_discards,
)
from .._base import RegressionModel
from .._sensitivity import check_beyond
from ._diagnostics import check_bias, check_last_limit, refuse_unobserved_hazard
from ._problem import ConditionalProblem, ConditionalResample
from ._results import ConditionalCoxResults

_SWEEPS = 50  # the cost of a refit, in passes over the rows


class ConditionalCox(RegressionModel, kind="conditional_cox"):
    r"""Hazard ratios, fitted by the likelihood of each time given its own window.

    The model is Cox's, with a cumulative baseline hazard Λ that jumps at the event times:

    .. math:: S(t \mid z) = \exp\{-e^{\beta' z} \Lambda(t)\}, \qquad
       L = \prod_i \frac{P(X = x_i \mid z_i)}{P(u_i \le X \le v_i \mid z_i)}.

    That is exact for ties. A censored row has, as its numerator, the probability of a later time in
    its window.

    It assumes only that the time is independent of its window, and of censoring, *given the
    covariates*. So it stays right when covariates change with the cohort, at some cost in
    precision.

    Parameters
    ----------
    endog
    exog : array_like, optional
        The covariates, a column each, without a constant.
    u, v, status
    strata : array_like, optional
        Labels of groups that have their own baseline hazard. Each needs many events, as small
        strata bias the coefficients; the fit warns of that.
    beyond : float
        The assumed probability, at the sample's mean covariates, of a time later than every window.
        The data can hardly show it; see ``sensitivity`` on the results. If some rows have no upper
        limit, the tail is estimated instead.

    See Also
    --------
    IPWCox : More precise, if the windows are independent of the covariates.
    DoubleTruncParametric : The same likelihood with a smooth baseline.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. *Journal of the Royal Statistical Society,
    Series B* 34, 187–220.

    Alioum, A. and Commenges, D. (1996). A proportional hazards model for arbitrarily censored and
    truncated data. *Biometrics* 52, 512–524.

    Kalbfleisch, J. D. and Prentice, R. L. (1973). Marginal likelihoods based on Cox's regression
    and life model. *Biometrika* 60, 267–278.

    Examples
    --------
    >>> import dtsurv
    >>> residents = dtsurv.datasets.load("channing")
    >>> model = dtsurv.ConditionalCox.from_formula("x ~ sex", residents, u="u", status="status")
    >>> model.fit().params.round(4).to_dict()
    {'sex[T.male]': 0.3204}
    """

    _saves = "beyond _strata _strata_sources"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        strata: PerRow = None,
        beyond: float = 0.0,
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        self.beyond = check_beyond(beyond)
        read = read_input(endog, options, exog, strata=strata)
        super().__init__(read, absorb_intercept=True)
        sample, event = read.sample, read.events()
        self._by_row["event"] = event
        self._read_strata(read)
        if not event.any():
            raise DataError("every row is censored, so there is no hazard to fit. Check status.")
        if (stuck := ~event & (sample.x >= sample.v)).any():
            raise DataError(
                f"{sample.name} is censored at its upper limit in {sample.name_rows(stuck)}, but "
                "no later time could have been sampled. If follow-up merely ended there, leave v "
                "out; otherwise correct those rows."
            )
        problem = self._problem(sample)
        problem.check_tail()
        refuse_unobserved_hazard(problem)

    def _problem(self, sample: Sample) -> ConditionalProblem:
        exog, stratum, event = (self._values(name, sample) for name in ("exog", "stratum", "event"))
        return ConditionalProblem(sample, exog, stratum, event, self.exog_names, self.beyond)

    def fit(
        self,
        *,
        cov_type: str = "information",
        on_failure: str = "raise",
        interval: str = "wald",
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ConditionalCoxResults:
        """Maximise the likelihood in the coefficients and the baseline hazard.

        Parameters
        ----------
        cov_type : {"information", "influence", "bootstrap"}
            The source of the coefficients' standard errors: the observed information, the
            sandwich of the influence function, or refits. With survey weights or clusters the
            first is the sandwich too.
        on_failure, interval, n_boot, resample, rng, n_jobs, progress

        Returns
        -------
        ConditionalCoxResults

        Raises
        ------
        ExistenceError
            If upper limits cut off some times, and the windows split a stratum into groups.
        DataError
            If a term is constant or collinear with others.
        ConvergenceError
            If a coefficient is infinite or not identified.
        """
        check_choice("cov_type", cov_type, ("information", "influence", "bootstrap"))
        options = read_error_options(
            "bootstrap" if cov_type == "bootstrap" else "influence", interval, resample=resample,
            n_boot=n_boot, rng=rng, n_jobs=n_jobs, progress=progress,
        )  # fmt: skip
        problem, findings = self._connected(on_failure)
        check_full_rank(problem.exog, self.exog_names, problem.stratum)
        results = ConditionalCoxResults(self, problem, problem.solve(), findings)
        results._findings += check_bias(problem, results.tvalues.to_numpy())
        results._findings += check_last_limit(problem, results._baseline)
        if options is not None:
            replicates = _bootstrap(problem, options)
            results._findings += report_discards(replicates, "had no finite estimate")
            results._set_replicates(results._estimates, replicates, interval)
        elif cov_type == "influence" or problem.sample.survey is not None:
            results._set_covariance(results._estimates, problem.sample.sandwich(results._influence))
        return results

    def _connected(self, on_failure: str) -> tuple[ConditionalProblem, list[Finding]]:
        """The problem for the rows that can be fitted, and any note for the summary."""
        check_choice("on_failure", on_failure, ("raise", "largest_component"))
        problem, labels = self._problem(self._sample), self._strata
        while (split := problem.split_rows()).any():
            if on_failure == "raise":
                names = (
                    None if labels is None else [f"{labels.name} = {k!r}" for k in labels.tolist()]
                )
                raise problem.existence_error(split, names)
            problem = problem.take(~split, "outside the largest group")
        if problem.sample is self._sample:
            return problem, []
        x, where = problem.sample.x, "" if labels is None else " of each stratum"
        note = (
            f"The windows split the rows, so this result is conditional on the largest group{where}"
            f": {count(problem.sample.nobs)} with {self.endog_names} in [{number(x.min())}, "
            f"{number(x.max())}]."
        )
        return problem, [Finding("largest_component", note)]


def _bootstrap(problem: ConditionalProblem, options: Resampling) -> Replicates:
    sample = problem.sample
    sample.require_drawable(options.plan)
    # Distinct and sorted, so that a seed's answer depends neither on order nor on repeats.
    columns = [problem.stratum, sample.x, problem.event, sample.u, sample.v, *problem.exog.T]
    rows, cases = distinct_cases(sample, [*columns, halves_survived(sample, problem.event)])
    distinct = replace(
        problem,
        sample=sample.at(
            rows, weight=cases.weight, merged=None, survey=None, input_index=pd.RangeIndex(0)
        ),
        **{name: getattr(problem, name)[rows] for name in ("exog", "stratum", "event")},
    )
    statistic = ConditionalResample(distinct, cases, options.plan)
    return replicate(statistic, options, _SWEEPS * len(rows), keep=len(problem.names))
