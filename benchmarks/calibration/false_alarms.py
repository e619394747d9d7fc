"""How often a sound analysis of a clean sample gives a `DataWarning`: at most 2% of the time.

The designs come near the checks of the input without being at fault: values missing at random, tied
entries and exits, weights that repeat, rare levels. `level_screen.py` has the `AssumptionWarning`.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import dtsurv
from benchmarks.common import FAILURES, benchmark, report, study
from dtsurv.simulation import design

CENSORED = {"u": "u", "status": "status"}


def cohort(n, rng):
    """Delayed entry and dropout, with covariates, survey weights and families."""
    z = rng.normal(size=3 * n)
    time, u = 10 * rng.weibull(2, 3 * n) * np.exp(-z / 4), rng.uniform(-2, 8, 3 * n)
    end = u.clip(0) + rng.exponential(15, 3 * n)
    data = pd.DataFrame({"x": np.minimum(time, end), "u": u, "status": time <= end, "z": z})
    return (
        data[time > u]
        .head(n)
        .reset_index(drop=True)
        .assign(
            stage=rng.choice(["I", "II", "III"], n, p=[0.6, 0.3, 0.1]),
            w=rng.choice([1.0, 2.0, 5.0], n),
            family=np.arange(n) // 2,
        )
    )


def cox_with_predictions(n, rng):
    data = cohort(n, rng)
    results = dtsurv.fit("x ~ z + stage", data, **CENSORED)
    results.get_prediction(data.head(3), t=[3, 6, 9])
    results.life_expectancy(5, newdata=data.head(3), until=10)


def missing_at_random(n, rng):
    data = cohort(n, rng)
    data[["x", "z"]] = data[["x", "z"]].mask(rng.random((n, 2)) < 0.05)
    dtsurv.fit("x ~ z", data, missing="drop", **CENSORED)


def survey(n, rng):
    dtsurv.fit("x ~ z", cohort(n, rng), survey_weights="w", **CENSORED)


def survey_in_whole_months(n, rng):
    data = cohort(n, rng)
    data[["x", "u"]] = np.floor(12 * data[["x", "u"]])
    dtsurv.fit("x ~ z", data, survey_weights="w", rounding="floor", **CENSORED)


def families_in_whole_months(n, rng):
    data = cohort(n, rng)
    data[["x", "u"]] = np.floor(12 * data[["x", "u"]])
    dtsurv.fit("x ~ z", data, cluster="family", rounding="floor", **CENSORED)


def product_limit(n, rng):
    results = dtsurv.fit("x ~ 1", cohort(n, rng), **CENSORED)
    results.summary_frame([3, 6, 9]), results.mean(until=10), results.summary()


def parametric(family, n, rng):
    results = dtsurv.fit("x ~ 1", cohort(n, rng), family=family, **CENSORED)
    results.sf([3, 6, 9]), results.quantile(0.5), results.summary()
    results.life_expectancy(5, until=10)


def double_truncation(family, n, rng):
    data = design("interval", rho=1, width=0.5).sample(n, rng)
    results = dtsurv.fit("x ~ 1", data, u="u", v="v", **({"family": family} if family else {}))
    results.cdf([0.25, 0.5]), results.mean(), results.summary()


def competing_risks(n, rng):
    data = design("interval", rho=1, width=0.5).sample(n, rng)
    data["cause"] = rng.choice([1, 2, 3], n)
    dtsurv.CompetingRisks.from_formula("x ~ 1", data, u="u", v="v", cause="cause").fit().cif(0.5)


def weighted_cox(n, rng):
    data = design("cox").sample(n, rng)
    dtsurv.fit("x ~ z", data, u="u", v="v").predict_survival(data.head(3), [data.x.median()])


ANALYSES = {
    "Cox model with predictions": cox_with_predictions,
    "Values missing at random": missing_at_random,
    "Survey weights": survey,
    "Survey weights, whole months": survey_in_whole_months,
    "Families, whole months": families_in_whole_months,
    "Product-limit estimate": product_limit,
    "Weibull": partial(parametric, "weibull"),
    "Spline": partial(parametric, "spline"),
    "NPMLE": partial(double_truncation, None),
    "Special exponential family": partial(double_truncation, "sef1"),
    "Competing risks": competing_risks,
    "Weighted Cox model": weighted_cox,
}


def warns(analysis, n, rng):
    with warnings.catch_warnings(record=True, action="always") as given:
        analysis(n, rng)
    return any(warning.category is dtsurv.DataWarning for warning in given)


if __name__ == "__main__":
    with benchmark():
        for name, analysis in ANALYSES.items():
            for n in 200, 2000:
                rate = study(partial(warns, analysis, n), 300, catch=FAILURES)
                trials = f"{rate.trials:.0f} trials"
                report(f"{name}, n = {n:,}: warns, %", 100 * rate.value, trials, at_most=2)
