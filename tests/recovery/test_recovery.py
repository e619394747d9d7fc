"""Every model recovers a known distribution, however the sample was recorded."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import pytest

import dtsurv

from . import models
from .simulator import OPTIONS, simulate
from .suite import Case, accepted_cases, all_cases, covering_cases, run

ANSWERS = [*models.ANSWERS.values(), *models.CURVE_ANSWERS.values()]


def words(texts):
    return {word for text in texts for word in text.split()}


@pytest.mark.parametrize("case", covering_cases(), ids=str)
def test_recovers(case):
    outcome = run(case)
    assert not outcome.failures, outcome.report


def test_the_cases_have_every_pair_of_options():
    def pairs(cases):
        return {pair for case in cases for pair in combinations(case.words, 2)}

    assert pairs(covering_cases()) == pairs(accepted_cases())


def test_every_answer_is_asked():
    for name, answer in models.ANSWERS.items():
        assert any(case.matches(answer.when) for case in covering_cases()), name


def test_the_tables_use_known_words():
    rules = [*ANSWERS, *models.REFUSALS]
    whens = [rule.when for rule in rules] + [when for when, _, _ in models.EXCUSES]
    whens += [*models.NOT_RUN, *models.DERIVED_CURVES.values()]
    used = words(when.replace("!", " ").replace("|", " ") for when in whens)
    assert used <= {*models.MODELS, *(value for values in OPTIONS.values() for value in values)}


@pytest.mark.parametrize("refusal", [r for r in models.REFUSALS if r.always], ids=lambda r: r.when)
def test_is_still_refused(refusal):
    assert run(next(case for case in all_cases() if case.refusals == [refusal])).refused


@pytest.mark.parametrize(
    ("model", "answer"),
    [
        ("product_limit", "mean"),
        ("product_limit", "quantile"),
        ("cox", "life of a row"),
        ("linear", "params"),
        ("weibull", "params"),
    ],
)
def test_half_a_step_shows(model, answer):
    case = Case.of(f"{model} dates")
    records = simulate(case.scenario)
    mistaken = replace(records, options=records.options | {"rounding": "floor"})
    assert " for " in run(case, mistaken).failures[answer]


@cache
def examples():
    """For each class of results, its public members and those of them that the suite checks.

    They are read from instances, since some attributes are set only on those.
    """
    found = {}

    def add(results, answers, methods=()):
        members = {name for name in dir(results) if not name.startswith("_")}
        _, checked = found.setdefault(type(results).__name__, (members, set(methods)))
        checked |= words(a.members for a in answers if a.members.split()[0] in members)

    for name, model in models.MODELS.items():
        cases = [case for case in accepted_cases() if case.model == name]
        results = model.fit(simulate(cases[0].scenario))
        methods = [m for m, when in models.DERIVED_CURVES.items() if cases[0].matches(when)]
        asked = [a for a in models.ANSWERS.values() if any(c.matches(a.when) for c in cases)]
        add(results, asked, methods)
        for method in methods:
            add(getattr(results, method)(), models.CURVE_ANSWERS.values())
    return found


@pytest.mark.filterwarnings("ignore")
def test_every_class_of_results_is_in_the_suite():
    classes = {name for name in dtsurv.__all__ if name.endswith("Results")}
    assert classes - set(examples()) == words(models.NOT_ESTIMATORS.values())


@pytest.mark.filterwarnings("ignore")
def test_every_public_member_is_an_answer_or_says_why_not():
    excepted = words(models.NOT_ANSWERS.values())
    missing = {
        f"{cls}.{name}"
        for cls, (members, checked) in examples().items()
        for name in members - checked - excepted
    }
    assert missing == {name for name in excepted if "." in name}


def test_masses_that_vanish_until_they_overflow_are_no_estimate():
    assert run(Case.of("turnbull two dropout pieces")).refused


def test_a_tail_that_rests_on_one_censored_row_is_right_or_warns():
    outcome = run(Case.of("fit floor two closing pieces survey"))
    assert outcome.excused and not outcome.failures, outcome.report
