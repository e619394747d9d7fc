"""The distribution of one limit, when the ends of its support move with the parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine.common import Floats
from .._findings import Finding
from ..families import Law
from ._limit_distribution import FrozenLimit, LimitDistribution
from ._support_ends import (
    LOWER,
    OPEN,
    SIDES,
    UPPER,
    End,
    is_abrupt,
    is_defined,
    possible_shapes,
    standard_ends,
)

_SCALE_IS_REDUNDANT = ("loguniform", "reciprocal")  # it only multiplies both cut points
_MILD_SHAPES = (0.0, 0.1)  # at which a derived end is infinite, or far away
_MOST_WIDENINGS = 60
_LEAST_LOG_DENSITY = -40  # at the start; a row much farther out has no probability left
_CLEAR = 0.01  # spreads by which an end must be out of reach to have no bearing on the fit


def place_limit(
    dist: Law, limit: str, support: Any, values: Floats, weight: Floats, step: float
) -> LimitDistribution:
    """The distribution of a limit on a sample."""
    shapes = possible_shapes(dist)
    if shapes is not None:
        ends = [End.of(dist._distribution, shapes, side) for side in SIDES]
        if _support_moves(dist, shapes, ends):
            return MovingLimitDistribution(dist, limit, support, values, weight, step, shapes, ends)
    return LimitDistribution(dist, limit, support, values, weight, step)


def _support_moves(dist: Law, shapes: dict[str, float], ends: list[End]) -> bool:
    fixed = dist._fixed
    if any(name not in fixed for end in ends for name in end.movers):
        return True
    if "loc" in fixed and "scale" in fixed:
        return False
    finite = [end for end in standard_ends(dist._distribution, shapes) if np.isfinite(end)]
    moves_with_scale = "loc" in fixed and len(finite) == 1 and finite[0] != 0  # as for pareto
    return moves_with_scale or any(end.is_derived for end in ends)


class MovingLimitDistribution(LimitDistribution, kind="moving_limit_law"):
    """A `LimitDistribution` whose standard support is not the same for all parameters.

    An end at which the density stops short is no regular parameter. It is *anchored* at the given
    support or at the data's, which settles one parameter: ``loc``, then ``scale``, then a cut
    point. An end that the density fades into is *estimated* with the rest, and a given support
    cuts the distribution.
    """

    _saves = "_held _cut_points _derived _first"

    def __init__(
        self,
        dist: Law,
        limit: str,
        support: Any,
        values: Floats,
        weight: Floats,
        step: float,
        shapes: dict[str, float],
        ends: list[End],
    ) -> None:
        self._read(dist, limit, support, values, weight, step)
        distribution, self._held = dist._distribution, dict(dist._fixed)
        self._cut_points = [None if end.cut_point in self._held else end.cut_point for end in ends]
        if distribution.name in _SCALE_IS_REDUNDANT and all(self._cut_points):
            self._held.setdefault("scale", 1.0)
        shapes = self._first_shapes(shapes, ends)
        self._ends = standard_ends(distribution, shapes)
        self._derived = [end.is_derived for end in ends]
        self._anchored = tuple(self._is_anchored(shapes, ends[side], side) for side in SIDES)
        self.from_data = tuple((np.array(self._anchored) & np.isinf(self._given)).tolist())
        self.lo, self.hi = self._support_for(values, weight)
        taken = {*self._held, *self._settled()}
        self.names = [name for name in (*dist._shapes, "loc", "scale") if name not in taken]
        self._positive = [
            name in ("scale", self._measured_from_lower)
            or (name != "loc" and not is_defined(distribution, shapes | {name: -0.5}))
            for name in self.names
        ]
        self._first = self._covering_start(shapes, ends, values)

    def _first_shapes(self, shapes: dict[str, float], ends: list[End]) -> dict[str, float]:
        """Where none was chosen, shapes that leave the data room."""
        dist = self.dist
        wishes: list[tuple[str, tuple[float, ...]]] = [
            (name, _MILD_SHAPES) for end in ends if end.is_derived for name in end.movers
        ]
        if lower := self._cut_points[LOWER]:  # the mode inside, or else a start in the data's unit
            in_units = [self._spread / self._held["scale"]] if "scale" in self._held else []
            wishes.append((lower, (-1.0, *in_units)))
        for name, values in wishes:
            if name in dist._fixed or name in dist._start:
                continue
            for value in values:
                trial = shapes | {name: value}
                if name == lower and "scale" in self._held and (upper := self._cut_points[UPPER]):
                    trial[upper] = value + 1  # it will be settled, and need only be possible
                if is_defined(dist._distribution, trial):
                    shapes = trial
                    break
        return shapes

    def _is_anchored(self, shapes: dict[str, float], end: End, side: int) -> bool:
        held = self._held
        if np.isinf(self._ends[side]):
            return False
        if not end.is_derived:
            can_move = self._cut_points[side] or ("scale" not in held and self._ends[side] != 0)
            return bool(can_move) or "loc" not in held
        if "loc" in held:
            return False
        is_known = np.isfinite(self._given[side]) and all(name in held for name in end.movers)
        return bool(is_known) or is_abrupt(self.dist._distribution, shapes, side)

    def _settled(self) -> list[str]:
        """The parameters that the anchored ends determine, one each."""
        cut_points = [name for name in reversed(self._cut_points) if name]
        order = [*cut_points, "scale"] if "loc" in self._held else ["loc", "scale", *cut_points]
        available = [name for name in order if name not in self._held]
        if len(available) < sum(self._anchored) or (
            "loc" in self._held and all(self._anchored) and not cut_points
        ):
            name = self.dist._distribution.name
            raise ValueError(f"fix both loc and scale of {name}, or give a support")
        return available[: sum(self._anchored)]

    def _covering_start(self, shapes: dict[str, float], ends: list[End], values: Floats) -> Floats:
        """A first `eta` at which no row lies beyond an estimated end, or hopelessly far out."""
        first, extremes = dict(shapes), np.array([values.min(), values.max()])
        if upper := self._measured_from_lower:
            first[upper] -= self._ends[LOWER]
        chosen = self._eta_for(self.dist._start | first)
        eta, least = chosen.copy(), _LEAST_LOG_DENSITY if "scale" in self.names else -np.inf
        movers = [k for end in ends if end.is_derived for k in end.movers]
        for _ in range(_MOST_WIDENINGS if self._estimated else 0):
            with np.errstate(all="ignore"):
                if (self.at(eta).logpdf(extremes) > least).all():
                    return eta
            for k, name in enumerate(self.names):
                if name == "scale":
                    eta[k] += np.log(2)
                elif name in movers and "scale" not in self.names:
                    eta[k] = eta[k] - np.log(2) if self._positive[k] else eta[k] / 2
        return chosen

    @property
    def _measured_from_lower(self) -> str | None:
        """A free upper cut point, which `eta` holds as the log of its distance from the lower."""
        upper = self._cut_points[UPPER]
        return upper if upper in self.names and np.isfinite(self._ends[LOWER]) else None

    @property
    def _estimated(self) -> list[int]:
        return [side for side in SIDES if self._derived[side] and not self._anchored[side]]

    def start(self) -> Floats:
        """A first value of `eta`."""
        return self._first.copy()

    def probe(self) -> Floats:
        """The start itself: any other `eta` may leave rows beyond an estimated end."""
        return self.start()

    def uniform_member(self) -> None:
        """None: these families are uniform only in a limit, or at shapes other than 1."""

    def natural(self, eta: Floats) -> Floats:
        """The free parameters on SciPy's scale."""
        values, lower = super().natural(eta), self._cut_points[LOWER]
        if upper := self._measured_from_lower:
            floor = values[self.names.index(lower)] if lower in self.names else self._ends[LOWER]
            values[self.names.index(upper)] += floor
        return values

    def _parameters(self, eta: Floats) -> tuple[dict[str, float], float, float]:
        """The shapes, ``loc`` and ``scale``, with the settled ones worked out."""
        values = self._held | dict(zip(self.names, self.natural(eta).tolist(), strict=True))
        support, ends = (self.lo, self.hi), np.array(self._ends)
        if any(self._derived):
            ends[:] = standard_ends(self.dist._distribution, self._shapes_in(values))
        known = []  # the anchored sides whose standard end needs neither loc nor scale
        for side, name in zip(SIDES, self._cut_points, strict=True):
            if name in values:
                ends[side] = values[name]
            if self._anchored[side] and (name is None or name in values):
                known.append(side)
        if "scale" not in values and "loc" in values:
            values["scale"] = (support[known[0]] - values["loc"]) / ends[known[0]]
        elif "scale" not in values:
            values["scale"] = (self.hi - self.lo) / (ends[UPPER] - ends[LOWER])
        if "loc" not in values:
            values["loc"] = support[known[0]] - ends[known[0]] * values["scale"]
        for end, name in zip(support, self._cut_points, strict=True):
            if name is not None and name not in values:
                values[name] = (end - values["loc"]) / values["scale"]
        return self._shapes_in(values), values["loc"], values["scale"]

    def _shapes_in(self, values: dict[str, float]) -> dict[str, float]:
        return {name: values[name] for name in self.dist._shapes}

    def _own_ends(self, eta: Floats) -> list[float]:
        """The estimated ends in the data's unit; the others count as open."""
        shapes, loc, scale = self._parameters(eta)
        ends = standard_ends(self.dist._distribution, shapes)
        return [loc + scale * ends[s] if s in self._estimated else OPEN[s] for s in SIDES]

    def at(self, eta: Floats) -> FrozenLimit:
        """The distribution at one value of the parameters."""
        shapes, loc, scale = self._parameters(eta)
        frozen = _FrozenCut if any(self._cut_points) else FrozenLimit
        return frozen(
            self.dist._distribution, list(shapes.values()), loc, scale, self._cut, self._spread
        )

    def reach(self) -> tuple[float, float]:
        """Where the distribution can have mass, whatever the free parameters."""
        own = list(OPEN)
        for side in SIDES:
            if "loc" in self._held and not (self._anchored[side] or self._derived[side]):
                own[side] = self._held["loc"] + self._ends[side] * self._held.get("scale", 1.0)
        return max(self.lo, own[LOWER]), min(self.hi, own[UPPER])

    def irregularity(self, eta: Floats, earliest: float, latest: float) -> str | None:
        """Why Wald inference fails at `eta`, if it does, for limits observed in that range."""
        distribution, shapes = self.dist._distribution, self._parameters(eta)[0]
        margin, ends = _CLEAR * self._spread, self._own_ends(eta)
        for side in self._estimated:
            in_reach = (
                max(earliest, self.lo) - margin <= ends[side] <= min(latest, self.hi) + margin
            )
            if in_reach and is_abrupt(distribution, shapes, side):
                start = ", ".join(f'"{name}": {_rounded_up(v):g}' for name, v in shapes.items())
                return (
                    f"the likelihood of the windows has no regular maximum: the fitted "
                    f"{distribution.name} stops abruptly at the {('lower', 'upper')[side]} end of "
                    f"{self.limit}, near {ends[side]:.4g}, so no standard error would hold. With "
                    f"Law(stats.{distribution.name}, start={{{start}}}) that end is not estimated: "
                    "it is placed by the support, if you know it, or else by the data."
                )
        return None

    def notes(self) -> list[Finding]:
        """What the summary must say about the distribution."""
        findings = super().notes()
        if any(self.from_data) and self.names:
            message = (
                f"The parameters of {self.limit} and their standard errors are for the "
                "distribution on that support: they do not allow for the error in its ends."
            )
            findings.append(Finding("support_taken_as_known", message))
        if self._held != self.dist._fixed:
            message = f"The scale of {self.limit} is held at 1, since a and b make it redundant."
            findings.append(Finding("scale_held", message))
        return findings


def _rounded_up(shape: float) -> float:
    """Two decimals, away from zero, which keeps an abrupt end abrupt."""
    return float(np.sign(shape) * np.ceil(abs(shape) * 100) / 100)


class _FrozenCut(FrozenLimit):
    """Its density is positive at its ends, past which rounding error must not push a row."""

    def _z(self, t: Floats) -> Floats:
        return np.clip(super()._z(t), *self._standard.support(*self._shapes))
