"""Preconditioned conjugate gradients, for Python callers and for kernels."""

from collections.abc import Callable
from typing import Any

from ..common import Floats, inline_kernel, kernel
from ..sweeps import dot

SOLVED, NOT_POSITIVE_DEFINITE, UNFINISHED = range(3)
_MAX_PRODUCTS = 5000

Operator = Callable[[Any, Floats], Floats]


@kernel
def _combine(a: float, out: Floats, b: float, other: Floats) -> None:
    for j in range(len(out)):
        out[j] = a * out[j] + b * other[j]


def conjugate_gradients(
    times: Operator,
    precondition: Operator,
    system: Any,
    residual: Floats,
    solution: Floats,
    direction: Floats,
    rtol: float,
    floor: float,
    flat: float,
) -> tuple[int, int]:
    """Solve ``H solution = residual``, using up `residual`. Returns the status and the products.

    ``times(system, p)`` gives ``H p`` and ``precondition(system, r)`` gives ``M⁻¹ r``; they may
    share one buffer. It stops once ``r' M⁻¹ r`` has fallen by ``rtol²`` or below `floor`, or at a
    `direction` p whose curvature ``p' H p`` is at most `flat` times ``p' M p``.
    """
    solution[:] = direction[:] = 0.0
    size = norm = target = 0.0
    for count in range(_MAX_PRODUCTS):
        preconditioned = precondition(system, residual)
        previous, size = size, dot(preconditioned, residual)
        if count == 0:
            target = rtol * rtol * size + floor
        if size <= target:
            return SOLVED, count
        ratio = size / previous if count else 0.0
        _combine(ratio, direction, 1.0, preconditioned)
        product, norm = times(system, direction), size + ratio * ratio * norm
        curvature = dot(direction, product)
        if not curvature > flat * norm:
            return NOT_POSITIVE_DEFINITE, count + 1
        _combine(1.0, solution, size / curvature, direction)
        _combine(1.0, residual, -size / curvature, product)
    return UNFINISHED, _MAX_PRODUCTS


compiled_conjugate_gradients = inline_kernel(conjugate_gradients)
