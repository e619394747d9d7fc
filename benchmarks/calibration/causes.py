"""Places where a level, a coverage or an estimate is off: the cause, and the remedy.

Lines that meet a target are options to use. Known misses, and lines with no target, show the fault
and measure its cause.
"""

import sys
import warnings
from functools import partial

import numpy as np

import dtsurv
from benchmarks.calibration.coverage_others import TIMING
from benchmarks.calibration.level_tests import FLAT, run
from benchmarks.common import FAILURES, KnownMiss, benchmark, report, study
from dtsurv.simulation import design

LEVEL, COVERAGE = {"at_least": 3, "at_most": 7}, {"at_least": 93, "at_most": 97}
FAR = 1.0  # a gap in log G
# Designs with the true shape of their G.
RISING = design("interval", rho=0.5, width=0.4), lambda t: 2 * t + 0.4
FALLING = design("interval", rho=2, width=0.4), lambda t: np.sqrt(t + 0.4) - np.sqrt(t)
KNOWN = {
    "rising G, simple, logG ks": KnownMiss(1.83, trials=982, scale=100),
    "rising G, simple, logG cvm": KnownMiss(1.93, trials=982, scale=100),
    "rising G, weighted, logG ks": KnownMiss(2.75, trials=982, scale=100),
    "falling G, weighted, G ks": KnownMiss(8.82, trials=952, scale=100),
}


def percent(what, means, name, **target):
    report(f"{what}, %", 100 * means[name], f"{means.trials:,.0f} trials", **target)


def known_shape():
    def trial(source, null, plan, choices, rng):
        test = partial(run, dtsurv.IgnorableBiasTest, source.sample(200, rng), rng)
        return {
            f"{process} {distance}": test(
                resample=plan, null=null, process=process, distance=distance
            )
            for process, distance in choices
        }

    both, others = [("G", "ks"), ("logG", "ks")], [("logG", "cvm"), ("logG", "ad")]
    for name, case, plan, choices, trials in [
        ("rising G", RISING, "multiplier", both + others, 3000),
        ("falling G", FALLING, "multiplier", both, 2000),
        ("flat G", (FLAT, None), "multiplier", both[1:], 2000),
        ("rising G", RISING, "simple", both + others[:1], 1000),
        ("rising G", RISING, "weighted", both, 1000),
        ("falling G", FALLING, "simple", both, 1000),
        ("falling G", FALLING, "weighted", both, 1000),
        ("power", (RISING[0], None), "multiplier", both, 500),
    ]:
        means = study(partial(trial, *case, plan, choices), trials)
        for test in means.index.drop("trials"):
            what = f"{name}, {plan}, {test}"
            is_free = name == "power" or (plan, test) == ("multiplier", "G ks")
            target = {} if is_free else LEVEL
            percent(f"{what}: rejected", means, test, known=KNOWN.get(what), **target)


def shape_causes():
    """Which way G strays when its test rejects; and how far its log strays in resamples."""

    def trial(source, null, rng):
        data = source.sample(200, rng)
        test = dtsurv.IgnorableBiasTest(data.x, u=data.u, v=data.v, null=null, process="G")
        results = test.fit(resample="multiplier", n_boot=199, rng=rng, progress=False)

        def ratio(rows, weights):
            """The estimate of G over the null's, which is scaled to it."""
            inverse = 1 / null(rows.x.to_numpy())
            return inverse / inverse.sum() * weights.sum() / weights.to_numpy()

        def strays(rows, weights):
            change = np.log(ratio(rows, weights) / own[rows.index.get_level_values(0)])
            return np.abs(change).max()

        own = ratio(data, results.npmle.weights)
        gap = (own - 1) * null(data.x.to_numpy())
        drawn = (
            results.npmle.bootstrap(strays, n_boot=20, rng=rng, progress=False).draws.mean().item()
        )
        is_low, rejects = -gap.min() > gap.max(), results.pvalue <= 0.05
        found = {"low": is_low, "rejects": rejects, "both": is_low and rejects}
        far = np.abs(np.log(own)).max()
        return found | {
            "far": far,
            "drawn": drawn,
            "drawn if far": drawn if far > FAR else np.nan,
            "is far": far > FAR,
        }

    for name, case in (("rising G", RISING), ("falling G", FALLING)):
        means = study(partial(trial, *case), 2000, catch=(*FAILURES, dtsurv.DataError))
        percent(f"{name}: the largest gap is below the null", means, "low")
        report(f"{name}: the same among rejections, %", 100 * means.both / means.rejects)
        report(f"{name}: the largest gap in log G, on average", means["far"])
        report(f"{name}: the same in resamples", means["drawn"])
        detail = f"{means['is far']:.0%} of samples"
        report(f"{name}: in those of samples beyond {FAR}", means["drawn if far"], detail)


def chi_square():
    def trial(source, n, rng):
        data = source.sample(n, rng)
        test = dtsurv.UniformTruncationTest(data.x, u=data.u)
        return test.fit(tests=["CH2a", "CH2c"]).pvalue <= 0.05

    null = design("left_truncation")
    for name, source, n, trials in [
        ("null", null, 50, 3000),
        ("null", null, 200, 3000),
        ("null", null, 2000, 2000),
        ("null, short lives", design("left_truncation", lifetime=(1, 1.5)), 200, 2000),
        ("entry beta(1, 1.5)", design("left_truncation", entry=(1, 1.5)), 200, 500),
        ("entry beta(1.5, 1)", design("left_truncation", entry=(1.5, 1)), 200, 500),
    ]:
        means = study(partial(trial, source, n), trials, catch=(dtsurv.DataError,))
        for test, target in (("CH2a", {}), ("CH2c", LEVEL if "null" in name else {})):
            percent(f"{name}, n = {n:,}, {test}: rejected", means, test, **target)


def fit_by_cause(prob, n, rng, subset=None):
    """A fit in which the second cause has the given probability at each x; and if it warned."""
    data = TIMING.sample(n, rng)
    data["cause"] = rng.random(n) < prob(data.x)
    options = {"u": "u", "v": "v", "cause": "cause", "truncation": "by_cause", "subset": subset}
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = dtsurv.CompetingRisks.from_formula("x ~ 1", data, **options).fit()
    return results, any("dies out" in str(warning.message) for warning in caught)


def by_cause():
    def fading(least, n, subset, rng):
        results, warned = fit_by_cause(lambda x: least + (1 - 2 * least) * x, n, rng, subset)
        t = np.array([0.5, 0.8, 1])
        second = least * t + (1 - 2 * least) * t**2 / 2
        frame, truth = results.summary_frame(t), np.r_[t - second, second]
        hits = (frame.cif_lower <= truth) & (truth <= frame.cif_upper)
        missed = not hits.iloc[2]
        return dict(enumerate(hits)) | {
            "warned": warned,
            "warned if missed": warned if missed else np.nan,
            "too low if missed": frame.cif.iloc[2] < 0.5 if missed else np.nan,
        }

    # In these windows each cause has a probability of 0.09 or more; in the others it falls to 0.
    reached = "(u >= -0.2) & (u <= 0.7)"
    for name, least, n, subset, target in [
        ("dying out", 0, 500, None, {}),
        ("dying out", 0, 5000, None, {}),
        ("the same, windows in reach", 0, 500, reached, COVERAGE),
        ("the same, windows in reach", 0, 5000, reached, COVERAGE),
        ("none under a quarter", 0.25, 500, None, COVERAGE),
        ("none under a quarter", 0.25, 5000, None, COVERAGE),
    ]:
        means = study(partial(fading, least, n, subset), 2000 if n == 500 else 1000)
        means["least covered"], means["most covered"] = means.iloc[:6].min(), means.iloc[:6].max()
        for figure in ("least covered", "most covered"):
            percent(f"{name}, n = {n:,}: {figure}", means, figure, **target)
        for figure in ["warned"] + ([] if target else ["warned if missed", "too low if missed"]):
            percent(f"{name}, n = {n:,}: {figure}", means, figure)

    # The first cause ends at 0.8. Whether anybody with it has a window beyond leaves no trace in
    # a sample, so these two populations give samples of exactly the same distribution.
    seen = 0.4 * TIMING.u.cdf(0.8)
    shares = {"some beyond": 0.4, "none beyond": seen / (seen + 0.6)}

    def ending(n, rng):
        results, warned = fit_by_cause(lambda x: np.where(x < 0.8, 0.5, 1), n, rng)
        row = results.summary_frame(1).iloc[0]
        hits = {name: row.cif_lower <= share <= row.cif_upper for name, share in shares.items()}
        return hits | {"warned": warned}

    for n in (500, 5000):
        means = study(partial(ending, n), 500)
        for name, share in shares.items():
            percent(f"ending at 0.8, n = {n:,}: {name}, {share:.3f} covered", means, name)
        percent(f"ending at 0.8, n = {n:,}: warned", means, "warned")


def small_strata():
    """A free jump for each event in each stratum inflates a log hazard ratio of 0.7."""

    def trial(size, rng):
        z, stratum = rng.normal(size=1000), np.arange(1000) // size
        x = rng.exponential(np.exp(-0.7 * z))
        return {"z": dtsurv.ConditionalCox(x, z, strata=stratum).fit().params.iloc[0] / 0.7 - 1}

    for size in (2, 20, 100):
        percent(f"ConditionalCox, strata of {size}: bias", study(partial(trial, size), 200), "z")


if __name__ == "__main__":
    with benchmark():
        for part in (known_shape, shape_causes, chi_square, by_cause, small_strata):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
