"""A million rows, drawn exactly and then rounded: how far the fits are from the truth."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import dtsurv
from benchmarks.calibration.registers import EFFECT, LEVEL, SLOPE, age_at_death, by_dates, by_floor
from benchmarks.common import benchmark, report, size

N, LIMITS = size(1_000_000, 20_000), {"u": "u", "v": "v"}
DISTRIBUTIONS = {
    "gompertz": (age_at_death, [LEVEL, EFFECT, SLOPE]),
    "lognormal": (lambda z: stats.lognorm(0.5, scale=np.exp(1.5 + 0.2 * z)), [1.5, 0.2, 0.5]),
    "gamma": (lambda z: stats.gamma(2, scale=np.exp(2.3 + 0.2 * z) / 2), [2.3, 0.2, 2]),
    "weibull": (lambda z: stats.weibull_min(1 / 1.25, scale=np.exp(1 + 0.2 * z)), [1, 0.2, 1.25]),
}
DATES = {
    "years": ("gompertz", {"origins": 10, "first": 83, "last": 100}),
    "days": ("lognormal", {"origins": 30, "first": 0, "last": 29}),
    "days, a pole at 0": ("weibull", {"origins": 20, "first": 5, "last": 19}),
    "days, growing": ("lognormal", {"origins": 30, "first": 0, "last": 29, "growth": 0.2}),
    "weeks": ("gamma", {"origins": 8, "first": 0, "last": 7, "step": 7}),
    "weeks, growing": ("gamma", {"origins": 8, "first": 0, "last": 7, "step": 7, "growth": 0.1}),
}
FLOOR = {
    "years": ("gompertz", {"earliest": -8, "latest": 120, "width": 8}),
    "days": ("lognormal", {"earliest": -6, "latest": 90, "width": 6}),
    "weeks": ("gamma", {"earliest": -28, "latest": 140, "width": 28, "step": 7}),
}


def parameters(label, data, family, **options):
    truth = DISTRIBUTIONS[family][1]
    results = dtsurv.fit("x ~ z", data, family=family, **LIMITS, **options)
    with warnings.catch_warnings(action="ignore"):
        plain = dtsurv.fit("x ~ z", data.query("x > 0"), family=family, **LIMITS)
    error, ignored = (np.max(np.abs(fit.params - truth) / fit.bse) for fit in (results, plain))
    report(f"{family}, {label}: largest error / se", error, f"{ignored:.0f} if ignored", at_most=3)


def curve(label, data, dist, step, limits):
    times = step * np.arange(data.x.max() / step)
    truth = (dist(0).cdf(times + step) + dist(1).cdf(times + step)) / 2
    errors = [
        np.abs(dtsurv.fit("x ~ 1", data, **limits, **options).cdf(times) - truth).max()
        for options in ({"rounding": "floor", "resolution": step}, {})
    ]
    report(f"{label}: largest error of F", errors[0], f"{errors[1]:.3f} if ignored", at_most=0.01)


def schedules(rng):
    """Intervals whose ends were rounded down. The fit cannot know the gaps between visits."""
    dist, n = stats.weibull_min(1.2, scale=3), N // 4
    gaps = {
        "1 to 3 steps": stats.uniform(1, 2).rvs,
        "0.1 to 0.5": stats.uniform(0.1, 0.4).rvs,
        "exponential": stats.expon(scale=2).rvs,
        "exactly 2": lambda size, random_state: np.full(size, 2.0),
    }
    for (name, gap), is_late in product(gaps.items(), (False, True)):
        x, u = dist.rvs(n, rng), is_late * rng.uniform(0, 5, n)
        left, right = u.copy(), u + gap(n, random_state=rng)
        while (early := right < x).any():
            left[early] = right[early]
            right[early] += gap(early.sum(), random_state=rng)
        data = np.floor(pd.DataFrame({"left": left, "right": right, "u": u})[x > u])
        with warnings.catch_warnings(action="ignore"):
            fit = dtsurv.fit("left + right ~ 1", data, u="u", family="weibull", rounding="floor")
        entry = "delayed entry" if is_late else "entry at 0"
        report(f"Gaps of {name}, {entry}: error of the mean, in steps", fit.mean() - dist.mean())


if __name__ == "__main__":
    with benchmark():
        rng = np.random.default_rng(2026)
        for name, (family, design) in DATES.items():
            sample = by_dates(rng, N, DISTRIBUTIONS[family][0], **design)
            options = {"resolution": design.get("step", 1), "growth": design.get("growth", 0)}
            parameters(f"dates in {name}", sample, family, rounding="dates", **options)
        for name, (family, design) in FLOOR.items():
            dist, step = DISTRIBUTIONS[family][0], design.get("step", 1)
            sample = by_floor(rng, N, dist, **design)
            parameters(f"floor to {name}", sample, family, rounding="floor", resolution=step)
            kept = LIMITS | {"on_failure": "largest_component"}
            curve(f"NPMLE, floor to {name}", sample, dist, step, kept)
            if name == "years":
                for model in ("ipw", "conditional"):
                    cox = dtsurv.fit("x ~ z", sample, model=model, rounding="floor", **kept)
                    error = abs(cox.params["z"] - EFFECT) / cox.bse["z"]
                    report(f"Cox, {model}, floor to years: error / se", error, at_most=3)
            entries = design | {"latest": dist(0).ppf(0.9), "width": np.inf}
            sample = by_floor(rng, N, dist, **entries)
            curve(f"Product-limit, floor to {name}", sample, dist, step, {"u": "u"})
        schedules(rng)
