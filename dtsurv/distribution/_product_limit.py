"""The product-limit estimator: Kaplan–Meier and Lynden-Bell."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._curves._step_curve import StepCurve
from .._engine.common import Bools, Floats
from .._engine.npmle.product_limit import risk_table
from .._engine.npmle.step_hazards import StepHazards
from .._engine.sweeps import cover_sums
from .._errors import DataError, ExistenceError, check_choice, count, number
from .._findings import Finding, warn
from .._input.sample._given import (
    Range,
    condition_notes,
    read_given,
    require_rows,
    spell_given,
    window_reach,
)
from .._input.sample._options import CensoredSurveyOptions
from .._input.sample._pieces import looks_like_pieces
from .._input.sample._reading import read_input
from .._input.sample._status import truncated_side
from .._input.table._columns import in_unit
from .._observation._follow_up import last_survived, step_hazards
from .._weighting._existence import Existence
from ..base._model import Model
from ._product_limit_results import Estimate, ProductLimitResults


class ProductLimit(Model, kind="product_limit"):
    r"""The distribution of a time under left truncation and right censoring, or right truncation.

    With d events among the r rows at risk at each time s, the probability of outliving t is

    .. math:: S(t) = \prod_{s \le t} \left(1 - \frac{d_s}{r_s}\right).

    This is Kaplan and Meier's estimator with delayed entry. With an upper limit it runs backwards
    in time, and is Lynden-Bell's. It assumes that the time is independent of its limit and of
    censoring.

    A row is at risk from its entry to its exit, both included, so one that enters at an event time
    is at risk then. R's survival and lifelines leave it out, and so does ``closed="right"``, which
    follow-up that is cut into (start, stop] rows needs.

    Parameters
    ----------
    endog, freq_weights, unit, missing
    u, v : array_like or scalar, optional
        One of them: the entry time, or the latest time that could have been observed.
    status : array_like, optional
        1 or True for an event, 0 or False for a right-censored time.
    given : float or (float, float), optional
        Estimate the distribution given ``x > given``, or given ``lo < x < hi``, where either end
        may be None. An upper end needs uncensored times. A time that was rounded down to `given`
        has passed it.
    holes : {"raise", "adjust", "keep"}
        At a *hole* everyone at risk has the event although others enter later, and the curve
        collapses. Raise; multiply all risk sets by ``(n + 1) / n``; or keep the collapsed curve.

    See Also
    --------
    DoubleTruncNPMLE : For double truncation.
    TurnbullNPMLE : For intervals, or censoring with an upper limit.
    LengthBiasedNPMLE : Steadier, if entry is uniform.

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
    *Journal of the American Statistical Association* 53, 457–481.

    Lynden-Bell, D. (1971). A method of allowing for known observational selection in small samples
    applied to 3CR quasars. *Monthly Notices of the Royal Astronomical Society* 155, 95–118.

    Tsai, W.-Y., Jewell, N. P. and Wang, M.-C. (1987). A note on the product-limit estimator under
    right censoring and left truncation. *Biometrika* 74, 883–886.

    Examples
    --------
    >>> import dtsurv
    >>> men = dtsurv.datasets.load("channing").query("sex == 'male'")
    >>> results = dtsurv.ProductLimit(men.x, u=men.u, status=men.status, given=781).fit()
    >>> round(results.sf(1000), 4)
    0.5049
    """

    _saves = "_side given holes _reach _condition"

    def __init__(
        self,
        endog: Any,
        *,
        given: Any = None,
        holes: str = "raise",
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        check_choice("holes", holes, ("raise", "adjust", "keep"))
        read = read_input(endog, options)
        sample, event = read.sample, read.events()
        self._side = truncated_side(sample, not event.all(), "ProductLimit")
        given = in_unit(given, "given", sample.unit)
        bounds, reach = read_given(given), window_reach(sample.u, sample.v)
        if given is not None:
            if bounds.hi < np.inf and not event.all():
                raise DataError("given cannot have an upper end: censored times may lie beyond it.")
            lowest = sample.grid.bound_on_records(bounds.lo)
            kept = ~(sample.between(-np.inf, lowest) | sample.between(bounds.hi, np.inf))
            require_rows(kept, given)
            sample, event = sample.take(kept, "outside the condition"), event[kept]
        self.given, self.holes, self._reach = given, holes, tuple(reach)
        left = window_reach(sample.u, sample.v)
        self._condition = condition_notes(
            sample.name, bounds, reach, left, left_open=sample.is_left_open
        )
        self._condition += sample.grid.describe_bound(bounds.lo)
        super().__init__(sample)
        self._by_row = {"event": event}

    def fit(self) -> ProductLimitResults:
        """Compute the estimate, with Greenwood's standard errors or, for a survey, a sandwich.

        Returns
        -------
        ProductLimitResults

        Raises
        ------
        ExistenceError
            At a hole, unless the model was told what to do with holes.
        """
        return ProductLimitResults(self, self._estimate())

    def _estimate(self) -> Estimate:
        sample, ranks = self._sample, self._sample.ranks
        event, weight = self._by_row["event"][ranks.order], sample.weight[ranks.order]
        m, backwards = len(ranks.times), self._side == "v"
        hazards, times = self._hazards(), ranks.times[::-1] if backwards else ranks.times
        table, inflation = hazards.table, 1 + (self.holes == "adjust") / sample.nobs
        is_hole = (table.survivors[:-1] == 0) & (table.events[:-1] > 0)
        findings = self._check_risk_sets(hazards, times, is_hole)

        steps = np.flatnonzero(table.events) if table.events.any() else np.array([m - 1])
        survival = np.r_[1.0, table.survival(inflation)[steps]]
        events, at_risk = table.events[steps], (table.events + table.survivors)[steps]
        mass = survival[:-1] * events / (inflation * at_risk)
        naive = risk_table(np.zeros_like(hazards.exit_), hazards.exit_, event, weight, m)
        uncorrected = np.r_[1.0, naive.survival()[steps]]
        ascending = slice(None, None, -1 if backwards else 1)
        steps = steps[ascending]
        curve = StepCurve.of(sample, times[steps], mass[ascending], events[ascending])
        if backwards:
            curve.mass_before, curve.uncorrected = float(survival[-1]), uncorrected[::-1]
        else:
            curve.mass_beyond, curve.uncorrected = float(survival[-1]), 1 - uncorrected
            curve.horizon = float(last_survived(sample, self._by_row["event"]).max())
        greenwood = hazards.greenwood if inflation == 1 else table.greenwood(inflation)
        counted, holes = hazards.counted.events + hazards.counted.survivors, times[:-1][is_hole]
        return Estimate(curve, hazards, findings, np.sort(holes), counted[steps], greenwood[steps])

    def _check_risk_sets(
        self, hazards: StepHazards, times: Floats, is_hole: Bools
    ) -> list[Finding]:
        """Raise at a hole unless told otherwise, and warn of stretches with nobody at risk."""
        sample, event, entry = self._sample, self._by_row["event"], hazards.entry
        findings = list(self._condition)
        if is_hole.any():
            n_events = hazards.table.events[:-1][is_hole][0]
            findings.append(Finding("hole", self._treat_holes(times[:-1][is_hole], n_events)))
        elif self.holes == "adjust":
            message = "There is no hole, but risk sets were multiplied by (n + 1) / n as asked."
            findings.append(Finding("adjusted_risk_sets", message))
        if sample.is_left_open and self._side != "v":
            # A row that enters at a time is at risk just after it.
            entry = np.searchsorted(times, sample.u[sample.ranks.order])
        spans = entry.astype(np.int32), hazards.exit_.astype(np.int32)
        continuing = cover_sums(np.ones(len(entry)), *spans, len(times))
        gaps = times[:-1][(continuing[:-1] == 0) & ~is_hole]
        if not event.any():
            message = "Every row is censored, so the curve is flat. Check the coding of status."
            findings.append(warn("all_censored", message))
        elif len(gaps):
            message = (
                f"Nobody is at risk just after {sample.name} = {number(gaps[-1])}. The curve "
                "assumes no events until the next entry, which the data cannot show; given= "
                "conditions on a later time."
            )
            findings.append(warn("empty_risk_set", message))
        shares_no_time = sample.is_left_open or sample.grid.has_partial_steps
        if shares_no_time and looks_like_pieces(sample, event):
            message = (
                "The rows look like pieces of follow-up. That changes no estimate of F, but the "
                "uncorrected curve of summary_frame and the plots, truncation_cdf and the n of "
                'holes="adjust" take each piece for a subject.'
            )
            findings.append(Finding("pieces", message))
        return findings

    def _hazards(self) -> StepHazards:
        """The rows in the order of their ranks. An upper limit is a lower one in reversed time."""
        return step_hazards(self._sample, self._by_row["event"], self._side == "v")

    def _treat_holes(self, holes: Floats, n_events: float) -> str:
        sample, backwards, last = self._sample, self._side == "v", number(holes[-1])
        others = f" ({len(holes)} holes, as far as {last})" if len(holes) > 1 else ""
        what = (
            f"there is a hole at {sample.name} = {number(holes[0])}{others}: everyone at risk "
            f"({count(n_events)}) has the event there, so the estimate leaves no probability for "
            f"{'earlier' if backwards else 'later'} times, although they were observed."
        )
        if self.holes == "raise":
            asked = read_given(self.given)
            if backwards:
                clear = Range(asked.lo, holes[-1])
            else:
                clear = Range(sample.grid.bound_after(holes[-1]), asked.hi)
            raise ExistenceError(
                f"{what} Estimate the curve beyond the hole with {spell_given(clear)}, or "
                'enlarge the risk sets by (n + 1) / n with holes="adjust".',
                Existence(sample),
            )
        if self.holes == "keep":
            return f"T{what[1:]} The curve is kept as it is."
        return (
            f"There is a hole at {sample.name} = {number(holes[0])}{others}. Risk sets were "
            "multiplied by (n + 1) / n, and how much probability passes the hole is due to "
            "that alone."
        )
