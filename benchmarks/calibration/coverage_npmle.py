"""How often the NPMLE's 95% intervals and band hold the truth. x is uniform on (0, 1)."""

from functools import partial

import numpy as np

import dtsurv
from benchmarks.common import print_table, study
from dtsurv.simulation import design

ERRORS = {
    "information": {},
    "jackknife": {"cov_type": "jackknife"},
    **{
        plan: {"cov_type": "bootstrap", "resample": plan, "n_boot": 200}
        for plan in ("simple", "obvious", "weighted")
    },
}


def curve_hits(results, dist):
    """Whether each interval of a curve holds the true value under `dist`."""
    levels = [0.1, 0.5, 0.9]
    frame, band = results.summary_frame(dist.ppf(levels)), results.conf_band()
    hits = dict(
        zip(
            [f"F at {p:.0%}" for p in levels],
            (frame.cdf_lower <= levels) & (frame.cdf_upper >= levels),
            strict=True,
        )
    )
    lower, upper = results.quantile_ci(0.5)
    hits["median"] = lower <= dist.median() <= upper
    lower, upper = results.mean_ci()
    hits["mean"] = lower <= dist.mean() <= upper
    truth = dist.cdf(band.index)
    hits["band"] = np.all((band.cdf_lower <= truth) & (truth <= band.cdf_upper))
    return hits


def trial(source, n, options, rng):
    seed = {"rng": rng} if "resample" in options else {}
    results = dtsurv.fit("x ~ 1", source.sample(n, rng), u="u", v="v", **options, **seed)
    return curve_hits(results, source.target)


if __name__ == "__main__":
    timing = design("interval")
    rows = {
        f"{name}, n = 250": study(partial(trial, timing, 250, o), 1000)
        for name, o in ERRORS.items()
    }
    rows["information, n = 1,000"] = study(partial(trial, timing, 1000, {}), 1000)
    independent = design("independent", rho=2)
    rows["information, independent limits, n = 250"] = study(
        partial(trial, independent, 250, {}), 1000
    )
    print_table("Coverage of 95% intervals", rows)
