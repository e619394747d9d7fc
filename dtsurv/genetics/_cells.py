"""Cells of samples whose residuals have about the same distribution, by repeated splitting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._engine.common import Bools, Floats, Ints

_MOST_CELLS = 128
_MOST_LEVELS = 2048  # of a key; more are gathered by quantiles
_FEWEST_ROWS = 25  # in a cell that is set apart for its variance
_USUAL_ROWS, _USUAL_EVENTS = 200, 20  # in any other, at least; small cells cost power
_CLEAR_EVIDENCE = 12.0  # a chi-square, the largest over all cuts
_SMALLEST_RATIO = 1.2  # of two variances that are worth telling apart
_NEGLIGIBLE = 1e-3  # a variance, as a share of the mean


class _Split(NamedTuple):
    """The lower side of a cut. Those for variance go first, and then those that gain most."""

    priority: tuple[bool, float]
    lower: Bools


def find_cells(limits: list[Floats], others: list[Floats], variance: Floats, event: Bools) -> Ints:
    """Number each row's cell. Rows that agree in every key share one.

    A cell is cut wherever the mean of `variance` clearly changes along a key. Failing that, it is
    halved along a limit while it is large.

    Parameters
    ----------
    limits, others : list of ndarray
        The keys: whatever was known of a row before its time was.
    variance : ndarray
        An unbiased, if noisy, estimate of the variance of each row's residual.
    event : ndarray
        Which rows are not censored.
    """
    keys = [_levels(key) for key in (*limits, *others)]
    variance = variance + _NEGLIGIBLE * (variance.mean() or 1.0)

    def best_split(rows: Ints) -> _Split | None:
        own = [key[rows] for key in keys]
        return _by_variance(own, variance[rows]) or _in_half(own[: len(limits)], event[rows])

    cells = [np.arange(len(event))]
    splits = [best_split(cells[0])]
    while len(cells) < _MOST_CELLS and any(splits):
        place = max((split.priority, k) for k, split in enumerate(splits) if split)[1]
        rows, split = cells.pop(place), splits.pop(place)
        assert split is not None
        for part in (rows[split.lower], rows[~split.lower]):
            cells.append(part)
            splits.append(best_split(part))
    number = np.empty(len(event), np.int64)
    for k, rows in enumerate(cells):
        number[rows] = k
    return number


def _levels(key: Floats) -> Ints:
    """Small whole numbers in the order of `key`, equal where it is."""
    _, level, counts = np.unique(key, return_inverse=True, return_counts=True)
    if len(counts) > _MOST_LEVELS:
        level = ((np.cumsum(counts) - counts // 2) * _MOST_LEVELS // len(key))[level]
    return level.astype(np.int16)


def _by_variance(keys: list[Ints], variance: Floats) -> _Split | None:
    """The cut that most raises a gamma likelihood for `variance`, if the evidence is clear."""
    n, mean, gain, lower = len(variance), variance.mean(), 0.0, None
    for key in keys:
        below = np.cumsum(np.bincount(key))
        cuts = np.flatnonzero((below >= _FEWEST_ROWS) & (n - below >= _FEWEST_ROWS))
        if len(cuts) == 0:
            continue
        size, total = below[cuts], np.cumsum(np.bincount(key, variance / mean))[cuts]
        low, high = np.log(total / size), np.log((n - total) / (n - size))
        gains = -2 * (size * low + (n - size) * high)
        gains[np.abs(high - low) < np.log(_SMALLEST_RATIO)] = 0.0
        if gains.max() > gain:
            gain, lower = gains.max(), key <= cuts[gains.argmax()]
    if lower is None:
        return None
    # Within the sides, or a small cohort of large variance would pass for noise.
    dispersion = np.var(variance / np.where(lower, variance[lower].mean(), variance[~lower].mean()))
    return _Split((True, gain), lower) if gain > _CLEAR_EVIDENCE * dispersion else None


def _in_half(limits: list[Ints], event: Bools) -> _Split | None:
    """The most even cut along the limit that varies most, if both halves are large enough."""
    n = len(event)
    for key in sorted(limits, key=lambda key: -key.std()):
        lower = key <= np.abs(np.cumsum(np.bincount(key)) - n / 2).argmin()
        if all(
            side.sum() >= _USUAL_ROWS and event[side].sum() >= _USUAL_EVENTS
            for side in (lower, ~lower)
        ):
            return _Split((False, n), lower)
    return None
