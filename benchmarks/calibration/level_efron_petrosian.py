"""The level of Efron and Petrosian's test, and the coverage of its interval for the slope.

The limits rise with w in every design. Levels have 2,000 trials at a slope of 0, and coverages
1,000 at a slope of 1. "Flagged" intervals are unbounded, empty or not connected.
"""

from functools import partial

import numpy as np

import dtsurv
from benchmarks.common import benchmark, report, study


def survey(rng, slope, n, limits, width=3.0, groups=None, dist="normal", **options):
    """The limits rise by 1 more than x does for each unit of w, which runs from 0 to 2."""
    size = 30 * n
    w = rng.uniform(0, 2, size) if groups is None else rng.integers(0, groups, size) / (groups - 1)
    x = slope * w + getattr(rng, dist)(size=size)
    centre = (slope + 1) * w - 1 + 0.2 * rng.normal(size=size)
    u = centre - (width / 2 if limits == "uv" else 0.5) if "u" in limits else np.full(size, -np.inf)
    v = centre + (width / 2 if limits == "uv" else 0.5) if "v" in limits else np.full(size, np.inf)
    if (
        dist == "exponential"
    ):  # no window reaches the edge of the distribution, which would show a shift
        u = np.maximum(u + 2, slope * w)
    rows = np.flatnonzero((u <= x) & (x <= v))[:n]
    return dtsurv.EfronPetrosianTest(x[rows], w[rows], u=u[rows], v=v[rows], **options)


def level(design, rng):
    # This is the fit's statistic, without its search for the slope.
    return {"rejects": abs(survey(rng, 0, **design)._curve(0.0)) > 1.959964}


def coverage(design, rng):
    results = survey(rng, 1, **design).fit()
    lower, upper = results.conf_int()
    pieces = results._estimate.pieces
    return {
        "covers": lower <= 1 <= upper,
        "flagged": len(pieces) != 1 or np.isinf(pieces).any(),
        "not one root": len(results.roots) != 1,
    }


DESIGNS = {
    "a lower limit, n = 200": {"n": 200, "limits": "u"},
    "a lower limit, n = 1,000": {"n": 1000, "limits": "u"},
    "an upper limit, n = 200": {"n": 200, "limits": "v"},
    "two limits, n = 200": {"n": 200, "limits": "uv"},
    "two limits, n = 1,000": {"n": 1000, "limits": "uv"},
}
LEVEL_ONLY = {
    "two values of w, correct_ties": {"n": 200, "limits": "u", "groups": 2, "correct_ties": True},
    "two limits 0.5 apart, n = 100": {"n": 100, "limits": "uv", "width": 0.5},
    "two limits, two values of w": {"n": 200, "limits": "uv", "groups": 2},
}

if __name__ == "__main__":
    with benchmark():
        for name, design in (DESIGNS | LEVEL_ONLY).items():
            rate = study(partial(level, design), 2000).rejects
            report(f"level: {name}", rate, at_least=0.03, at_most=0.07)
        rate = study(partial(level, {"n": 200, "limits": "u", "groups": 2}), 2000).rejects
        report("level: two values of w, published variance, which warns", rate)
        for name, design in DESIGNS.items():
            rates = study(partial(coverage, design), 1000)
            detail = f"flagged {rates.flagged:.3f}, not one root {rates['not one root']:.3f}"
            report(f"coverage: {name}", rates.covers, detail, at_least=0.93, at_most=0.97)
        rates = study(partial(coverage, {"n": 200, "limits": "u", "dist": "exponential"}), 200)
        detail = f"covers {rates.covers:.3f}; 200 trials"
        report(
            "flagged: an exponential distribution, whose slope cannot be seen",
            rates.flagged,
            detail,
        )
