"""ProductLimit against lifelines, Turnbull against SurPyval, and the growth of the paired tests."""

import warnings

import numpy as np
import surpyval
from lifelines import KaplanMeierFitter

import dtsurv
from benchmarks.common import benchmark, best_times, report, size
from dtsurv.simulation import design

COHORT = design("left_truncation", entry=(1, 3), censored=0.25)


def product_limit():
    data = COHORT.sample(size(1_000_000), rng=0)
    ours, theirs = best_times(
        lambda: dtsurv.ProductLimit(data.x, u=data.u, status=data.status).fit().summary_frame(),
        lambda: KaplanMeierFitter().fit(data.x, data.status, entry=data.u),
        repeats=3,
    )
    report("lifelines / ProductLimit, n = 1,000,000", theirs / ours, f"{ours:.3g} s", at_least=1)


def turnbull(name, exact_share):
    rng = np.random.default_rng(0)
    data = design("interval", width=0.5).sample(size(10_000, 1000), rng)
    x, u, v = data.to_numpy().T
    before, after = 0.1 * rng.random((2, len(x))) * (rng.random(len(x)) >= exact_share)
    left, right = np.maximum(x - before, u + 1e-9), np.minimum(x + after, v)
    fits = {}
    ours, theirs = best_times(
        lambda: fits.update(ours=dtsurv.TurnbullNPMLE(left, right, u=u, v=v).fit()),
        lambda: fits.update(
            theirs=surpyval.Turnbull.fit(
                xl=left, xr=right, tl=u, tr=v, turnbull_estimator="Kaplan-Meier"
            )
        ),
        repeats=7,
    )

    def loglike(sf):
        return np.sum(
            np.log(sf(left - 1e-12 * (left == right)) - sf(right)) - np.log(sf(u - 1e-12) - sf(v))
        )

    with warnings.catch_warnings(action="ignore"):
        lead = loglike(fits["ours"].sf) - loglike(fits["theirs"].sf)
    report(f"SurPyval / Turnbull, n = 10,000, {name}", theirs / ours, f"{ours:.3g} s", at_least=10)
    report("our log-likelihood less SurPyval's", lead, at_least=0)


def paired_tests():
    def run(n):
        data = COHORT.sample(size(n), rng=0)
        return lambda: dtsurv.UniformTruncationTest(data.x, u=data.u, status=data.status).fit(
            tests=["PLR", "PW"]
        )

    small, large = best_times(run(100_000), run(1_000_000), repeats=3)
    report("paired tests: n = 1,000,000 / n = 100,000", large / small, f"{large:.3g} s", at_most=20)


if __name__ == "__main__":
    with benchmark():
        product_limit()
        turnbull("half exact", 0.5)
        turnbull("all intervals", 0)
        paired_tests()
