"""Timing, memory and reporting for the benchmarks and studies. Run each script from the root."""

import os
import platform
import subprocess
import sys
import time
import warnings

import numpy as np

from dtsurv import simulation


def best_times(*calls, repeats=5):
    """The shortest time of each call. They take turns, so a busy spell hits all of them."""
    times = np.empty((repeats, len(calls)))
    for round_ in range(repeats):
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


def print_machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")


def report(what, value, detail="", at_least=None, at_most=None):
    target = f">= {at_least:g}" if at_least is not None else f"<= {at_most:g}" if at_most else ""
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = "" if not target else "ok" if met else "MISSED"
    print(f"{what:62}{value:10,.2f} {target:>9} {verdict:6} {detail}", flush=True)


def study(trial, n_trials, seed=2026, catch=None):
    """The mean of each value over seeded trials, with the number of trials that gave one."""

    def quiet(rng):
        with warnings.catch_warnings(action="ignore"):
            return trial(rng)

    options = {} if catch is None else {"catch": catch}
    results = simulation.monte_carlo(
        quiet, n_trials, rng=seed, n_jobs=-1, progress=False, **options
    )
    means = results.drop(columns="error").astype(float).mean()
    means["trials"] = results.error.isna().sum()
    return means


def print_table(title, rows):
    import pandas as pd

    table = pd.DataFrame(rows).T.astype({"trials": int})
    print(f"{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}\n", flush=True)
