"""A Weibull fit against SurPyval's, and a density against the NPMLE it smooths."""

import math

import surpyval
from scipy import stats

import dtsurv
from benchmarks.common import benchmark, best_times, report, size
from dtsurv.simulation import Design, design


def weibull():
    data = Design(stats.weibull_min(2), u=stats.uniform(-1, 4), width=1).sample(
        size(100_000), rng=0
    )
    x, u, v = data.assign(u=data.u.clip(lower=0)).to_numpy().T
    fits = {}
    ours, theirs = best_times(
        lambda: fits.update(ours=dtsurv.DoubleTruncParametric(x, u=u, v=v).fit()),
        lambda: fits.update(theirs=surpyval.Weibull.fit(x, tl=u, tr=v)),
    )
    report("SurPyval / Weibull fit, n = 100,000", theirs / ours, f"{ours:.3g} s", at_least=2)
    scale, shape = fits["theirs"].params
    lead = fits["ours"].llf - fits["ours"].model.loglike([math.log(scale), 1 / shape])
    # Both reach the maximum, so the difference is the rounding error of a sum of 100,000 terms.
    report("our log-likelihood less SurPyval's", lead, at_least=0, tolerance=5e-9)


def density():
    data = design("interval").sample(size(1_000_000), rng=0)

    def fit():
        return dtsurv.DoubleTruncNPMLE(data.x, u=data.u, v=data.v).fit()

    alone, smoothed = best_times(fit, lambda: fit().density(bandwidth="plugin"), repeats=3)
    report("density with intervals / fit, n = 1,000,000", smoothed / alone - 1, at_most=3)


if __name__ == "__main__":
    with benchmark():
        weibull()
        density()
