"""The weights 1/G that the results of a weighted regression hold, and methods that use them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import AssumptionWarning, WeightWarning, removed_data_error
from .._findings import Finding, warn
from .._weighting._existence import Existence
from .._weighting._sampling_weights import SamplingWeights
from .._weighting._weights import describe_concentration, effective_size
from ..base._results import Results
from ..base._storage import Stored
from ..base._summary import pvalue
from ._window_screen import WARNING_LEVEL, WindowTest, screen_windows

if TYPE_CHECKING:
    from ._ipw import IPWModel


class Weighting(Stored, kind="weighting"):
    """The weights of a fit and their diagnostics, which outlast the rows."""

    _saves = "stored existence description effective_nobs concentration is_screened window_test"

    def __init__(
        self, weights: SamplingWeights, existence: Existence | None, cap: float | None = None
    ) -> None:
        self.stored: SamplingWeights | None = weights
        self.existence, self.description = existence, weights.description
        each = self.capped(cap) * weights.sample.relative_weight
        self.effective_nobs = effective_size(each, weights.sample.frequency)
        self.concentration = describe_concentration(each, weights.sample.frequency)
        self.is_screened = False
        self.window_test: WindowTest | None = None

    @property
    def weights(self) -> SamplingWeights:
        """With the rows that were fitted."""
        if self.stored is None:
            raise removed_data_error("this")
        return self.stored

    def capped(self, cap: float | None) -> Floats:
        """1/G for each row, no larger than `cap`."""
        return np.minimum(self.weights.inverse_prob, cap or np.inf)

    def screen(self, model: IPWModel) -> list[Finding]:
        """Run the window test. A finding against the fit is returned, and not yet issued."""
        sample = self.weights.sample
        stratum = model._values("stratum", sample) if "stratum" in model._by_row else None
        columns, tested = model._screened(sample), model._screened_name
        test = screen_windows(sample, columns, stratum) if model._assumes_one_dist else None
        self.window_test, self.is_screened = test, True
        if test is None or test.pvalue >= WARNING_LEVEL:
            return []
        if stratum is not None and np.ptp(stratum):
            tested += " or strata"
        message = (
            f"The windows seem to depend on the {tested} (p-value {pvalue(test.pvalue)}). "
            "Weighting by 1/G assumes that they do not, so these coefficients may be far off. "
            f"{model._remedy()}"
        )
        return [Finding("dependent_windows", message, AssumptionWarning.__name__)]

    def check_concentration(self, cov_type: str) -> list[Finding]:
        """If a few rows carry the weight: a warning, or after a bootstrap a note."""
        if not self.concentration:
            return []
        if cov_type == "bootstrap":
            return [Finding("concentrated_weights", self.concentration)]
        message = (
            f"{self.concentration} These standard errors can then be far too small: compare "
            'cov_type="bootstrap".'
        )
        return [warn("concentrated_weights", message, WeightWarning)]


def weights(self: Any) -> pd.Series:
    """``1 / G(x)`` for each row used, as capped, on the data's index, without other weights.

    Other software takes weights as known, and its standard errors are then wrong: pass it
    to `bootstrap`.
    """
    capped = self._weighting.capped(getattr(self.model, "max_weight", None))
    return sampling_weights(self).sample.by_row(capped, "weight")


def sampling_weights(self: Any) -> SamplingWeights:
    """What `bootstrap` needs."""
    return self._weighting.weights


def effective_nobs(self: Any) -> float:
    """Kish's effective sample size of the weights 1/G."""
    return self._weighting.effective_nobs


def existence(self: Any) -> Existence | None:
    """The report on the model's rows, if G is the NPMLE."""
    return self._weighting.existence


def window_test(self: Any) -> WindowTest | None:
    """A test that the windows are independent of the covariates and strata, given the time.

    It has ``statistic``, ``df`` and ``pvalue``. Weighting by 1/G is biased if they are not, and
    below 0.01 the fit warns. The power is modest, so a large p-value proves little.

    It is None if there is nothing to test: no covariate, no limit that varies among rows of
    nearly the same time, or ``sampling_prob`` given as values, which may allow for covariates.
    It takes no account of survey weights, and uses only the first row of each cluster. With
    ``rounding="floor"`` it leaves out times in the same step as a limit, unless that leaves
    nothing to test.
    """
    if not self._weighting.is_screened:  # as in files older than format 4
        self._findings = [*self._findings, *self._weighting.screen(self.model)]
    return self._weighting.window_test


def remove_data(self: Any) -> None:
    """Discard the rows. Coefficients, tests, predictions and the summary remain."""
    _known_window_test(self)
    Results.remove_data(self)
    report = None if self.existence is None else self.existence._without_data()
    self._weighting = self._weighting._replace(stored=None, existence=report)


def describe(fit: Any) -> tuple[list[tuple[str, str]], str]:
    """The summary's lines on the weights and the standard errors, and a note to explain them."""
    facts = [
        ("Sampling probability G", fit._weighting.description),
        ("Effective sample size", f"{fit.effective_nobs:,.1f}"),
    ]
    note = "Rows are weighted by 1/G, the inverse of the probability that their time is sampled."
    if test := _known_window_test(fit):
        facts.append(("Window test p-value", pvalue(test.pvalue)))
        note += (
            " That assumes that the windows (truncation limits) do not depend on the "
            f"{fit.model._screened_name}, which is the null hypothesis of the window test."
        )
    return facts + fit._covariance_facts(), note


def _known_window_test(fit: Any) -> WindowTest | None:
    """`window_test`, or None for an old file that has neither it nor its rows."""
    return fit._weighting.window_test if fit._weighting.stored is None else fit.window_test
