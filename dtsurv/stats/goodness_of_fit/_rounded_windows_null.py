"""The null samples of `TruncationGOF`, for rounded records."""

from __future__ import annotations

import numpy as np

from ..._engine.common import Floats
from ..._weighting._npmle_fit import NpmleFit
from ..._weighting._window_fit import WindowFit, WindowLikelihood
from ..._weighting._window_rounding import RoundedWindowDistribution
from ._gof_distances import recorded_distances
from ._matched_draws import matched_draw
from ._recorded_rows import RecordedFit, RecordedRows

_INSIDE = 1e-6  # keeps a level from rounding into the next record's share


class RoundedWindowsNull:
    """Draws an exact time and an exact window that holds it, and rounds both.

    Unlike `ExactWindowsNull` it keeps no window that fixed a support: on a grid that makes the
    tests of a beta distribution reject too often.

    Attributes
    ----------
    times, points, sampled_cdf : ndarray
        Exact times `points`, with the record of each and their distribution after truncation.
    is_conditional : bool
        Whether every record keeps its `count`, and the windows are matched to the parameters.
    """

    def __init__(self, fit: NpmleFit, parametric: WindowFit, is_conditional: bool) -> None:
        sample, times = fit.sample, fit.sample.ranks.times
        assert isinstance(parametric.dist, RoundedWindowDistribution)
        self.dist, self.eta = parametric.dist, parametric.eta
        self.information, self.is_conditional = parametric.information, is_conditional
        self.count, self.is_left_open = np.rint(fit.count).astype(int), sample.is_left_open
        dist = self.dist.at(self.eta)
        points, prob = dist.within(times)
        self.times, self.points = np.repeat(times, prob.shape[1]), points.ravel()
        sampled = np.cumsum((1 / prob.sum(axis=1) if is_conditional else fit.mass)[:, None] * prob)
        self.sampled_cdf = sampled / sampled[-1]

        columns = sample.x, sample.u, sample.v, sample.weight
        rows = RecordedRows(*columns, sample.grid, sample.is_left_open)
        npmle = RecordedFit(times, fit.mass, fit.count, fit.window_prob)
        self.observed = recorded_distances(dist, rows, npmle)

    def draw(self, eta: Floats, rng: np.random.Generator) -> RecordedRows:
        """One null sample."""
        levels = rng.random(self.count.sum())
        if self.is_conditional:  # each record has an equal share of sampled_cdf
            record = np.repeat(np.arange(len(self.count)), self.count)
            levels = (record + np.clip(levels, _INSIDE, 1 - _INSIDE)) / len(self.count)
        rank = np.searchsorted(self.sampled_cdf, levels, "right").astype(np.int32)
        x, grid = self.times[rank], self.dist.grid
        u, v = self.dist.at(eta).draw(self.points, rank, rng)
        u, v = np.minimum(u, grid.shifted(x, -self.is_left_open)), np.maximum(v, x)
        return RecordedRows.of(x, u, v, grid, self.is_left_open)

    def _likelihood(self, eta: Floats, rng: np.random.Generator) -> WindowLikelihood:
        rows = self.draw(eta, rng)
        times, rank = np.unique(rows.x, return_inverse=True)
        windows, count = (rows.u, rows.v, rows.weight), np.bincount(rank, rows.weight)
        return WindowLikelihood(self.dist.retaken(*windows), *windows, times, count, rows.x)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """One null sample's statistics, or None if either fit fails."""
        if self.is_conditional:
            drawn = matched_draw(self._likelihood, self.eta, self.information, rng)
        else:
            drawn = self._likelihood(self.eta, rng)
        dist = drawn.dist
        assert drawn.x is not None and isinstance(dist, RoundedWindowDistribution)
        rows = RecordedRows(drawn.x, drawn.u, drawn.v, drawn.weight, dist.grid, self.is_left_open)
        if (fit := rows.npmle()) is None:
            return None
        eta = drawn.refit(self.eta, self.information)
        return None if eta is None else recorded_distances(dist.at(eta), rows, fit)
