"""The Aalen–Johansen estimator: coverage of its 95% intervals, and its cost at a million rows."""

from functools import partial

import numpy as np
import pandas as pd

import dtsurv
from benchmarks.common import FAILURES, benchmark, best_times, print_table, report, size, study

N, TRIALS, LARGE = 400, 1000, size(1_000_000)
TIMES = np.array([0.3, 0.8, 1.5])


def truth(t):
    """The time is exponential, and an event at x has cause 1 with probability 0.7 exp(-x)."""
    first = 0.35 * (1 - np.exp(-2 * t))
    return np.r_[first, 1 - np.exp(-t) - first]


def cohort(n, rng, delayed=True, family_size=1):
    """About n rows. Half of the members of a family share its time and its cause."""
    size = int(n * (1.5 if delayed else 1))
    family = np.arange(size) // family_size
    x = rng.exponential(size=size)
    cause = np.where(rng.random(size) < 0.7 * np.exp(-x), 1, 2)
    source = np.where(rng.random(size) < 0.5, family * family_size, np.arange(size))
    x, cause = x[source], cause[source]
    u = np.maximum(rng.uniform(-0.5, 1.5, size), 0) * delayed
    end = u + rng.uniform(0, 3, size)
    columns = {"u": u, "x": np.minimum(x, end), "cause": cause * (x <= end), "family": family}
    return pd.DataFrame(columns)[x >= u]


def oversampled(rng):
    """Every row of cause 1, and a third of the others."""
    data = cohort(2 * N, rng)
    data = data.assign(weight=np.where(data.cause == 1, 1, 3))
    return data[rng.random(len(data)) < 1 / data.weight]


def whole_steps(rng):
    data = cohort(N, rng)
    u = data.u.where(data.u > 0, -np.inf)  # a 0 would mean an entry inside the first step
    return data.assign(x=np.floor(10 * data.x) / 10, u=np.floor(10 * u) / 10)


def incidences(data, **options):
    return dtsurv.fit("x ~ 1", data, u="u", cause="cause", censored=0, **options)


def trial(draw, options, rng):
    # By the recorded time, the incidence at t is that of the exact time a step later.
    frame = incidences(draw(rng), **options).summary_frame(TIMES - options.get("resolution", 0))
    hits = (frame.cif_lower <= truth(TIMES)) & (truth(TIMES) <= frame.cif_upper)
    return dict(zip([f"F{k}({t})" for k in (1, 2) for t in TIMES], hits, strict=True))


def coverage(n_trials=TRIALS):
    cases = {
        "censored": (partial(cohort, N, delayed=False), {}),
        "delayed entry": (partial(cohort, N), {}),
        "survey weights": (oversampled, {"survey_weights": "weight"}),
        "families of 4": (partial(cohort, N, family_size=4), {"cluster": "family"}),
        "rounded down": (whole_steps, {"rounding": "floor", "resolution": 0.1}),
    }
    rows = {k: study(partial(trial, *case), n_trials, catch=FAILURES) for k, case in cases.items()}
    print_table(f"Coverage of 95% intervals, n about {N}", rows)


def cost(n=LARGE):
    data = cohort(int(1.1 * n), np.random.default_rng(0)).head(n).eval("status = cause > 0")
    split, together = best_times(
        lambda: incidences(data).summary_frame(TIMES),
        lambda: dtsurv.fit("x ~ 1", data, u="u", status="status").summary_frame(TIMES),
    )
    what = f"Incidences over product-limit, with intervals, n = {len(data):,}"
    report(what, split / together, f"{split:.2f} s and {together:.2f} s", at_most=3)


if __name__ == "__main__":
    with benchmark():
        coverage()
        cost()
