"""A null model's residuals, as the scan's kernel takes them, and the far tail of their scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._engine.common import Bools, Floats, Ints
from .._engine.scan.saddlepoint import cumulant_table
from .._errors import DataError

_BINS = 256
_NO_SPREAD = 1e-8
_NOTHING_TO_EXPLAIN = "the times do not vary within {}, so no variant can explain them."


@dataclass(frozen=True, eq=False)
class Residuals:
    """Standardised residuals, with what they are adjusted for.

    Attributes
    ----------
    values, basis, table, order, starts, scales : ndarray
        The arguments of `score_variants`, whose ``residuals`` are `values`.
    spread, slope : float
        A score is ``z * norm * spread``, and falls by ``norm**2 * slope`` for a unit of effect.
    """

    values: Floats
    basis: Floats
    table: Floats
    order: Ints
    starts: Ints
    scales: Floats
    spread: float
    slope: float


def pooled(residuals: Floats, columns: Floats, slope: float, order: Ints) -> Residuals:
    """Identically distributed residuals, orthogonal to `columns`, for the samples in `order`."""
    residuals = residuals[order]
    spread = residuals.std()
    if not spread > _NO_SPREAD:
        raise DataError(_NOTHING_TO_EXPLAIN.format("strata"))
    basis = np.ascontiguousarray(np.linalg.qr(columns - columns.mean(axis=0))[0][order].T)
    values, starts = residuals / spread, np.array([0, len(residuals)])
    no_order = np.empty(0, np.uint32)
    return Residuals(
        values, basis, cumulant_table(values), no_order, starts, np.ones(1), spread, slope
    )


def in_cells(residuals: Floats, event: Bools, columns: Floats, cell: Ints) -> Residuals:
    """Likelihood scores, identically distributed only within each `cell`, adjusted for `columns`.

    Centring in the cells stands in for profiling out the baseline hazard, since an error in that
    moves the residuals of like windows alike.
    """
    order, sizes = np.argsort(cell, kind="stable"), np.bincount(cell)
    starts = np.r_[0, np.cumsum(sizes)]
    centred = np.column_stack([residuals, columns])[order]
    centred -= np.repeat(np.add.reduceat(centred, starts[:-1]) / sizes[:, None], sizes, axis=0)
    scales = np.sqrt(np.add.reduceat(centred[:, 0] ** 2, starts[:-1]) / np.maximum(sizes - 1, 1))
    # In a cell without events the residuals only trace the windows, which would pass for an effect.
    is_live = (scales > _NO_SPREAD) & (np.bincount(cell, event) > 0)
    scales[~is_live] = 0.0
    by_row = np.repeat(scales, sizes)
    basis = _orthonormal(centred[:, 1:] * by_row[:, None], np.ptp(columns, axis=0))
    free = (sizes - 1)[is_live].sum()
    if free <= len(basis):
        raise DataError(_NOTHING_TO_EXPLAIN.format("strata and windows"))

    values = np.divide(centred[:, 0], by_row, out=np.zeros(len(order)), where=by_row > 0)
    tables = [cumulant_table(part / (part.std() or 1.0)) for part in np.split(values, starts[1:-1])]
    # Fitting the covariates and strata has shrunk the residuals, as in least squares.
    shrinkage = np.sqrt(1 - len(basis) / free)
    values = shrinkage * (values - basis @ values @ basis)
    spread = scales.max() / shrinkage
    return Residuals(
        values, basis, np.vstack(tables), order.astype(np.uint32), starts, scales / scales.max(),
        spread, slope=spread**2,
    )  # fmt: skip


def _orthonormal(columns: Floats, ranges: Floats) -> Floats:
    """Rows that span `columns`, less those directions of which the cells left only rounding."""
    directions, lengths, _ = np.linalg.svd(columns / ranges, full_matrices=False)
    return np.ascontiguousarray(directions[:, lengths > 1e-10 * np.sqrt(len(columns))].T)


def far_deviate(residuals: Residuals, dosage: Floats, z: float) -> float:
    """The normal deviate with the same tail as the score `z` of a coded, centred variant.

    For a p-value too small for a float. It is the root of twice the saddlepoint's exponent: this
    far out, the rest of the approximation moves it by less than a part in a thousand.
    """
    r, cuts = residuals, residuals.starts[1:-1]
    cells = np.split(dosage[r.order] if len(r.order) else dosage, cuts)
    g = np.concatenate([s * (own - own.mean()) for s, own in zip(r.scales, cells, strict=True)])
    g -= r.basis @ g @ r.basis
    cells = np.split(g / np.linalg.norm(g), cuts)
    binned = []
    for own, table in zip(cells, np.split(r.table, len(cells)), strict=True):
        sizes, sums = (np.histogram(own, _BINS, weights=w)[0] for w in (None, own))
        binned.append((sizes, sums / np.maximum(sizes, 1), table))

    def log_bound(log_t: float, sign: int) -> float:
        t = np.exp(log_t)
        return sum(n @ _cumulant(table, sign * t * mean) for n, mean, table in binned) - t * abs(z)

    tails = [optimize.minimize_scalar(log_bound, bounds=(0, 14), args=(s,)).fun for s in (1, -1)]
    return float(np.sqrt(-2 * max(tails)))


def _cumulant(table: Floats, t: Floats) -> Floats:
    """The cumulant generating function, which is a straight line beyond its table."""
    inside = np.clip(t, table[0, 0], table[-1, 0])
    value, slope = (np.interp(inside, table[:, 0], table[:, k]) for k in (1, 2))
    return value + slope * (t - inside)
