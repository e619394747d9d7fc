"""Coverage of the 95% intervals for censored times, and the level of the uniformity tests."""

from functools import partial

import numpy as np
from scipy import stats

import dtsurv
from benchmarks.calibration.coverage_npmle import curve_hits
from benchmarks.common import print_table, study
from dtsurv.simulation import Design, design

N = 200
COHORT = design("left_truncation", censored=0.25, follow_up="random")
EVERYONE = Design(stats.beta(3, 3))


def trial(fit, source, rng):
    return curve_hits(fit(source.sample(N, rng), rng), source.target)


def product_limit(data, _):
    return dtsurv.ProductLimit(
        data.x, u=data.get("u"), v=data.get("v"), status=data.get("status")
    ).fit()


def vardi(data, rng):
    return dtsurv.LengthBiasedNPMLE(data.x, u=data.u, status=data.status).fit(n_boot=100, rng=rng)


def turnbull(data, rng):
    return dtsurv.TurnbullNPMLE(data.x, u=data.u, status=data.status).fit(n_boot=100, rng=rng)


def turnbull_visits(data, rng):
    phase = rng.random(len(data))
    left = (np.floor(10 * data.x - phase) + phase) / 10
    return dtsurv.TurnbullNPMLE(left, left + 0.1).fit(n_boot=100, rng=rng)


def semiparametric(data, _):
    return dtsurv.DoubleTruncSemiparametric(data.x, u=data.u, v=data.v, support=(-0.25, 1)).fit()


def uniformity(source, rng):
    data = source.sample(N, rng)
    test = dtsurv.UniformTruncationTest(data.x, u=data.u, status=data.get("status"))
    return test.fit(n_boot=200, rng=rng).pvalue <= 0.05


if __name__ == "__main__":
    cases = {
        "ProductLimit, left, censored": (product_limit, COHORT, 1000),
        "ProductLimit, right": (product_limit, Design(stats.beta(3, 3), v=stats.uniform()), 1000),
        "LengthBiasedNPMLE": (vardi, COHORT, 400),
        "TurnbullNPMLE, left, censored": (turnbull, COHORT, 400),
        "TurnbullNPMLE, visits every 0.1": (turnbull_visits, EVERYONE, 400),
        "DoubleTruncSemiparametric": (semiparametric, design("interval"), 1000),
    }
    failures = (dtsurv.ExistenceError, dtsurv.ConvergenceError)
    rows = {
        name: study(partial(trial, fit, source), trials, catch=failures)
        for name, (fit, source, trials) in cases.items()
    }
    print_table("Coverage of 95% intervals, n = 200", rows)
    nulls = {"uncensored": design("left_truncation"), "a quarter censored": COHORT}
    print_table(
        "UniformTruncationTest at level 0.05",
        {k: study(partial(uniformity, s), 1000) for k, s in nulls.items()},
    )
