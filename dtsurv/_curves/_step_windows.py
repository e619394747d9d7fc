"""What a step curve says of given windows, for nowcasts and for checks of the fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._engine.common import Floats
from .._engine.ranks import locate
from .._input.sample._sample import Sample, just_after
from .._observation._coverage import Coverage, coverage_of
from ..base._pointwise import steps_taken
from ._fit_check import Bins, bins_of_times, shares_of_steps
from ._nowcast import Windows

if TYPE_CHECKING:
    from ._curve import CurveResults


@dataclass(frozen=True, eq=False)
class StepWindows:
    """The `WindowModel` of a curve that was fitted to `sample`."""

    results: CurveResults
    sample: Sample

    def covariates_of(self, cohorts: pd.DataFrame | None) -> Floats:
        """None."""
        return np.empty((len(self.sample if cohorts is None else cohorts), 0))

    def _coverage(self, windows: Windows) -> Coverage:
        """Over the cells: one for the mass before the times, those, and the mass beyond."""
        curve = self.results._curve
        times = np.r_[-np.inf, curve.times, np.inf]
        u, v = just_after(windows.u) if self.sample.is_left_open else windows.u, windows.v
        lo, hi = locate(times, u, "left"), locate(times, v, "right")
        hi[v > curve.horizon] = len(times)
        return coverage_of(curve.grid, times, u, v, lo, hi)

    def probabilities(self, windows: Windows) -> Floats:
        """The mass that each holds."""
        curve = self.results._curve
        masses = np.r_[curve.mass_before, curve.mass, curve.mass_beyond]
        return self._coverage(windows).window_sums(masses)

    def variances_of(self, windows: Windows, weights: sparse.csr_array) -> Floats:
        """One gradient in the masses for each row of `weights`."""
        coverage, n_cells = self._coverage(windows), len(self.results._curve.times) + 2

        def gradients() -> Iterator[Floats]:
            for own in map(slice, weights.indptr[:-1], weights.indptr[1:]):
                yield coverage.take(weights.indices[own]).cover_sums(weights.data[own], n_cells)[1:]

        return self.results._covariance.variances_of(gradients())

    def unobserved_times(self) -> tuple[float | None, float | None]:
        """From the reach of the windows."""
        curve, reach = self.results._curve, self.results._reach()
        may_go_on = not curve.mass_beyond and reach.is_cut_off(curve.cell_masses)
        return reach.lo if reach.begins_after(0) else None, curve.times[-1] if may_go_on else None

    def bins(self) -> Bins:
        """For `fitted_counts`."""
        curve, sample = self.results._curve, self.sample
        whole = curve.sf[np.r_[0, steps_taken(curve.times, sample.ranks.times, curve.precision)]]
        in_halves = np.interp(np.arange(2 * len(whole) - 1) / 2, range(len(whole)), whole)
        with np.errstate(divide="ignore"):
            cumhaz = -np.log(in_halves)
        shares = shares_of_steps(sample, self.results.model._by_row.get("event"), cumhaz.take)
        return Bins(sample, bins_of_times(sample.ranks.times, sample), shares)
