"""A seeded handful of the papers' simulation cells; benchmarks.papers.validate runs them all."""

import importlib
import shutil
import sys
from pathlib import Path

import pytest


@pytest.fixture
def validate(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    return importlib.import_module("benchmarks.papers.validate")


def simulate(validate, table, name, trials):
    (scenario,) = (scenario for scenario in validate.TABLES[table]() if scenario.name == name)
    return scenario, validate.run_trials(table, scenario, trials).drop(columns="error").astype(
        float
    )


def agreeing_cells(validate, scenario, outcomes):
    cells = scenario.compare(outcomes, scenario.printed, scenario.their_trials)
    return {
        cell for cell, ours, error in cells if validate.agrees(ours, scenario.printed[cell], error)
    }


# The printed rates are far from 0 and 1, and the trials are about the fewest that show it.
@pytest.mark.parametrize(
    ("table", "name", "trials"),
    [
        ("bias-1", "model 2, n 100, varsigma 1.0, rho 2", 55),
        ("uniform-1", "n 50, entry beta(1.5, 1)", 45),
        ("gof-1", "a 2, n 100", 40),
        ("holes-1", "entry beta(2, 1), n 20", 600),
        ("holes-2", "rho 2, width 0.5, n 20", 600),
    ],
)
def test_rates_agree_with_the_papers(validate, table, name, trials):
    scenario, outcomes = simulate(validate, table, name, trials)
    assert agreeing_cells(validate, scenario, outcomes) == set(scenario.printed)
    never_rejects, always_rejects = outcomes * 0, outcomes * 0 + 1
    assert not agreeing_cells(validate, scenario, never_rejects)
    assert not agreeing_cells(validate, scenario, always_rejects)


def test_cox_estimates_agree_with_the_review(validate):
    scenario, outcomes = simulate(validate, "review-4", "n 250", 60)
    assert agreeing_cells(validate, scenario, outcomes) == set(scenario.printed)
    uncorrected = outcomes.assign(mandel=outcomes.naive, rennert=outcomes.naive)
    assert not {"bias, mandel", "bias, rennert"} & agreeing_cells(validate, scenario, uncorrected)


def test_a_run_resumes(validate, tmp_path, monkeypatch):
    first = validate.run_table("holes-1", tmp_path, trials=5)
    next(tmp_path.iterdir()).unlink()
    rerun, run = [], validate.run_scenario
    monkeypatch.setattr(validate, "run_scenario", lambda *given: rerun.append(given) or run(*given))
    assert validate.run_table("holes-1", tmp_path, trials=5).ours.tolist() == first.ours.tolist()
    assert len(rerun) == 1

    monkeypatch.setattr(validate, "CODE_KEY", "other")
    validate.run_table("holes-1", tmp_path, trials=5)
    assert len(rerun) == 1 + len(first)


@pytest.mark.parametrize(
    "edited",
    [
        "dtsurv/_engine/common.py",
        "dtsurv/api.py",
        "papers/tables.py",
        "papers/published.py",
        "common.py",
    ],
)
def test_kept_results_are_keyed_on_the_code(validate, tmp_path, monkeypatch, edited):
    no_bytecode = shutil.ignore_patterns("__pycache__")
    shutil.copytree(validate.PACKAGE, tmp_path / "dtsurv", ignore=no_bytecode)
    shutil.copytree(validate.SCRIPTS.parent, tmp_path, ignore=no_bytecode, dirs_exist_ok=True)
    monkeypatch.setattr(validate, "PACKAGE", tmp_path / "dtsurv")
    monkeypatch.setattr(validate, "SCRIPTS", tmp_path / "papers")
    before = validate.code_key()
    with open(tmp_path / edited, "a") as file:
        file.write("edited = True\n")
    assert before == validate.CODE_KEY != validate.code_key()


def test_a_new_disagreement_fails_the_run(validate, tmp_path, monkeypatch, capsys):
    def run(ours, *tables):
        cell = {"scenario": "any", "theirs": 0.5, "ours": ours, "error": 0.01, "seconds": 0}
        monkeypatch.setattr(validate, "run_scenario", lambda *_: [cell])
        monkeypatch.setattr(sys, "argv", ["validate", *tables, f"--folder={tmp_path / str(ours)}"])
        validate.main()

    run(0.52, "holes-1")
    with pytest.raises(SystemExit, match="10 cells of holes-1 disagree"):
        run(0.54, "holes-1", "review-4")
    assert "review-4: 0 of 3 cells agree" in capsys.readouterr().out
