"""Where a step function tau(k), which need not be monotone, is 0, and where it is small.

Far from the data's own slope no pair stays comparable, so tau fades into noise, which has roots
in any sample. Where tau clearly changes sign, the search therefore stops at its two peaks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._engine.common import Floats
from ...base._storage import Stored

Tau = Callable[[float], float]

# The grid is centre + scale * sinh(t): even near the centre, and geometric far from it.
_STEPS = np.linspace(-4, 4, 21)
_FURTHER_STEPS = np.arange(5, 12)
_CLEAR = 2.5  # noise seldom passes this in both directions
_BEYOND_NOISE = 4.0  # nor this in one
_FADED = 1.0
_HALVINGS = 2
_TAU_TOLERANCE = 1e-3
_SLOPE_TOLERANCE = 1e-7  # as a share of the scale


@dataclass(eq=False, repr=False)
class TauGrid(Stored, kind="tau_grid"):
    """Tau at ascending slopes that span the range searched.

    Attributes
    ----------
    slopes, values : ndarray
        A value is NaN where no pair is comparable.
    scale : float
        A change in the slope that reorders many rows.
    ends_at_peaks : bool
        Whether the range was cut where tau begins to fade.
    """

    _saves = "slopes values scale ends_at_peaks"

    slopes: Floats
    values: Floats
    scale: float
    ends_at_peaks: bool

    def roots(self, tau: Tau) -> tuple[Floats, float]:
        """The slopes at which tau changes sign, and the middle one of those between its peaks."""
        values = np.nan_to_num(self.values)
        found, central = [], []
        first, last = sorted([values.argmax(), values.argmin()])
        for left, right in pairwise(np.flatnonzero(values).tolist()):
            if values[left] * values[right] < 0:
                # These differ where tau is 0 over a stretch; the root is then its middle.
                ends = self._edge(tau, left, right, 0), self._edge(tau, right, left, 0)
                found.append(sum(ends) / 2)
                if first <= left < last:
                    central.append(found[-1])
        roots = np.array(found)
        distinct = np.diff(roots, prepend=-np.inf) > 2 * _SLOPE_TOLERANCE * self.scale
        return roots[distinct], central[len(central) // 2] if central else np.nan

    def accepted(self, tau: Tau, z: float) -> Floats:
        """The stretches where ``|tau| <= z``, a row each; infinite at an end of the range."""
        values = np.nan_to_num(self.values)
        side = np.sign(values) * (np.abs(values) > z)
        ends = [-np.inf] if side[0] == 0 else []
        for left in np.flatnonzero(np.diff(side)).tolist():
            if side[left]:
                ends.append(self._edge(tau, left, left + 1, z))
            if side[left + 1]:
                ends.append(self._edge(tau, left + 1, left, z))
        if side[-1] == 0:
            ends.append(np.inf)
        pieces = np.sort(ends).reshape(-1, 2)
        # A rejected single point, which ties can make, does not part two stretches.
        joined = np.flatnonzero(pieces[1:, 0] - pieces[:-1, 1] <= 2 * _SLOPE_TOLERANCE * self.scale)
        return np.delete(pieces, np.r_[2 * joined + 1, 2 * joined + 2]).reshape(-1, 2)

    def _edge(self, tau: Tau, beyond: int, within: int, level: float) -> float:
        """Where tau comes back to `level`, or its negative, between two points of the grid."""
        sign = np.sign(self.values[beyond])
        a, b = self.slopes[beyond], self.slopes[within]
        at_a, at_b = sign * np.nan_to_num(self.values[[beyond, within]]) - level
        is_smooth = True
        while at_a - at_b > _TAU_TOLERANCE:
            if abs(b - a) <= max(_SLOPE_TOLERANCE * self.scale, 8 * np.spacing(abs(a))):
                return _roundest(min(a, b), max(a, b))
            share = 0.5
            if is_smooth:  # aim just past the level, so that the farther end closes in
                target = _TAU_TOLERANCE / 3 * (1 if at_a > -at_b else -1)
                share = (at_a - target) / (at_a - at_b)
            k = a + share * (b - a)
            value = sign * np.nan_to_num(tau(k)) - level
            # Interpolate while that halves the miss; else bisect until tau leaves its two steps.
            is_closer = abs(value) < min(at_a, -at_b) / 2
            is_smooth = is_closer or (not is_smooth and value not in (at_a, at_b))
            if value > 0:
                a, at_a = k, value
            else:
                b, at_b = k, value
        return float(a + at_a / (at_a - at_b) * (b - a))


def _roundest(lo: float, hi: float) -> float:
    """The shortest decimal in a range, so that a jump of gridded data is found exactly."""
    if lo <= 0 <= hi:
        return 0.0
    rounded = (float(f"{(lo + hi) / 2:.{digits}e}") for digits in range(17))
    return next(value for value in rounded if lo <= value <= hi)


def scan(tau: Tau, centre: float, scale: float, bounds: tuple[float, float] | None) -> TauGrid:
    """Evaluate tau over `bounds`, or else over the slopes that the data can tell apart."""
    if bounds is None:
        slopes, ends_at_peaks = _informative(tau, centre, scale)
    else:
        first, last = np.arcsinh((np.array(bounds) - centre) / scale)
        steps = np.linspace(first, last, len(_STEPS))
        slopes = np.r_[bounds, centre + scale * np.sinh(steps[1:-1]), np.clip(0, *bounds)]
        slopes, ends_at_peaks = np.unique(slopes), False
    for _ in range(_HALVINGS):
        size = np.abs(_values(tau, slopes))
        near = np.minimum(size[:-1], size[1:]) < _CLEAR
        slopes = np.union1d(slopes, (slopes[:-1] + slopes[1:])[near] / 2)
    return TauGrid(slopes, np.array([tau(k) for k in slopes]), scale, ends_at_peaks)


def _values(tau: Tau, slopes: Floats) -> Floats:
    return np.nan_to_num([tau(k) for k in slopes])


def _changes_sign(values: Floats) -> bool:
    return bool(values.max() > _CLEAR and values.min() < -_CLEAR)


def _informative(tau: Tau, centre: float, scale: float) -> tuple[Floats, bool]:
    """A grid over the range to search, and whether it ends at the peaks of tau."""
    slopes = np.union1d(centre + scale * np.sinh(_STEPS), [0.0])
    values = _values(tau, slopes)
    for step in _FURTHER_STEPS:
        unfaded = np.abs(values[[0, -1]]) > _FADED
        if _changes_sign(values) or not unfaded.any():
            break
        slopes = np.union1d(slopes, centre + scale * np.sinh([-step, step])[unfaded])
        values = _values(tau, slopes)
    if not _changes_sign(values):
        return slopes, False
    first, last = sorted([values.argmax(), values.argmin()])
    place = np.arange(len(slopes))
    # A swing to the other sign beyond a peak is no fading, but a further root.
    nearer_peak = np.where(place < first, values[first], values[last])
    swings = place[values * np.sign(nearer_peak) < -_BEYOND_NOISE]
    kept = (place >= swings.min(initial=first)) & (place <= swings.max(initial=last))
    return slopes[kept], True
