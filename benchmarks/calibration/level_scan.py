"""Rejections of true nulls by snp_scan, over the nominal rate.

Name "independent" or "cohorts" on the command line to run that study alone.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import dtsurv
from benchmarks.common import benchmark, print_table, report, size, study
from dtsurv.simulation import design


def trial(name, formula, frequency, rng):
    null = dtsurv.fit(
        formula, design(name).sample(2000, rng), u="u", v="v", on_failure="largest_component"
    )
    draws = rng.random((size(20_000, 500), 2000), dtype=np.float32).T
    calls = (draws < frequency**2).astype(np.int8) + (draws < frequency * (2 - frequency))
    scan = dtsurv.snp_scan(null, calls, progress=False)
    tails = {"scan": scan.pvalue, "normal": 2 * stats.norm.sf(scan.z.abs())}
    return {
        f"{k} {level:g}": np.mean(p < level) / level
        for k, p in tails.items()
        for level in (1e-3, 1e-4)
    }


def independent_genotypes():
    """Two million variants a row."""
    rows = {
        f"{formula}, frequency {frequency}": study(partial(trial, name, formula, frequency), 100)
        for name, formula in (("interval", "x ~ 1"), ("cox", "x ~ z"))
        for frequency in (0.01, 0.3)
    }
    print_table("Rejection rate over the nominal rate, n = 2,000", rows)


def register(kind, rng, n=5000):
    """People born from 1900 to 1960, with Gompertz lifetimes, as a register would hold them.

    "deaths" has those who died from 1988 to 2005. "censored" follows those alive in 1988 until
    2005, and "rare events" until 1989.
    """
    born, z = rng.uniform(1900, 1960, 8 * n), rng.normal(size=8 * n)
    x = 10 * np.log1p(rng.exponential(size=8 * n) * np.exp(8.2 - 0.3 * z))
    end = (1989 if kind == "rare events" else 2005) - born
    data = pd.DataFrame({"born": born, "z": z, "x": x, "u": 1988 - born, "v": end})
    if kind == "deaths":
        return data.query("u <= x <= v")[:n], {"u": "u", "v": "v"}
    data = data.assign(x=np.minimum(x, end), status=x <= end)
    return data.query("u <= x")[:n], {"u": "u", "status": "status"}


FREQUENCIES = {
    "drift of 0.005 a decade": lambda born: 0.3 + 0.005 * (born - 1930) / 10,
    "drift of 0.05 a decade": lambda born: 0.3 + 0.05 * (born - 1930) / 10,
    "rare, in the oldest 5%": lambda born: 0.02 * (born < np.quantile(born, 0.05)),
    "rare, in the youngest 5%": lambda born: 0.02 * (born > np.quantile(born, 0.95)),
}


def draw_calls(frequency, n_variants, rng):
    calls, carriers = np.zeros((n_variants, len(frequency)), np.int8), np.flatnonzero(frequency)
    draws = rng.integers(2**16, size=(n_variants, len(carriers)), dtype=np.uint16)  # for speed
    p = frequency[carriers]
    both, either = ((2**16 * prob).astype(np.uint16) for prob in (p**2, p * (2 - p)))
    rows = slice(None) if frequency.all() else carriers
    calls[:, rows] = (draws < both).view(np.int8) + (draws < either)
    return calls.T


def inflation(scan):
    return (scan.z**2).median() / stats.chi2.median(1)


def cohort_trial(kind, pattern, rng):
    data, options = register(kind, rng)
    calls = draw_calls(FREQUENCIES[pattern](data.born.to_numpy()), size(20_000, 500), rng)
    options["on_failure"] = "largest_component"
    null = dtsurv.fit("x ~ z", data, model="conditional", **options)
    scan = dtsurv.snp_scan(null, calls, n_jobs=1, progress=False)
    found = {f"{level:g}": np.mean(scan.pvalue.dropna() < level) / level for level in (1e-3, 1e-4)}
    found["inflation"] = inflation(scan)
    if kind == "deaths" and pattern.startswith("drift"):
        null = dtsurv.fit("x ~ z", data, **options)
        weighted = dtsurv.snp_scan(null, calls[:, :2000], n_jobs=1, progress=False)
        found["weighted inflation"] = inflation(weighted)
    return found


def genotypes_by_cohort(n_trials=25):
    """Half a million variants a row, so that 50 are expected below 1e-4."""
    rows = {}
    for kind in ("deaths", "censored", "rare events"):
        for pattern in FREQUENCIES:
            if kind == "rare events" and "youngest" in pattern:
                continue  # none of them is at risk at any death, so there is no test
            name = f"{kind}, {pattern}"
            rows[name] = found = study(partial(cohort_trial, kind, pattern), n_trials)
            if pattern.startswith("drift"):  # a rare variant's z is not normal
                report(f"{name}: inflation", found["inflation"], at_least=0.95, at_most=1.05)
            report(f"{name}: rate at 1e-4", found["0.0001"], at_most=1.5)
    print_table("\nThe conditional scan: rejection rate over the nominal rate, n = 5,000", rows)


STUDIES = {"independent": independent_genotypes, "cohorts": genotypes_by_cohort}

if __name__ == "__main__":
    with benchmark():
        for name in sys.argv[1:] or STUDIES:
            STUDIES[name]()
