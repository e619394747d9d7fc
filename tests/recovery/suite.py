"""Runs one model on one scenario, and chooses the cases."""

import inspect
import re
import warnings
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import stats

import dtsurv

from . import models as tables
from .simulator import OPTIONS, Scenario, simulate
from .truth import Truth

# The whole product compares about 100,000 numbers. If all are right, the probability that any lies
# beyond 5 standard errors is under 6%.
STANDARD_ERRORS = 5
# A standard error from a short bootstrap gets the quantile of t with the same tail.
BOOTSTRAP_ERRORS = stats.t.isf(stats.norm.sf(STANDARD_ERRORS), tables.N_BOOT - 1)
# A standard error may be this many times `rough_se`, so that a huge one excuses nothing.
WIDEST = 25
REFUSING = (TypeError, ValueError, dtsurv.ExistenceError)
TABULATION = 1e-4  # the relative error of the truth on its grid


@cache
def _terms(when):
    return [(term[0] == "!", set(term.lstrip("!").split("|"))) for term in when.split()]


class Case(NamedTuple):
    model: str
    options: tuple[str, ...]

    @classmethod
    def of(cls, words):
        """The case with this model and these options, and the first value of every other."""
        model, *words = words.split()
        chosen = [next((w for w in words if w in values), values[0]) for values in OPTIONS.values()]
        assert set(words) <= set(chosen), words
        return cls(model, tuple(chosen))

    def __str__(self):
        return "-".join(self.words)

    @property
    def words(self):
        return (self.model, *self.options)

    @property
    def scenario(self):
        return Scenario(*self.options, **tables.MODELS[self.model].population)

    def matches(self, when):
        words = self.words
        return all(either.isdisjoint(words) == negated for negated, either in _terms(when))

    @property
    def refusals(self):
        return [refusal for refusal in tables.REFUSALS if self.matches(refusal.when)]


@dataclass
class Outcome:
    refused: bool = False
    held: list = field(default_factory=list)  # the names of the answers
    excused: list = field(default_factory=list)
    failures: dict = field(default_factory=dict)
    numbers: int = 0

    @property
    def report(self):
        return "\n".join(f"{answer}: {fault}" for answer, fault in self.failures.items())


@cache
def all_cases():
    cases = (Case(m, options) for options in product(*OPTIONS.values()) for m in tables.MODELS)
    return [case for case in cases if not any(map(case.matches, tables.NOT_RUN))]


@cache
def accepted_cases():
    return [case for case in all_cases() if not any(r.always for r in case.refusals)]


def features(case):
    """Every pair of options, every answer, and each main model with each rounding and censoring."""
    found = set(combinations(case.words, 2))
    found |= {(name,) for name, answer in tables.ANSWERS.items() if case.matches(answer.when)}
    if case.matches("product_limit|turnbull|risks|cox|weibull simple all"):
        found.add((case.model, case.scenario.rounding, case.scenario.censoring))
    return found


@cache
def covering_cases():
    """Few of the accepted cases that have all of their `features`, by a seeded greedy search."""
    cases = accepted_cases()
    order = np.random.default_rng(0).permutation(len(cases))
    left, chosen = {cases[k]: features(cases[k]) for k in order}, []
    while left:
        chosen.append(max(left, key=lambda case: len(left[case])))
        covered = left[chosen[-1]]
        left = {case: rest for case, needed in left.items() if (rest := needed - covered)}
    return sorted(chosen)


def rough_se(true, records):
    """For an answer that has no standard error: a coefficient of variation of 2 for each unit.

    Inverse sampling probabilities have one of about 1 here, and estimating them adds as much again.
    """
    return 2 * np.abs(true) / np.sqrt(records.units)


def _call(function, first, **extras):
    names = inspect.signature(function).parameters
    return function(first, **{name: value for name, value in extras.items() if name in names})


def compare(answer, results, truth, records, params):
    """The count of numbers in an answer, and what is wrong with them, if anything."""

    def value(w):
        return np.ravel(_call(answer.true, w, records=records, params=params))

    estimate = _call(answer.estimate, results, records=records)
    found, true = np.ravel(estimate.value), value(truth)
    assert found.shape == true.shape, f"{found.size} values for {true.size}"
    se = rough_se(true, records) if estimate.se is None else np.ravel(estimate.se)
    if not np.all(se <= WIDEST * rough_se(np.maximum(np.abs(true), 1), records)):
        return true.size, f"standard errors of {se} for {true}"
    bound = truth.bound(value, estimate.bandwidth) + TABULATION * np.abs(true)
    errors = BOOTSTRAP_ERRORS if getattr(results, "n_boot", 0) else STANDARD_ERRORS
    excess = np.abs(found - true) / (errors * se + bound)
    if np.all(excess <= 1):
        return true.size, None
    k = np.argmax(excess)
    return true.size, f"{found[k]:.4f} for {true[k]:.4f} (se {se[k]:.4f}, bound {bound[k]:.4f})"


def questions(case, results):
    """The name of each answer that these results offer, the answer, and whom to ask."""
    for name, answer in tables.ANSWERS.items():
        if case.matches(answer.when) and answer.members.split()[0] in dir(results):
            yield name, answer, lambda: results
    for method, when in tables.DERIVED_CURVES.items():
        if case.matches(when):
            curve = cache(getattr(results, method))
            for name, answer in tables.CURVE_ANSWERS.items():
                if case.matches(answer.when):
                    yield f"{method} {name}", answer, curve


def run(case, records=None):
    model, outcome = tables.MODELS[case.model], Outcome()
    records = records or simulate(case.scenario)
    truth = Truth(case.scenario, model.cls is dtsurv.DoubleTruncParametric, model.covariates)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            results = model.fit(records)
        except Exception as error:
            outcome.refused = isinstance(error, REFUSING) and any(
                re.search(refusal.message, str(error)) for refusal in case.refusals
            )
            if not outcome.refused:
                outcome.failures["fit"] = f"{type(error).__name__}: {error}"
            return outcome
        is_excused = any(
            case.matches(when) and re.search(pattern, str(warning.message))
            for when, pattern, _ in tables.EXCUSES
            for warning in caught
        )
        for name, answer, source in questions(case, results):
            try:
                count, fault = compare(answer, source(), truth, records, model.params)
            except Exception as error:
                outcome.failures[name] = f"{type(error).__name__}: {error}"
                continue
            if fault is None:
                outcome.held.append(name)
                outcome.numbers += count
            elif is_excused:
                outcome.excused.append(name)
            else:
                outcome.failures[name] = fault
    if not (outcome.held or outcome.excused or outcome.failures):
        outcome.failures["fit"] = f"{type(results).__name__} has none of the answers"
    return outcome
