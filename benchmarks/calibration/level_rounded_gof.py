"""Level, power and coverage of the tests of fit and the semiparametric estimate, under rounding.

Data are drawn exactly and then rounded to years. "Whole years" is the design of level_tests.py:
uniform times over 20 years, windows of 8, and n = 200. Tests are at level 0.05, with 99 resamples
for TruncationGOF and 19 for DistributionGOF. "Steep" has n = 3,000, and a density that rises
from zero and falls again within 6 years.

A rate from 1,000 trials must lie within 3 to 7%, and one from fewer within 3 standard errors of its
nominal value. Name parts to run only those.
"""

import sys
from functools import partial

import numpy as np
from scipy import stats

import dtsurv
from benchmarks.common import FAILURES, KnownMiss, benchmark, report, size, study
from dtsurv.simulation import Design

ROUNDINGS = ("floor", "dates")
WEIBULL, SKEWED = stats.weibull_min(2, scale=8), stats.beta(2, 1.5, -8, 28)
WHOLE_YEARS = Design(stats.uniform(0, 20), u=stats.uniform(-8, 28), width=8)
# Windows that open after the last time are never observed, and KS_G can stick at their share.
KNOWN = {"TruncationGOF, dates, steep: KS_G": KnownMiss(0, trials=200)}


def recorded(source, n, rounding, rng):
    """The arguments of a model. Under "dates" the study opens at time 0, so the origin is at -u."""
    data = source.sample(n, rng)
    if rounding == "floor":
        x, u, v = (np.floor(data[name]) for name in "xuv")
    else:
        born, died = np.floor(-data.u), np.floor(data.x - data.u)
        x, u, v = died - born, -born, np.rint(data.v - data.u) - 1 - born
    return {"endog": x, "u": u, "v": v, "rounding": rounding}


def report_rates(what, rates, nominal=0.05):
    trials = rates.pop("trials")
    margin = 0.02 if trials > 950 else round(3 * np.sqrt(0.05 * 0.95 / trials), 3)
    for name, rate in rates.items():
        line, band = f"{what}: {name}", (nominal - margin, nominal + margin)
        report(line, rate, f"{trials:.0f} trials", *band, known=KNOWN.get(line))


def rejections(test, source, rounding, n_boot, n_trials, n=200, **options):
    def trial(rng):
        model = test(**recorded(source, n, rounding, rng), **options)
        return model.fit(n_boot=size(n_boot, 19), rng=rng, n_jobs=1, progress=False).pvalue <= 0.05

    return study(trial, n_trials, catch=FAILURES)


def report_power(what, rates, name):
    report(f"{what}: power of {name}", rates[name], f"{rates['trials']:.0f} trials", at_least=0.5)


def truncation():
    skewed = Design(stats.uniform(0, 20), u=SKEWED, width=8)
    for rounding in ROUNDINGS:
        run = partial(rejections, dtsurv.TruncationGOF, rounding=rounding, n_boot=99)
        uniform, what = {"family": "uniform", "support": (-8, 20)}, f"TruncationGOF, {rounding}"
        report_rates(f"{what}, whole years", run(WHOLE_YEARS, n_trials=1000, **uniform))
        report_rates(f"{what}, beta", run(skewed, n_trials=300, support=(-8, 20)))
        rates = run(skewed, n=2000, n_trials=50, **uniform)  # at 200 even exact data give no power
        report_power(f"{what}, beta as uniform, n = 2,000", rates, "CvM_K")


def steep():
    source = Design(stats.truncweibull_min(2, 0, 2, scale=3), u=stats.uniform(-4, 14), width=4)
    short = {"family": "uniform", "support": (-4, 10)}
    for rounding in ROUNDINGS:
        rates = rejections(dtsurv.TruncationGOF, source, rounding, 99, 200, n=3000, **short)
        report_rates(f"TruncationGOF, {rounding}, steep", rates)


def support_from_data():
    skewed = Design(stats.uniform(0, 20), u=SKEWED, width=8)
    for rounding in ROUNDINGS:
        for family, source in (("uniform", WHOLE_YEARS), ("beta", skewed)):
            rates = rejections(dtsurv.TruncationGOF, source, rounding, 99, 1000, family=family)
            report_rates(f"TruncationGOF, {rounding}, {family}, no support", rates)


def distribution():
    windows = {"u": stats.uniform(-12, 24), "width": 14}
    source, other = Design(WEIBULL, **windows), Design(stats.lognorm(0.8, scale=5), **windows)
    for rounding in ROUNDINGS:
        run = partial(rejections, dtsurv.DistributionGOF, rounding=rounding, n_boot=19)
        what = f"DistributionGOF, {rounding}"
        report_rates(f"{what}, given distribution", run(source, n_trials=1000, null=WEIBULL))
        report_rates(f"{what}, Weibull family", run(source, n_trials=300, family="weibull"))
        report_power(
            f"{what}, lognormal as normal", run(other, n_trials=25, family="normal"), "CvM"
        )


def semiparametric():
    def truth(rounding, t):
        """F of the record; the origin is all but even within its year."""
        shares = (np.arange(200) + 0.5) / 200 if rounding == "dates" else np.ones(1)
        return WEIBULL.cdf(np.add.outer(t, shares)).mean(axis=-1)

    def fit(rounding, width, n, rng, last=20):
        source = Design(WEIBULL, u=stats.beta(2, 1.5, -8, last + 8), width=width)
        arguments = recorded(source, n, rounding, rng)
        return dtsurv.DoubleTruncSemiparametric(**arguments, support=(-8, last)).fit()

    def trial(rounding, width, rng):
        results = fit(rounding, width, 500, rng)
        true = {"a": 2, "b": 1.5, "width": width}
        covers = {k: lo <= true[k] <= hi for k, (lo, hi) in results.conf_int().iterrows()}
        lo, hi = results.summary_frame([6.0])[["cdf_lower", "cdf_upper"]].iloc[0]
        return covers | {"F(6)": lo <= truth(rounding, 6.0) <= hi}

    for rounding, width in [("floor", 8), ("floor", 7.4), ("dates", 8)]:
        what = f"Semiparametric, {rounding}, width {width}"
        # Few times come near the end of this support, so a small fault moves b a long way.
        large, t = fit(rounding, width, size(10**6), 2026, last=50), np.arange(30.0)
        error = np.abs(large.cdf(t) - truth(rounding, t)).max()
        report(f"{what}: largest error of F", error, "n = 1,000,000", at_most=0.01)
        errors = (large.params - [2, 1.5, width][: len(large.params)]) / large.bse
        detail = ", ".join(f"{k} = {value:.4f}" for k, value in large.params.items())
        report(f"{what}: largest |z| of a parameter", errors.abs().max(), detail, at_most=3)
        rates = study(partial(trial, rounding, width), 300, catch=FAILURES)
        report_rates(f"{what}, coverage", rates, nominal=0.95)


if __name__ == "__main__":
    with benchmark():
        for part in (truncation, steep, support_from_data, semiparametric, distribution):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
