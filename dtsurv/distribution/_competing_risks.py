"""Cumulative incidences of competing causes under truncation or censoring."""

from __future__ import annotations

from typing import Any, Self, Unpack

import numpy as np

from .._engine.common import ConvergenceError, Floats
from .._errors import DataError, check_choice
from .._findings import Finding, warn
from .._input.sample._options import CensoredSurveyOptions, PerRow
from .._input.sample._sample import Sample
from .._weighting._group_weights import GroupWeights, weigh_groups
from ..base._model import Model
from ..base._resampling import read_error_options
from ._aalen_johansen_results import AalenJohansenResults
from ._causes import CENSORED, check_causes, read_causes
from ._competing_risks_results import CompetingRisksResults
from ._product_limit import ProductLimit

# A bias of this many standard errors takes the coverage of a 95% interval down to 93%.
_TOLERATED_BIAS = 0.4


class CompetingRisks(Model, kind="competing_risks"):
    r"""The probability of each kind of event by a given time, under truncation or censoring.

    With G(t) the probability of being sampled for a time t, the cumulative incidence of cause j is

    .. math:: F_j(t) = \frac{\sum_{x_i \le t,\ \text{cause } j} 1 / G(x_i)}{\sum_i 1 / G(x_i)}.

    The incidences add up to F. It assumes that the window is independent of the time and, by
    default, of the cause.

    With censored rows, which `censored` or `status` marks, it is the Aalen–Johansen estimator

    .. math:: F_j(t) = \sum_{s \le t} S(s-) \frac{d_{js}}{r_s},

    where S and the risk sets r are those of `ProductLimit`, and d counts events. It assumes
    independent censoring too, and allows delayed entry but no upper limit. Its standard errors are
    the infinitesimal jackknife's. R's ``survfit`` has the risk sets of ``closed="right"``. It also
    serves, censored or not, for `given`, `holes`, `survey_weights` and `cluster`.

    Parameters
    ----------
    endog, u, v, freq_weights, unit, missing
    cause : array_like
        The kind of each row's event: numbers or text. A value that looks like a code for
        censoring, such as 0, False or "alive", warns unless `censored` or `status` is given.
    censored : scalar or list, optional
        The value of `cause` that marks a censored row, such as 0, or a list of such values.
        ``censored=[]`` says that there is none, so that 0 is a true cause.
    status : array_like, optional
        In place of `censored`: 1 or True for an event, 0 or False for a right-censored time. The
        cause of a censored row is ignored, and may be missing.
    given : float or (float, float), optional
        Estimate the incidences among those with ``x > given``, as in `ProductLimit`.
    holes : {"raise", "adjust", "keep"}
        What to do if everyone at risk has an event although others enter later; see `ProductLimit`.
    truncation : {"common", "by_cause"}
        One distribution of windows for all causes, or one for each, which is much noisier and
        refuses ``rounding="floor"``. It also needs each cause to occur in every kind of window:
        those who have a cause and a window where it has died out are never sampled, and not
        counted. The fit warns when they could matter. It takes no censored rows.

    See Also
    --------
    DoubleTruncNPMLE, ProductLimit : All causes together.
    CovariateTruncationTest : Whether the causes share one distribution of windows.

    References
    ----------
    Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous Markov
    chains based on censored observations. *Scandinavian Journal of Statistics* 5, 141–150.

    de Uña-Álvarez, J. (2020b). Nonparametric estimation of the cumulative incidences of competing
    risks under double truncation. *Biometrical Journal* 62, 852–867.

    Examples
    --------
    >>> import dtsurv
    >>> results = dtsurv.CompetingRisks([1, 2, 3, 4], cause=["a", "b", "a", "a"]).fit()
    >>> results.cif(3).to_dict()
    {'a': 0.5, 'b': 0.25}
    >>> results = dtsurv.CompetingRisks([1, 2, 3, 4], cause=[1, 0, 2, 0], censored=0).fit()
    >>> results.cif(3).to_dict()
    {1: 0.25, 2: 0.375}
    """

    _saves = "_causes truncation _all_causes"
    _all_causes: ProductLimit | None = None  # set for the Aalen–Johansen estimator alone

    def __init__(
        self,
        endog: Any,
        *,
        cause: PerRow = None,
        censored: Any = None,
        truncation: str = "common",
        given: Any = None,
        holes: str = "raise",
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        check_choice("truncation", truncation, ("common", "by_cause"))
        read, codes, self._causes = read_causes(endog, options, cause, censored)
        sample = read.sample
        if truncation == "by_cause" and sample.grid.has_partial_steps:
            raise ValueError(
                'CompetingRisks does not take rounding="floor" with truncation="by_cause": the '
                "causes' shares then rest on where in their steps each cause's limits lie, which "
                'was not recorded. Use exact times, or truncation="common" if the causes share '
                "one distribution of windows."
            )
        needs_risk_sets = {
            "censored times": (codes == CENSORED).any(),
            "given=": given is not None,
            "holes=": holes != "raise",
            "survey_weights= or cluster=": sample.survey is not None,
        }
        if reason := next((what for what, holds in needs_risk_sets.items() if holds), None):
            _require_risk_sets(sample, truncation, reason)
        sample.findings += check_causes(read, self._causes, censored)
        if reason:
            self._all_causes = ProductLimit(read, given=given, holes=holes)
            sample = self._all_causes._sample
        super().__init__(sample)
        self.truncation, self._by_row = truncation, {"cause": codes[read.sample.places_of(sample)]}

    def _without_data(self) -> Self:
        model = super()._without_data()
        vars(model).pop("_all_causes", None)
        return model

    def fit(
        self,
        *,
        cov_type: str = "influence",
        on_failure: str = "raise",
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CompetingRisksResults:
        """Weight each row by 1/G, and sum by cause; or compute the Aalen–Johansen estimate.

        The latter takes none of these options.

        Parameters
        ----------
        cov_type, on_failure, n_boot, resample, rng, n_jobs, progress

        Returns
        -------
        CompetingRisksResults

        Raises
        ------
        ExistenceError
            If the windows split the sample, or at a hole in the risk sets.
        """
        options = read_error_options(
            cov_type, resample=resample, n_boot=n_boot, rng=rng, n_jobs=n_jobs, progress=progress
        )
        if self._all_causes is not None:
            if options is not None or on_failure != "raise":
                raise ValueError(
                    "the Aalen-Johansen estimator takes neither cov_type nor on_failure. Its "
                    "standard errors are the infinitesimal jackknife's, and given= or holes= "
                    "deals with a hole in its risk sets."
                )
            return AalenJohansenResults(self, self._all_causes)
        separately = self.truncation == "by_cause"
        weights, cause, findings = weigh_groups(
            self._sample, self._by_row["cause"], self._causes, separately, on_failure
        )
        if separately:
            message = (
                "Each cause has its own distribution of windows, observed only where that cause "
                "occurs. If a cause dies out within the range, its incidence may be too low by "
                "more than its interval shows."
            )
            findings.append(Finding("truncation_by_cause", message))
        results = CompetingRisksResults(self, weights, cause, findings)
        if options is not None:
            results._bootstrap(weights, cause, options)
        if isinstance(weights, GroupWeights):
            results._findings += _warn_of_dying_causes(results, weights.unobservable_shares())
        return results


def _require_risk_sets(sample: Sample, truncation: str, reason: str) -> None:
    """Refuse what the Aalen–Johansen estimator, which `reason` calls for, cannot do."""
    if (bounded := np.isfinite(sample.v)).any():
        raise DataError(
            f"CompetingRisks cannot take {reason} together with an upper limit, and v is finite in "
            f"{sample.name_rows(bounded)}. If v is only the end of follow-up, leave it out. For "
            "all causes together, use TurnbullNPMLE or, without censoring, DoubleTruncNPMLE."
        )
    if truncation == "by_cause":
        raise ValueError(
            f'CompetingRisks cannot take {reason} with truncation="by_cause": the Aalen-Johansen '
            'estimator has one risk set for all causes. Use truncation="common".'
        )


def _warn_of_dying_causes(results: CompetingRisksResults, missed: Floats) -> list[Finding]:
    """Of each cause whose unobservable share of windows could spoil the intervals."""
    if not missed.any():
        return []
    try:
        se = results._se_at(np.array([len(results._times)]))[:, 0]
    except ConvergenceError:  # there are then no intervals to spoil
        return []
    share, causes = results._cif[:, -1], results.causes
    # Such windows multiply a cause's odds by 1 / (1 - missed); the intervals are in log odds.
    matters = (1 - missed) ** (share * (1 - share)) < np.exp(-_TOLERATED_BIAS * se)
    raised = share / (1 - missed * (1 - share))
    messages = (
        f"{causes.name} = {label!r} all but dies out in {missed[k]:.1%} of the other causes' "
        "windows, so the data cannot show how many with that cause have such windows. If as many "
        f"do as with the others, its incidence could be {raised[k]:.3g} and not "
        f'{share[k]:.3g}; the intervals do not allow for that. Use truncation="common" if the '
        "causes share one distribution of windows, or choose by u and v the rows whose windows "
        "every cause can reach."
        for k, label in enumerate(causes)
        if matters[k]
    )
    return [warn("dying_cause", message) for message in messages]
