"""Coverage of life expectancies, predictions, the newer families and nowcasts.

Name some of the studies at the end as arguments to run those alone.
"""

import sys

import numpy as np
import pandas as pd
from scipy import integrate, stats

import dtsurv
from benchmarks.calibration.registers import age_at_death, by_dates, by_floor, exact
from benchmarks.common import benchmark, report, study

TRIALS, LIMITS = 1000, {"u": "u", "v": "v"}
TREATED, OTHERS = {"z": [1]}, {"z": [0]}


def time_left(sf, at, until=150):
    return integrate.quad(sf, at, until)[0] / sf(at)


def holds(limits, truth):
    lower, upper = np.ravel(limits)[-2:]
    return lower <= truth <= upper


def both(t):
    return (age_at_death(0).sf(t) + age_at_death(1).sf(t)) / 2


LEFT = [time_left(sf, 65) for sf in (age_at_death(0).sf, age_at_death(1).sf, both)]


def of_regression(name, results, at_80=80):
    return {
        f"{name}, at 65": holds(results.life_expectancy(65, TREATED), LEFT[1]),
        f"{name}, difference": holds(
            results.life_expectancy(65, TREATED, versus=OTHERS), LEFT[1] - LEFT[0]
        ),
        f"{name}, survival": holds(
            results.get_prediction(TREATED, t=at_80).conf_int(), age_at_death(1).sf(80)
        ),
    }


def life_expectancy(rng):
    register = by_dates(rng, 5000, age_at_death, origins=10, first=83, last=100)
    fit = dtsurv.fit("x ~ z", register, family="gompertz", rounding="dates", **LIMITS)
    found = of_regression("Gompertz, dates", fit)
    found["Gompertz, mode"] = holds(fit.mode_ci(newdata=OTHERS), 10 * (np.log(0.1) + 10.5))
    data = by_floor(rng, 2000, age_at_death, earliest=20, latest=115, width=40)
    options = LIMITS | {"rounding": "floor"}
    found["NPMLE, floor"] = holds(dtsurv.fit("x ~ 1", data, **options).life_expectancy(65), LEFT[2])
    for model in ("ipw", "conditional"):
        fit = dtsurv.fit("x ~ z", data, model=model, **options)
        found |= of_regression(f"Cox, {model}, floor", fit, at_80=79)
    data = exact(rng, 600, age_at_death, 50, 85, np.inf)
    data = data.assign(x=np.minimum(data.x, data.u + 20), status=data.x <= data.u + 20)
    groups = dtsurv.fit("x ~ 1", data, u="u", status="status", by="z")
    left = [time_left(age_at_death(z).sf, 65, 90) for z in (0, 1)]
    found["Product-limit, to 90"] = holds(groups[1].life_expectancy(65, until=90), left[1])
    gap = groups[1].life_expectancy(65, until=90, versus=groups[0])
    return found | {"Product-limit, difference": holds(gap, left[1] - left[0])}


def families(rng):
    oldest = exact(rng, 1000, lambda z: stats.genpareto(-0.2, 105, 1.6), 97, 111, 8)
    fit = dtsurv.fit("x ~ 1", oldest, family="genpareto", support=(105, None), **LIMITS)
    found = {"genpareto, endpoint": holds(fit.endpoint_ci(), 113)}
    deaths = exact(rng, 2000, age_at_death, -50, 100, 50)
    deaths["x"] = np.minimum(age_at_death(deaths.z).rvs(2000, rng), rng.exponential(250, 2000))
    deaths["u"] = rng.uniform(-20, 70, 2000)
    fit = dtsurv.fit("x ~ z", deaths.query("u <= x"), u="u", family="makeham")
    found["Makeham, constant"] = holds(fit.conf_int().loc["constant"], 1 / 250)
    visits = exact(
        rng, 400, lambda z: stats.weibull_min(2, scale=5 * np.exp(0.3 * z)), -3, 4, np.inf
    )
    left = visits.u + 2 * np.floor((visits.x - visits.u) / 2)
    fit = dtsurv.fit(
        "left + right ~ z", visits.assign(left=left, right=left + 2), u="u", family="weibull"
    )
    return found | {"Weibull, intervals": holds(fit.conf_int().loc["z"], 0.3)}


def spline(rng):
    """Normal times in windows of one standard deviation, for which the NPMLE often fails."""
    data = exact(rng, 1000, lambda z: stats.norm(), -6, 5, 1.0)
    exists = dtsurv.check_existence(data.x, data.u, data.v).status == "unique"
    frame = dtsurv.fit("x ~ 1", data, family="spline", **LIMITS).summary_frame([-1, 0, 1])
    found = {
        f"spline, F({t:g})": holds(row[["cdf_lower", "cdf_upper"]], stats.norm.cdf(t))
        for t, row in frame.iterrows()
    }
    return found | {"spline, samples without an NPMLE (no target)": not exists}


def nowcast(rng):
    """Forty days of a growing outbreak. The delays are at most 25 days."""
    found, n = {}, rng.poisson(3000)
    onset = np.log1p(rng.random(n) * np.expm1(0.05 * 40)) / 0.05
    delay = stats.gamma(2, scale=2).rvs(n, rng)
    day, reported = np.floor(onset), np.floor(onset + delay)
    cases = pd.DataFrame({"day": day, "x": reported - day, "u": 10 - day, "v": 39 - day})
    seen = cases[cases.x <= cases.v]
    late = seen[seen.x >= seen.u]
    fits = {
        "Product-limit": dtsurv.fit("x ~ 1", seen, v="v", rounding="dates"),
        "NPMLE": dtsurv.fit("x ~ 1", late.query("day >= 5"), rounding="dates", **LIMITS),
        "gamma": dtsurv.fit("x ~ 1", seen, v="v", family="gamma", rounding="dates", growth=0.05),
    }
    days = pd.DataFrame({"day": np.arange(33.0, 40)}).eval("u = 10 - day").eval("v = 39 - day")
    for name, fit in fits.items():
        final = np.sum(day >= 5) if name == "NPMLE" else n
        found[f"{name}, all"] = holds(fit.nowcast(), final)
        by_day = fit.nowcast("day", cohorts=days)
        for ago in (0, 1, 3, 6):
            found[f"{name}, {ago} days ago"] = holds(by_day.loc[39 - ago], np.sum(day == 39 - ago))
    return found


STUDIES = {
    life_expectancy: (0.93, 0.97),
    families: (0.93, 0.97),
    spline: (0.93, 0.97),
    nowcast: (0.92, 0.98),
}

if __name__ == "__main__":
    with benchmark():
        for trial, (least, most) in STUDIES.items():
            if trial.__name__ not in sys.argv[1:] and sys.argv[1:]:
                continue
            shares = study(trial, TRIALS, catch=(dtsurv.ExistenceError, dtsurv.ConvergenceError))
            detail = f"{shares.pop('trials'):.0f} trials"
            for name, share in shares.items():
                band = {} if "no target" in name else {"at_least": least, "at_most": most}
                report(name, share, detail, **band)
