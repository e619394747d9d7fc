"""The information on a few bins of ranks, where it can be handled densely.

The information is ``H = D - B``, with D diagonal and ``B = f J' (w / F²) J f``. B averages over
windows, so it only sees slow changes, and bins capture those. The bins precondition the
conjugate gradients and give standard errors at all times at once.
"""

import numpy as np

from .common import Floats, Ints, kernel


@kernel
def choose_bins(
    lo: Ints, hi: Ints, window_weight: Floats, cover: Floats, finest: float, most: int, bins: Ints
) -> int:
    """Cut the ranks into at most `most` bins, fill `bins`, and return their number.

    B changes between two ranks as fast as the windows that cover them are replaced, so each bin
    gets an equal share of that turnover, but no less than `finest`.
    """
    m = len(cover)
    turnover = np.empty(m + 1)
    for j in range(m + 1):
        turnover[j] = 0.0
    for i in range(len(lo)):
        turnover[lo[i]] += window_weight[i]
        turnover[hi[i]] += window_weight[i]
    total = 0.0
    for j in range(1, m):
        turnover[j] /= 0.5 * (cover[j - 1] + cover[j])
        total += turnover[j]
    share = total / most if m > most else 0.0
    if share < finest:
        share = finest
    current, filled = 0, 0.0
    bins[0] = 0
    for j in range(1, m):
        filled += turnover[j]
        if filled > share and current < most - 1:
            current, filled = current + 1, 0.0
        bins[j] = current
    return current + 1


@kernel
def binned_information(
    lo: Ints, hi: Ints, curvature: Floats, mass: Floats, bins: Ints, n_bins: int
) -> Floats:
    """``P' H P`` for the bin indicators P, in O(n + bins²). `curvature` is ``w / F²``.

    It is a graph Laplacian, built from sums of positive terms alone, so nothing cancels.
    """
    m = len(mass)
    bin_mass = np.empty(n_bins)
    before = np.empty(m)  # the share of its bin's mass that lies before each rank
    for j in range(m):
        k = bins[j]
        if j == 0 or k != bins[j - 1]:
            bin_mass[k] = 0.0
        before[j] = bin_mass[k]
        bin_mass[k] += mass[j]
    for j in range(m):
        before[j] /= bin_mass[bins[j]]

    # A window that ends inside a bin is a mixture of windows that end on the bin's two edges.
    spans = np.empty((n_bins + 2, n_bins + 2))
    for k in range(n_bins + 2):
        for q in range(n_bins + 2):
            spans[k, q] = 0.0
    for i in range(len(lo)):
        k, left = bins[lo[i]], before[lo[i]]
        q, right = n_bins, 0.0
        if hi[i] < m:
            q, right = bins[hi[i]], before[hi[i]]
        early, late = curvature[i] * (1.0 - left), curvature[i] * left
        spans[k, q] += early * (1.0 - right)
        spans[k, q + 1] += early * right
        spans[k + 1, q] += late * (1.0 - right)
        spans[k + 1, q + 1] += late * right

    information = np.empty((n_bins, n_bins))
    for k in range(n_bins):
        information[k, k] = 0.0
    for k in range(n_bins):
        holding_both = spans[k, n_bins + 1]
        for q in range(n_bins - 1, k, -1):
            holding_both += spans[k, q + 1]
            link = holding_both * bin_mass[k] * bin_mass[q]
            information[k, q] = information[q, k] = -link
            information[k, k] += link
            information[q, q] += link
        for q in range(n_bins + 2):
            spans[k + 1, q] += spans[k, q]
    return information
