"""Rejection rates at level 0.05 and n = 200 for the tests of assumptions.

Each null has 1,000 trials and each alternative 200, with 99 resamples. "Whole years" are sampled
on exact times over 20 years with 8-year windows, and then rounded down. The tests with `status`
resample nothing, and have 1,000 trials throughout; for them entry is spread over 10 years.
"""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import dtsurv
from benchmarks.common import print_table, study
from dtsurv.simulation import Design, design

N, FLAT = 200, design("interval", rho=1, width=0.4)
LIMITS = {"u": "u", "v": "v"}


def exact(source):
    return partial(source.sample, N)


def whole_years(source):
    def draw(rng):
        data = source.sample(N, rng)
        x, u = np.floor(20 * data.x), np.floor(20 * data.u)
        return data.assign(x=x, u=u, v=u + 8)

    return draw


def run(model, data, rng, formula="x ~ 1", resample=None, **options):
    fit = {"n_boot": 99, "rng": rng, "progress": False} | (
        {"resample": resample} if resample else {}
    )
    return model.from_formula(formula, data, **LIMITS, **options).fit(**fit).pvalue <= 0.05


def ignorable_bias():
    def trial(draw, null, choices, rng):
        data = draw(rng)
        return {
            f"{process} {distance} {plan}": run(
                dtsurv.IgnorableBiasTest,
                data,
                rng,
                resample=plan,
                process=process,
                distance=distance,
                null=null,
            )
            for process, distance, plan in choices
        }

    plans = ("simple", "weighted", "multiplier")
    every, few = list(product("FG", ("ks", "cvm", "ad"), plans)), list(product("FG", ["ks"], plans))
    rising = design("interval", rho=0.5, width=0.4)
    columns = {
        "null": study(partial(trial, exact(FLAT), None, every), 1000),
        "null, whole years": study(partial(trial, whole_years(FLAT), None, every), 1000),
        "null, known shape": study(partial(trial, exact(rising), lambda t: 2 * t + 0.4, few), 1000),
        "rho = 0.5": study(partial(trial, exact(rising), None, every), 200),
    }
    print("IgnorableBiasTest")
    print(
        pd.DataFrame(columns).to_string(float_format="{:.3f}".format, na_rep=""), "\n", flush=True
    )


def quasi_independence():
    def trial(draw, rng):
        data = draw(rng)
        test = partial(dtsurv.QuasiIndependenceTest, data.x, u=data.get("u"), v=data.get("v"))
        return {
            "default": test().fit().pvalue <= 0.05,
            "rounded=True": test(rounded=True).fit().pvalue <= 0.05,
        }

    def dependent(rng):
        x, u = rng.multivariate_normal([0, -0.5], [[1, 0.4], [0.4, 1]], 20 * N).T
        return pd.DataFrame({"x": x, "u": u, "v": u + 2}).query("u <= x <= v").head(N)

    draws = {
        "null, one width": exact(FLAT),
        "null, independent limits": exact(design("independent")),
        "null, left truncation": exact(design("left_truncation")),
        "null, right truncation": exact(Design(stats.uniform(), v=stats.uniform())),
        "null, whole-number times": exact(
            Design(stats.randint(0, 20), u=stats.randint(-8, 20), width=8)
        ),
        "null, whole years": whole_years(FLAT),
        "correlation 0.4": dependent,
    }
    print_table(
        "QuasiIndependenceTest", {k: study(partial(trial, d), 1000) for k, d in draws.items()}
    )


def late_entry(rng, hazard=lambda u, z: 1.0, shares=(0.5, 0.5), lag=0.0, grid=None, n=N):
    """Weibull times with about half censored; each group enters `lag` later than the one before.

    The hazard is multiplied by ``hazard(u, z)``. With `grid`, times and entries are put on it
    before sampling, so that they are discrete and not rounded.
    """
    z = rng.choice(len(shares), 20 * n, p=shares)
    u = rng.uniform(0, 1, 20 * n) + lag * z
    time = np.sqrt(rng.exponential(size=20 * n) / hazard(u, z))
    follow_up = rng.exponential(0.8, 20 * n)
    if grid:
        u, time, follow_up = (np.ceil(grid * values) for values in (u, time, follow_up))
    end = u + follow_up
    data = pd.DataFrame({"x": np.minimum(time, end), "u": u, "status": time <= end, "z": z})
    return data[time >= u].head(n)


def floored(rng, **options):
    data = late_entry(rng, **options)
    return data.assign(x=np.floor(10 * data.x), u=np.floor(10 * data.u))


def censored_quasi_independence():
    def trial(draw, rng):
        test = partial(
            dtsurv.QuasiIndependenceTest.from_formula, "x ~ 1", draw(rng), u="u", status="status"
        )
        return {
            "default": test().fit().pvalue <= 0.05,
            "rounded=True": test(rounded=True).fit().pvalue <= 0.05,
        }

    draws = {
        "null": late_entry,
        "null, whole-number times": partial(late_entry, grid=10),
        "null, whole years": floored,
        "hazard times exp(u)": partial(late_entry, hazard=lambda u, z: np.exp(u)),
    }
    rows = {name: study(partial(trial, draw), 1000) for name, draw in draws.items()}
    print_table("QuasiIndependenceTest with status", rows)


def log_rank():
    def trial(draw, rng):
        test = partial(
            dtsurv.GroupComparisonTest.from_formula, "x ~ z", draw(rng), u="u", status="status"
        )
        results = test().fit()
        return {
            "rejected": results.pvalue <= 0.05,
            "some pair": results.pairwise["pvalue"].min() <= 0.05,
            "x > u, closed right": test(subset="x > u", closed="right").fit().pvalue <= 0.05,
        }

    draws = {
        "null": late_entry,
        "null, one group enters later": partial(late_entry, lag=0.4),
        "null, four unequal groups": partial(late_entry, shares=(0.4, 0.3, 0.15, 0.15), lag=0.1),
        "null, whole-number times": partial(late_entry, lag=0.4, grid=10),
        "null, whole years, later entry": partial(floored, lag=0.4),
        "null, the same at n = 5,000": partial(floored, lag=0.4, n=5000),
        "hazard ratio 1.5": partial(late_entry, hazard=lambda u, z: 1.5**z),
    }
    rows = {name: study(partial(trial, draw), 1000) for name, draw in draws.items()}
    print_table("GroupComparisonTest with status", rows)


def covariate_truncation():
    def trial(draw, rng):
        return {"rejected": run(dtsurv.CovariateTruncationTest, draw(rng), rng, "x ~ z")}

    def different(rng):
        parts = [design("interval", rho=rho, width=0.4).sample(N // 2, rng) for rho in (1, 0.4)]
        return pd.concat(parts, keys=[0, 1], names=["z"]).reset_index()

    def register(rng):
        born, died, z = (a.ravel() for a in np.meshgrid(np.arange(6), np.arange(8), [0, 1]))
        x = 10 + died - born
        count = rng.poisson(600 * np.exp(-(((x - 11 - z) / 4) ** 2) / 2))
        data = pd.DataFrame({"x": x, "u": 10 - born, "v": 17 - born, "z": z})
        return data.loc[data.index.repeat(count)].reset_index(drop=True)

    cox = design("cox", width=0.4)
    rows = {
        "null, a register of 45,000": study(partial(trial, register), 1000),
        "null, Cox design": study(partial(trial, exact(cox)), 1000),
        "null, whole years": study(partial(trial, whole_years(cox)), 1000),
        "rho = 1 against 0.4": study(partial(trial, different), 200),
    }
    print_table("CovariateTruncationTest", rows)


def flat_g():
    def trial(draw, support, rng):
        model = dtsurv.DoubleTruncSemiparametric.from_formula(
            "x ~ 1", draw(rng), **LIMITS, support=support
        )
        return {"rejected": model.fit().test_flat()["pvalue"] <= 0.05}

    cases = {
        "null": (exact(FLAT), (-0.4, 1)),
        "null, support from the data": (exact(FLAT), None),
        "null, whole years": (whole_years(FLAT), (-8.5, 19.5)),
        "rho = 0.5": (exact(design("interval", rho=0.5, width=0.4)), (-0.4, 1)),
    }
    failures = (dtsurv.ConvergenceError,)
    rows = {k: study(partial(trial, *case), 1000, catch=failures) for k, case in cases.items()}
    print_table("DoubleTruncSemiparametric.test_flat", rows)


if __name__ == "__main__":
    parts = quasi_independence, censored_quasi_independence, log_rank, covariate_truncation
    for part in (*parts, flat_g, ignorable_bias):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
