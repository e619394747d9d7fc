"""Coverage of IPWCox's 95% intervals, and the level of its check, in the review's Cox design.

The last table has a true tail: no window reaches past 1, and the cumulative hazard is
``a t² exp(0.7 z)``. `beyond` is the true probability at the mean z of all who can be sampled.
"""

from functools import partial

import numpy as np
import pandas as pd

import dtsurv
from benchmarks.common import FAILURES, print_table, study
from dtsurv.simulation import design

COX = design("cox")


def covers(results, **options):
    lower, upper = results.conf_int(**options).loc["z"]
    return lower <= 10 <= upper


def influence(n, rng):
    data = COX.sample(n, rng)
    fits = {
        w: dtsurv.fit("x ~ z", data, u="u", v="v", weighting=w)
        for w in ("mandel", "rennert", "stabilized")
    }
    checks = {
        f"check, {w}": fit.check_proportional_hazards().pvalue["z"] < 0.05
        for w, fit in fits.items()
    }
    return {weighting: covers(fit) for weighting, fit in fits.items()} | checks


def bootstrap(plan, rng):
    options = {"cov_type": "bootstrap", "resample": plan, "n_boot": 200, "rng": rng}
    results = dtsurv.fit("x ~ z", COX.sample(250, rng), u="u", v="v", **options)
    return {method: covers(results, interval=method) for method in ("wald", "percentile", "bc")}


def with_tail(level, n, rng):
    z, u = rng.normal(size=40 * n), rng.uniform(-0.5, 1, 40 * n)
    x = np.sqrt(rng.exponential(size=40 * n) / (level * np.exp(0.7 * z)))
    data = pd.DataFrame({"x": x, "u": u, "v": np.minimum(u + 0.5 + u.clip(0), 1), "z": z})
    return data[(data.u <= data.x) & (data.x <= data.v)][:n]


def tail(level, beyond, weighting, rng):
    data, options = with_tail(level, 400, rng), {"u": "u", "v": "v", "weighting": weighting}
    ignored, given = (dtsurv.fit("x ~ z", data, beyond=p, **options) for p in (0, beyond))
    error, (lower, upper) = given.params["z"] - 0.7, given.conf_int().loc["z"]
    return {
        "bias if ignored": ignored.params["z"] - 0.7,
        "cover if ignored": abs(ignored.params["z"] - 0.7) <= 1.96 * ignored.bse["z"],
        "bias": error,
        "rmse": error**2,
        "mean se": given.bse["z"],
        "cover": lower <= 0.7 <= upper,
        "check": given.check_proportional_hazards().pvalue["z"] < 0.05,
        "last survival": given.predict_survival({"z": data.z.mean()}, [1]).iloc[0, 0],
    }


def tails():
    rows = {}
    for level in (2, 1, 0.5):
        centre = with_tail(level, 200_000, np.random.default_rng(0)).z.mean()
        beyond = np.exp(-level * np.exp(0.7 * centre))
        for weighting in ("mandel", "rennert", "stabilized"):
            means = study(partial(tail, level, beyond, weighting), 500, catch=FAILURES)
            means["rmse"] **= 0.5
            rows[f"beyond = {beyond:.3f}, {weighting}"] = means
    print_table("A true tail given as beyond, n = 400", rows)


if __name__ == "__main__":
    rows = {f"n = {n:,}": study(partial(influence, n), 2000) for n in (250, 1000)}
    print_table(
        "Influence function: coverage, and rejections by the check of proportional hazards", rows
    )
    rows = {plan: study(partial(bootstrap, plan), 1000) for plan in ("simple", "weighted")}
    print_table("Bootstrap coverage, n = 250", rows)
    tails()
