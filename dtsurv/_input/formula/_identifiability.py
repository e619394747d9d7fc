"""Refuse covariates whose coefficients the data cannot tell apart."""

import re
from typing import Any

import numpy as np

from ..._engine.common import Floats, Ints
from ..._errors import DataError


def check_full_rank(matrix: Floats, names: list[str], stratum: Ints | None = None) -> None:
    """Name the first column that is constant or a combination of earlier ones.

    `stratum` is given for models that absorb a constant in each stratum.
    """
    given = matrix
    if stratum is not None and not stratum.any():
        matrix = matrix - matrix.mean(axis=0)
    elif stratum is not None:
        matrix, sizes = np.array(matrix), np.maximum(np.bincount(stratum), 1)
        for column in matrix.T:
            column -= (np.bincount(stratum, column) / sizes)[stratum]
    if _is_far_from_singular(matrix, given):
        return
    size = np.abs(given).max(axis=0, initial=0)
    for k in np.flatnonzero(np.abs(matrix).max(axis=0, initial=0) <= 1e-12 * size).tolist():
        where = " within each stratum" if stratum is not None and np.ptp(stratum) else ""
        raise DataError(
            f"the term {names[k]} is constant{where} in the rows used, so it has no coefficient. "
            "Remove it."
        )
    triangle: Any = np.linalg.qr(matrix / np.linalg.norm(matrix, axis=0), mode="r")
    for k in range(len(names)):
        if k >= len(triangle) or abs(triangle[k, k]) < 1e-6:
            shares = np.abs(np.linalg.solve(triangle[:k, :k], triangle[:k, k]))
            others = ", ".join(names[j] for j in np.flatnonzero(shares > 1e-4 * shares.max()))
            raise DataError(
                f"the term {names[k]} is collinear with {others} in the rows used, so their "
                f"coefficients cannot be told apart. {_remedy(names[k])}"
            )


def _is_far_from_singular(centred: Floats, given: Floats) -> bool:
    """Judge by cross-products, which are much quicker than QR but keep half the digits."""
    with np.errstate(all="ignore"):
        products, squares = centred.T @ centred, np.einsum("ij,ij->j", given, given)
        norms = np.sqrt(products.diagonal())
        cosines = products / np.outer(norms, norms)
        if not (np.isfinite(cosines).all() and (norms**2 > 1e-12 * squares).all()):
            return False
    return bool((np.linalg.eigvalsh(cosines) > 1e-8).all())


def _remedy(name: str) -> str:
    sums_to_one = "The spline's columns sum to 1, and the model has a constant already"
    if re.search(r"\b(cr|cc|te)\(", name) and "constraints" not in name:
        return f'{sums_to_one}: add constraints="center" to it.'
    if re.search(r"\bbs\(.*include_intercept ?= ?True", name):
        return f"{sums_to_one}: leave include_intercept out."
    return "Remove one of them, or centre a covariate before taking its powers."
