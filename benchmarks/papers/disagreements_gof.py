"""Why cells of the tables of Moreira et al. (2012) disagree; docs/validation.md quotes this."""

import sys
from functools import partial

import numba
import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.common import benchmark, report, size, study
from benchmarks.papers import published
from benchmarks.papers.tables import TABLES
from benchmarks.papers.validate import FOLDER, agrees, run_table
from dtsurv.simulation import design

END, WIDTH = 0.75, 0.25  # of u, and of the windows, in their Model 2.1


def power_at(level, null, pvalues):
    """Of a test whose threshold is moved until it rejects that share of its null samples."""
    null, pvalues = np.array(null), np.array(pvalues)[:, None]
    # Where a p-value falls among the null's; a tie is split at random.
    below, tied = (null < pvalues).mean(axis=1), (null == pvalues).mean(axis=1)
    return np.clip((level - below) / np.maximum(tied, 1e-12), 0, 1).mean()


def at_equal_level(cell, null):
    """Our power at the paper's true level, and the error of the difference from its power."""
    level_error = np.sqrt(null.theirs * (1 - null.theirs) * (1 / null.used + 1 / 1000))
    low, ours, high = (
        power_at(null.theirs + k * level_error, null.pvalues, cell.pvalues) for k in (-1, 0, 1)
    )
    return ours, np.hypot(cell.error, (high - low) / 2)


def equal_level():
    """It uses the trials that validate.py kept, and runs those that are lacking."""
    FOLDER.mkdir(exist_ok=True)
    cells = pd.concat({k: run_table(k, FOLDER) for k in TABLES if k.startswith("gof")})
    cells = cells.droplevel(1).rename_axis("table").reset_index()
    cells[["a", "n"]] = cells.scenario.str.extract(r"a (.+), n (.+)").astype(float)
    nulls = cells[cells.a == 1].set_index(["table", "n", "cell"])
    cells[["equal level", "its error"]] = [
        at_equal_level(cell, nulls.loc[cell.table, cell.n, cell.cell])
        for cell in cells.itertuples()
    ]
    # The rate if every sample without an estimate had been accepted, or rejected.
    cells["lost"] = 1 - cells.used / cells.trials
    least = cells.ours * (1 - cells.lost)
    nearest = cells.theirs.clip(least, least + cells.lost)
    cells["kind"] = np.select(
        [
            cells.agrees,
            (cells.a != 1) & agrees(cells["equal level"], cells.theirs, cells["its error"]),
            agrees(nearest, cells.theirs, cells.error),
        ],
        ["agrees", "agrees at equal level", "could be the samples without an estimate"],
        "disagrees",
    )
    shown = ["table", "a", "n", "cell", "theirs", "ours", "equal level", "lost", "kind"]
    for rows in (cells.a == 1, ~cells.agrees & (cells.a != 1)):
        print(cells.loc[rows, shown].round(3).to_string(index=False), "\n")
    print(pd.crosstab(cells.kind, cells.table, margins=True))


@numba.njit
def iterated_masses(lo, hi):
    """Self-consistency until a step is under 1e-6, whether or not there is an NPMLE."""
    mass, change = np.full(len(lo), 1 / len(lo)), np.inf
    while change > 1e-6:
        cdf, steps = np.concatenate((np.zeros(1), np.cumsum(mass))), np.zeros(len(lo) + 1)
        for first, stop in zip(lo, hi):  # noqa: B905, as Numba has no strict=
            steps[first] += 1 / (cdf[stop] - cdf[first])
            steps[stop] -= 1 / (cdf[stop] - cdf[first])
        following = 1 / np.cumsum(steps[:-1])
        following /= following.sum()
        mass, change = following, np.abs(following - mass).max()
    return mass


def reach(x, power):
    """The CDF of u, a power on [0, END], at both ends of the range in which a window holds x."""
    return np.clip(np.array([x - WIDTH, x]) / END, 0, 1) ** power


def unchecked_fit(x, u):
    """KS and CvM on F for ascending times; the distribution of the sampled ones; and the power."""
    lo, hi = np.searchsorted(x, u), np.searchsorted(x, np.maximum(u + WIDTH, x), "right")

    def loss(log_power):
        power = np.exp(log_power)
        return np.sum(
            np.log(np.diff(reach(x, power), axis=0)) - log_power - power * np.log(u / END)
        )

    power = np.exp(optimize.minimize_scalar(loss, bounds=(-4, 5), options={"xatol": 1e-3}).x)
    mass, prob = iterated_masses(lo, hi), np.diff(reach(x, power), axis=0)[0]
    gap = np.cumsum(mass - 1 / prob / np.sum(1 / prob))
    return np.array([np.abs(gap).max(), mass @ gap**2]), mass * prob / (mass @ prob), power


def nothing_discarded():
    """The paper's plan for the tests on F, keeping the samples and resamples with no NPMLE."""

    def trial(a, n, rng):
        data = design("moreira_2.1", a=a).sample(n, rng).sort_values("x")
        (observed, seen, power), reached = unchecked_fit(data.x.values, data.u.values), 0
        for _ in range(size(99, 5)):
            x = np.sort(rng.choice(data.x, n, p=seen))
            u = np.minimum(END * rng.uniform(*reach(x, power)) ** (1 / power), x)
            reached += unchecked_fit(x, u)[0] >= observed
        return dict(zip(("KS_F", "CvM_F"), (reached + 1) / 100 <= 0.05, strict=True))

    for a, n in [(0.2, 100), (1, 50), (4, 100)]:
        rates, printed = study(partial(trial, a, n), 200), published.GOODNESS_OF_FIT["2.1"][a, n]
        for cell, theirs in (("KS_F", printed[1]), ("CvM_F", printed[4])):
            report(f"gof-3, a = {a}, n = {n}, {cell}", rates[cell], f"printed: {theirs}")


if __name__ == "__main__":
    with benchmark():
        for part in (equal_level, nothing_discarded):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
