"""The level and power of TruncationGOF under both plans, at level 0.05 and n = 200.

The conditional plan must hold its level; the paper's is shown beside it. The first part measures
why that one is conservative. With 99 resamples, one that is discarded lowers the level that a test
can attain to 4%, so the beta distribution with a given support, which loses the most, also gets
199.
"""

import sys
from functools import partial

import pandas as pd
from scipy import stats

import dtsurv
from benchmarks.common import FAILURES, KnownMiss, benchmark, report, simulate, size, study
from dtsurv.families import IndependentLimits, IntervalSampling, Law
from dtsurv.simulation import design

PLANS = ("conditional", "semiparametric")
FLAT, SUPPORT = design("interval", rho=1, width=0.4), (-0.4, 1)
TWO_DISTRIBUTIONS = IndependentLimits(
    Law(stats.beta, (0, 0.5), b=1), Law(stats.beta, (0.5, 1), a=1)
)
POWER_LAW = IntervalSampling(Law(stats.beta, (0, 1), b=1))
KNOWN = {
    f"beta, 99 resamples: conditional {test}": KnownMiss(2.96, trials=979, scale=100)
    for test in ("KS_K", "CvM_F")
}


def build(source, rng, **options):
    data = source.sample(200, rng)
    return dtsurv.TruncationGOF(data.x, u=data.u, v=data.v, **options)


def cause():
    """A sample that strays far gets a fitted distribution whose own samples stray far."""

    def trial(rng):
        fit = partial(dtsurv.TruncationGOF.fit, n_boot=2, rng=rng, resample="conditional")
        results = fit(build(FLAT, rng, support=SUPPORT))
        return {"statistic": results.statistic["KS_K"], "shape": results.params.min()}

    failures = (*FAILURES, dtsurv.DataError)
    outcomes = simulate(trial, 1000, catch=failures)
    ranks = outcomes[["statistic", "shape"]].corr("spearman")
    report("Rank correlation of KS_K with the smaller fitted shape", ranks.iloc[0, 1])


def rejections(source, options, n_boot, plans, rng):
    test = build(source, rng, **options)
    fit = partial(test.fit, n_boot=size(n_boot, 19), rng=rng, progress=False)
    return pd.concat([fit(resample=plan).pvalue.add_prefix(f"{plan} ") <= 0.05 for plan in plans])


def run(cases, n_trials, n_boot=99, plans=PLANS, **band):
    for name, case in cases.items():
        rates = study(partial(rejections, *case, n_boot, plans), n_trials, catch=FAILURES)
        trials = f"{rates.pop('trials'):.0f} trials"
        for test, rate in rates.items():
            target = band if test.startswith("conditional") else {}
            what = f"{name}: {test}"
            report(f"{what}, %", 100 * rate, trials, known=KNOWN.get(what), **target)


def beta():
    case = {"beta": (FLAT, {"support": SUPPORT})}
    run(case, 1000, 199, PLANS[:1], at_least=3, at_most=7)


def beta_with_few_resamples():
    run({"beta, 99 resamples": (FLAT, {"support": SUPPORT})}, 1000, at_least=3, at_most=7)


def level():
    cases = {
        "beta, support from the data": (FLAT, {}),
        "uniform": (FLAT, {"family": "uniform", "support": SUPPORT}),
        "independent limits": (design("moreira_1.1"), {"family": TWO_DISTRIBUTIONS}),
    }
    run(cases, 1000, at_least=3, at_most=7)


def power():
    cases = {
        "independent limits, a = 2": (design("moreira_1.1", a=2), {"family": TWO_DISTRIBUTIONS}),
        "one width, a = 4": (design("moreira_2.2", a=4), {"family": POWER_LAW}),
    }
    run(cases, 200)


if __name__ == "__main__":
    with benchmark():
        for part in (cause, beta, beta_with_few_resamples, level, power):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
