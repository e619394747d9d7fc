"""The papers' simulation tables as scenarios: a trial to repeat, and the printed cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import stats

import dtsurv
from benchmarks.common import size
from benchmarks.papers import published
from dtsurv.families import IndependentLimits, IntervalSampling, Law
from dtsurv.simulation import Design, design

# The paper has 1,000 and 300, which would take hours.
GOF_TRIALS, GOF_RESAMPLES = 500, size(199, 19)
LIMITS = {"u": "u", "v": "v"}


def rates(outcomes, printed, their_trials):
    """For each cell: our figure, and the standard error of its difference from the printed one."""
    for cell, theirs in printed.items():
        ours, count = outcomes[cell].mean(), outcomes[cell].count()
        pooled = (ours * count + theirs * their_trials) / (count + their_trials)
        yield cell, ours, np.sqrt(pooled * (1 - pooled) * (1 / count + 1 / their_trials))


def spread_error(values):
    """The standard error of a standard deviation, times the root of the number of trials."""
    return ((values - values.mean()) ** 2).std() / (2 * values.std())


def moments(outcomes, printed, their_trials):
    """As `rates`, for cells "bias, name" and "sd, name"; a column "target, name" sets the truth."""
    for cell in printed:
        kind, name = cell.split(", ", 1)
        values = outcomes[name].dropna()
        both = np.sqrt(1 / len(values) + 1 / their_trials)
        if kind == "sd":
            yield cell, values.std(), spread_error(values) * both
        elif (target := outcomes.get(f"target, {name}")) is None:
            yield cell, values.mean(), values.std() * both
        else:
            error = spread_error(target.dropna()) * np.sqrt(1 / target.count() + 1 / 1000)
            yield cell, values.mean() - target.std(), np.hypot(values.std() * both, error)


@dataclass
class Scenario:
    name: str
    trial: Callable
    trials: int
    their_trials: int
    printed: dict
    compare: Callable = rates


def ignorable_bias():
    levels = (0.1, 0.05, 0.01)

    def trial(source, n, rng):
        data = source.sample(n, rng)
        test = dtsurv.IgnorableBiasTest(data.x, u=data.u, v=data.v).fit(rng=rng, progress=False)
        return {f"level {level}": test.pvalue <= level for level in levels}

    for (model, n, varsigma), row in published.IGNORABLE_BIAS.items():
        for rho, printed in zip((1, 2, 6), np.reshape(row, (3, 3)), strict=True):
            source = (
                design("interval", rho=rho, width=varsigma)
                if model == 1
                else design("independent", rho=rho, shift=varsigma)
            )
            cells = {f"level {level}": value for level, value in zip(levels, printed, strict=True)}
            yield Scenario(
                f"model {model}, n {n}, varsigma {varsigma}, rho {rho}",
                partial(trial, source, n),
                1000,
                1000,
                cells,
            )


def bias_and_spread(table, column):
    return {
        f"{kind}, {name if isinstance(name, str) else ' at '.join(map(str, name))}": value
        for name, row in table.items()
        for kind, value in zip(("bias", "sd"), row[column], strict=True)
    }


def review_errors():
    source, quartiles = design("interval"), [0.25, 0.5, 0.75]

    def trial(n, rng):
        fit, values = partial(dtsurv.fit, "x ~ 1", source.sample(n, rng), **LIMITS), {}
        for name, results in {
            "information": fit(),
            "bootstrap": fit(cov_type="bootstrap", n_boot=99, rng=rng),
        }.items():
            for t in quartiles:
                values |= {
                    f"{name} at {t}": results.cdf_se(t),
                    f"target, {name} at {t}": results.cdf(t),
                }
        return values

    for column, n in enumerate((50, 100, 250)):
        yield Scenario(
            f"n {n}",
            partial(trial, n),
            1000,
            250,
            bias_and_spread(published.REVIEW_ERRORS, column),
            moments,
        )


def review_cox():
    source = design("cox")
    everyone = Design(source.target, covariates=source.covariates)

    def trial(n, rng):
        fit = partial(dtsurv.fit, "x ~ z", source.sample(n, rng), **LIMITS)
        mandel = fit()
        fitted = {
            "no truncation": dtsurv.fit("x ~ z", everyone.sample(n, rng)).params,
            "naive": mandel.uncorrected_params,
            "mandel": mandel.params,
            "rennert": fit(weighting="rennert", max_weight=100).params,  # as R's SurvTrunc does
        }
        return {name: params["z"] - 10 for name, params in fitted.items()}

    for column, n in enumerate((250, 500, 1000)):
        yield Scenario(
            f"n {n}",
            partial(trial, n),
            250,
            250,
            bias_and_spread(published.REVIEW_COX, column),
            moments,
        )


def uniformity_trial(source, n, rng):
    data = source.sample(n, rng)
    dist = {"status": data.status} if "status" in data else {"null": stats.uniform.cdf}
    test = dtsurv.UniformTruncationTest(data.x, u=data.u, **dist)
    return test.fit(n_boot=200, rng=rng, progress=False).pvalue <= 0.05


def uniformity():
    for n, (column, entry) in product((50, 100, 200), enumerate(published.ENTRY_DISTRIBUTIONS)):
        cells = {test: row[column] for (size, test), row in published.UNIFORM.items() if size == n}
        trial = partial(uniformity_trial, design("left_truncation", entry=entry), n)
        yield Scenario(f"n {n}, entry beta{entry}", trial, 400, 400, cells)


def uniformity_censored():
    for (model, dists), (column, (share, kind)) in product(
        enumerate(published.CENSORED_MODELS), enumerate(published.CENSORING)
    ):
        source = design("left_truncation", censored=share, follow_up=kind, **dists)
        for n in (50, 100, 200):
            cells = {
                key[2]: row[column]
                for key, row in published.UNIFORM_CENSORED.items()
                if key[:2] == (model, n)
            }
            name = f"entry beta{dists['entry']}, n {n}, {share} censored, {kind}"
            yield Scenario(name, partial(uniformity_trial, source, n), 400, 400, cells)


def goodness_of_fit(model):
    end = {"1.1": 0.5, "1.2": 0.25, "2.1": 0.75, "2.2": 1}[model]
    u = Law(stats.beta, (0, end), b=1)
    family = (
        IndependentLimits(u, Law(stats.beta, (1 - end, 1), a=1))
        if model < "2"
        else IntervalSampling(u)
    )

    def trial(source, n, rng):
        data = source.sample(n, rng)
        test = dtsurv.TruncationGOF(data.x, u=data.u, v=data.v, family=family)
        pvalue = test.fit(n_boot=GOF_RESAMPLES, rng=rng, progress=False).pvalue
        return dict(pvalue <= 0.05) | dict(pvalue.add_prefix("p, "))

    names = ["KS_G", "KS_F", "KS_K", "CvM_G", "CvM_F", "CvM_K"]
    for (a, n), row in published.GOODNESS_OF_FIT[model].items():
        cells = dict(zip(names, row, strict=True))
        yield Scenario(
            f"a {a}, n {n}",
            partial(trial, design(f"moreira_{model}", a=a), n),
            GOF_TRIALS,
            1000,
            cells,
        )


def holes():
    def trial(source, n, rng):
        data = source.sample(n, rng)
        return {"hole": len(dtsurv.ProductLimit(data.x, u=data.u, holes="keep").fit().holes) > 0}

    for entry, row in published.HOLES.items():
        source = design("left_truncation", entry=entry, lifetime=(1, 1))
        for n, printed in zip(published.SIZES, row, strict=True):
            yield Scenario(
                f"entry beta{entry}, n {n}",
                partial(trial, source, n),
                10_000,
                10_000,
                {"hole": printed},
            )


def existence():
    def trial(source, n, rng):
        report = dtsurv.check_existence(*source.sample(n, rng).to_numpy().T)
        return {"necessary": report.necessary_condition, "exists": report.status == "unique"}

    for (rho, width), row in published.EXISTENCE.items():
        source = design("interval", rho=rho, width=width)
        for n, (necessary, exists) in zip(published.SIZES, row, strict=True):
            cells = {"necessary": necessary, "exists": exists}
            yield Scenario(
                f"rho {rho}, width {width}, n {n}", partial(trial, source, n), 10_000, 10_000, cells
            )


TABLES = {
    "bias-1": ignorable_bias,
    "review-3": review_errors,
    "review-4": review_cox,
    "uniform-1": uniformity,
    "uniform-2": uniformity_censored,
    **{
        f"gof-{k + 1}": partial(goodness_of_fit, model)
        for k, model in enumerate(published.GOODNESS_OF_FIT)
    },
    "holes-1": holes,
    "holes-2": existence,
}
