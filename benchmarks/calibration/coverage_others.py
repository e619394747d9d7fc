"""Coverage of 95% intervals and level of tests at n = 500, for the remaining estimators."""

import sys
from functools import partial

import numpy as np
from scipy import stats

import dtsurv
from benchmarks.calibration.coverage_npmle import curve_hits
from benchmarks.common import print_table, study
from dtsurv.simulation import Design, design

N, LIMITS = 500, {"u": "u", "v": "v"}
# DataError: nearly every resample lacked an NPMLE.
FAILURES = (dtsurv.ExistenceError, dtsurv.ConvergenceError, dtsurv.DataError)
TIMING = design("interval", width=0.5)

# Each family's distribution given the linear predictor 0.5 z, and its true parameters.
FAMILIES = {
    "exponential": (lambda m: stats.expon(scale=np.exp(m)), [0, 0.5]),
    "weibull": (lambda m: stats.weibull_min(2, scale=np.exp(m)), [0, 0.5, 0.5]),
    "lognormal": (lambda m: stats.lognorm(0.5, scale=np.exp(m)), [0, 0.5, 0.5]),
    "loglogistic": (lambda m: stats.fisk(4, scale=np.exp(m)), [0, 0.5, 0.25]),
    "gamma": (lambda m: stats.gamma(3, scale=np.exp(m) / 3), [0, 0.5, 3]),
    "normal": (lambda m: stats.norm(1 + m, 0.5), [1, 0.5, 0.5]),
    "gompertz": (lambda m: stats.gompertz(np.exp(m - 2) / 2, scale=0.5), [-2, 0.5, 2]),
}


def covered(results, truth):
    limits = results.conf_int()
    return {str(k + 1): hit for k, hit in enumerate((limits[0] <= truth) & (truth <= limits[1]))}


def parameters():
    def family(name, censored, rng):
        dist, truth = FAMILIES[name]
        data = Design(
            lambda c: dist(0.5 * c["z"]),
            u=stats.expon(-2, 2),
            width=3,
            covariates={"z": stats.bernoulli(0.5)},
        ).sample(N, rng)
        end = rng.uniform(1, 3, N) + np.maximum(data.u, 0) if censored else np.inf
        data = data.assign(x=np.minimum(data.x, end), status=data.x <= end)
        model = dtsurv.DoubleTruncParametric.from_formula(
            "x ~ z", data, family=name, status="status", **LIMITS
        )
        return covered(model.fit(), truth)

    def special(degree, rng):
        data = TIMING.sample(N, rng)
        model = dtsurv.DoubleTruncParametric(
            data.x, u=data.u, v=data.v, family=f"sef{degree}", support=(0, 1)
        )
        return covered(model.fit(), [0] * degree)

    def linear(rng):
        data = Design(
            lambda c: stats.loguniform(0.1 * np.exp(0.5 * c["z"]), 0.6 * np.exp(0.5 * c["z"])),
            u=TIMING.u, width=0.5, covariates={"z": stats.uniform()},
        ).sample(N, rng)  # fmt: skip
        results = dtsurv.IPWLinear.from_formula("np.log(x) ~ z", data, **LIMITS).fit()
        return covered(results, [np.log(0.06) / 2, 0.5])

    def cox(rng):
        data = design("cox").sample(N, rng)
        dist = dtsurv.DoubleTruncSemiparametric(
            data.x, u=data.u, v=data.v, support=(-0.25, 1)
        ).fit()
        return covered(dtsurv.fit("x ~ z", data, sampling_prob=dist, **LIMITS), [10])

    def window_dist(rng):
        data = TIMING.sample(N, rng)
        return covered(
            dtsurv.DoubleTruncSemiparametric(data.x, u=data.u, v=data.v, support=(-0.5, 1)).fit(),
            [2, 1],
        )

    trials = {name: partial(family, name, False) for name in FAMILIES}
    trials["weibull, censored"] = partial(family, "weibull", True)
    trials |= {f"sef{degree}": partial(special, degree) for degree in (1, 2, 3)}
    trials |= {
        "IPWLinear": linear,
        "IPWCox, semiparametric G": cox,
        "DoubleTruncSemiparametric": window_dist,
    }
    print_table(
        "Coverage for each parameter",
        {k: study(t, 1000, catch=FAILURES) for k, t in trials.items()},
    )


def incidences():
    def trial(truncation, options, least, rng):
        data = TIMING.sample(N, rng)
        cause = rng.random(N) < least + (1 - 2 * least) * data.x
        model = dtsurv.CompetingRisks(
            data.x, u=data.u, v=data.v, cause=cause, truncation=truncation
        )
        t = np.array([0.5, 0.8])
        frame = model.fit(**options, **({"rng": rng} if options else {})).summary_frame(t)
        second = least * t + (1 - 2 * least) * t**2 / 2
        truth = np.r_[t - second, second]
        hits = (frame.cif_lower <= truth) & (truth <= frame.cif_upper)
        return {f"cause {int(k) + 1} at {at}": hit for (k, at), hit in hits.items()}

    bootstrap = {"cov_type": "bootstrap", "n_boot": 100}
    cases = {
        "common": ("common", {}, 0),
        "common, bootstrap": ("common", bootstrap, 0),
        "by cause, each dying out at one end": ("by_cause", {}, 0),
        "by cause, each at least a quarter": ("by_cause", {}, 0.25),
    }
    print_table(
        "CompetingRisks", {k: study(partial(trial, *case), 1000) for k, case in cases.items()}
    )


def curves():
    def noniterative(rng):
        data = TIMING.sample(N, rng)
        results = dtsurv.NonIterativeEstimator(data.x, u=data.u, v=data.v).fit(n_boot=100, rng=rng)
        return curve_hits(results, TIMING.target)

    def smoothers(rng):
        data = TIMING.sample(N, rng)
        results = dtsurv.fit("x ~ 1", data, **LIMITS)
        smooth = {
            "density": (results.density([0.5]), 1),
            "hazard": (results.hazard([0.3], bandwidth=0.05), 1 / 0.7),
            "local linear": (results.smooth(rng.random(N), [0.5]), 0.5),
        }
        frames = {
            name: (curve.summary_frame().iloc[0], truth) for name, (curve, truth) in smooth.items()
        }
        return {name: row.lower <= truth <= row.upper for name, (row, truth) in frames.items()}

    print_table("NonIterativeEstimator", {"coverage": study(noniterative, 500)})
    print_table("Smoothers, where their bias is negligible", {"coverage": study(smoothers, 500)})


def tests():
    def groups(truncation, shift, rng):
        data = TIMING.sample(N, rng)
        group = rng.random(N) < 0.5 + shift * (data.x - 0.5)
        test = dtsurv.GroupComparisonTest(data.x, group, u=data.u, v=data.v, truncation=truncation)
        return {"KS": test.fit(n_boot=99, rng=rng, progress=False).pvalue <= 0.05}

    def distribution(target, dist, rng):
        data = Design(target, u=stats.expon(-2, 2), width=2).sample(N, rng)
        test = dtsurv.DistributionGOF(data.x, u=data.u, v=data.v, **dist)
        return test.fit(n_boot=39, rng=rng, progress=False).pvalue <= 0.05

    weibull = stats.weibull_min(2)
    trials = {
        "groups, common G": (partial(groups, "common", 0), 1000),
        "groups, G by group": (partial(groups, "by_group", 0), 1000),
        "groups that differ, common G": (partial(groups, "common", 0.3), 200),
        "given F": (partial(distribution, weibull, {"null": weibull}), 1000),
        "fitted Weibull": (partial(distribution, weibull, {"family": "weibull"}), 1000),
        "Weibull fitted to a gamma": (
            partial(distribution, stats.gamma(4, scale=0.2), {"family": "weibull"}),
            200,
        ),
    }
    print_table(
        "Rejections at level 0.05", {k: study(*case, catch=FAILURES) for k, case in trials.items()}
    )


if __name__ == "__main__":
    for part in (parameters, incidences, curves, tests):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
