"""What the models weighted by 1/G share: the source of G."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._engine.common import Floats
from .._errors import DataError, count, refuse_unused
from .._findings import Finding, held_warnings
from .._input.sample._reading import Input, read_input, read_sample
from .._input.sample._sample import Sample
from .._weighting._existence import REMEDIES, Existence
from .._weighting._npmle_fit import connected_part, fit_npmle
from .._weighting._sampling_weights import NpmleWeights, SamplingWeights
from ..base._results import Results
from ._base import RegressionModel

CONDITION_INSTEAD = "Condition on each row's window instead:"


class IPWModel(RegressionModel):
    """A regression in which each row represents ``1 / G(x)`` members of the population."""

    _saves = "_dist=_law _assumes_one_dist=_assumes_one_law _n_vital_dropped"
    _screened_name = "covariates"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        options: Mapping[str, Any],
        sampling_prob: Any,
        absorb_intercept: bool,
        **further: Any,
    ) -> None:
        self._dist = _dist_of(sampling_prob) if isinstance(sampling_prob, Results) else None
        is_per_row = self._dist is None and not callable(sampling_prob)
        given = sampling_prob if is_per_row else None
        merge = not callable(sampling_prob)  # a function may look at all the times at once
        read = read_input(endog, options, exog, merge=merge, sampling_prob=given, **further)
        sample = read.sample
        read.refuse_censoring(type(self).__name__, "ConditionalCox and DoubleTruncParametric")
        super().__init__(read, absorb_intercept)
        if callable(sampling_prob):
            self._set_known(np.asarray(sampling_prob(sample.x.copy()), float), "sampling_prob")
        elif given is not None:
            self._set_known(read.numbers("sampling_prob"), str(read.columns["sampling_prob"]))
        # A probability given for each row may allow for its covariates; a function of time cannot.
        self._assumes_one_dist = given is None
        self._n_vital_dropped = 0
        if given is None and sample.dropped and Existence(sample).status != "unique":
            self._n_vital_dropped = _vital_rows(sample, endog, options)
        self._keep_columns(read)

    def _keep_columns(self, read: Input) -> None:
        """Keep the model's own per-row inputs."""
        raise NotImplementedError

    def _remedy(self) -> str:
        """What to do if the windows depend on the covariates."""
        raise NotImplementedError

    def _screened(self, sample: Sample) -> Floats:
        """The columns of which the windows must be independent."""
        return self._values("exog", sample)

    def _set_known(self, prob: Floats, name: str) -> None:
        if prob.shape not in ((), (len(self._sample),)):
            raise DataError(f"{name} must return one probability for each time in an array.")
        prob = np.broadcast_to(prob, len(self._sample))
        bad = ~(np.isfinite(prob) & (prob > 0))
        if bad.any():
            raise DataError(
                f"{name} is not a positive number in {self._sample.name_rows(bad)}. A row "
                "that was sampled had a positive probability: correct G."
            )
        self._by_row["inverse_prob"] = 1 / prob

    def _weigh(self, on_failure: str) -> tuple[SamplingWeights, Existence | None, list[Finding]]:
        """Estimate G; with it, the existence report and the findings."""
        sample = self._sample
        if self._dist is None and "inverse_prob" not in self._by_row:
            remedies = REMEDIES
            if self._n_vital_dropped:
                remedies = (
                    f"It does exist with the {count(self._n_vital_dropped)} dropped for missing "
                    f"covariates: fill those in, or leave the covariate out. Otherwise: {remedies}"
                )
            sample, existence, findings = connected_part(sample, on_failure, remedies)
            return NpmleWeights(fit_npmle(sample)[0]), existence, findings
        if on_failure != "raise":
            refuse_unused("with sampling_prob there is no NPMLE to fail", on_failure=on_failure)
        if self._dist is not None:
            return self._dist.weights_for(sample)
        note = "G is treated as known: the standard errors ignore any error in it."
        return (
            SamplingWeights(sample, self._by_row["inverse_prob"]),
            None,
            [Finding("known_g", note)],
        )


def _dist_of(results: Any) -> Any:
    if not hasattr(results, "_as_dist"):
        raise ValueError(
            "sampling_prob takes a function, values, or the results of DoubleTruncSemiparametric. "
            "Leave it out to use the NPMLE of G."
        )
    return results._as_dist()


def _vital_rows(sample: Sample, endog: Any, options: Mapping[str, Any]) -> int:
    """The number of rows dropped for their covariates, if the NPMLE exists with them."""
    try:
        with held_warnings():
            whole = read_sample(endog, options)
    except DataError:
        return 0
    return whole.n_rows - sample.n_rows if Existence(whole).status == "unique" else 0
