"""Averages over where in its step a rounded value lay."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy import special

from .._engine.common import Floats
from ._grid import Grid


@cache
def gauss_nodes(n_nodes: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes on [0, 1], with weights that sum to 1."""
    return special.roots_sh_legendre(n_nodes)


def step_nodes(
    step: float, kinks: Iterable[float], n_nodes: int = 12, crowding: int = 2
) -> tuple[Floats, Floats]:
    """Offsets from the start of a step, with weights that sum to 1.

    The rule is split wherever one of the times `kinks` lies in its own step. The nodes of each
    piece crowd to its ends, where a density may have a pole, as a power `crowding` does to 0.
    """
    even, weights = gauss_nodes(n_nodes)
    nodes = special.betainc(crowding, crowding, even)
    weights = weights * (even * (1 - even)) ** (crowding - 1) / special.beta(crowding, crowding)
    shares = [kink / step % 1 for kink in kinks if np.isfinite(kink)]
    breaks = np.unique(np.round([0.0, 1.0, *shares], 9))
    widths = np.diff(breaks)[:, None]
    return step * (breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def density_slopes(grid: Grid, times: Floats, mass: Floats) -> Floats:
    """How much the density rises across each step, over its mean there, from the steps beside it.

    At most 2 either way, so that a straight line stays positive.
    """

    def beside(steps: int) -> Floats:
        return looked_up(times, mass, grid.shifted(times, steps))

    rise = (beside(1) - beside(-1)) / 2
    for end, inward in ((0, 1), (-1, -1)):  # beyond these the masses are unknown, not zero
        near, far = beside(inward)[end], beside(2 * inward)[end]
        rise[end] = inward * (4 * near - far - 3 * mass[end]) / 2 if near and far else 0.0
    return np.clip(rise / mass, -2, 2)


def looked_up(times: Floats, values: Floats, wanted: Floats) -> Floats:
    """The value at each of `wanted`, or 0 where that is none of the ascending `times`."""
    at = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    return np.where(times[at] == wanted, values[at], 0.0)
