"""The statistics and the null samples of `TruncationGOF`, for rounded records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._engine.common import Floats, Ints
from .._engine.dominance import quadrant_sums
from .._observation._window_records import RecordedWindows
from .._weighting._npmle_fit import NpmleFit
from .._weighting._window_fit import WindowFit, WindowLikelihood
from .._weighting._window_rounding import RoundedWindowLaw
from ._gof_distances import plane_supremum
from ._matched_draws import matched_draw
from ._recorded_rows import RecordedFit, RecordedRows

_INSIDE = 1e-6  # keeps a level from rounding into the next record's share


def rounded_test(
    fit: NpmleFit, parametric: WindowFit, is_conditional: bool
) -> tuple[Floats, RoundedWindowsNull]:
    """The observed distances, and the source of those under the null."""
    sample = fit.sample
    null = RoundedWindowsNull.of(parametric, None if is_conditional else fit.mass)
    observed = recorded_statistics(
        null.law.at(parametric.eta),
        RecordedRows(sample.x, sample.u, sample.v, sample.weight, sample.grid, sample.is_left_open),
        RecordedFit(sample.ranks.times, fit.mass, fit.count, fit.window_prob),
    )
    return observed, null


def recorded_statistics(law: RecordedWindows, rows: RecordedRows, fit: RecordedFit) -> Floats:
    """The six distances between two laws of the records, which both jump only on the grid."""
    grid, (times, mass, count, prob), u, v = rows.grid, fit, rows.u, rows.v
    limits = np.unique(np.r_[u, v])
    beside = [grid.shifted(limits[np.isfinite(limits)], steps) for steps in (-1, 0, 1)]
    points = np.unique(np.concatenate([times, *beside]))
    law_prob, seen = law.sampling_prob(points), np.searchsorted(points, times)
    g_gap = rows.cover(prob, points) - law_prob
    law_mass = count / law_prob[seen]
    f_gap = np.cumsum(mass - law_mass / law_mass.sum())
    k_gap = quadrant_sums(u, v, prob, u, v) - law.cdf(u, v)
    if len(law.supports) == 2:
        starts = law.starts["u"], law.starts["v"]
        ks_k = plane_supremum(law.exact, u, v, prob, starts, grid.step)
    else:  # the windows are in one order, and the last before each is a step earlier in u or in v
        earlier = [(grid.shifted(u, -1), v), (u, grid.shifted(v, -1))]
        gaps = [quadrant_sums(u, v, prob, *at) - law.cdf(*at) for at in earlier]
        ks_k = np.abs([k_gap, *gaps]).max()
    ks_g, ks_f = np.abs(g_gap).max(), np.abs(f_gap).max()
    return np.array([ks_g, ks_f, ks_k, mass @ g_gap[seen] ** 2, mass @ f_gap**2, prob @ k_gap**2])


@dataclass(frozen=True, eq=False)
class RoundedWindowsNull:
    """Draws an exact time and an exact window that holds it, and rounds both.

    Unlike `ExactWindowsNull` it keeps no window that fixed a support: on a grid that makes the
    tests of a beta law reject too often.

    Attributes
    ----------
    times, points, seen_cdf : ndarray
        Exact times `points`, with the record of each and their law among the sampled.
    count : ndarray
        The sample's rows at each record.
    is_conditional : bool
        Whether every record keeps its count, and the windows are matched to the parameters.
    """

    law: RoundedWindowLaw
    eta: Floats
    information: Floats
    times: Floats
    points: Floats
    seen_cdf: Floats
    count: Ints
    is_conditional: bool
    is_left_open: bool

    @classmethod
    def of(cls, fit: WindowFit, mass: Floats | None) -> RoundedWindowsNull:
        """For a fitted law and the `mass` of each recorded time, or None to keep the times."""
        sample, law = fit.sample, fit.law
        assert isinstance(law, RoundedWindowLaw)
        points, prob = law.at(fit.eta).within(sample.ranks.times)
        seen = np.cumsum((1 / prob.sum(axis=1) if mass is None else mass)[:, None] * prob)
        return cls(
            law, fit.eta, fit.information, np.repeat(sample.ranks.times, prob.shape[1]),
            points.ravel(), seen / seen[-1], np.rint(fit.count).astype(int), mass is None,
            sample.is_left_open,
        )  # fmt: skip

    def draw(self, eta: Floats, rng: np.random.Generator) -> RecordedRows:
        """One null sample."""
        levels = rng.random(self.count.sum())
        if self.is_conditional:  # each record has an equal share of seen_cdf
            record = np.repeat(np.arange(len(self.count)), self.count)
            levels = (record + np.clip(levels, _INSIDE, 1 - _INSIDE)) / len(self.count)
        rank = np.searchsorted(self.seen_cdf, levels, "right").astype(np.int32)
        x, grid = self.times[rank], self.law.grid
        u, v = self.law.at(eta).draw(self.points, rank, rng)
        u, v = np.minimum(u, grid.shifted(x, -self.is_left_open)), np.maximum(v, x)
        return RecordedRows.of(x, u, v, grid, self.is_left_open)

    def _likelihood(self, eta: Floats, rng: np.random.Generator) -> WindowLikelihood:
        rows = self.draw(eta, rng)
        times, rank = np.unique(rows.x, return_inverse=True)
        windows, count = (rows.u, rows.v, rows.weight), np.bincount(rank, rows.weight)
        return WindowLikelihood(self.law.retaken(*windows), *windows, times, count, rows.x)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """One null sample's statistics, or None if either fit fails."""
        if self.is_conditional:
            drawn = matched_draw(self._likelihood, self.eta, self.information, rng)
        else:
            drawn = self._likelihood(self.eta, rng)
        law = drawn.law
        assert drawn.x is not None and isinstance(law, RoundedWindowLaw)
        rows = RecordedRows(drawn.x, drawn.u, drawn.v, drawn.weight, law.grid, self.is_left_open)
        if (fit := rows.npmle()) is None:
            return None
        eta = drawn.refit(self.eta, self.information)
        return None if eta is None else recorded_statistics(law.at(eta), rows, fit)
