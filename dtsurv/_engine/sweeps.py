"""Products with the coverage matrix J in O(n).

Both are differences of running sums, which cancel when masses span many orders of magnitude.
Every running sum therefore carries its rounding error in a second float (Knuth's two-sum).

The scratch space `work` has two columns and a row for each position that a window can end at:
m + 1 of them, or 2m + 1 if the windows count half steps. `shift` is 1 for half steps, and else 0.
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
    """Set ``out = J values``."""
    shift, share = (1, 0.5) if len(work) > len(values) + 1 else (0, 1.0)
    total = error = work[0, 0] = work[0, 1] = 0.0
    for j in range(len(work) - 1):
        total, lost = _two_sum(total, share * values[np.uint32(j >> shift)])
        error += lost
        work[j + 1, 0] = total
        work[j + 1, 1] = error
    for i in range(len(lo)):
        a, b = np.uint32(lo[i]), np.uint32(hi[i])  # unsigned: no check for negative indices
        out[i] = (work[b, 0] - work[a, 0]) + (work[b, 1] - work[a, 1])


@kernel
def sum_over_covers(values: Floats, lo: Ints, hi: Ints, work: Floats, out: Floats) -> None:
    """Set ``out = J' values``."""
    for j in range(len(work)):
        work[j, 0] = work[j, 1] = 0.0
    for i in range(len(lo)):
        a, b = np.uint32(lo[i]), np.uint32(hi[i])
        work[a, 0], lost = _two_sum(work[a, 0], values[i])
        work[a, 1] += lost
        work[b, 0], lost = _two_sum(work[b, 0], -values[i])
        work[b, 1] += lost
    shift, share = (1, 0.5) if len(work) > len(out) + 1 else (0, 1.0)
    total = error = earlier = 0.0
    for j in range(len(work) - 1):
        total, lost = _two_sum(total, work[j, 0])
        error += lost + work[j, 1]
        own = share * (total + error)
        out[np.uint32(j >> shift)], earlier = own + earlier if shift else own, own


def window_sums(values: Floats, lo: Ints, hi: Ints, shift: int = 0) -> Floats:
    """For each window, the sum of `values` over the ranks it holds."""
    out, work = np.empty(len(lo)), np.empty(((len(values) << shift) + 1, 2))
    sum_in_windows(np.ascontiguousarray(values), lo, hi, work, out)
    return out


def cover_sums(values: Floats, lo: Ints, hi: Ints, n_times: int, shift: int = 0) -> Floats:
    """For each rank, the sum of `values` over the windows that hold it."""
    out, work = np.empty(n_times), np.empty(((n_times << shift) + 1, 2))
    sum_over_covers(np.ascontiguousarray(values), lo, hi, work, out)
    return out
