"""The rows of a parametric model: their support, their checks, and a distribution for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.common import Bools, Floats
from .._errors import DataError, check_range, number
from .._input.sample._sample import Sample
from .._observation._follow_up import halves_survived
from .._observation._recording import Recording
from ._spline import SplineDistribution, place_knots
from ._time_distributions import (
    SPECIAL,
    GenParetoDistribution,
    GompertzDistribution,
    LocationDistribution,
    MakehamDistribution,
    PolynomialDistribution,
    scaling_weights,
)
from ._time_families import FAMILIES

FAMILY_NAMES = [*FAMILIES, "spline", *SPECIAL]


@dataclass(frozen=True, eq=False)
class RecordedTimes:
    """A sample whose times lie in ``(left, right]``, or are known where those are equal."""

    sample: Sample
    left: Floats
    right: Floats
    family: str

    @cached_property
    def _is_event(self) -> Bools:
        return self.left == self.right

    @cached_property
    def _has_ended(self) -> Bools:
        return self.right < np.inf

    def support(self, given: Any) -> tuple[float, float]:
        """The range to which the distribution is cut: as given, or the family's default."""
        lo, hi = check_range("support", given or (None, None))
        if self.family in FAMILIES:
            return float(max(lo, FAMILIES[self.family].lowest)), hi
        ends, recording = np.r_[self.left, self.right], Recording(self.sample.grid)
        ends = ends[np.isfinite(ends)]
        lower, upper = recording.values(ends, ends)
        floor = 0.0 if ends.min() >= 0 else -np.inf
        first, last = max(lower.start.min(), floor), (upper.start + upper.room).max()
        if self.family in SPECIAL:
            return (float(first), float(last)) if given is None else (lo, hi)
        windows = recording.windows(self.sample.u, self.sample.v)
        reach = max(windows.lower.start.min(), floor)
        if given is None:
            lo, hi = reach, (windows.upper.start + windows.upper.room).max()
        elif lo == -np.inf:
            lo = min(floor if floor == 0 else reach, hi)
        # A hazard must start somewhere; this is so early that next to nothing precedes it.
        return float(first - (last - first) if lo == -np.inf else lo), float(hi)

    def check(self, recording: Recording) -> None:
        """Refuse rows that are impossible under the family, and samples that have no maximum."""
        sample, event, (lo, hi) = self.sample, self._is_event, recording.support
        family, windows = FAMILIES.get(self.family), recording.windows(sample.u, sample.v)
        if not self._has_ended.any():
            raise DataError(
                "every row is censored, so the likelihood has no maximum. Check status."
            )
        if not recording.has_room(windows).any():
            raise DataError("every window has no width within the support. Check u, v and support.")
        is_exact = event & (sample.grid.step == 0)
        halves = halves_survived(sample, event)
        is_empty = ~recording.has_room(recording.observed(self.left, self.right, halves, windows))
        is_empty &= ~is_exact & (recording.has_room(windows) | ~self._has_ended)
        from_zero = family is not None and family.lowest == 0
        refuses_zero = family is not None and not family.takes_zero
        checks = [
            (
                from_zero & (sample.x < 0) & (event | ~self._has_ended | (self.right < 0)),
                f"is {'not positive' if refuses_zero and not sample.grid.step else 'negative'}, "
                f"which the {self.family} family does not allow,",
                'Correct those rows, shift the times, or use "normal" or "sef2".',
            ),
            (
                refuses_zero & is_exact & (sample.x == 0),
                f"is not positive, as the {self.family} family needs,",
                'If 0 means the same day, month or year, pass rounding="dates" or "floor": leaving '
                'those rows out biases the fit. If it is exact, "exponential", "gompertz", '
                '"normal" and "sef2" take a time of 0.',
            ),
            (
                is_empty & ~event & (self.right == sample.u),
                "shares only one point with its window, and a single point has probability 0,",
                'If the numbers are whole days or years, pass rounding="dates". Otherwise correct '
                "those rows.",
            ),
            (
                np.where(
                    (sample.grid.step > 0) | (~event & self._has_ended),
                    is_empty & self._has_ended,
                    ~sample.between(lo, hi) & np.isfinite(self.left),
                ),
                f"is outside the support [{number(lo)}, {number(hi)}]",
                "Widen it.",
            ),
            (
                is_empty & ~self._has_ended,
                "is censored at the very end of its window or of the support",
                "No later time could have been sampled: correct the row, or widen the support.",
            ),
        ]
        for bad, problem, remedy in checks:
            if bad.any():
                raise DataError(f"{sample.name} {problem} in {sample.name_rows(bad)}. {remedy}")
        if from_zero and not sample.x.any():
            raise DataError(f"{sample.name} is 0 in every row, so the likelihood has no maximum.")

    def _typical(self, support: tuple[float, float]) -> Floats:
        """A time for each row, from which to take a scale and first parameters."""
        sample, grid = self.sample, self.sample.grid
        if self._is_event.all() and not grid.step:
            return sample.x
        lower = np.maximum(np.maximum(self.left, sample.u), support[0])
        is_bounded = ~self._is_event & self._has_ended & np.isfinite(lower)
        with np.errstate(invalid="ignore"):
            times = grid.middles(np.where(is_bounded, (lower + sample.x) / 2, sample.x))
        return np.maximum(times, support[0] + grid.step / 3)

    def distribution(
        self, exog: Floats, support: tuple[float, float], df: int | None, knots: Floats | None
    ) -> LocationDistribution | PolynomialDistribution:
        """The family on the scale of these rows."""
        sample, family, ended = self.sample, self.family, self._has_ended
        times, weight = self._typical(support), scaling_weights(sample.weight, ended)
        if family in SPECIAL:
            return PolynomialDistribution(family, times, weight, support)
        if family == "spline":
            placed = place_knots(times[ended], sample.weight[ended], df, knots)
            is_right_truncated = min(sample.v.max(), support[1]) < np.inf
            return SplineDistribution(times, exog, weight, placed, is_right_truncated)
        if family == "genpareto":
            return GenParetoDistribution(times, exog, weight, support[0])
        if family == "gompertz":
            return GompertzDistribution(family, times, exog, weight)
        if family == "makeham":
            return MakehamDistribution(family, times, exog, weight)
        return LocationDistribution(family, times, exog, weight)
