"""One population, drawn exactly and then recorded in each way that dtsurv accepts.

A step is 1. Subjects have an origin in calendar time, and are sampled if their event falls between
two dates. The time depends on the covariate z, and dropout on g, which does not affect the time.
"""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special, stats

OPTIONS = {
    "rounding": ("exact", "dates", "floor"),
    "limits": ("unlimited", "lower", "upper", "two"),
    # "closing" ends follow-up on a date, and "fixed" at a time since the origin.
    "censoring": ("uncensored", "dropout", "closing", "fixed", "visits"),
    "rows": ("whole", "pieces"),
    "design": ("simple", "survey", "clusters"),
    "condition": ("all", "given", "within"),
}

# A distribution for each log hazard ratio h (roughly so for the last two) and shape s. A change in
# s from 1 tilts the hazard by about that share over a typical time.
DISTRIBUTIONS = {
    "weibull": lambda h, s: stats.weibull_min(2 * s, scale=6 * np.exp(-h / 2)),
    "gompertz": lambda h, s: stats.gompertz(0.06 * np.exp(h) / (0.3 * s), scale=1 / (0.3 * s)),
    "gamma": lambda h, s: stats.gamma(3 * s, scale=5 * np.exp(-h / 2) / (3 * s)),
    "genpareto": lambda h, s: stats.genpareto(s - 1.2, scale=6 * np.exp(-h)),
}
EFFECT = 0.5  # of z on h
DROPOUT = np.array([0.03, 0.25])  # the rate, by g
FIRST_CAUSE = np.array([0.2, 0.7])  # its probability, by z
OUTCOME_AFTER = 4.5  # the binary outcome y says whether the time exceeds this
GROWTH = 0.15  # of the number of origins from one step to the next; they are even within a step
LAST_DATE, CLOSING_DATE, CUT_DATE, RECENT = 18, 16, 13, 12
FIXED_END = 7
VISIT = 0.45  # the probability of a visit at the end of each calendar step
GIVEN, WITHIN = 2, (2, 7)
CLUSTER_SIZE, CLUSTER_CORRELATION = 25, 0.9


@dataclass(frozen=True)
class Scenario:
    rounding: str = "exact"
    limits: str = "unlimited"
    censoring: str = "uncensored"
    rows: str = "whole"
    design: str = "simple"
    condition: str = "all"
    distribution: str = "weibull"
    steady: bool = False  # origins at a constant rate, all before the first date

    @property
    def words(self):
        return [getattr(self, option) for option in OPTIONS]

    @property
    def step(self):
        return 0 if self.rounding == "exact" else 1

    @property
    def dates(self):
        """The calendar times between which events are sampled."""
        first = FIXED_END if self.censoring == "fixed" else 10  # all enter before follow-up ends
        return (
            first if self.limits in ("lower", "two") else -np.inf,
            LAST_DATE if self.limits in ("upper", "two") else np.inf,
        )

    @property
    def cohorts(self):
        """The calendar steps of the origins, and their probabilities."""
        steps = np.arange(-10, 10) if self.steady else np.arange(16)
        sizes = np.exp((0 if self.steady else GROWTH) * steps)
        return steps, sizes / sizes.sum()

    @property
    def has_ids(self):
        return self.design == "clusters" or (self.design, self.rows) == ("survey", "pieces")

    @property
    def size(self):
        """Of the population. It is largest where equal rows can be merged."""
        if not self.step:
            return 10_000 if self.design == "clusters" else 4_000
        return 20_000 if self.has_ids else 200_000


@dataclass(frozen=True)
class Records:
    data: pd.DataFrame
    options: dict  # what tells dtsurv how the data were recorded
    population: np.ndarray  # its size, sampled or not, by whether the origin is recent
    units: float  # the number of independent units; Kish's, under survey weights


def draw(scenario, rng):
    """The whole population, with exact times."""
    n = scenario.size
    size = CLUSTER_SIZE if scenario.design == "clusters" else 1
    family = np.arange(n) // size
    z, g = rng.integers(0, 2, (2, n // size))[:, family]
    shared, own = rng.normal(size=n // size)[family], rng.normal(size=n)
    score = np.sqrt(CLUSTER_CORRELATION) * shared + np.sqrt(1 - CLUSTER_CORRELATION) * own
    time = DISTRIBUTIONS[scenario.distribution](EFFECT * z, 1).ppf(special.ndtr(score))
    steps, shares = scenario.cohorts
    origin = rng.choice(steps, n, p=shares) + rng.random(n)
    cause = np.where(rng.random(n) < FIRST_CAUSE[z], 1, 2)
    return pd.DataFrame(
        {"id": family, "z": z, "g": g, "cause": cause, "origin": origin, "time": time}
    )


def sample(people, scenario, rng):
    """Those who are observed. A survey keeps long times and z = 1 less often."""
    people = people[(people.origin + people.time).between(*scenario.dates)]
    if scenario.design != "survey":
        return people.assign(w=1)
    w = 1 + 2 * (people.time > 4) + people.z
    return people.assign(w=w)[rng.random(len(people)) * w < 1]


def follow(people, scenario, rng):
    """Add the exact times of entry and exit, and how much of its step a censored exit had."""
    entry = scenario.dates[0] - people.origin
    at_date = "end" if scenario.rounding == "dates" else "anywhere"
    end, censored_at = np.inf, at_date
    if scenario.censoring == "dropout":
        end, censored_at = entry.clip(0) + rng.exponential(1 / DROPOUT[people.g]), "anywhere"
    elif scenario.censoring == "closing":
        end = CLOSING_DATE - people.origin
    elif scenario.censoring == "fixed":
        end, censored_at = FIXED_END, "start" if scenario.rounding == "floor" else "anywhere"
    people = people.assign(
        entry=entry, exit=np.minimum(people.time, end), status=people.time <= end, at=censored_at
    )
    if scenario.rows == "whole":
        return people
    cut = CUT_DATE - people.origin
    is_cut = (cut > 0) & (cut < people.exit)
    before = people.assign(exit=cut, status=False, at=at_date)[is_cut]
    after = people.assign(entry=np.where(is_cut, cut, entry))
    return pd.concat([before, after]).sort_index(kind="stable").reset_index(drop=True)


def record(people, scenario, rng):
    """The table that a register would keep."""
    origin, (first, last) = people.origin, scenario.dates

    def written(time, ends_step=False):
        """`ends_step` says that a time on the stroke of a date belongs to the step before."""
        if scenario.rounding == "dates":
            return np.floor(origin + time + np.where(ends_step, -1e-9, 1e-9)) - np.floor(origin)
        return np.floor(time) if scenario.rounding == "floor" else time

    data = people[["z", "g"]].assign(recent=origin >= RECENT)
    if scenario.censoring == "visits":
        # Under "floor" a left end of 0 means that there was no visit, so none is in that step.
        earliest = int(scenario.rounding == "floor")
        date, gaps = np.floor(origin + people.time), rng.geometric(VISIT, (2, len(people)))
        left = np.maximum(date + 1 - gaps[0], first) - origin
        right = np.minimum(np.maximum(date, np.floor(origin) + earliest) + gaps[1], last) - origin
        never = -np.inf if scenario.rounding == "dates" else 0
        data["left"] = written(left, True).where(left > earliest, never)
        data["right"] = written(right, True)
    else:
        data["x"] = written(people.exit, ~people.status & (people["at"] == "end"))
        data["cause"] = people.cause * people.status
    if scenario.censoring not in ("uncensored", "visits") or scenario.rows == "pieces":
        data["status"], data["censored_at"] = people.status.astype(int), people["at"]
    elif scenario.censoring == "uncensored":
        data["y"] = (people.time > OUTCOME_AFTER).astype(int)
    if scenario.rows == "pieces":  # without a lower limit, the first starts before any time
        data["u"] = written(people.entry, True).replace(-np.inf, -1)
    elif np.isfinite(first):
        data["u"] = written(people.entry)
    if np.isfinite(last):
        data["v"] = written(last - origin, True)
    if scenario.design == "survey":
        data["w"] = people.w
    if scenario.has_ids:
        data["id"] = people.id
    return data


def describe(data, scenario):
    """The options of a fit to these records."""
    columns = {"survey_weights": "w", "cluster": "id", "freq_weights": "count"}
    columns |= {name: name for name in ("u", "v", "status")}
    options = {option: column for option, column in columns.items() if column in data}
    if scenario.step:
        options["rounding"] = scenario.rounding
    if scenario.step and "status" in data:
        values = data.censored_at[data.status == 0].unique()
        options["censored_at"] = values[0] if len(values) == 1 else data.censored_at
    if scenario.rows == "pieces":
        options["closed"] = "right"
    return options | {"given": {"given": GIVEN}, "within": {"within": WITHIN}}.get(
        scenario.condition, {}
    )


@lru_cache(maxsize=8)
def simulate(scenario):
    rng = np.random.default_rng(zlib.crc32(" ".join(scenario.words).encode()))
    everyone = draw(scenario, rng)
    people = sample(everyone, scenario, rng)
    data = record(follow(people, scenario, rng), scenario, rng)
    if scenario.step and not scenario.has_ids:
        data = data.groupby(list(data)).size().reset_index(name="count")
    totals = np.bincount(people.id, people.w)
    return Records(
        data,
        describe(data, scenario),
        population=np.bincount(everyone.origin >= RECENT, minlength=2),
        units=totals.sum() ** 2 / (totals**2).sum(),
    )
