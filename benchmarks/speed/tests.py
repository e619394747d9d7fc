"""The cost of the tests of assumptions, in fits of the NPMLE."""

import numpy as np

import dtsurv
from benchmarks.common import benchmark, best_times, report, size
from dtsurv._engine.npmle.solver import solve
from dtsurv.simulation import design


def model(kind, data, **options):
    return kind(data.x.to_numpy(), u=data.u.to_numpy(), v=data.v.to_numpy(), **options)


def fit(data):
    return model(dtsurv.DoubleTruncNPMLE, data).fit()


def ignorable_bias():
    data = design("interval").sample(size(10_000), rng=0)
    test, ranks, weight = (
        model(dtsurv.IgnorableBiasTest, data),
        fit(data).model._sample.ranks,
        np.ones(len(data)),
    )
    engine, one, two = best_times(
        lambda: solve(ranks.lo, ranks.hi, weight, ranks.counts(weight)),
        *(lambda k=k: test.fit(n_boot=500, rng=0, n_jobs=k, progress=False) for k in (1, 2)),
    )
    report("ignorable bias: resample / engine fit, n = 10,000", one / 500 / engine, at_most=1)
    report("ignorable bias: one worker / two, n = 10,000", one / two, at_least=1.6)


def large_samples():
    data = design("interval").sample(size(100_000), rng=0)
    base, multiplier, kendall = best_times(
        lambda: fit(data),
        lambda: model(dtsurv.IgnorableBiasTest, data).fit(
            resample="multiplier", rng=0, progress=False
        ),
        lambda: model(dtsurv.QuasiIndependenceTest, data).fit(),
    )
    report("500 multiplier draws / fit, n = 100,000", multiplier / base, at_most=40)
    report("quasi-independence / fit, n = 100,000", kendall / base, at_most=20)


def goodness_of_fit(n):
    data = design("interval", width=0.5).sample(size(n), rng=0)
    data = data[dtsurv.check_existence(**data).labels == 0]
    test = model(dtsurv.TruncationGOF, data, support=(-0.5, 1))
    base, few, many = best_times(
        lambda: fit(data),
        *(lambda k=k: test.fit(n_boot=k, rng=0, progress=False) for k in (4, 24)),
        repeats=3,
    )
    report(f"TruncationGOF, beta: resample / fit, n = {n:,}", (many - few) / 20 / base, at_most=10)


if __name__ == "__main__":
    with benchmark():
        ignorable_bias()
        large_samples()
        for n in (300, 1000, 10_000):
            goodness_of_fit(n)
