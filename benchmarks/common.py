"""Timing, memory and reporting for the benchmarks and studies.

With DTSURV_SMOKE=1, which smoke.py sets, a script only shows that it runs: a study has two trials,
a timing has one repeat, `size` shrinks the large samples, and no figure is judged.
"""

import os
import platform
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtsurv import ConvergenceError, ExistenceError, simulation

FAILURES = (ExistenceError, ConvergenceError)  # of a sample that has no estimate
SMOKE = os.environ.get("DTSURV_SMOKE") == "1"
_missed = []


def size(n, smoke=5000):
    """`n` rows, variants or resamples; in a smoke run, at most `smoke`."""
    return min(n, smoke) if SMOKE else n


def best_times(*calls, repeats=5):
    """The shortest time of each call. They take turns, so a busy spell hits all of them."""
    times = np.empty((size(repeats, 1), len(calls)))
    for round_ in range(len(times)):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                call()
            times[round_, k] = time.perf_counter() - start
    return times.min(axis=0)


def peak_memory(setup, statement):
    """Resident bytes of a new process before `statement`, and their peak during it (Linux)."""
    code = f"""
import re
def resident(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
{setup}
import ctypes; ctypes.CDLL("libc.so.6").malloc_trim(0)
open("/proc/self/clear_refs", "w").write("5")
before = resident("VmRSS")
{statement}
print(before, resident("VmHWM"))
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    return tuple(map(int, output.split()[-2:]))


@contextmanager
def benchmark():
    """Name the machine, let every line be reported, and then fail if any missed its target."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    if SMOKE:
        print("A smoke run: the samples are smaller than stated, and no figure is judged.\n")
    _missed.clear()
    yield
    if _missed:
        sys.exit("Missed: " + "; ".join(_missed))


@dataclass(frozen=True)
class KnownMiss:
    """A rate that is known to miss its target, as recorded in so many trials.

    `scale` is 100 for a percentage. docs/validation.md gives the cause of each miss.
    """

    recorded: float
    trials: int
    scale: float = 1

    def fault(self, value, lowest, highest):
        """Why `value` is no longer this miss of the target from `lowest` to `highest`, if so."""
        if lowest <= value <= highest:
            return "now holds, so it is no longer a known miss"
        margin = 3 * np.sqrt(self.recorded * (self.scale - self.recorded) / self.trials)
        if self.recorded < lowest:
            is_same = self.recorded - margin <= value < lowest
        else:
            is_same = highest < value <= self.recorded + margin
        return None if is_same else f"is worse than the recorded {self.recorded:g}"


def report(what, value, detail="", at_least=None, at_most=None, tolerance=0, known=None):
    """Print a figure beside its target. It may be beyond that by `tolerance`; NaN is a miss.

    With a `KnownMiss` as `known`, the figure fails if it meets the target, or if it is worse than
    the recorded one by more than 3 Monte Carlo errors.
    """
    targets, lowest, highest = [], -np.inf, np.inf
    if at_least is not None:
        targets.append(f">= {at_least:g}" + (f" - {tolerance:g}" if tolerance else ""))
        lowest = at_least - tolerance
    if at_most is not None:
        targets.append(f"<= {at_most:g}" + (f" + {tolerance:g}" if tolerance else ""))
        highest = at_most + tolerance
    if SMOKE:
        failure, verdict = None, ""
    elif known is not None:
        if lowest <= known.recorded <= highest:
            raise ValueError(f"{what}: the recorded {known.recorded:g} misses no target")
        fault = known.fault(value, lowest, highest)
        failure, verdict = fault and f"{what} {fault}", "FAILED" if fault else "known"
        detail = f"miss of {known.recorded:g} on record; {detail}".removesuffix("; ")
    elif targets and not lowest <= value <= highest:
        failure, verdict = what, "MISSED"
    else:
        failure, verdict = None, "ok" if targets else ""
    if failure:
        _missed.append(failure)
    print(f"{what:62}{value:11.5g} {', '.join(targets):>12} {verdict:6} {detail}", flush=True)


def simulate(trial, n_trials, seed=2026, catch=None, n_jobs=-1):
    """One row for each seeded trial, as from `monte_carlo`, with warnings silenced."""

    def quiet(rng):
        with warnings.catch_warnings(action="ignore"):
            return trial(rng)

    options = {} if catch is None else {"catch": catch}
    run = partial(simulation.monte_carlo, quiet, rng=seed, progress=False, **options)
    if not SMOKE:
        return run(n_trials, n_jobs=n_jobs)
    # Some designs seldom have an estimate, and a trial that is caught has not run to its end.
    for count in (2, 8, 32, 128):
        outcomes = run(count, n_jobs=1)
        if outcomes.error.isna().any():
            return outcomes
    raise RuntimeError(f"all {count} trials failed, with {', '.join(outcomes.error.unique())}")


def study(trial, n_trials, seed=2026, catch=None):
    """The mean of each value over seeded trials, with the number of trials that gave one."""
    results = simulate(trial, n_trials, seed, catch)
    means = results.drop(columns="error").astype(float).mean()
    means["trials"] = results.error.isna().sum()
    return means


def print_table(title, rows):
    import pandas as pd

    table = pd.DataFrame(rows).T.astype({"trials": int})
    print(f"{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}\n", flush=True)
