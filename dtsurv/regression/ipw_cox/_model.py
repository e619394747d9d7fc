"""Cox regression for a doubly truncated time."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from ..._engine.common import ConvergenceError, Floats
from ..._engine.cox.tail import NoRoot
from ..._engine.cox.weighted_score import CoxState, InfiniteCoefficients
from ..._errors import DataError, check_choice, count, number
from ..._findings import Finding
from ..._input.formula._identifiability import check_full_rank
from ..._input.sample._options import CensoredSurveyOptions, PerRow
from ..._input.sample._reading import Input
from ..._weighting._sampling_weights import SamplingWeights
from ...base._resampling import read_error_options, replicate, report_discards
from .._ipw import CONDITION_INSTEAD, IPWModel
from .._sensitivity import check_beyond
from ._problem import CoxProblem, CoxResample
from ._results import IPWCoxResults

_SWEEPS = 10  # the cost of a refit, in passes over the rows


class IPWCox(IPWModel, kind="cox"):
    r"""Hazard ratios for a time that is sampled only when ``u <= x <= v``, by weighting.

    The model is Cox's: the hazard at time t, for covariates z, is

    .. math:: \lambda(t \mid z) = \lambda_0(t) \exp(\beta' z).

    G(t) is the probability that a member of the population whose time is t gets into the sample. It
    is estimated from the windows, and each row counts in risk sets with the weight 1/G at its own
    time. The standard errors allow for that estimate.

    It assumes that the window is independent of the time *and of the covariates*, and that no time
    is censored. In a register, where a window is a birth cohort, that seldom holds. The fit screens
    the part about covariates: see ``window_test`` on the results.

    Parameters
    ----------
    endog
    exog : array_like, optional
        The covariates, a column each, without a constant.
    u, v
    weighting : {"mandel", "rennert", "stabilized"}
        The weight of each row's own term in the score: 1 (Mandel et al. 2018, the Cox model with
        offset ``-log G``); ``1/G`` (Rennert and Xie 2018); or the survival probability just
        before its time.
    ties : {"efron", "breslow"}
        The rule for events at one time.
    max_weight : float, optional
        A cap on ``1/G``, which trades bias for stability. The summary counts the rows capped.
    beyond : float
        The assumed probability, at the sample's mean covariates and in every stratum, of a time
        later than every window (Vakulenko-Lagun, Mandel and Betensky 2020). It is in [0, 1), and
        needs an upper limit in every row.
    strata : array_like, optional
        Labels of groups that have their own baseline hazard. They share one G.
    sampling_prob
    status : array_like, optional
        Checked only: a censored row is an error.
    unit, missing

    See Also
    --------
    ConditionalCox : For censoring, or windows that depend on the covariates.
    CovariateTruncationTest : A more powerful test of the assumption.
    snp_scan : Many variants against one fitted model.

    References
    ----------
    Mandel, M., de Uña-Álvarez, J., Simon, D. K. and Betensky, R. A. (2018). Inverse probability
    weighted Cox regression for doubly truncated data. *Biometrics* 74, 481–487.

    Rennert, L. and Xie, S. X. (2018). Cox regression model with doubly truncated data. *Biometrics*
    74, 725–733.

    Vakulenko-Lagun, B., Mandel, M. and Betensky, R. A. (2020). Inverse probability weighting
    methods for Cox regression with right-truncated data. *Biometrics* 76, 484–495.

    Examples
    --------
    The true coefficient is 10:

    >>> import dtsurv
    >>> data = dtsurv.simulation.design("cox").sample(500, rng=0)
    >>> results = dtsurv.IPWCox.from_formula("x ~ z", data, u="u", v="v").fit()
    >>> print(results.summary_frame()[["coef", "se"]].round(2))
       coef    se
    z  9.81  0.47
    """

    _saves = "weighting ties max_weight _strata beyond _strata_sources"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        weighting: str = "mandel",
        ties: str = "efron",
        max_weight: float | None = None,
        beyond: float = 0,
        strata: PerRow = None,
        sampling_prob: PerRow = None,
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        check_choice("weighting", weighting, ("mandel", "rennert", "stabilized"))
        check_choice("ties", ties, ("efron", "breslow"))
        if max_weight is not None and not max_weight >= 1:
            raise ValueError(f"max_weight caps 1/G and so must be at least 1, not {max_weight!r}")
        self.weighting, self.ties, self.max_weight = weighting, ties, max_weight
        super().__init__(endog, exog, options, sampling_prob, absorb_intercept=True, strata=strata)
        self.beyond = self._checked_beyond(beyond)

    def _checked_beyond(self, beyond: Any) -> float:
        if check_beyond(beyond) == 0:
            return 0.0
        sample = self._sample
        endless = np.isinf(sample.v)
        # A known G needs no limits, and then only the caller knows how far the windows reach.
        only_g = "inverse_prob" in self._by_row and endless.all() and np.isinf(sample.u).all()
        if endless.any() and not only_g:
            where = "" if endless.all() else f" in {sample.name_rows(endless)}"
            raise DataError(
                "beyond is the probability of a time later than every window, but there is no "
                f"upper limit{where}, so no time is. Leave beyond out."
            )
        return float(beyond)

    def _remedy(self) -> str:
        if self.formula is None:
            return f"{CONDITION_INSTEAD} dtsurv.ConditionalCox(endog, exog, ...).fit()"
        return f'{CONDITION_INSTEAD} dtsurv.fit({self.formula!r}, data, ..., model="conditional")'

    def _keep_columns(self, read: Input) -> None:
        self._read_strata(read)

    def fit(
        self,
        *,
        cov_type: str = "influence",
        on_failure: str = "raise",
        interval: str = "wald",
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> IPWCoxResults:
        """Estimate G and then the coefficients.

        Parameters
        ----------
        cov_type, on_failure, interval, n_boot, resample, rng, n_jobs, progress

        Returns
        -------
        IPWCoxResults

        Raises
        ------
        ExistenceError
            If G has no NPMLE.
        DataError
            If a term is constant or collinear with others.
        ConvergenceError
            If a coefficient is infinite, or there is no estimate with so large a `beyond`.

        Warns
        -----
        AssumptionWarning
            If the windows seem to depend on the covariates or strata.
        """
        options = read_error_options(
            cov_type, interval, resample=resample, n_boot=n_boot, rng=rng, n_jobs=n_jobs,
            progress=progress,
        )  # fmt: skip
        weights, existence, findings = self._weigh(on_failure)
        exog, stratum = (self._values(name, weights.sample) for name in ("exog", "stratum"))
        check_full_rank(exog, self.exog_names, stratum)
        problem, scale = self._problem(weights, exog)
        state = self._solve(problem, self.exog_names)
        findings += self._assumptions(weights)
        results = IPWCoxResults(self, weights, existence, findings, problem, state, scale)
        results._findings += [finding.issue() for finding in results._screen()]
        if options is None:
            cov = weights.sample.sandwich(problem.influence(state, weights) / scale)
            results._set_covariance(state.beta / scale, cov)
        else:
            source = weights.bootstrap(options.plan, [stratum], list(exog.T))
            rows = np.argsort(problem.order)[source.rows]
            statistic = CoxResample(problem.take(rows, source.cases.weight), source, state.beta)
            replicates = replicate(statistic, options, _SWEEPS * len(rows), keep=len(scale))
            replicates.values /= scale
            cause = "had no estimate of G or no finite coefficients"
            results._findings += report_discards(replicates, cause)
            results._set_replicates(state.beta / scale, replicates, interval)
        results._findings += results._weighting.check_concentration(cov_type)
        results._findings += results._check_ties()
        return results

    def _assumptions(self, weights: SamplingWeights) -> list[Finding]:
        """Notes on `max_weight` and `beyond`."""
        findings, cap = [], self.max_weight or np.inf
        if n_capped := weights.sample.frequency[weights.inverse_prob > cap].sum():
            note = (
                f"1/G is capped at {number(cap)} in {count(n_capped)}, which leaves some of the "
                "bias from truncation."
            )
            findings.append(Finding("capped_weights", note))
        if self.beyond:
            where = "" if self._strata is None else " and in every stratum"
            note = (
                "A time later than every window is assumed to have the probability "
                f"beyond={self.beyond:g}, at the sample's mean covariates{where}. The standard "
                "errors ignore any error in that."
            )
            findings.append(Finding("assumed_tail", note))
        return findings

    @classmethod
    def _without_covariates(cls, weights: SamplingWeights) -> IPWCoxResults:
        """The fit of ``x ~ 1`` to a sample whose G is at hand."""
        model = cls(weights.sample)
        problem, scale = model._problem(weights, model._by_row["exog"])
        results = IPWCoxResults(model, weights, None, [], problem, problem.solve(), scale)
        results._set_covariance(np.empty(0), np.empty((0, 0)))
        return results

    def _problem(self, weights: SamplingWeights, exog: Floats) -> tuple[CoxProblem, Floats]:
        """The estimating equation for `exog`, and the scale by which its columns were divided."""
        sample = weights.sample
        rank = sample.ranks.to_input_order(sample.ranks.rank)
        stratum = self._values("stratum", sample)
        order = np.argsort(stratum * len(rank) + rank)
        z = np.ascontiguousarray(exog[order] - exog.mean(axis=0))
        scale = z.std(axis=0)
        z /= scale
        rows = rank[order], stratum[order], z, sample.weight[order], weights.inverse_prob[order]
        cap = np.inf if self.max_weight is None else float(self.max_weight)
        efron = self.ties == "efron"
        copies = None if sample.survey is None else sample.frequency[order]
        return CoxProblem(order, *rows, self.weighting, efron, cap, copies, self.beyond), scale

    @staticmethod
    def _solve(problem: CoxProblem, names: list[str]) -> CoxState:
        try:
            return problem.solve()
        except InfiniteCoefficients as error:
            raise ConvergenceError(
                f"the coefficient of {', '.join(names[k] for k in error.columns)} runs to "
                "infinity: the term orders the times perfectly, as when all rows of one level "
                "come before or after all others. Merge that level with another, or remove the "
                "term."
            ) from None
        except NoRoot:
            steadier = "" if problem.weighting == "rennert" else ' weighting="rennert",'
            raise ConvergenceError(
                f"there are no finite coefficients with beyond={problem.beyond:g}: the rows say "
                "too little about a population of which so much is unobserved. Try a smaller "
                f"value,{steadier} or ConditionalCox."
            ) from None
