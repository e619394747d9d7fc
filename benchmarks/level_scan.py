"""Rejections of true nulls by snp_scan, over the nominal rate: 2,000,000 variants a row."""

from functools import partial

import numpy as np
from common import print_table, study
from scipy import stats

import dtsurv
from dtsurv.simulation import design


def trial(name, formula, frequency, rng):
    null = dtsurv.fit(
        formula, design(name).sample(2000, rng), u="u", v="v", on_failure="largest_component"
    )
    draws = rng.random((20_000, 2000), dtype=np.float32).T
    calls = (draws < frequency**2).astype(np.int8) + (draws < frequency * (2 - frequency))
    scan = dtsurv.snp_scan(null, calls, progress=False)
    tails = {"scan": scan.pvalue, "normal": 2 * stats.norm.sf(scan.z.abs())}
    return {
        f"{k} {level:g}": np.mean(p < level) / level
        for k, p in tails.items()
        for level in (1e-3, 1e-4)
    }


if __name__ == "__main__":
    rows = {
        f"{formula}, frequency {frequency}": study(partial(trial, name, formula, frequency), 100)
        for name, formula in (("interval", "x ~ 1"), ("cox", "x ~ z"))
        for frequency in (0.01, 0.3)
    }
    print_table("Rejection rate over the nominal rate, n = 2,000", rows)
