"""A seeded handful of the papers' simulation cells; benchmarks/validate.py runs them all."""

import importlib
from pathlib import Path

import pytest


@pytest.fixture
def validate(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("validate")


@pytest.mark.parametrize(
    ("table", "name", "trials"),
    [
        ("bias-1", "model 2, n 100, varsigma 1.0, rho 2", 40),
        ("review-4", "n 250", 60),
        ("uniform-1", "n 50, entry beta(2, 4)", 40),
        ("gof-1", "a 2, n 100", 15),
        ("holes-1", "entry beta(2, 1), n 20", 600),
        ("holes-2", "rho 2, width 0.5, n 20", 600),
    ],
)
def test_cells_agree_with_the_papers(validate, table, name, trials):
    (scenario,) = (scenario for scenario in validate.TABLES[table]() if scenario.name == name)
    for cell in validate.run_scenario(table, scenario, trials):
        assert abs(cell["ours"] - cell["theirs"]) <= 3 * cell["error"], cell


def test_a_run_resumes(validate, tmp_path, monkeypatch):
    first = validate.run_table("holes-1", tmp_path, trials=5)
    next(tmp_path.iterdir()).unlink()
    rerun, run = [], validate.run_scenario
    monkeypatch.setattr(validate, "run_scenario", lambda *given: rerun.append(given) or run(*given))
    assert validate.run_table("holes-1", tmp_path, trials=5).ours.tolist() == first.ours.tolist()
    assert len(rerun) == 1
