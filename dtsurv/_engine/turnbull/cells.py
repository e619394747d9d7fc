"""Turnbull's cells, and his estimate on them given that the time lies in a target range.

Rows are runs of *positions*: 2k + 1 is the k-th distinct value, and 2k the gap before it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints
from ..ranks import locate
from ..sweeps import cover_sums
from .censored import CensoredFit, solve_censored, some_runs
from .interior_point import Runs
from .vanishing import behind_a_hole, mirrored

MOST_UNPLACED = 0.5  # the share of the mass that an estimate may leave open and still be one
_LEAST_DRIFT = 1e-3  # relative to the largest; below it F does not move along a flat direction


class TurnbullFit(NamedTuple):
    """The outcome of `solve_turnbull`. Stretches are pairs of positions ``[start, stop)``.

    Attributes
    ----------
    starts, stops, mass : ndarray
        The cells in the target, and their masses given it.
    solver : CensoredFit
        The fit on all cells.
    used : ndarray
        False for the rows that a hole outside the target cuts off from it.
    emptied : stretch or None
        If there is no maximiser: where the mass goes to zero.
    loose : stretch or None
        If there are many: where it can move.
    free : stretch or None
        Cells that could have any mass at all, and were given none.
    is_blank : bool
        Whether only rows that `say_nothing` reach those cells.
    split : (float, float)
        The mass of the cell that each end of the target cuts through. All of it was kept.
    stranded : float
        The weight of the censored rows that say nothing and lie where there is no mass.
    """

    starts: Ints
    stops: Ints
    mass: Floats
    solver: CensoredFit
    used: Bools
    emptied: tuple[int, int] | None = None
    loose: tuple[int, int] | None = None
    free: tuple[int, int] | None = None
    is_blank: bool = False
    split: tuple[float, float] = (0.0, 0.0)
    stranded: float = 0.0

    @property
    def has_masses(self) -> bool:
        """Whether the masses are determined, apart from `free` and `split` cells."""
        return self.emptied is None and self.loose is None

    @property
    def is_unique(self) -> bool:
        """Whether the masses can represent all maximisers."""
        settled = self.free is None or self.is_blank
        return self.has_masses and settled and sum(self.split) <= MOST_UNPLACED


def is_exact(sets: Runs) -> Bools:
    """Which rows are one value."""
    return (sets.hi - sets.lo == 1) & (sets.lo % 2 == 1)


def say_nothing(sets: Runs, windows: Runs) -> Bools:
    """Which rows are censored over their whole window, but perhaps for the instant of entry."""
    return ~is_exact(sets) & (sets.lo - windows.lo <= 1) & (sets.hi == windows.hi)


def innermost_cells(sets: Runs, windows: Runs) -> tuple[Ints, Ints]:
    """The runs of positions that alone can have mass (Turnbull 1976; Frydman 1994).

    Mass gains by moving into a censoring set or out of a window, so each such run goes from the
    start of a set or the end of a window to the very next end of a set or start of a window.
    """
    opening, closing = _distinct(sets.lo, windows.hi), _distinct(sets.hi, windows.lo)
    following = np.append(closing, np.iinfo(np.int32).max)[
        np.searchsorted(closing, opening, "right")
    ]
    innermost = following <= np.append(opening[1:], closing[-1])
    starts, stops = opening[innermost], following[innermost]
    covered = _covered(on_cells(sets, starts, stops), len(starts))
    return starts[covered], stops[covered]


def on_cells(runs: Runs, starts: Ints, stops: Ints) -> Runs:
    """Runs of positions as runs of the cells inside them."""
    return Runs(locate(starts, runs.lo, "left"), locate(stops, runs.hi, "right"), runs.weight)


def _distinct(*positions: Ints) -> Ints:
    # Positions are few enough to count, which beats sorting them.
    return np.flatnonzero(np.bincount(np.concatenate(positions)) > 0)


def bearing_on(sets: Runs, windows: Runs, target: tuple[int, int]) -> Bools:
    """Which rows are needed for the distribution given the target.

    Where no interval straddles a bound, dropping the rows beyond it leaves the likelihood given
    the target. A straddling row can be neither dropped nor clipped: the first loses the events
    just inside the bound, and the second adds those just outside. The mass outside is then a
    nuisance parameter, so the cut moves outwards to the first place that nothing straddles.
    """
    top, exact = max(int(windows.hi.max()), target[1]), is_exact(sets)
    above = _above_cut(sets, windows, exact, target[0])
    return above & _above_cut(mirrored(sets, top), mirrored(windows, top), exact, top - target[1])


def _above_cut(sets: Runs, windows: Runs, exact: Bools, bound: int) -> Bools:
    # A set that runs to the end of its window says nothing about the times above a cut inside it.
    endless = ~exact & (sets.hi == windows.hi)
    size = max(int(sets.hi.max()), bound) + 1
    straddling = cover_sums((~endless).astype(float), sets.lo + 1, sets.hi, size)
    cut = np.flatnonzero(straddling[: bound + 1] == 0)[-1]
    return (sets.lo > cut) | ((sets.lo == cut) & ~(endless & (windows.lo < cut)))


def solve_turnbull(sets: Runs, windows: Runs, target: tuple[int, int]) -> TurnbullFit:
    """Maximise the likelihood of all rows, and condition on the positions in `target`."""
    used = np.ones(len(sets.lo), bool)
    while True:
        rows = some_runs(sets, used), some_runs(windows, used)
        starts, stops, solver, free = _fit_cells(*rows)
        inside = _overlapping(starts, stops, target)
        if solver.emptied is None:
            break
        first, last = solver.emptied
        emptied = int(starts[first]), int(stops[last])
        # The likelihood has a limit, in which the emptied windows and the others part company.
        # That is no obstacle if the target lies with one of the two.
        window_cells = on_cells(windows, starts, stops)
        fading = (first <= window_cells.lo) & (window_cells.hi <= last + 1)
        n_fading = inside[first : last + 1].sum()
        remaining = used & (fading if n_fading else ~fading)
        if 0 < n_fading < inside.sum() or remaining.sum() in (0, used.sum()):
            return TurnbullFit(starts, stops, solver.mass, solver, used, emptied=emptied)
        used = remaining

    total = solver.mass[inside].sum()
    if total == 0:
        return TurnbullFit(starts, stops, solver.mass, solver, used, emptied=target)
    fit = TurnbullFit(starts[inside], stops[inside], solver.mass[inside] / total, solver, used)
    fit = _clip_to_target(fit, target)
    if solver.flat is not None:
        moved = np.cumsum(solver.flat[inside])
        drift = np.abs(moved - moved[-1] * np.cumsum(fit.mass))[:-1] / total
        fit = _merge_loose(fit, drift > _LEAST_DRIFT * np.abs(np.cumsum(solver.flat)).max())

    free = free[:, _overlapping(free[0], free[1], target)]
    if free.size:
        informing = on_cells(some_runs(rows[1], ~say_nothing(*rows)), free[0], free[1])
        is_blank = bool((informing.lo >= informing.hi).all())
        stretch = max(int(free[0, 0]), target[0]), min(int(free[1, -1]), target[1])
        fit = fit._replace(free=stretch, is_blank=is_blank)
    has_mass = solver.mass > 0
    touched = on_cells(rows[0], stops[has_mass] - 1, starts[has_mass] + 1)  # overlapping cells
    stranded = (touched.lo >= touched.hi) & _overlapping(rows[0].lo, rows[0].hi, target)
    return fit._replace(stranded=float(rows[0].weight @ stranded))


def _fit_cells(sets: Runs, windows: Runs) -> tuple[Ints, Ints, CensoredFit, Ints]:
    """The cells and their fit; and the starts and stops of cells whose mass changes nothing."""
    starts, stops = innermost_cells(sets, windows)
    exact, free = is_exact(sets), np.empty((2, 0), int)
    # A censored row whose set fills its window has likelihood 1 for any masses. Kept, it would
    # split cells for nothing, and its window could lose its mass to a part of the same interval.
    while True:
        set_cells, window_cells = on_cells(sets, starts, stops), on_cells(windows, starts, stops)
        informative = exact | (set_cells.lo > window_cells.lo) | (set_cells.hi < window_cells.hi)
        if informative.all() or not informative.any():
            break
        sets, windows, exact = (
            some_runs(sets, informative),
            some_runs(windows, informative),
            exact[informative],
        )
        # A cell in none of the other sets has no mass if it is in one of their windows.
        uncovered = ~_covered(some_runs(window_cells, informative), len(starts))
        free = np.sort(np.c_[free, [starts[uncovered], stops[uncovered]]])
        covered = _covered(some_runs(set_cells, informative), len(starts))
        starts, stops = starts[covered], stops[covered]
    edges = _distinct(set_cells.lo, set_cells.hi, window_cells.lo, window_cells.hi)
    if len(edges) <= len(starts):  # cells that no row tells apart become one
        starts, stops = starts[edges[:-1]], stops[edges[1:] - 1]
        set_cells, window_cells = on_cells(sets, starts, stops), on_cells(windows, starts, stops)
    if (emptied := behind_a_hole(set_cells, window_cells, len(starts))) is not None:
        solver = CensoredFit(np.zeros(len(starts)), np.nan, 0, np.inf, emptied=emptied)
    else:
        solver = solve_censored(set_cells, window_cells, np.ones(len(starts)))
    return starts, stops, solver, free


def _clip_to_target(fit: TurnbullFit, target: tuple[int, int]) -> TurnbullFit:
    # One position too many is the bound itself, which has no mass as a point of a longer cell.
    below = float(fit.mass[0]) if fit.starts[0] < target[0] - 1 else 0.0
    above = float(fit.mass[-1]) if fit.stops[-1] > target[1] + 1 else 0.0
    starts, stops = np.maximum(fit.starts, target[0]), np.minimum(fit.stops, target[1])
    return fit._replace(starts=starts, stops=stops, split=(below, above))


def _merge_loose(fit: TurnbullFit, loose: Bools) -> TurnbullFit:
    """Where an ambiguity is local, it only widens the stretch in which mass is not placed."""
    firsts = np.flatnonzero(np.r_[True, ~loose])
    sizes, mass = np.diff(firsts, append=len(fit.mass)), np.add.reduceat(fit.mass, firsts)
    if mass[sizes > 1].sum() > MOST_UNPLACED:
        after = np.flatnonzero(loose)
        return fit._replace(loose=(int(fit.starts[after[0]]), int(fit.stops[after[-1] + 1])))
    return fit._replace(starts=fit.starts[firsts], stops=fit.stops[firsts + sizes - 1], mass=mass)


def _overlapping(starts: Ints, stops: Ints, target: tuple[int, int]) -> Bools:
    return (starts < target[1]) & (stops > target[0])


def _covered(runs: Runs, n_cells: int) -> Bools:
    return cover_sums(np.ones(len(runs.lo)), runs.lo, runs.hi, n_cells) > 0
