"""The six distances of `TruncationGOF`, between the NPMLE and a distribution of windows."""

import numpy as np

from ..._engine.common import Floats
from ..._engine.rank_tests.dominance import largest_quadrant_gap, quadrant_sums
from ..._observation._window_records import RecordedWindows
from ..._weighting._window_distribution import FrozenWindows
from ._recorded_rows import RecordedFit, RecordedRows

_GRID = 256  # values of each limit at which the two-dimensional supremum is taken


def exact_distances(
    dist: FrozenWindows, u: Floats, v: Floats, fit: RecordedFit, sampling_prob: Floats
) -> Floats:
    """For exact windows, sorted by `u`. Each supremum looks at both sides of every jump."""
    prob = fit.window_prob
    by_v = np.argsort(v, kind="stable")  # quick where it is sorted already
    ordered_v = v[by_v]
    opened, closed = np.r_[0, np.cumsum(prob)], np.r_[0, np.cumsum(prob[by_v])]

    knots = np.concatenate([u, ordered_v])
    knots = knots[np.isfinite(knots)]
    by_then, before = (opened[np.searchsorted(u, knots, side)] for side in ("right", "left"))
    gone_by_then, gone = (
        closed[np.searchsorted(ordered_v, knots, side)] for side in ("right", "left")
    )
    steps = np.array([before - gone, by_then - gone, by_then - gone_by_then])
    expected = dist.cdf(u, v)
    if dist.u is not None and dist.width is not None:  # G is a difference of K, known here already
        earlier, later = dist.u.cdf(u - dist.width), dist.u.cdf(ordered_v)
        dist_prob = np.r_[expected - earlier, later - expected[by_v]]
    else:
        dist_prob = dist.sampling_prob(knots)
    ks_g = np.abs(steps - dist_prob).max()
    if dist.u is not None and dist.v is not None:
        ks_k, at = _plane_supremum(dist, u, v, prob), quadrant_sums(u, v, prob, u, v)
    else:
        totals, ordered, values = (closed, ordered_v, v) if dist.u is None else (opened, u, u)
        at, below = (totals[np.searchsorted(ordered, values, side)] for side in ("right", "left"))
        ks_k = max((at - expected).max(), (expected - below).max())
    at_times = dist.sampling_prob(fit.times)
    return _six(fit, at_times, sampling_prob - at_times, at - expected, ks_g, ks_k)


def recorded_distances(dist: RecordedWindows, rows: RecordedRows, fit: RecordedFit) -> Floats:
    """Between two distributions of records, which jump only on the grid."""
    grid, u, v, times, prob = rows.grid, rows.u, rows.v, fit.times, fit.window_prob
    limits = np.unique(np.r_[u, v])
    beside = [grid.shifted(limits[np.isfinite(limits)], steps) for steps in (-1, 0, 1)]
    points = np.unique(np.concatenate([times, *beside]))
    dist_prob, at_times = dist.sampling_prob(points), np.searchsorted(points, times)
    g_gap = rows.cover(prob, points) - dist_prob
    k_gap = quadrant_sums(u, v, prob, u, v) - dist.cdf(u, v)
    if len(dist.supports) == 2:
        starts = dist.starts["u"], dist.starts["v"]
        ks_k = _plane_supremum(dist.exact, u, v, prob, starts, grid.step)
    else:  # the windows are in one order, and the last before each is a step earlier in u or in v
        earlier = [(grid.shifted(u, -1), v), (u, grid.shifted(v, -1))]
        gaps = [quadrant_sums(u, v, prob, *at) - dist.cdf(*at) for at in earlier]
        ks_k = np.abs([k_gap, *gaps]).max()
    return _six(fit, dist_prob[at_times], g_gap[at_times], k_gap, np.abs(g_gap).max(), ks_k)


def _six(
    fit: RecordedFit, dist_prob: Floats, g_gap: Floats, k_gap: Floats, ks_g: float, ks_k: float
) -> Floats:
    """KS and then CvM for G, F and K, given the null's G and the gap in G at the fit's times."""
    dist_mass = fit.count_at / dist_prob
    f_gap = np.cumsum(fit.mass - dist_mass / dist_mass.sum())
    weighted = (fit.mass, g_gap), (fit.mass, f_gap), (fit.window_prob, k_gap)
    cvm = [np.einsum("i,i,i", weight, gap, gap) for weight, gap in weighted]
    return np.array([ks_g, np.abs(f_gap).max(), ks_k, *cvm])


def _plane_supremum(
    dist: FrozenWindows,
    u: Floats,
    v: Floats,
    prob: Floats,
    starts: tuple[float, float] = (0.0, 0.0),
    step: float = 0.0,
) -> float:
    """The supremum for K under independent limits.

    A rounded limit represents a `step`, which begins at the limit plus its entry in `starts`.
    """
    assert dist.u is not None and dist.v is not None
    grids = []
    for values in (u, v):
        levels = np.unique(values)
        picked = np.linspace(0, len(levels) - 1, min(_GRID, len(levels))).round().astype(int)
        grids.append(np.append(levels[picked], np.inf))
    largest = 0.0
    for side, sign in (("left", 1), ("right", -1)):  # closed quadrants, then open ones
        at_u, at_v = (
            g + start + step * (sign == 1) for g, start in zip(grids, starts, strict=True)
        )
        row, column = (np.searchsorted(g, at, side) for g, at in zip(grids, (u, v), strict=True))  # type: ignore[call-overload]
        gap = largest_quadrant_gap(
            row, column, prob, dist.u.cdf(at_u), dist.v.cdf(at_v), 1.0 * sign
        )
        largest = max(largest, gap)
    return largest
