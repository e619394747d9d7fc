"""How the ends of a SciPy distribution's support depend on its shapes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..families import Law

LOWER, UPPER = SIDES = (0, 1)
OPEN = (-np.inf, np.inf)
_NUDGE = 0.01
_TAIL_PROBS = np.array([1e-3, 1e-5])
_IRREGULAR_POWER = 0.499  # a half, less the error of measuring it


def standard_ends(distribution: Any, shapes: dict[str, float]) -> tuple[float, float]:
    """The ends of the support at ``loc=0`` and ``scale=1``; NaN for impossible shapes."""
    if distribution.name == "pearson3" and (skew := shapes["skew"]):  # SciPy reports no end
        return (-2 / skew, np.inf) if skew > 0 else (-np.inf, -2 / skew)
    with np.errstate(all="ignore"):
        lo, hi = distribution.support(**shapes)
    return float(lo), float(hi)


def is_defined(distribution: Any, shapes: dict[str, float]) -> bool:
    """Whether the distribution has these shapes."""
    return not np.isnan(standard_ends(distribution, shapes)).any()


def is_abrupt(distribution: Any, shapes: dict[str, float], side: int) -> bool:
    """Whether the density falls to an end no faster than in a straight line.

    The information on such an end is infinite, so its estimate is not normal (Smith 1985). The
    distance to the end then shrinks at least as fast as the square root of the tail's probability.
    """
    end = standard_ends(distribution, shapes)[side]
    if not np.isfinite(end):
        return False
    with np.errstate(all="ignore"):
        far, near = abs(end - (distribution.ppf, distribution.isf)[side](_TAIL_PROBS, **shapes))
    return not near > far * (_TAIL_PROBS[1] / _TAIL_PROBS[0]) ** _IRREGULAR_POWER


def possible_shapes(dist: Law) -> dict[str, float] | None:
    """Shapes that the distribution has, with those that were fixed or given a start."""
    chosen = {k: value for k, value in (dist._start | dist._fixed).items() if k in dist._shapes}
    others = [name for name in dist._shapes if name not in chosen]
    beside = [near for value in chosen.values() for near in (value + 1, value / 2, value - 1)]
    for values in product([1.0, 2.0, *beside], repeat=len(others)):
        shapes = chosen | dict(zip(others, values, strict=True))
        if is_defined(dist._distribution, shapes):
            return shapes
    return None


@dataclass(frozen=True)
class End:
    """One end of a support.

    Attributes
    ----------
    movers : list of str
        The shapes that it moves with.
    cut_point : str or None
        The shape that is the end itself, as ``b`` is for ``truncnorm``.
    """

    movers: list[str]
    cut_point: str | None

    @classmethod
    def of(cls, distribution: Any, shapes: dict[str, float], side: int) -> End:
        """Find out by moving each of `shapes` in turn."""
        end, movers, cut_point = standard_ends(distribution, shapes)[side], [], None
        for name, value in shapes.items():
            trials = np.array([value + _NUDGE, value - _NUDGE, -value])
            ends = np.array([standard_ends(distribution, shapes | {name: t})[side] for t in trials])
            defined = ~np.isnan(ends)
            if (ends != end)[defined].any():
                movers.append(name)
                if (ends == trials)[defined].all():
                    cut_point = name
        return cls(movers, cut_point)

    @property
    def is_derived(self) -> bool:
        """Whether it is a function of the shapes, as ``1 / c`` is for ``genextreme``."""
        return bool(self.movers) and self.cut_point is None
