"""How the cost of one value of Efron and Petrosian's tau grows with the rows, and a fit's cost."""

from functools import partial
from itertools import pairwise

import numpy as np

import dtsurv
from benchmarks.common import benchmark, best_times, report, size

SIZES = (1000, 10_000, 100_000, 1_000_000)


def survey(n, two_limits):
    rng = np.random.default_rng(0)
    w = rng.uniform(0, 2, 3 * n)
    x, u = w + rng.normal(size=3 * n), 2 * w - 2.5
    v = u + (3 if two_limits else np.inf)
    rows = np.flatnonzero((u <= x) & (x <= v))[:n]
    return dtsurv.EfronPetrosianTest(x[rows], w[rows], u=u[rows], v=v[rows])


def growth(name, two_limits):
    models = [survey(size(n), two_limits) for n in SIZES]
    # This is what the results' tau(k) calls; a fit of the largest would only add to the wait.
    times = best_times(*(partial(model._curve, 0.9) for model in models))
    for n, (fewer, more) in zip(SIZES[1:], pairwise(times), strict=True):
        what = f"{name}: one tau, n = {n:,} / a tenth of that"
        report(what, more / fewer, f"{more:.3g} s", at_most=20)
    fit, one = best_times(models[2].fit, partial(models[2]._curve, 0.9), repeats=2)
    report(f"{name}: fit / one tau, n = {SIZES[2]:,}", fit / one, f"{fit:.3g} s")


if __name__ == "__main__":
    with benchmark():
        growth("one limit", False)
        growth("two limits", True)
