"""Rerun the papers' simulation tables, and print our figures beside theirs.

Each finished scenario is kept in a folder, so a run that is stopped goes on where it was. What
other code computed is not used. The run fails if more cells disagree than the manual accounts for.
"""

import argparse
import hashlib
import json
import re
import sys
import time
import zlib
from importlib import metadata
from pathlib import Path

import pandas as pd

import dtsurv
from benchmarks.common import SMOKE, simulate
from benchmarks.papers.tables import TABLES

# A sample that has no estimate is left out, as in the papers, and counted.
NO_ESTIMATE = (dtsurv.ExistenceError, dtsurv.ConvergenceError, dtsurv.DataError)

# How many cells of a table are known to disagree; docs/validation.md goes through them.
KNOWN_DISAGREEMENTS = {
    "bias-1": 1,
    "review-3": 16,
    "uniform-1": 1,
    "uniform-2": 6,
    "gof-1": 34,
    "gof-2": 33,
    "gof-3": 59,
    "gof-4": 40,
}

FOLDER = Path("validation-results")
PACKAGE, SCRIPTS = Path(dtsurv.__file__).parent, Path(__file__).parent


def code_key():
    """Stands for all that decides a figure: the package, the scenarios and the libraries."""
    scripts = [
        SCRIPTS / name for name in ("../common.py", "published.py", "tables.py", "validate.py")
    ]
    sources = [path.read_bytes() for path in [*sorted(PACKAGE.rglob("*.py")), *scripts]]
    libraries = ("numba", "numpy", "pandas", "patsy", "scipy", "statsmodels")
    versions = [metadata.version(library) for library in libraries]
    return hashlib.sha256(repr((sources, versions, SMOKE)).encode()).hexdigest()[:16]


# Taken as the code is imported: an edit during a long run does not change what is running.
CODE_KEY = code_key()


def agrees(ours, theirs, error):
    """Whether two figures are within 3 standard errors of their difference."""
    return abs(ours - theirs) <= 3 * error + 1e-12


def run_trials(table, scenario, trials=None, n_jobs=None):
    """One row a trial, with NaN throughout if its sample had no estimate."""
    seed = zlib.crc32(f"{table} {scenario.name}".encode())
    return simulate(scenario.trial, trials or scenario.trials, seed, NO_ESTIMATE, n_jobs)


def run_scenario(table, scenario, trials=None, n_jobs=None):
    """One row a cell: the printed figure, ours, and the standard error of their difference."""
    start = time.perf_counter()
    outcomes = run_trials(table, scenario, trials, n_jobs)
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
        | (
            {"pvalues": outcomes[f"p, {cell}"].dropna().tolist()}
            if f"p, {cell}" in outcomes
            else {}
        )
        for cell, ours, error in cells
    ]


def run_table(table, folder, trials=None, n_jobs=None):
    rows = []
    for scenario in TABLES[table]():
        name = f"{CODE_KEY} {table} {scenario.name} {trials or scenario.trials}.json"
        path = folder / re.sub(r"[^\w.]+", "-", name)
        if not path.exists():
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(run_scenario(table, scenario, trials, n_jobs)))
            partial.replace(path)
        rows += json.loads(path.read_text())
    cells = pd.DataFrame(rows)
    return cells.assign(agrees=agrees(cells.ours, cells.theirs, cells.error))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by default all: {', '.join(TABLES)}")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    parser.add_argument("--trials", type=int, help="a number of trials for every scenario")
    parser.add_argument(
        "--jobs", type=int, default=-1, help="worker processes; by default one a core"
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    options.folder.mkdir(parents=True, exist_ok=True)
    missed = []
    for table in options.tables or TABLES:
        cells = run_table(table, options.folder, options.trials, options.jobs)
        minutes = cells.drop_duplicates("scenario").seconds.sum() / 60
        shown = cells.drop(columns=["seconds", "pvalues"], errors="ignore")
        print(shown.to_string(index=False, float_format="{:.4f}".format))
        print(
            f"{table}: {cells.agrees.sum()} of {len(cells)} cells agree within 3 standard errors "
            f"of the difference ({minutes:.1f} minutes)\n",
            flush=True,
        )
        disagree, known = (~cells.agrees).sum(), KNOWN_DISAGREEMENTS.get(table, 0)
        if disagree > known:
            missed.append(f"{disagree} cells of {table} disagree, where {known} are known to")
    if missed and not SMOKE:
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
