"""Test that the time is independent of its window, where both can be observed."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..._engine.common import Bools, Floats
from ..._engine.rank_tests.censored_kendall import risk_set_sums
from ..._engine.rank_tests.kendall import pair_sums
from ..._engine.ranks import locate, merge_close
from ..._errors import DataError
from ..._findings import Finding, warn
from ..._input.sample._options import CensoredOptions
from ..._input.sample._pieces import looks_like_pieces
from ..._input.sample._reading import read_input
from ..._input.sample._sample import just_after
from ..._input.sample._status import has_risk_sets
from ..._observation._follow_up import whole_step_spells
from ...base._model import Model
from .._limits import check_times_on_limits, limits_of, share_on_a_limit
from .._results import HypothesisResults, chi_square

_USE_COX = "Fit ConditionalCox with u among the covariates, and test its coefficient."
_ON_LIMIT = "equal a limit. If they were rounded after sampling, that alone can reject the null."
_PIECES = (
    "The rows look like pieces of follow-up. The start of a piece is not the subject's entry, so "
    "this test may miss dependence: pass one row a subject."
)
_WHOLE_STEP = (
    "A censored row counts for the whole of its last step. If follow-up ends a set time after "
    'entry, that alone can reject the null: pass rounding="floor" in place of rounded=True.'
)


class QuasiIndependenceTest(Model, kind="quasi_independence"):
    r"""Test that the time is independent of its window, as every correction for truncation assumes.

    A pair of rows is *comparable* if each could have had the other's time. The statistic comes from
    Kendall's tau over those pairs,

    .. math:: \tau_u = \operatorname{mean} \operatorname{sign}\{(x_i - x_j)(u_i - u_j)\},

    and the same for v. Both are near 0 under the null, and are combined into a chi-square. It
    assumes independent rows, and finds monotone dependence only. It takes left, right or double
    truncation.

    With `status` and no upper limit it is the test of Tsai (1990), even if no row is censored. A
    pair then counts if one row has its event while the other is at risk.

    Parameters
    ----------
    endog
    rounded : bool
        Whether sampling went by exact times that were then rounded, say to whole years. Times on
        a limit are then too rare, which looks like dependence; so only pairs whose times are
        strictly inside both windows are compared. ``rounding="floor"`` does the same, and also
        allows for censoring inside a step.
    status : array_like, optional
        1 or True for an event, 0 or False for a right-censored time. Censored times with an upper
        limit need `ConditionalCox`.

    See Also
    --------
    ConditionalCox : With a limit among the covariates, it allows for dependence.
    diagnose : This test and the other main ones.

    References
    ----------
    Martin, E. C. and Betensky, R. A. (2005). Testing quasi-independence of failure and truncation
    times via conditional Kendall's tau. *Journal of the American Statistical Association* 100,
    484–492.

    Tsai, W.-Y. (1990). Testing the assumption of independence of truncation time and failure time.
    *Biometrika* 77, 169–177.

    Examples
    --------
    >>> import dtsurv
    >>> aids = dtsurv.datasets.load("aids")
    >>> results = dtsurv.QuasiIndependenceTest(aids.x, u=aids.u, v=aids.v).fit()
    >>> round(results.statistic, 2), round(results.pvalue, 3)
    (3.6, 0.058)
    """

    _saves = "rounded"

    def __init__(
        self, endog: Any, *, rounded: bool = False, **options: Unpack[CensoredOptions]
    ) -> None:
        read = read_input(endog, options)
        super().__init__(read.sample)
        self._sample.require_whole_weights("counting pairs")
        grid = read.sample.grid
        if rounded and grid.is_declared and not grid.has_partial_steps:
            raise ValueError(
                "rounded=True says that times were rounded after sampling, and "
                f'rounding="{grid.rounding}" that they were not. Pass rounding alone.'
            )
        self.rounded, event = rounded or grid.has_partial_steps, read.events()
        if "status" in read.columns and has_risk_sets(
            read.sample, event, "QuasiIndependenceTest", _USE_COX
        ):
            self._by_row = {"event": event}

    def fit(self) -> QuasiIndependenceResults:
        """Run the test, against the chi-square distribution.

        It has one degree of freedom if u and v are ordered alike or one is absent, and else two.

        Returns
        -------
        QuasiIndependenceResults

        Raises
        ------
        DataError
            If too few pairs are comparable.
        """
        sample = self._sample
        u = np.minimum(merge_close(sample.u, sample.precision), sample.x)
        if "event" in self._by_row:
            return self._over_risk_sets(u, self._by_row["event"])
        return self._over_windows(u)

    def _over_risk_sets(self, u: Floats, event: Bools) -> QuasiIndependenceResults:
        """Tsai's test."""
        sample, ranks = self._sample, self._sample.ranks
        if sample.grid.step:
            rows, entry, exit_, event, weight = whole_step_spells(sample, event)
            u = u[rows]
        else:
            side: Any = "right" if self.rounded or sample.is_left_open else "left"
            entry, exit_ = locate(ranks.times, u, side), ranks.to_input_order(ranks.rank)
            weight = sample.weight
        used = entry <= exit_  # all, unless times on a limit are left out
        columns = (values[used] for values in (u, entry, exit_, event, weight))
        sums = risk_set_sums(*columns) if event[used].any() else None
        if sums is None or sums.variance == 0:
            raise DataError(
                "there are no comparable pairs to test: no row has its event while one with "
                "another u is at risk and outlives it."
            )
        tau = np.array([sums.total / sums.comparable, np.nan])
        return QuasiIndependenceResults(
            self, tau, int(sums.comparable), sums.total**2 / sums.variance, 1
        )

    def _over_windows(self, u: Floats) -> QuasiIndependenceResults:
        """Martin and Betensky's test."""
        sample, n = self._sample, float(self.nobs)
        v = np.maximum(merge_close(sample.v, sample.precision), sample.x)
        x, weight = sample.x, sample.weight
        if self.rounded:
            inside = (u < x) & (x < v)
            x, u, v, weight = (values[inside] for values in (x, u, v, weight))
            u, v = np.nextafter(u, np.inf), np.nextafter(v, -np.inf)
        elif sample.is_left_open:
            u = just_after(u)
        sums = pair_sums(x, u, v, weight) if len(x) else None
        if sums is None or not sums.products.any():
            raise DataError(
                "there are no comparable pairs to test: no two rows with different times and "
                "different windows lie in each other's windows."
            )
        total = weight @ sums.by_row
        spread = sums.by_row.T @ (sums.by_row * weight[:, None]) - 2 * sums.products
        tau = total / (2 * sums.comparable)
        if sums.nested == 0:  # the two statistics then differ through ties at most
            total, spread = total.sum(keepdims=True), spread.sum(keepdims=True)
        if n < 3 or np.linalg.eigvalsh(spread)[0] <= 1e-12 * np.abs(spread).max():
            raise DataError(
                f"the {sums.comparable:,.0f} comparable pairs are too few to estimate the variance "
                "of tau. The test needs more rows, or wider windows."
            )
        statistic = (n - 2) / (4 * (n - 1)) * total @ np.linalg.solve(spread, total)
        return QuasiIndependenceResults(
            self, tau, int(sums.comparable), float(statistic), len(total)
        )


class QuasiIndependenceResults(HypothesisResults, kind="quasi_independence_results"):
    """The outcome of `QuasiIndependenceTest`.

    Attributes
    ----------
    tau : Series
        Kendall's tau of x with "u" and with "v" over comparable pairs; NaN for an absent limit.
    df : int
        The degrees of freedom.
    n_comparable : int
        The number of comparable pairs.
    null_hypothesis : str
    nobs, n_dropped : int
    """

    _saves = "tau df n_comparable"
    _title = "Test of quasi-independence"

    def __init__(
        self, model: QuasiIndependenceTest, tau: Floats, n_pairs: int, statistic: float, df: int
    ) -> None:
        sample, event = model._sample, model._by_row.get("event")
        limits = limits_of(sample)
        self.tau = pd.Series(tau, ["u", "v"], name="tau").where(["u" in limits, "v" in limits])
        self.df, self.n_comparable = df, n_pairs
        outcome = chi_square("Conditional tau", statistic, df)
        facts = [("Comparable pairs", f"{n_pairs:,}")]
        facts += [(f"Kendall's tau with {limit}", f"{self.tau[limit]:.4f}") for limit in limits]
        findings, p = outcome.findings, outcome.table["pvalue"].item()
        if df == 1 and limits == "uv":
            note = "u and v are ordered alike, so there is one degree of freedom."
            findings.append(Finding("limits_ordered_alike", note))
        if event is not None:
            facts.insert(0, ("Events", f"{sample.weight @ event:,.10g}"))
            note = "This is Tsai's test, which compares each event with those then at risk."
            findings.append(Finding("tsai_test", note))
            if sample.is_left_open and looks_like_pieces(sample, event):
                findings.append(warn("pieces_of_follow_up", _PIECES))
        if model.rounded:
            note = "Only times strictly inside both windows were compared."
            findings.append(Finding("limit_steps_left_out", note))
            if event is not None and not event.all() and not sample.grid.step:
                findings.append(Finding("whole_last_step", _WHOLE_STEP))
        else:
            findings += check_times_on_limits(sample.grid, share_on_a_limit(sample), _ON_LIMIT, p)
        null = "the time is independent of its window, wherever both can be observed."
        super().__init__(model, sample, null, outcome, facts)
        if model.rounded:  # the caller has said how the times were rounded
            self._findings = [f for f in self._findings if f.code != "undeclared_rounding"]
