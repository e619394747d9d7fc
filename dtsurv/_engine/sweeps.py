"""Products with the coverage matrix J in O(n).

Both are differences of running sums, which cancel when masses span many orders of magnitude.
Every running sum therefore carries its rounding error in a second float (Knuth's two-sum).
"""

import numpy as np

from .common import Floats, Ints, inner_kernel, kernel, vector_kernel


@vector_kernel
def dot(a: Floats, b: Floats) -> float:
    """A dot product for kernels; BLAS would start threads of its own."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner_kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def sum_in_windows(values: Floats, lo: Ints, hi: Ints, work: Floats, out: Floats) -> None:
    """Set ``out = J values``. `work` has shape (m + 1, 2)."""
    total = error = 0.0
    work[0, 0] = work[0, 1] = 0.0
    for j in range(len(values)):
        total, lost = _two_sum(total, values[j])
        error += lost
        work[j + 1, 0] = total
        work[j + 1, 1] = error
    for i in range(len(lo)):
        a, b = np.uint32(lo[i]), np.uint32(hi[i])  # unsigned: no check for negative indices
        out[i] = (work[b, 0] - work[a, 0]) + (work[b, 1] - work[a, 1])


@kernel
def sum_over_covers(values: Floats, lo: Ints, hi: Ints, work: Floats, out: Floats) -> None:
    """Set ``out = J' values``. `work` has shape (m + 1, 2)."""
    for j in range(len(work)):
        work[j, 0] = work[j, 1] = 0.0
    for i in range(len(lo)):
        a, b = np.uint32(lo[i]), np.uint32(hi[i])
        work[a, 0], lost = _two_sum(work[a, 0], values[i])
        work[a, 1] += lost
        work[b, 0], lost = _two_sum(work[b, 0], -values[i])
        work[b, 1] += lost
    total = error = 0.0
    for j in range(len(out)):
        total, lost = _two_sum(total, work[j, 0])
        error += lost + work[j, 1]
        out[j] = total + error


def window_sums(values: Floats, lo: Ints, hi: Ints) -> Floats:
    """For each window, the sum of `values` over the ranks it holds."""
    out = np.empty(len(lo))
    sum_in_windows(np.ascontiguousarray(values), lo, hi, np.empty((len(values) + 1, 2)), out)
    return out


def cover_sums(values: Floats, lo: Ints, hi: Ints, n_times: int) -> Floats:
    """For each rank, the sum of `values` over the windows that hold it."""
    out = np.empty(n_times)
    sum_over_covers(np.ascontiguousarray(values), lo, hi, np.empty((n_times + 1, 2)), out)
    return out
