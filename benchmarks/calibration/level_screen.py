"""How often the screen of the weighted regressions rejects, with and without cause.

Each null has 2,000 trials and each alternative 500. The screen does not use G or the coefficients,
so the nulls call it alone: rare levels and narrow windows would make many of their fits fail.
"""

from functools import partial

import numpy as np
import pandas as pd

import dtsurv
from benchmarks.common import benchmark, report, study
from dtsurv.regression._window_screen import screen_windows
from dtsurv.simulation import design


def cohorts(n, rng, drift=0.0, width=0.5, spread=0.0):
    """A log hazard ratio of 0.7 for z, whose mean moves by `drift` over the range of u."""
    size = int(5 * n / width)
    place = rng.random(size)
    u, z = (2 + width) * place - width, rng.normal(size=size) + drift * (place - 0.5)
    x = np.sqrt(rng.exponential(size=size) / np.exp(0.7 * z))
    data = pd.DataFrame({"x": x, "u": u, "v": u + width + spread * rng.random(size), "z": z})
    return data[(data.u <= data.x) & (data.x <= data.v)][:n]


def screen(data, exog=None, stratum=None):
    model = dtsurv.IPWLinear(data.x, data[["z"]] if exog is None else exog, u=data.u, v=data.v)
    sample = model._sample.unmerged()
    test = screen_windows(sample, model.exog, stratum)
    found = 1 if test is None else test.pvalue
    return {"0.01": found < 0.01, "0.05": found < 0.05}


def plain(n, rng, **options):
    return screen(cohorts(n, rng, **options))


def strong(n, rng, **options):
    return screen(design("cox", **options).sample(n, rng))


def many(n, p, rng):
    data = cohorts(n, rng, spread=0.5)
    return screen(data, np.column_stack([data.z, rng.normal(size=(n, p - 1))]))


def skewed(rng):
    data = cohorts(400, rng, spread=0.5)
    return screen(data, np.exp(2 * data[["z"]]))


def rare_levels(n, levels, rows_each, rng):
    codes = np.zeros(n, int)
    codes[: levels * rows_each] = np.repeat(np.arange(1, levels + 1), rows_each)
    return np.eye(levels + 1)[rng.permutation(codes)][:, 1:]


def rare(levels, rng):
    return screen(cohorts(400, rng, spread=0.5), rare_levels(400, levels, 2, rng))


def whole_years(n, rng, late=None, levels=0):
    """Ten distinct times. With `late`, only that share of the windows have a lower limit."""
    z, u = rng.normal(size=9 * n), rng.integers(-3, 10, 9 * n)
    x = np.minimum(np.floor(5 * np.sqrt(rng.exponential(size=9 * n) / np.exp(0.7 * z))), 9)
    v = u + 4
    if late:
        u, v = np.where(rng.random(9 * n) < late, 2, 0), np.inf
    data = pd.DataFrame({"x": x, "u": u, "v": v, "z": z}).query("u <= x <= v")[:n]
    return screen(data, rare_levels(n, levels, 3, rng) if levels else None)


def rounded_down(n, rng):
    """The covariate shows where in its year the time lay."""
    exact = 20 * dtsurv.simulation.design("interval", width=0.4).sample(n, rng)
    data = np.floor(exact).assign(z=exact.x + rng.normal(size=n))
    options = {"u": "u", "v": "v", "rounding": "floor", "on_failure": "largest_component"}
    pvalue = dtsurv.fit("x ~ z", data, **options).window_test.pvalue
    return {"0.01": pvalue < 0.01, "0.05": pvalue < 0.05}


def strata(number, rng):
    return screen(cohorts(1000, rng), stratum=rng.integers(0, number, 1000))


def power(n, drift, rng):
    data = cohorts(n, rng, drift, width=1)
    results = dtsurv.fit("x ~ z", data, u="u", v="v", on_failure="largest_component")
    return {
        "warns": results.window_test.pvalue < 0.01,
        "bias": results.params["z"] - 0.7,
        "se": results.bse["z"],
    }


NULLS = {
    **{f"one covariate, n = {n:,}": partial(plain, n) for n in (50, 400, 4000)},
    "two free limits": partial(plain, 400, spread=0.5),
    "narrow windows": partial(plain, 400, width=0.05),
    **{f"the Cox design, n = {n:,}": partial(strong, n) for n in (100, 1000)},
    "the Cox design, sigma = 0.01, width = 0.1": partial(strong, 250, sigma=0.01, width=0.1),
    "a lognormal covariate": skewed,
    "30 covariates, n = 200": partial(many, 200, 30),
    "30 covariates, n = 1,000": partial(many, 1000, 30),
    "1 level of 2 rows": partial(rare, 1),
    "20 levels of 2 rows": partial(rare, 20),
    "ten distinct times": partial(whole_years, 1000),
    "ten times, 20 levels of 3 rows": partial(whole_years, 1000, levels=20),
    "ten times, 3% enter late, 3 levels of 3 rows": partial(whole_years, 1000, late=0.03, levels=3),
    "the same with 20 levels": partial(whole_years, 1000, late=0.03, levels=20),
    "times that were rounded down": partial(rounded_down, 3000),
    "5 strata": partial(strata, 5),
    "300 strata": partial(strata, 300),
}

if __name__ == "__main__":
    with benchmark():
        for name, trial in NULLS.items():
            rates = study(trial, 2000)
            detail = f"{rates['0.05']:.3f} at 0.05"
            report(f"warns: {name}", rates["0.01"], detail, at_most=0.02)
        for n, drift in (400, 1), (400, 2), (4000, 0.5), (4000, 1):
            means = study(partial(power, n, drift), 500)
            detail = f"bias {means.bias:.3f}, standard error {means.se:.3f}"
            report(f"power: n = {n:,}, drift {drift}", means.warns, detail)
