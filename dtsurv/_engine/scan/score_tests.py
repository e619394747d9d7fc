"""Score tests of a block of variants against fixed residuals."""

import math

import numpy as np

from ..common import Floats, Ints, inner_kernel, kernel, vector_kernel
from ..sweeps import dot
from .saddlepoint import two_sided_pvalue

MISSING_CALL = -127  # in int8 genotypes, as bed-reader gives them
ADDITIVE, DOMINANT, RECESSIVE = 0, 1, 2
OK, NO_CALLS, MONOMORPHIC, NO_CONTRAST, COLLINEAR, FRACTIONAL, OUT_OF_RANGE, NO_PEERS = range(8)
_NORMAL_UP_TO = 2.0


@vector_kernel
def _tally(calls: Floats) -> tuple[float, float, float]:
    """The number of calls, their sum, and the number that are not between 0 and 2."""
    present = total = invalid = 0.0
    for i in range(len(calls)):
        call = float(calls[i])
        called = (call == call) & (call != MISSING_CALL)
        present += 1.0 if called else 0.0
        total += call if called else 0.0
        invalid += 1.0 if called & ((call < 0) | (call > 2)) else 0.0
    return present, total, invalid


@kernel
def code_and_centre(calls: Floats, coding: int, mean: float, out: Floats) -> bool:
    """Fill `out` with coded calls less their mean, and zero where missing.

    `mean` is that of the calls as given. Returns False if the coding needs whole calls and finds
    others.
    """
    if coding == ADDITIVE:
        for i in range(len(calls)):
            out[i] = calls[i] - mean if calls[i] >= 0 else 0.0
        return True
    carriers = present = 0
    whole = True
    for i in range(len(calls)):
        call = calls[i]
        carriers += call >= coding
        present += call >= 0
        whole &= (call == 0) | (call == 1) | (call == 2) | (not call >= 0)
    share = carriers / present
    for i in range(len(calls)):
        out[i] = (calls[i] >= coding) - share if calls[i] >= 0 else 0.0
    return whole


@vector_kernel
def _centre_and_scale(values: Floats, scale: float) -> None:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        values[i] = scale * (values[i] - mean)


@inner_kernel
def _into_cells(dosage: Floats, order: Ints, starts: Ints, scales: Floats, out: Floats) -> None:
    """Sort `dosage` by cell, and there centre it and multiply it by the cell's scale."""
    for i in range(len(order)):
        out[i] = dosage[order[i]]
    for cell in range(len(scales)):
        _centre_and_scale(out[starts[cell] : starts[cell + 1]], scales[cell])


@kernel
def score_variants(
    block: Floats,
    coding: int,
    residuals: Floats,
    basis: Floats,
    table: Floats,
    order: Ints,
    starts: Ints,
    scales: Floats,
    out: Floats,
) -> None:
    """Test each row of `block`, which holds one variant's calls.

    `residuals` are standardised and orthogonal to the rows of `basis`, which are orthonormal and
    centred. A row of `out` gets the status, the allele frequency, the number of calls, the norm
    of the dosage adjusted for the basis, z and the p-value.

    If `order` is empty, all samples form one cell. Otherwise cell k has the samples
    ``order[starts[k]:starts[k + 1]]``, whose residuals were divided by ``scales[k]``, which is at
    most 1. Then `residuals` and `basis` are in that order, and centred in each cell.
    """
    coded, along = np.empty(block.shape[1]), np.empty(len(basis))
    dosage = np.empty(len(order)) if len(order) else coded
    for k in range(len(block)):
        present, total, invalid = _tally(block[k])
        mean = total / present
        out[k, 1], out[k, 2] = mean / 2, present
        out[k, 3] = out[k, 4] = out[k, 5] = np.nan
        if invalid > 0 or present == 0:
            out[k, 0] = OUT_OF_RANGE if invalid > 0 else NO_CALLS
            continue
        if not code_and_centre(block[k], coding, mean, coded):
            out[k, 0] = FRACTIONAL
            continue
        squares = adjusted = dot(coded, coded)
        if squares < 1e-16 * present:
            out[k, 0] = MONOMORPHIC if mean == 0 or mean == 2 else NO_CONTRAST
            continue
        if len(order):
            _into_cells(coded, order, starts, scales, dosage)
            before, squares = squares, dot(dosage, dosage)
            adjusted = squares
            if squares < 1e-18 * before:
                out[k, 0] = NO_PEERS
                continue
        for j in range(len(basis)):
            along[j] = dot(dosage, basis[j])
            adjusted -= along[j] * along[j]
        if adjusted < 1e-9 * squares:
            out[k, 0] = COLLINEAR
            continue
        norm = math.sqrt(adjusted)
        z = dot(dosage, residuals) / norm
        pvalue = math.erfc(abs(z) / math.sqrt(2))
        if abs(z) > _NORMAL_UP_TO:
            for j in range(len(basis)):
                direction, length = basis[j], along[j]
                for i in range(len(dosage)):
                    dosage[i] -= length * direction[i]
            pvalue = two_sided_pvalue(table, starts, dosage, norm, z)
        out[k, 0], out[k, 3], out[k, 4], out[k, 5] = OK, norm, z, pvalue
