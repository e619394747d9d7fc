"""Coverage of IPWGLM and of results.bootstrap, beside statsmodels' errors for the same weights."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import dtsurv
from benchmarks.common import KnownMiss, benchmark, report, study

TRIALS, TRUTH, WIDTH = 2000, np.array([-0.3, 0.6]), 0.5
FAMILIES = {"ill": sm.families.Binomial(), "visits": sm.families.Poisson()}
LIMITS = {"u": "u", "v": "v"}
KNOWN = {
    "bootstrap, n = 400: mean, wald": KnownMiss(0.9287, trials=996),
    "bootstrap, n = 400: mean, percentile": KnownMiss(0.9257, trials=996),
    "bootstrap, n = 400: median, wald": KnownMiss(0.9096, trials=996),
    "bootstrap, n = 400: median, percentile": KnownMiss(0.9217, trials=996),
}


def sample(rng, n):
    """Late times are sampled more often, and go with the outcomes. The times are uniform."""
    z, noise = rng.normal(size=(2, 8 * n))
    x = special.ndtr(0.6 * noise + 0.8 * rng.normal(size=8 * n))
    linear, u = TRUTH[0] + TRUTH[1] * z, (1 + WIDTH) * rng.random(8 * n) ** 0.5 - WIDTH
    data = pd.DataFrame({"x": x, "u": u, "v": u + WIDTH, "z": z})
    data["ill"] = 1.0 * (special.ndtr(noise) < special.expit(linear))
    data["visits"] = rng.poisson(np.exp(linear + 0.4 * noise - 0.08))
    return data[(data.u <= x) & (x <= data.v)].head(n)


def covers(name, limits):
    holds = (limits[0] <= TRUTH) & (limits[1] >= TRUTH)
    return {f"{name}, intercept": holds.iloc[0], f"{name}, slope": holds.iloc[1]}


def glm(n, rng):
    data, found = sample(rng, n), {}
    for outcome, family in FAMILIES.items():
        name = type(family).__name__
        results = dtsurv.fit(f"{outcome} ~ z", data, time="x", family=family, **LIMITS)
        known = sm.GLM(data[outcome], sm.add_constant(data.z), family, var_weights=results.weights)
        found |= covers(name, results.conf_int())
        found |= covers(f"{name}, statsmodels' errors", known.fit().conf_int())
    return found


def centres(rows, weights):
    order = np.argsort(rows["x"].to_numpy())
    totals = np.cumsum(weights.to_numpy()[order])
    median = rows["x"].to_numpy()[order][np.searchsorted(totals, totals[-1] / 2)]
    return {"mean": np.average(rows["x"], weights=weights), "median": median}


def bootstrap(n, rng):
    """Both are 0.5. The error of a median is right on average, but varies much between samples."""
    results = dtsurv.fit("x ~ 1", sample(rng, n)[["x", "u", "v"]], **LIMITS)
    drawn, found = results.bootstrap(centres, n_boot=200, rng=rng, progress=False), {}
    for kind in ("wald", "percentile", "bc"):
        for name, (lower, upper) in drawn.conf_int(interval=kind).iterrows():
            found[f"{name}, {kind}"] = lower <= 0.5 <= upper
    for name, (lower, upper) in drawn.conf_int().iterrows():
        found[f"{name}: Wald's is too high"], found[f"{name}: too low"] = lower > 0.5, upper < 0.5
        found[f"{name}: bias"] = drawn.params[name] - 0.5
        found[f"{name}: standard error"] = drawn.bse[name]
        found[f"{name}: the same, where too high"] = drawn.bse[name] if lower > 0.5 else np.nan
    lower, upper = results.quantile_ci(0.5)
    found["median, by quantile_ci"] = lower <= 0.5 <= upper
    found["median: mean square of the error"] = (drawn.params["median"] - 0.5) ** 2
    found["median: mean variance"] = drawn.bse["median"] ** 2
    return found


if __name__ == "__main__":
    with benchmark():
        studies = {f"n = {n}": (partial(glm, n), TRIALS) for n in (400, 2000)}
        studies |= {f"bootstrap, n = {n}": (partial(bootstrap, n), 1000) for n in (400, 2000)}
        for label, (trial, trials) in studies.items():
            shares = study(trial, trials)
            detail = f"{shares.pop('trials'):.0f} trials"
            for name, share in shares.items():
                is_free = "statsmodels" in name or ":" in name
                band = {} if is_free else {"at_least": 0.93, "at_most": 0.97}
                what = f"{label}: {name}"
                report(what, share, detail, known=KNOWN.get(what), **band)
