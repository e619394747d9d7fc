"""Coverage under informative survey weights, and with families that share frailty and window."""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import dtsurv
from benchmarks.common import benchmark, report, study

TRIALS, N, BETA, TIME = 1000, 1000, 0.5, 0.8
# The hazard is 2 t exp(BETA z), and no time that matters is beyond the windows.
TRUTH = {
    "F": 1 - np.mean(np.exp(-(TIME**2) * np.exp([0, BETA]))),
    "mean": special.gamma(1.5) * np.mean(np.exp([0, -BETA / 2])),
}


def population(rng, size, members, width):
    shared = rng.standard_normal(size).repeat(members)
    share = special.ndtr(np.sqrt(0.6) * shared + np.sqrt(0.4) * rng.standard_normal(len(shared)))
    z = rng.integers(0, 2, size).repeat(members)
    u = rng.uniform(-2, 4 if width < np.inf else 1, size).repeat(members)
    x, family = np.sqrt(-np.log(share) * np.exp(-BETA * z)), np.arange(size).repeat(members)
    data = pd.DataFrame({"x": x, "u": u, "v": u + width, "z": z, "family": family})
    return data[(data.u <= data.x) & (data.x <= data.v)]


def weighted(rng, width):
    """Early times with z = 1 and late ones with z = 0 are taken up to five times as often."""
    data = population(rng, 12 * N, 1, width)
    prob = 0.2 + 0.8 * special.expit(4 * (data.x - 0.8) * (1 - 1.5 * data.z))
    data = data.assign(w=1 / prob)[rng.random(len(data)) < prob]
    return data.head(N), {"survey_weights": "w"}


def clustered(rng, width):
    data = population(rng, 2 * N, 4, width)
    return data[data.family.isin(data.family.unique()[: N // 3])], {"cluster": "family"}


def holds(limits, truth):
    lower, upper = limits
    return lower <= truth <= upper


def trial(design, rng):
    (data, options), found = design(rng, 2.0), {}
    for label, own in {"": options, ", design ignored": {}}.items():
        curve = dtsurv.fit("x ~ 1", data, u="u", v="v", **own)
        limits = curve.summary_frame([TIME]).iloc[0][["cdf_lower", "cdf_upper"]]
        found[f"NPMLE, F{label}"] = holds(limits, TRUTH["F"])
        found[f"NPMLE, mean{label}"] = holds(curve.mean_ci(), TRUTH["mean"])
    options |= {"u": "u", "v": "v"}
    fits = {
        "IPWCox": (dtsurv.fit("x ~ z", data, **options), BETA),
        "ConditionalCox": (dtsurv.fit("x ~ z", data, model="conditional", **options), BETA),
        "Weibull": (dtsurv.fit("x ~ z", data, family="weibull", **options), -BETA / 2),
        "IPWLinear": (
            dtsurv.IPWLinear.from_formula("np.log(x) ~ z", data, **options).fit(),
            -BETA / 2,
        ),
    }
    found |= {name: holds(fit.conf_int().loc["z"], truth) for name, (fit, truth) in fits.items()}
    data, options = design(rng, np.inf)
    end = data.u.clip(0) + rng.exponential(2, len(data))
    data = data.assign(x=np.minimum(data.x, end), status=data.x <= end)
    curve = dtsurv.fit("x ~ 1", data, u="u", status="status", **options)
    limits = curve.summary_frame([TIME]).iloc[0][["cdf_lower", "cdf_upper"]]
    return found | {"Product-limit, F": holds(limits, TRUTH["F"])}


def band(design, rng):
    data, options = design(rng, 2.0)
    limits = dtsurv.fit("x ~ 1", data, u="u", v="v", **options).conf_band()
    truth = 1 - np.exp(-np.outer(limits.index**2, np.exp([0, BETA]))).mean(axis=1)
    is_inside = (limits.cdf_lower <= truth) & (truth <= limits.cdf_upper)
    return {"NPMLE, band": is_inside.iloc[:-1].all()}


def bootstrap(design, rng):
    data, options = design(rng, 2.0)
    options |= {"cov_type": "bootstrap", "resample": "weighted", "n_boot": 100, "rng": rng}
    drawn = dtsurv.fit("x ~ 1", data, u="u", v="v", **options)
    return {"NPMLE, mean by bootstrap": holds(drawn.mean_ci(), TRUTH["mean"])}


if __name__ == "__main__":
    with benchmark():
        studies = {trial: TRIALS, band: 2 * TRIALS, bootstrap: TRIALS // 2}
        for design, (function, trials) in product((weighted, clustered), studies.items()):
            if function.__name__ in sys.argv[1:] or not sys.argv[1:]:
                shares = study(partial(function, design), trials)
                detail = f"{shares.pop('trials'):.0f} trials"
                for name, share in shares.items():
                    target = {} if "ignored" in name else {"at_least": 0.93, "at_most": 0.97}
                    report(f"{design.__name__}: {name}", share, detail, **target)
