"""A national death register, with millions of rows and few distinct ones, against pandas."""

import numpy as np
import pandas as pd

import dtsurv
from benchmarks.common import benchmark, best_times, peak_memory, report, size
from dtsurv._input.sample._merging import merge_rows
from dtsurv.simulation import design

LIMITS = {"u": "u", "v": "v"}
PLACES = ["England", "Germany", "Ireland", "Italy", "Poland", "Russia"]


def register(n, seed=0, n_places=6):
    """Deaths of 1988 to 2005 among those born in 1905 to 1914, in whole years of age."""
    rng = np.random.default_rng(seed)
    born, died, place = np.meshgrid(
        np.arange(1905, 1915), np.arange(1988, 2006), np.arange(n_places)
    )
    born, age, place = born.ravel(), (died - born).ravel(), place.ravel()
    hazard = 0.1 * np.exp(0.1 * (age - 84) + 0.3 * place / n_places)
    prob = hazard * np.exp(-hazard / 0.1)
    rows = rng.choice(len(age), size(n, 100_000), p=prob / prob.sum())
    columns = {"x": age, "u": 1988 - born, "v": 2005 - born}
    names = PLACES if n_places == len(PLACES) else [f"county {k}" for k in range(n_places)]
    columns["place"] = np.array(names, object)[place]
    return pd.DataFrame({name: values[rows] for name, values in columns.items()}, copy=False)


CALLS = {
    "NPMLE": lambda data: dtsurv.fit("x ~ 1", data, **LIMITS).summary(),
    "Cox": lambda data: dtsurv.fit("x ~ place", data, **LIMITS).summary(),
    "ConditionalCox": lambda data: dtsurv.fit(
        "x ~ place", data, model="conditional", **LIMITS
    ).summary(),
    "Gompertz, by dates": lambda data: dtsurv.fit(
        "x ~ place", data, family="gompertz", rounding="dates", **LIMITS
    ).summary(),
    "diagnose": lambda data: dtsurv.diagnose("x ~ place", data, rng=0, **LIMITS).summary(),
}


def against_value_counts(data, label):
    calls = [lambda call=call: call(data) for call in CALLS.values()]
    baseline, *times = best_times(data.value_counts, *calls)
    for name, time, target in zip(CALLS, times, (3, 5, 5, 5, 15), strict=True):
        detail = f"{time:.3g} s, {baseline:.3g} s"
        report(f"{name} / value_counts, {label}", time / baseline, detail, at_most=target)


def many_levels(few, many, label):
    fit = CALLS["Gompertz, by dates"]
    short, long = best_times(lambda: fit(few), lambda: fit(many), repeats=3)
    detail = f"{long:.3g} s, {short:.3g} s"
    report(f"Gompertz, 200 levels / 6 levels, {label}", long / short, detail, at_most=10)


def memory(n):
    for name in CALLS:
        before, peak = peak_memory(
            f"from benchmarks.speed.register import CALLS, register; data = register({n})\n"
            f"CALLS[{name!r}](data.head(50_000))",
            f"CALLS[{name!r}](data)",
        )
        report(f"{name}: bytes a row beyond the data, n = {n:,}", (peak - before) / n, at_most=60)


def without_repeats(n):
    data = design("interval").sample(size(n), rng=0)
    columns = [data[name].to_numpy() for name in "xuv"]
    attempt, fit = best_times(
        lambda: merge_rows(columns, None, len(data)), lambda: dtsurv.fit("x ~ 1", data, **LIMITS)
    )
    report(f"looking for repeats / fit, none in n = {n:,}", attempt / fit, at_most=0.05)


if __name__ == "__main__":
    with benchmark():
        deaths = register(5_400_000)
        against_value_counts(deaths, "text")
        against_value_counts(deaths.astype({"place": "category"}), "categories")
        counties = register(5_400_000, n_places=200)
        many_levels(deaths, counties, "text")
        many_levels(*(d.astype({"place": "category"}) for d in (deaths, counties)), "categories")
        for n in (10_000, 1_000_000):
            without_repeats(n)
        memory(50_000_000)
