"""Find the windows that lose all their mass, when censored times have no NPMLE."""

from __future__ import annotations

import numpy as np

from ..common import Floats
from ..sweeps import cover_sums, window_sums
from .interior_point import Runs


def mirrored(runs: Runs, size: int) -> Runs:
    """Runs within ``[0, size)``, in reversed time."""
    return Runs(size - runs.hi, size - runs.lo, runs.weight)


def behind_a_hole(sets: Runs, windows: Runs, n_cells: int) -> tuple[int, int] | None:
    """The first and last cell beyond the last hole, if truncation is on one side only.

    The likelihood is then concave in the hazards. It rises for ever with the hazard of a cell that
    nobody is known to have survived and in which somebody may have failed. Newton steps in the
    masses crawl towards that limit, whereas counting finds it at once.
    """
    if (windows.hi == n_cells).all():
        hole = _last_hole(sets, windows, n_cells)
        return None if hole is None else (hole + 1, n_cells - 1)
    if (windows.lo == 0).all():
        hole = _last_hole(mirrored(sets, n_cells), mirrored(windows, n_cells), n_cells)
        return None if hole is None else (0, n_cells - hole - 2)
    return None


def _last_hole(sets: Runs, windows: Runs, n_cells: int) -> int | None:
    survivors = cover_sums(np.ones(len(sets.lo)), windows.lo, sets.lo, n_cells)
    failures = cover_sums((sets.hi < n_cells).astype(float), sets.lo, sets.hi, n_cells)
    holes = np.flatnonzero(((survivors == 0) & (failures > 0))[: windows.lo.max()])
    return int(holes[-1]) if len(holes) else None


def fading_run(sets: Runs, windows: Runs, mass: Floats) -> tuple[int, int] | None:
    """The first and last cell of the run that a solver was emptying when it stopped at `mass`.

    It starts from the windows below the widest gap in log mass. A row whose set loses all its mass
    must lose that of its window too, so the run grows until that holds; None if it takes all.
    """
    held = np.maximum(window_sums(mass, windows.lo, windows.hi), np.finfo(float).tiny)
    levels = np.append(np.unique(held), 1.0)
    is_small = held <= levels[np.diff(np.log(levels)).argmax()]
    lo, hi = windows.lo[held.argmin()], windows.hi[held.argmin()]
    while hi - lo < len(mass):
        joined = ((lo <= sets.lo) & (sets.hi <= hi)) | (
            is_small & (windows.lo < hi) & (lo < windows.hi)
        )
        wider = windows.lo[joined].min(), windows.hi[joined].max()
        if wider == (lo, hi):
            return int(lo), int(hi) - 1
        lo, hi = wider
    return None
