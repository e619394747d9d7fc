"""Score tests of a block of variants against fixed residuals."""

import math

import numpy as np

from .common import Floats, kernel, vector_kernel
from .saddlepoint import two_sided_pvalue
from .sweeps import dot

MISSING_CALL = -127  # in int8 genotypes, as bed-reader gives them
ADDITIVE, DOMINANT, RECESSIVE = 0, 1, 2
OK, NO_CALLS, MONOMORPHIC, NO_CONTRAST, COLLINEAR, FRACTIONAL, OUT_OF_RANGE = range(7)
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


@kernel
def score_variants(
    block: Floats, coding: int, residuals: Floats, basis: Floats, table: Floats, out: Floats
) -> None:
    """Test each row of `block`, which holds one variant's calls.

    `residuals` are standardised and orthogonal to the rows of `basis`, which are orthonormal and
    centred. A row of `out` gets the status, the allele frequency, the number of calls, the norm
    of the dosage adjusted for the basis, z and the p-value.
    """
    dosage, along = np.empty(block.shape[1]), np.empty(len(basis))
    for k in range(len(block)):
        present, total, invalid = _tally(block[k])
        mean = total / present
        out[k, 1], out[k, 2] = mean / 2, present
        out[k, 3] = out[k, 4] = out[k, 5] = np.nan
        if invalid > 0 or present == 0:
            out[k, 0] = OUT_OF_RANGE if invalid > 0 else NO_CALLS
            continue
        if not code_and_centre(block[k], coding, mean, dosage):
            out[k, 0] = FRACTIONAL
            continue
        squares = adjusted = dot(dosage, dosage)
        if squares < 1e-16 * present:
            out[k, 0] = MONOMORPHIC if mean == 0 or mean == 2 else NO_CONTRAST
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
            pvalue = two_sided_pvalue(table, dosage, norm, z)
        out[k, 0], out[k, 3], out[k, 4], out[k, 5] = OK, norm, z, pvalue
