"""Bias, spread and coverage of both Cox models, and coverage of the conditional model's curves."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate

import dtsurv
from benchmarks.common import FAILURES, KnownMiss, benchmark, print_table, report, study

BETA, TRIALS, WIDTH, SIZES = 0.7, 1000, 0.5, (400, 2000)
MORE_TRIALS = {"delayed entry, censored": 4000}  # its first 1,000 left the coverage in doubt
KNOWN = {("a tail of 0.3, given", 400): KnownMiss(91.7, trials=1000, scale=100)}
TIMES = np.array([0.2, 0.4, 0.6])


def sampled(population, n):
    return population.query("u <= x <= v").head(n).reset_index(drop=True)


def bounded(rng, n, drift=0.0):
    """A baseline of ``S = 1 - t``, and windows that open later with z if `drift` is positive."""
    z = rng.integers(0, 2, 10 * n)
    u = (1 + WIDTH) * rng.random(10 * n) ** np.exp(-drift * (z - 0.5)) - WIDTH
    x = 1 - rng.random(10 * n) ** np.exp(-BETA * z)
    return sampled(pd.DataFrame({"x": x, "u": u, "v": u + WIDTH, "z": z}), n), {}


def censored(rng, n, has_upper_limit):
    data = bounded(rng, n, drift=1.0)[0] if has_upper_limit else late_entry(rng, n)
    end = data.u.clip(0) + rng.exponential(0.5, n)
    return data.assign(x=np.minimum(data.x, end), status=data.x <= end), {"status": "status"}


def late_entry(rng, n):
    z = rng.integers(0, 2, 10 * n)
    x, u = 1 - rng.random(10 * n) ** np.exp(-BETA * z), rng.uniform(-0.2, 0.6, 10 * n) + 0.1 * z
    return sampled(pd.DataFrame({"x": x, "u": u, "v": np.inf, "z": z}), n)


def with_tail(rng, n, hazard, is_given=True):
    """A constant baseline hazard, and no window that reaches past 1."""
    z, u = rng.integers(0, 2, 20 * n), rng.uniform(-WIDTH, 1 - 0.1, 20 * n)
    x = rng.exponential(np.exp(-BETA * z) / hazard)
    data = sampled(pd.DataFrame({"x": x, "u": u, "v": np.minimum(u + WIDTH, 1), "z": z}), n)
    return data, {"beyond": np.exp(-hazard * np.exp(BETA * data.z.mean()))} if is_given else {}


DESIGNS = {
    "independent windows": bounded,
    "windows depend on z": partial(bounded, drift=1.0),
    "delayed entry, censored": partial(censored, has_upper_limit=False),
    "two limits, censored": partial(censored, has_upper_limit=True),
    "a tail of 0.1, given": partial(with_tail, hazard=1.6),
    "a tail of 0.3, given": partial(with_tail, hazard=0.8),
    "a tail of 0.3, ignored": partial(with_tail, hazard=0.8, is_given=False),
}


def coefficients(name, n, rng):
    data, options = DESIGNS[name](rng, n)
    options |= {"u": "u", "v": "v", "on_failure": "largest_component"}
    found = {}
    for model in ("conditional",) if "status" in options else ("conditional", "ipw"):
        results = dtsurv.fit("x ~ z", data, model=model, **options)
        error = results.params["z"] - BETA
        covers = abs(error) < 1.959964 * results.bse["z"]
        found |= {f"{model} bias": error, f"{model} sd": error**2, f"{model} covers": covers}
        if model == "conditional":
            found["drift test"] = results.check_proportional_hazards().pvalue["z"] < 0.05
            hazard = getattr(DESIGNS[name], "keywords", {}).get("hazard")
            truth = (0.6 if hazard is None else np.exp(-0.4 * hazard)) ** np.exp(BETA)
            lower, upper = results.get_prediction({"z": [1]}, t=0.4).conf_int()[0]
            found["S covers"] = lower <= truth <= upper
    return found


def population_cdf(first, last):
    def at(t):
        return integrate.quad(lambda u: 1 - (1 - t) ** np.exp(-u), first, last)[0] / (last - first)

    return np.array([at(t) for t in TIMES])


def dependent(has_upper_limit, n, rng):
    """The hazard falls with the lower limit."""
    first, last = (-0.5, 0.7) if has_upper_limit else (-0.3, 0.6)
    u = rng.uniform(first, last, 10 * n)
    x, v = 1 - rng.random(10 * n) ** np.exp(u), u + 0.8 if has_upper_limit else np.inf
    data = sampled(pd.DataFrame({"x": x, "u": u, "v": v}), n)
    end = np.inf if has_upper_limit else data.u.clip(0) + rng.exponential(1, n)
    data = data.assign(x=np.minimum(data.x, end), status=data.x <= end)
    options = {"u": "u", "v": "v", "status": "status", "on_failure": "largest_component"}
    curve = dtsurv.fit("x ~ u", data, model="conditional", **options).population_curve()
    frame, truth = curve.summary_frame(TIMES), population_cdf(first, last)
    covers = (frame.cdf_lower <= truth) & (truth <= frame.cdf_upper)
    return {f"F({t})": found for t, found in covers.items()} | {
        "bias": frame.cdf.iloc[1] - truth[1],
        "warns": is_blind(curve),
    }


def is_blind(curve):
    return "next to no probability" in " ".join(str(curve.summary()).split())


def narrow(sigma, n, rng):
    """Windows so narrow that the rows of highest risk are seen in the earliest ones alone."""
    data = dtsurv.simulation.design("cox", sigma=sigma).sample(n, rng)
    options = {"u": "u", "v": "v", "model": "conditional", "on_failure": "largest_component"}
    curve = dtsurv.fit("x ~ z", data, **options).population_curve()
    text, blind = str(curve.summary()), is_blind(curve)
    return {"warns": blind, "warns, or of heavy rows": blind or "A few rows carry" in text}


def in_band(what, share, known=None):
    report(what, 100 * share, at_least=93, at_most=97, known=known)


if __name__ == "__main__":
    with benchmark():
        rows = {}
        for name, n in ((name, n) for name in DESIGNS for n in SIZES):
            row = rows[name, n] = study(
                partial(coefficients, name, n), MORE_TRIALS.get(name, TRIALS)
            )
            for model in ("conditional", "ipw"):
                if f"{model} sd" in row:
                    row[f"{model} sd"] = np.sqrt(row[f"{model} sd"] - row[f"{model} bias"] ** 2)
            if "ignored" not in name:
                what = f"{name}, n = {n:,}: covered, %"
                in_band(what, row["conditional covers"], KNOWN.get((name, n)))
        print_table("The coefficient", rows)
        rows = {}
        for has_upper_limit, n in ((flag, n) for flag in (False, True) for n in SIZES):
            name = "two limits" if has_upper_limit else "delayed entry, censored"
            row = rows[name, n] = study(partial(dependent, has_upper_limit, n), TRIALS)
            for t in TIMES:
                in_band(f"population F({t}), {name}, n = {n:,}: covered, %", row[f"F({t})"])
        print_table("The population curve under dependent truncation", rows)
        failures = (*FAILURES, dtsurv.DataError)
        rows = {
            (s, n): study(partial(narrow, s, n), 200, catch=failures)
            for s in (0.1, 1)
            for n in SIZES
        }
        print_table("Its warning, with log hazard ratios of 1 / sigma under narrow windows", rows)
