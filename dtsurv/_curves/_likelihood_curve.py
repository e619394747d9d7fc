"""Curves that maximise a likelihood: errors from its information or, for a survey, its sandwich."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .._engine.common import Floats, Ints
from .._engine.ranks import locate
from .._input._sample import Sample, just_after
from .._observation._coverage import Coverage, coverage_of
from ..base._pointwise import steps_taken
from ._curve import CurveResults
from ._fit_check import FitCheck, Shares, shares_of_steps
from ._knots import KnotErrors
from ._nowcast import Nowcasting, Windows
from ._time_left import begins_after

MOST_EXACT_SOLVES = 20


class LikelihoodCurveResults(Nowcasting, FitCheck, CurveResults):
    """What the NPMLE and the product-limit estimate share.

    A `slope` below is the derivative of a statistic in every mass, and lastly in the mass beyond.
    """

    def _model_variance_of(self, slope: Floats) -> float:
        """From the information."""
        raise NotImplementedError

    def _model_variance(self) -> Floats:
        """That of F at every time, from the information."""
        raise NotImplementedError

    def _model_paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def _rough_sandwich(self) -> Floats:
        """Variances of F that jump where the sandwich's do, at rows of large survey weight."""
        raise NotImplementedError

    def _influence_on(self, slope: Floats) -> Floats:
        """The derivative of a statistic in each row's weight."""
        raise NotImplementedError

    def _cdf_response(self, change: Floats) -> Floats:
        """The change of F at every time under a small change of the rows' weights."""
        raise NotImplementedError

    def _slope_of_cdf(self, rank: int) -> Floats:
        """Nonzero on the lighter side only, which keeps a far tail accurate."""
        below = np.arange(len(self._times) + 1) <= rank
        return below.astype(float) if self._cdf[rank + 1] < 0.5 else below - 1.0

    def _variances_of(self, slopes: Iterable[Floats]) -> Floats:
        if not self._is_survey:
            return np.array([self._model_variance_of(slope) for slope in slopes])
        sample = self._fitted_sample()
        influences = (self._influence_on(slope) for slope in slopes)
        return np.array([max(values @ sample.pooled(values), 0.0) for values in influences])

    def _sandwich_at(self, ranks: Ints) -> Floats:
        sample, cov = self._fitted_sample(), np.empty((len(ranks), len(ranks)))
        for k, rank in enumerate(ranks):
            pooled = sample.pooled(self._influence_on(self._slope_of_cdf(rank)))
            cov[k] = self._cdf_response(pooled)[ranks]
        return (cov + cov.T) / 2

    @cached_property
    def _knots(self) -> KnotErrors:
        return KnotErrors(self._cdf[1:], self._sf[1:], self._sandwich_at)

    def _compute_variance(self) -> Floats:
        if self._is_survey:
            return self._knots.variance(self._rough_sandwich())
        return self._model_variance()

    def _compute_mean_variance(self) -> float:
        return float(self._variances_of([self._cells.capped(np.inf) - self._mean])[0])

    def _draw_paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        return (self._knots.draw if self._is_survey else self._model_paths)(ranks, size, rng)

    def _solves_for_errors(self) -> bool:
        """Whether the whole curve's errors are approximate, and exact ones can be solved for."""
        return self._is_survey and self.model._stored_sample is not None

    def _se_at(self, steps: Ints) -> Floats:
        distinct, position = np.unique(steps, return_inverse=True)
        if not self._solves_for_errors() or len(distinct) > MOST_EXACT_SOLVES:
            return super()._se_at(steps)
        inner, variances = (distinct > 0) & (self._sf[distinct] > 0), np.zeros(len(distinct))
        variances[inner] = self._variances_of(map(self._slope_of_cdf, distinct[inner] - 1))
        return np.sqrt(variances)[position]

    def _coverage(self, windows: Windows) -> Coverage:
        """Windows over the cells: one for the mass before the times, those, and the mass beyond."""
        times, grid = np.r_[-np.inf, self._times, np.inf], self._grid
        is_open = self._fitted_sample().is_left_open
        u, v = just_after(windows.u) if is_open else windows.u, windows.v
        lo, hi = locate(times, u, "left"), locate(times, v, "right")
        hi[v > self._horizon] = len(times)
        return coverage_of(grid, times, u, v, lo, hi)

    def _seen_chance(self, windows: Windows) -> Floats:
        masses = np.r_[self._mass_before, self._mass, self.mass_beyond]
        return self._coverage(windows).window_sums(masses)

    def _chance_variances(self, windows: Windows, loads: sparse.csr_array) -> Floats:
        whole = self._coverage(windows)

        def slopes() -> Iterator[Floats]:
            for first, stop in zip(loads.indptr[:-1], loads.indptr[1:], strict=True):
                rows = loads.indices[first:stop]
                yield whole.take(rows).cover_sums(loads.data[first:stop], len(self._times) + 2)[1:]

        return self._variances_of(slopes())

    def _unseen_times(self) -> tuple[float | None, float | None]:
        lo = self._covered()[0]
        return (
            lo if begins_after(self._cells, lo, 0) else None,
            self._times[-1] if self._may_go_on() else None,
        )

    def _shares(self, sample: Sample) -> Shares:
        taken = steps_taken(self._times, sample.ranks.times, self._precision)
        whole = self._sf[np.r_[0, taken]]
        with np.errstate(divide="ignore"):
            cumhaz = -np.log(
                np.interp(np.arange(0, len(taken) + 0.1, 0.5), range(len(whole)), whole)
            )
        return shares_of_steps(sample, self.model._by_row.get("event"), cumhaz.take)

    def remove_data(self) -> None:
        """Discard the rows. The curve, its intervals and the summary remain, with its times."""
        super().remove_data()
        vars(self).pop("_knots", None)
