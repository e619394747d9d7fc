"""What the regressions weighted by 1/G share: the source of G, and their standard errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import (
    AssumptionWarning,
    DataError,
    WeightWarning,
    count,
    held_warnings,
    refuse_unused,
    removed_data_error,
    warn,
)
from .._input._reading import Input, read_input, read_sample
from .._input._sample import Sample
from .._weighting._existence import REMEDIES, Existence
from .._weighting._function_bootstrap import FunctionBootstrap
from .._weighting._npmle_fit import connected_part, fit_npmle
from .._weighting._sampling_weights import NpmleWeights, SamplingWeights
from .._weighting._weights import describe_concentration, effective_size
from ..base._parameters import INTERVALS
from ..base._resampling import Replicates, resampling_facts
from ..base._results import Results
from ..base._summary import pvalue
from ._base import RegressionModel, RegressionResults
from ._window_screen import WARNING_LEVEL, WindowTest, screen_windows


class IPWModel(RegressionModel):
    """A regression in which each row counts for ``1 / G(x)`` members of the population."""

    def __init__(
        self,
        endog: Any,
        exog: Any,
        options: Mapping[str, Any],
        sampling_prob: Any,
        absorb_intercept: bool,
        **further: Any,
    ) -> None:
        self._law = _law_of(sampling_prob) if isinstance(sampling_prob, Results) else None
        is_per_row = self._law is None and not callable(sampling_prob)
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
        # A chance given for each row may allow for its covariates; a function of time cannot.
        self._assumes_one_law = given is None
        self._n_vital_dropped = 0
        if given is None and sample.dropped and Existence(sample).status != "unique":
            self._n_vital_dropped = _vital_rows(sample, endog, options)
        self._keep_columns(read)

    def _keep_columns(self, read: Input) -> None:
        """Keep the model's own per-row inputs."""
        raise NotImplementedError

    def _without_assumption(self) -> str:
        """The call that fits such a model when the windows depend on the covariates."""
        raise NotImplementedError

    def _remedy(self) -> str:
        """What to do if they do."""
        return f"Condition on each row's window instead: {self._without_assumption()}"

    def _screened(self, sample: Sample) -> tuple[Floats, str]:
        """The columns of which the windows must be independent, and what to call them."""
        return self._values("exog", sample), "covariates"

    def _set_known(self, prob: Floats, name: str) -> None:
        if prob.shape not in ((), (len(self._sample),)):
            raise DataError(f"{name} must return one probability for each time in an array.")
        prob = np.broadcast_to(prob, len(self._sample))
        bad = ~(np.isfinite(prob) & (prob > 0))
        if bad.any():
            raise DataError(
                f"{name} is not a positive number in {self._sample.name_rows(bad)}. A row "
                "that was sampled had a positive chance of it: correct G."
            )
        self._by_row["inverse_prob"] = 1 / prob

    def _weigh(self, on_failure: str) -> tuple[SamplingWeights, Existence | None, list[str]]:
        """Estimate G; with it, the existence report and notes for the summary."""
        sample = self._sample
        if self._law is None and "inverse_prob" not in self._by_row:
            remedies = REMEDIES
            if self._n_vital_dropped:
                remedies = (
                    f"It does exist with the {count(self._n_vital_dropped)} dropped for missing "
                    f"covariates: fill those in, or leave the covariate out. Otherwise: {remedies}"
                )
            sample, existence, notes = connected_part(sample, on_failure, remedies)
            return NpmleWeights(fit_npmle(sample)[0]), existence, notes
        if on_failure != "raise":
            refuse_unused("with sampling_prob there is no NPMLE to fail", on_failure=on_failure)
        if self._law is not None:
            return self._law.weights_for(sample)
        note = "G is treated as known: the standard errors allow for no error in it."
        return SamplingWeights(sample, self._by_row["inverse_prob"]), None, [note]


def _law_of(results: Any) -> Any:
    if not hasattr(results, "_as_law"):
        raise ValueError(
            "sampling_prob takes a function, values, or the results of DoubleTruncSemiparametric. "
            "Leave it out to use the NPMLE of G."
        )
    return results._as_law()


def _vital_rows(sample: Sample, endog: Any, options: Mapping[str, Any]) -> int:
    """The number of rows dropped for their covariates, if the NPMLE exists with them."""
    try:
        with held_warnings():
            whole = read_sample(endog, options)
    except DataError:
        return 0
    return whole.n_rows - sample.n_rows if Existence(whole).status == "unique" else 0


class IPWResults(FunctionBootstrap, RegressionResults):
    """Coefficients of a regression weighted by 1/G.

    Attributes
    ----------
    cov_type : str
        As passed to ``fit``.
    effective_nobs : float
        Kish's effective sample size of the weights 1/G.
    n_boot, n_discarded : int
        The resamples drawn for the standard errors, and how many of them had no estimate.
    existence : Existence or None
        The report on the model's rows, if G is the NPMLE.
    """

    def __init__(
        self,
        model: IPWModel,
        weights: SamplingWeights,
        inverse_prob: Floats,
        existence: Existence | None,
        notes: list[str],
    ) -> None:
        super().__init__(model, weights.sample, notes)
        self._stored_weights: SamplingWeights | None = weights
        self.existence, self._weights_description = existence, weights.description
        each, frequency = inverse_prob * weights.sample.relative_weight, weights.sample.frequency
        self.effective_nobs = effective_size(each, frequency)
        self._concentration = describe_concentration(each, frequency)
        self.cov_type, self.n_boot, self.n_discarded = "influence", 0, 0
        self._error_method = "influence function"
        self._is_screened = False
        self._window_test: WindowTest | None = None

    @property
    def window_test(self) -> WindowTest | None:
        """A test that the windows are independent of the covariates and strata, given the time.

        It has ``statistic``, ``df`` and ``pvalue``. Weighting by 1/G is biased if they are not, and
        below 0.01 the fit warns. The power is modest, so a large p-value proves little.

        It is None if there is nothing to test: no covariate, no limit that varies among rows of
        nearly the same time, or ``sampling_prob`` given as values, which may allow for covariates.
        It takes no account of survey weights, and uses only the first row of each cluster. With
        ``rounding="floor"`` it leaves out times in the same step as a limit, unless that leaves
        nothing to test.
        """
        if not self._is_screened:
            self._screen()
        return self._window_test

    def _screen(self) -> str | None:
        """Run the test. If it speaks against the fit, add a note and return that."""
        model, sample, test = self.model, self._weights.sample, None
        stratum = model._values("stratum", sample) if "stratum" in model._by_row else None
        columns, tested = model._screened(sample)
        if model._assumes_one_law:
            test = screen_windows(sample, columns, stratum)
        self._window_test, self._is_screened = test, True
        if test is None or test.pvalue >= WARNING_LEVEL:
            return None
        if stratum is not None and np.ptp(stratum):
            tested += " or strata"
        note = (
            f"The windows seem to depend on the {tested} (p-value {pvalue(test.pvalue)}). "
            "Weighting by 1/G assumes that they do not, so these coefficients may be far off. "
            f"{model._remedy()}"
        )
        self._notes = [*self._notes, note]
        return note

    def _check_windows(self) -> None:
        if note := self._screen():
            warn(note, AssumptionWarning)

    def _known_window_test(self) -> WindowTest | None:
        """`window_test`, or None for an old file that has neither it nor its rows."""
        return self._window_test if self._stored_weights is None else self.window_test

    def _use_influence(self, estimates: Floats, influence: Floats) -> None:
        cov = self._weights.sample.sandwich(influence)
        self._set_parameters(self.model.exog_names, estimates, cov)
        if self._concentration:
            note = (
                f"{self._concentration} These standard errors can then be far too small: compare "
                'cov_type="bootstrap".'
            )
            self._notes.append(note)
            warn(note, WeightWarning)

    def _use_bootstrap(
        self, estimates: Floats, replicates: Replicates, plan: str, interval: str, notes: list[str]
    ) -> None:
        self._set_bootstrap_parameters(self.model.exog_names, estimates, replicates.values)
        self.cov_type, self._error_method, self._interval = (
            "bootstrap",
            f"{plan} bootstrap",
            interval,
        )
        self.n_discarded = replicates.n_discarded
        self.n_boot = replicates.n_drawn
        self._notes += notes + ([self._concentration] if self._concentration else [])

    @property
    def _weights(self) -> SamplingWeights:
        if self._stored_weights is None:
            raise removed_data_error("this")
        return self._stored_weights

    def _sampling_weights(self) -> SamplingWeights:
        return self._weights

    @property
    def weights(self) -> pd.Series:
        """``1 / G(x)`` for each row used, as capped, on the data's index, without other weights.

        Other software takes weights as known, and its standard errors are then wrong: pass it
        to `bootstrap`.
        """
        inverse_prob = np.minimum(self._weights.inverse_prob, self._cap_on_weights())
        return self._weights.sample.by_row(inverse_prob, "weight")

    def _fitted_sample(self) -> Sample:
        return self._weights.sample

    def _weight_facts(self) -> list[tuple[str, str]]:
        facts = [
            ("Sampling probability", self._weights_description),
            ("Effective sample size", f"{self.effective_nobs:,.1f}"),
            ("Standard errors", self._error_method),
        ]
        if test := self._known_window_test():
            facts.insert(2, ("Window test p-value", pvalue(test.pvalue)))
        if self.n_boot:
            facts.append(("Intervals", INTERVALS[self._interval]))
        return facts + resampling_facts(self.n_boot, self.n_discarded)

    def remove_data(self) -> None:
        """Discard the rows. Coefficients, tests, predictions and the summary remain."""
        self._known_window_test()
        super().remove_data()
        self._stored_weights = None
        if self.existence is not None:
            self.existence = self.existence._without_data()
