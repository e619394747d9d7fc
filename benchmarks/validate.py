"""Rerun the papers' simulation tables, and print our figures beside theirs.

Each finished scenario is kept in a folder, so a run that is stopped goes on where it was. Remove
the folder to start again.
"""

import argparse
import json
import re
import time
import warnings
import zlib
from pathlib import Path

import pandas as pd
from tables import TABLES

import dtsurv

# A sample that has no estimate is left out, as in the papers, and counted.
NO_ESTIMATE = (dtsurv.ExistenceError, dtsurv.ConvergenceError, dtsurv.DataError)


def run_scenario(table, scenario, trials=None, n_jobs=None):
    """One row a cell: the printed figure, ours, and the standard error of their difference."""

    def quiet(rng):
        with warnings.catch_warnings(action="ignore"):
            return scenario.trial(rng)

    seed, start = zlib.crc32(f"{table} {scenario.name}".encode()), time.perf_counter()
    outcomes = dtsurv.simulation.monte_carlo(
        quiet, trials or scenario.trials, rng=seed, n_jobs=n_jobs, progress=False, catch=NO_ESTIMATE
    )
    used, seconds = int(outcomes.error.isna().sum()), time.perf_counter() - start
    cells = scenario.compare(
        outcomes.drop(columns="error").astype(float), scenario.printed, scenario.their_trials
    )
    return [
        {
            "scenario": scenario.name,
            "cell": cell,
            "theirs": scenario.printed[cell],
            "ours": ours,
            "error": error,
        }
        | {"used": used, "trials": len(outcomes), "seconds": seconds}
        for cell, ours, error in cells
    ]


def run_table(table, folder, trials=None, n_jobs=None):
    rows = []
    for scenario in TABLES[table]():
        path = folder / re.sub(
            r"[^\w.]+", "-", f"{table} {scenario.name} {trials or scenario.trials}.json"
        )
        if not path.exists():
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(run_scenario(table, scenario, trials, n_jobs)))
            partial.replace(path)
        rows += json.loads(path.read_text())
    cells = pd.DataFrame(rows)
    return cells.assign(agrees=(cells.ours - cells.theirs).abs() <= 3 * cells.error + 1e-12)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by default all: {', '.join(TABLES)}")
    parser.add_argument("--folder", type=Path, default=Path("validation-results"))
    parser.add_argument("--trials", type=int, help="a number of trials for every scenario")
    parser.add_argument(
        "--jobs", type=int, default=-1, help="worker processes; by default one a core"
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    options.folder.mkdir(parents=True, exist_ok=True)
    for table in options.tables or TABLES:
        cells = run_table(table, options.folder, options.trials, options.jobs)
        minutes = cells.drop_duplicates("scenario").seconds.sum() / 60
        print(cells.drop(columns="seconds").to_string(index=False, float_format="{:.4f}".format))
        print(
            f"{table}: {cells.agrees.sum()} of {len(cells)} cells agree within 3 standard errors "
            f"of the difference ({minutes:.1f} minutes)\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
