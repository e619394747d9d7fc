"""Turnbull's estimator, for censored times with or without truncation."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._findings import Finding
from .._input.formula._syntax import split_formula, split_response
from .._input.sample._given import Range, condition_notes, read_given, require_rows, window_reach
from .._input.sample._intervals import read_times, settle_intervals, sum_hint
from .._input.sample._options import CensoredOptions
from .._input.table._columns import in_unit
from .._input.table._table import Table
from .._observation._follow_up import is_censored_inside_steps, last_survived
from ..base._model import Model
from ._turnbull_diagnostics import check_estimate, no_estimate
from ._turnbull_results import TurnbullNPMLEResults
from ._turnbull_rows import Rows


class TurnbullNPMLE(Model, kind="turnbull"):
    r"""The distribution of a time known to lie in ``(left, right]``, and sampled in ``[u, v]``.

    It puts masses on the innermost intervals that the ends and the limits leave, so as to maximise

    .. math:: L = \prod_i \frac{P(l_i < X \le r_i)}{P(u_i \le X \le v_i)},

    where l and r are the ends. Only the part of an interval inside its window counts. It assumes
    that the time is independent of its window and of when it was looked for.

    The formula is ``"left + right ~ 1"``, or ``"x ~ 1"`` with or without `status`. For a time that
    is the sum of two columns write ``"I(a + b) ~ 1"``. With ``rounding="dates"`` the intervals are
    those of the recorded time; "floor" is refused.

    Parameters
    ----------
    endog : array_like
        The left ends; or both ends, in two columns; or, without `right`, the times.
    right : array_like, optional
        The right ends. Equal ends mean an exact time; a left end of -inf or a right end of inf, a
        censored one. NaN is missing, not censored.
    status : array_like, optional
        In place of `right`: 1 for an event, 0 for a right-censored time.
    given : float or (float, float), optional
        Estimate the distribution given ``x > given``, or given ``lo < x < hi``, where either end
        may be None. Rows outside are dropped, unless intervals straddle the bound: the likelihood
        then needs them to share those intervals between the two sides.
    u, v, freq_weights, unit, missing

    See Also
    --------
    DoubleTruncParametric : Intervals with covariates, under a parametric distribution.
    ProductLimit : For delayed entry and right censoring alone.

    References
    ----------
    Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped, censored
    and truncated data. *Journal of the Royal Statistical Society, Series B* 38, 290–295.

    Frydman, H. (1994). A note on nonparametric estimation of the distribution function from
    interval-censored and truncated observations. *Journal of the Royal Statistical Society, Series
    B* 56, 71–74.

    Examples
    --------
    >>> import dtsurv
    >>> left, right = [0.5, 0.8, 1, 1, 2.1, 2.15, 2.3], [1, 1.3, 1.5, 2, 2.4, 2.65, 2.7]
    >>> dtsurv.TurnbullNPMLE(left, right).fit().intervals.round(4)
       left  right    mass
    0   0.8    1.0  0.1905
    1   1.0    1.3  0.3810
    2   2.3    2.4  0.4286
    """

    _saves = "given _reach"
    _needs_whole_steps = (
        "it cannot count part of a step as inside a window or an interval. With "
        'dtsurv.fit, pass family="spline" for intervals; for right-censored times it picks a '
        "model that can."
    )

    def __init__(
        self,
        endog: Any,
        right: Any = None,
        *,
        given: Any = None,
        **options: Unpack[CensoredOptions],
    ) -> None:
        read = read_times(endog, right, options)
        sample, ends = read.sample, read.intervals
        given = in_unit(given, "given", sample.unit)
        bounds = read_given(given)
        if ends is None:
            event = read.events()
            if is_censored_inside_steps(sample, event) and not sample.grid.has_partial_steps:
                raise ValueError(
                    f'TurnbullNPMLE does not take censored_at="anywhere": {self._needs_whole_steps}'
                )
            ends = settle_intervals(sample, last_survived(sample, event), read.ends()[1])
        reach = window_reach(ends[2], ends[3])
        if given is not None:
            rows = Rows.of(ends, sample.weight, bounds, sample.precision, sample.is_left_open)
            kept = rows.needed()
            require_rows(kept & rows.may_be_inside(), given)
            sample, ends = sample.take(kept, "outside the condition"), ends[:, kept]
        super().__init__(sample)
        self._by_row = {"ends": ends}
        self.given, self._reach = given, tuple(reach)

    @classmethod
    def _positional(cls, response: str, terms: str, table: Table) -> list[tuple[str, str]]:
        cls._refuse_terms(terms)
        parts = [response] if table.has(response) else split_response(response)
        return list(zip(parts, ("left", "right") if len(parts) == 2 else ("x",), strict=True))

    def _rows(self, bounds: Range) -> Rows:
        sample, ends = self._sample, self._by_row["ends"]
        return Rows.of(ends, sample.weight, bounds, sample.precision, sample.is_left_open)

    def _formula_findings(self) -> list[Finding]:
        if self.formula is None:
            return []
        response = split_formula(self.formula)[0]
        parts = split_response(response)
        is_pair = len(parts) == 2 and response != self.endog_names  # and not one column's name
        return [Finding("interval_response", sum_hint(*parts))] if is_pair else []

    def fit(
        self,
        *,
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TurnbullNPMLEResults:
        """Maximise the likelihood, stopping on the Kuhn–Tucker conditions.

        With both truncation and interval censoring the likelihood need not be concave, so the
        maximum is certain only to be a local one. If no option is given, the bootstrap waits until
        a standard error is first needed.

        Parameters
        ----------
        resample : {"simple", "weighted"}, optional
            By default "simple", or "weighted" if `freq_weights` are fractional.
        n_boot, rng, n_jobs, progress

        Returns
        -------
        TurnbullNPMLEResults

        Raises
        ------
        ExistenceError
            If the likelihood has no maximum, or many. Its ``existence`` is None.
        """
        bounds, sample = read_given(self.given), self._sample
        every_row = self._rows(bounds)
        rows = every_row.merged()
        fit = rows.solve()
        if not fit.is_unique:
            raise no_estimate(rows, fit, self._rows)
        used = np.ones(len(sample), bool)
        if not fit.used.all():
            rows = rows.take(fit.used)
            used = every_row.sharing_a_window(rows)
        is_interval = sample.name.startswith("(") and sample.name.endswith("]")
        name = "time" if is_interval else sample.name
        findings = [
            *self._formula_findings(),
            *condition_notes(
                name, bounds, Range(*self._reach), rows.reach(), left_open=sample.is_left_open
            ),
            *check_estimate(rows, fit, self._rows),
        ]
        results = TurnbullNPMLEResults(self, used, findings, rows, fit)
        results._plan_bootstrap(
            resample=resample, n_boot=n_boot, rng=rng, n_jobs=n_jobs, progress=progress
        )
        return results
