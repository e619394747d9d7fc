"""Levels at 0.05 and coverage at 0.95, in percent, when records are in whole years.

Times are drawn exactly and then rounded. Under "floor", sampling goes by the exact times; under
"dates", by the calendar year of the event. Each line also gives the figure for the same samples
with the rounding ignored or, since "dates" changes no test's result, with it mistaken for "floor".
Name studies on the command line to run only those.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import dtsurv
from benchmarks.common import benchmark, report, study

TIME = stats.weibull_min(2, scale=6)
LIMITS = {"u": "u", "v": "v"}
RESAMPLING = {"n_boot": 39, "progress": False}
MISTAKEN = {"floor": "none", "dates": "floor"}


def record(rng, rounding, n, time, u, v=np.inf, end=np.inf, **columns):
    """The first n rows that are sampled, as recorded. Follow-up stops at `end`."""
    limits = np.broadcast_arrays(u, v, end)
    if rounding == "dates":  # the limits are whole calendar years, less the year of the origin
        time, limits = np.floor(time + rng.random(len(time))), np.floor(limits)
    u, v, end = limits
    rows = np.flatnonzero((u <= time) & (time <= v))[:n]
    assert len(rows) == n
    times = {"x": np.minimum(time, end), "u": u, "v": v}
    data = {name: np.floor(values[rows]) for name, values in times.items()}
    others = {"status": time <= end, **columns}
    return pd.DataFrame(data | {name: values[rows] for name, values in others.items()})


def draw_times(rng, size, risk=1.0):
    return 6 * np.sqrt(rng.exponential(size=size) / risk)


def windows(rng, rounding, n, lean=0.0, effect=0.0):
    """Times up to 12 in windows 4 wide, with a flat G unless the windows `lean` early.

    z multiplies the hazard by ``exp(effect)``. With `lean`, each z has its own distribution of
    windows.
    """
    z = rng.integers(2, size=7 * n)
    time = draw_times(rng, 7 * n, np.exp(effect * z))
    u = 16 * rng.random(7 * n) ** (1 + lean * z) - 4
    if rounding == "dates":
        u = u * 17 / 16 + 4 / 16  # so that the windows reach a recorded 12 as often as the rest
    return record(rng, rounding, n, np.where(time < 12, time, 99), u, u + 4, z=z)


def cohort(rng, rounding, n, years=3):
    """Entry that is later for z = 1, and follow-up for so many years.

    If they are few, the errors of ignoring "floor" at entry and at censoring nearly cancel.
    """
    z = rng.integers(2, size=3 * n)
    u = rng.uniform(0, 4, 3 * n) + 3 * z
    return record(rng, rounding, n, draw_times(rng, 3 * n), u, end=u + years, z=z)


def quasi_independence(rounding, rng):
    def rejects(data, **options):
        test = dtsurv.QuasiIndependenceTest.from_formula("x ~ 1", data, **options)
        return test.fit().pvalue <= 0.05

    whole, censored = windows(rng, rounding, 5000), cohort(rng, rounding, 5000)
    tsai = partial(rejects, censored, u="u", status="status")
    return {
        "two limits": lambda said: rejects(whole, **LIMITS, rounding=said),
        "censored": lambda said: tsai(rounding=said),
    }


def log_rank(rounding, rng):
    data = cohort(rng, rounding, 5000)
    test = partial(dtsurv.GroupComparisonTest, data.x, data.z, u=data.u, status=data.status)
    return {"entry differs": lambda said: test(rounding=said).fit().pvalue <= 0.05}


def long_follow_up(rounding, rng):
    data = cohort(rng, rounding, 5000, years=8)

    def rejects(test, columns, said):
        return test(*columns, u=data.u, status=data.status, rounding=said).fit().pvalue <= 0.05

    return {
        "Tsai": partial(rejects, dtsurv.QuasiIndependenceTest, [data.x]),
        "log-rank": partial(rejects, dtsurv.GroupComparisonTest, [data.x, data.z]),
    }


def ignorable_bias(rounding, rng):
    flat = windows(rng, rounding, 1000)
    # Entry is uniform from 0. Under "dates", a recorded time t is reached by t + 1 years of it.
    biased = record(rng, rounding, 1000, draw_times(rng, 8000), rng.uniform(0, 24, 8000))
    shape = partial(np.add, float(rounding == "dates"))

    def rejects(data, plan, said, **options):
        test = dtsurv.IgnorableBiasTest(data.x, u=data.u, v=data.v, rounding=said, **options)
        return test.fit(resample=plan, rng=rng, **RESAMPLING).pvalue <= 0.05

    def shaped(said):
        middle = (lambda t: t + 0.5) if said == "none" else shape  # the best a user could do
        return rejects(biased, "multiplier", said, null=middle)

    return {
        "F ks simple": partial(rejects, flat, "simple"),
        "G cvm weighted": partial(rejects, flat, "weighted", process="G", distance="cvm"),
        "G ad multiplier": partial(rejects, flat, "multiplier", process="G", distance="ad"),
        "given shape": shaped,
    }


def covariate_truncation(rounding, rng):
    def rejects(data, said):
        test = dtsurv.CovariateTruncationTest(
            data.x, data[["z"]], u=data.u, v=data.v, rounding=said
        )
        return test.fit(rng=rng, **RESAMPLING).pvalue <= 0.05

    return {
        f"n = {n}": partial(rejects, windows(rng, rounding, n, effect=1.0)) for n in (500, 21_000)
    }


def group_comparison(rounding, rng):
    def rejects(data, truncation, said):
        test = dtsurv.GroupComparisonTest.from_formula(
            "x ~ z", data, **LIMITS, truncation=truncation, rounding=said
        )
        return test.fit(resample="weighted", rng=rng, **RESAMPLING).pvalue <= 0.05

    return {
        "common": partial(rejects, windows(rng, rounding, 2000), "common"),
        "by_group": partial(rejects, windows(rng, rounding, 2000, lean=1.0), "by_group"),
    }


def recorded_cdf(rounding, t):
    """The probability that a time below 12 is recorded as at most t."""
    ends = t + 1 - (np.arange(1000) + 0.5) / 1000 * (rounding == "dates")
    return TIME.cdf(ends).mean() / TIME.cdf(12)


def competing_risks(rounding, rng):
    def covers(data, truncation, said):
        model = dtsurv.CompetingRisks.from_formula(
            "x ~ 1", data, **LIMITS, cause="z", truncation=truncation, rounding=said
        )
        row = model.fit().summary_frame(2).iloc[0]
        return row.cif_lower <= recorded_cdf(rounding, 2) / 2 <= row.cif_upper

    outcomes = {"common": partial(covers, windows(rng, rounding, 2000), "common")}
    if rounding == "dates":  # "floor" is refused
        outcomes["by_cause"] = partial(covers, windows(rng, rounding, 2000, lean=1.0), "by_cause")
    return outcomes


def curves(rounding, rng):
    """The lower quartile of the exact time."""
    data, truth = windows(rng, rounding, 2000), TIME.ppf(TIME.cdf(12) / 4)
    lost = data.u + rng.integers(0, 12, len(data))
    censored = data.assign(x=np.minimum(data.x, lost), status=data.x <= lost)

    def covers(model, data, said, **options):
        results = model(data.x, u=data.u, v=data.v, rounding=said, **options)
        lower, upper = results.fit(rng=rng, n_boot=60, progress=False).quantile_ci(0.25)
        return lower <= truth <= upper

    return {
        "NonIterativeEstimator": partial(covers, dtsurv.NonIterativeEstimator, data),
        "TurnbullNPMLE": partial(covers, dtsurv.TurnbullNPMLE, censored, status=censored.status),
    }


def scan(rounding, rng):
    """The share of 1,000 null variants. In a conditional scan they go with the windows."""

    def share(data, drift, said, **options):
        frequency = 0.3 + drift * (data.u.rank(pct=True).to_numpy()[:, None] - 0.5)
        calls = (rng.random((2, len(data), 1000)) < frequency).sum(axis=0, dtype=np.int8)
        null = dtsurv.fit("x ~ 1", data, u="u", rounding=said, **options)
        return (dtsurv.snp_scan(null, calls, progress=False).pvalue <= 0.05).mean()

    whole, censored = windows(rng, rounding, 5000), cohort(rng, rounding, 5000)
    return {
        "weighted": partial(share, whole, 0.0, v="v"),
        "conditional, two limits": partial(share, whole, 0.4, v="v", model="conditional"),
        "conditional, censored": partial(share, censored, 0.4, status="status"),
    }


# The trials, and how many of them are also analysed with the wrong rounding.
LEVELS = {
    quasi_independence: (1000, 200),
    log_rank: (1000, 200),
    long_follow_up: (1000, 100),
    ignorable_bias: (500, 50),
    covariate_truncation: (500, 50),
    group_comparison: (500, 50),
    scan: (12, 4),
}
COVERAGES = {competing_risks: (1000, 100), curves: (400, 30)}


def run(design, rounding, n_trials, n_mistaken):
    def trial(said, rng):
        return {name: outcome(said) for name, outcome in design(rounding, rng).items()}

    is_level = design in LEVELS
    mistaken = MISTAKEN[rounding] if is_level else "none"
    right, wrong = (
        study(partial(trial, said), n) for said, n in ((rounding, n_trials), (mistaken, n_mistaken))
    )
    lowest, highest = (3, 7) if is_level else (93, 97)
    for name in right.index.drop("trials"):
        detail = f'{right.trials:.0f} trials; as "{mistaken}" {100 * wrong[name]:.0f}'
        report(
            f"{design.__name__}, {name}, {rounding}",
            100 * right[name],
            f"{detail} in {wrong.trials:.0f}",
            at_least=lowest,
            at_most=highest,
        )


def large_sample(rng):
    """Where the error of counting half of a step shows: the share that rejects, and unwarned."""
    data, outcomes = windows(rng, "floor", 30_000), {}
    for process, distance in (("F", "ks"), ("G", "ad")):
        test = dtsurv.IgnorableBiasTest(
            data.x, u=data.u, v=data.v, process=process, distance=distance, rounding="floor"
        )
        with warnings.catch_warnings(record=True, action="always") as doubts:
            rejects = test.fit(resample="multiplier", rng=rng, **RESAMPLING).pvalue <= 0.05
        outcomes[f"{process} {distance}"] = rejects
        outcomes[f"{process} {distance}, unwarned"] = rejects and not doubts
    return outcomes


def main():
    for design, sizes in (LEVELS | COVERAGES).items():
        if design.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for rounding in ["dates"] if design is curves else ["floor", "dates"]:
                run(design, rounding, *sizes)
    if "large_sample" in sys.argv[1:] or not sys.argv[1:]:
        shares = study(large_sample, 100)
        for name, share in shares.drop("trials").items():
            most = 7 if name.endswith("unwarned") else None
            what = f"ignorable_bias, n = 30,000, {name}, floor"
            report(what, 100 * share, f"{shares.trials:.0f} trials", at_most=most)


if __name__ == "__main__":
    with benchmark():
        main()
