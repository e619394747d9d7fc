"""The NPMLE against SurPyval, plain NumPy and itself. Needs the `benchmarks` extra."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import surpyval

import dtsurv
from benchmarks.common import benchmark, best_times, peak_memory, report, size
from dtsurv.simulation import design


def arrays(n, **parameters):
    data = design("interval", **parameters).sample(size(n), rng=0)
    return [data[name].to_numpy() for name in "xuv"]


def fit(x, u, v, **options):
    return dtsurv.DoubleTruncNPMLE(x, u=u, v=v).fit(**options)


def numpy_sweep(x, u, v):
    order = np.argsort(x)
    lo, hi = np.searchsorted(x[order], u[order]), np.searchsorted(x[order], v[order], "right")
    mass = np.full(len(x), 1 / len(x))

    def sweep():
        cdf = np.r_[0, np.cumsum(mass)]
        weight = 1 / (cdf[hi] - cdf[lo])
        return np.cumsum(np.bincount(lo, weight, len(cdf)) - np.bincount(hi, weight, len(cdf)))

    return sweep


def against_surpyval(n, target, repeats):
    x, u, v = arrays(n)
    (ours,) = best_times(lambda: fit(x, u, v), repeats=20)
    (theirs,) = best_times(lambda: surpyval.Turnbull.fit(x, tl=u, tr=v), repeats=repeats)
    detail = f"{theirs:.3g} s, {ours:.3g} s"
    report(f"SurPyval / fit, n = {n:,}", theirs / ours, detail, at_least=target)


def a_million_rows():
    large, small = arrays(1_000_000), arrays(100_000)
    million, tenth, sweep, summarised = best_times(
        lambda: fit(*large), lambda: fit(*small), numpy_sweep(*large), lambda: fit(*large).summary()
    )
    report("fit / NumPy sweep, n = 1,000,000", million / sweep, f"{million:.3g} s", at_most=18)
    report("summary() / fit, n = 1,000,000", summarised / million - 1, at_most=3)
    report("n = 1,000,000 / n = 100,000", million / tenth, at_most=16)
    before, peak = peak_memory(
        f"import dtsurv; d = dtsurv.simulation.design('interval').sample({size(10**6)}, 0)\n"
        "dtsurv.fit('x ~ 1', d.head(5000), u='u', v='v')",
        "dtsurv.DoubleTruncNPMLE(d.x, u=d.u, v=d.v).fit()",
    )
    report("bytes a row, n = 1,000,000", (peak - before) / 1e6, at_most=300)


def narrow_windows(n):
    narrow, wide = arrays(n, rho=1, width=0.02), arrays(n, rho=1, width=0.25)
    slow, quick = best_times(lambda: fit(*narrow), lambda: fit(*wide))
    report(f"width 0.02 / width 0.25, n = {n:,}", slow / quick, at_most=3)


def bootstrap():
    x, u, v = dtsurv.datasets.load("child_cancer")[["x", "u", "v"]].to_numpy().T
    ours, theirs = best_times(
        lambda: fit(x, u, v, cov_type="bootstrap", n_boot=500, rng=0),
        lambda: surpyval.Turnbull.fit(x, tl=u - 0.5, tr=v),  # its windows are open on the left
    )
    report("500 resamples / SurPyval fit, ChildCancer", ours / theirs, f"{ours:.3g} s", at_most=3)


def start_up():
    script = Path(__file__).resolve().parents[2] / "examples/quickstart.py"
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments):
            env = {**os.environ, "NUMBA_CACHE_DIR": folder}
            command = [sys.executable, *arguments]
            return lambda: subprocess.run(
                command, cwd=folder, env=env, check=True, capture_output=True
            )

        (first,) = best_times(python(script), repeats=1)
        later, baseline = best_times(python(script), python("-c", "import statsmodels.api"))
    report("quickstart / import statsmodels.api", later / baseline, f"{later:.3g} s", at_most=2)
    report("the same on the first run, which compiles", first / baseline, f"{first:.3g} s")


if __name__ == "__main__":
    with benchmark():
        against_surpyval(1000, 50, repeats=5)
        against_surpyval(100_000, 500, repeats=1)
        a_million_rows()
        for n in (10_000, 1_000_000):
            narrow_windows(n)
        bootstrap()
        start_up()
