"""A benchmark fails if it misses its target, and a smoke run if it is broken. Nothing is timed."""

import ast
import importlib
from functools import partial
from itertools import repeat
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def common(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS.parent)
    module = importlib.import_module("benchmarks.common")
    monkeypatch.setattr(module, "SMOKE", False)
    return module


@pytest.fixture
def smoke(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS.parent)
    return importlib.import_module("benchmarks.smoke")


@pytest.mark.parametrize(
    ("value", "target", "shown"),
    [
        (16.004, {"at_most": 16}, "16.004 <= 16 MISSED"),
        (0.001, {"at_most": 0}, "0.001 <= 0 MISSED"),
        (-1e-10, {"at_least": 0}, "-1e-10 >= 0 MISSED"),
        (-1e-8, {"at_least": 0, "tolerance": 5e-9}, "-1e-08 >= 0 - 5e-09 MISSED"),
        (3, {"at_least": 1, "at_most": 2}, "3 >= 1, <= 2 MISSED"),
        (float("nan"), {"at_most": 1}, "nan <= 1 MISSED"),
    ],
)
def test_a_miss_fails_the_script_after_its_last_line(common, capsys, value, target, shown):
    with pytest.raises(SystemExit, match="Missed: first$"), common.benchmark():
        common.report("first", value, **target)
        common.report("last", 1, at_least=1)
    assert " ".join(capsys.readouterr().out.split()).endswith(f"first {shown} last 1 >= 1 ok")


def test_targets_that_are_met_pass(common, capsys):
    with common.benchmark():
        common.report("on the target", 0, at_most=0)
        common.report("within the tolerance", -1e-10, at_least=0, tolerance=5e-9)
        common.report("no target", 7)
    assert capsys.readouterr().out.split().count("ok") == 2


def judge(common, value, recorded):
    known = common.KnownMiss(recorded, trials=900, scale=100)
    with common.benchmark():
        common.report("level", value, at_least=3, at_most=7, known=known)


# In 900 trials the Monte Carlo error of 10% is 1 point, and that of 2% is 0.467.
@pytest.mark.parametrize(
    ("recorded", "value"), [(10, 10), (10, 12.9), (10, 7.1), (2, 0.61), (2, 2.9), (0, 0)]
)
def test_a_known_miss_passes_beside_its_target(common, capsys, recorded, value):
    judge(common, value, recorded)
    shown = f"level {value} >= 3, <= 7 known miss of {recorded} on record"
    assert " ".join(capsys.readouterr().out.split()).endswith(shown)


@pytest.mark.parametrize(
    ("recorded", "value"), [(10, 13.1), (2, 0.59), (10, 2), (0, 8), (2, float("nan"))]
)
def test_a_known_miss_fails_if_it_gets_worse_or_changes_sides(common, recorded, value):
    with pytest.raises(SystemExit, match=f"level is worse than the recorded {recorded}$"):
        judge(common, value, recorded)


@pytest.mark.parametrize(("recorded", "value"), [(7.1, 7), (2, 3), (0, 5)])
def test_a_known_miss_fails_if_it_holds(common, recorded, value):
    with pytest.raises(SystemExit, match="level now holds"):
        judge(common, value, recorded)


def test_a_known_miss_must_miss_a_target(common):
    with pytest.raises(ValueError, match="misses no target"):
        judge(common, 9, recorded=5)
    with pytest.raises(ValueError, match="misses no target"):
        common.report("no target", 0, known=common.KnownMiss(0, trials=100))


def test_a_smoke_run_is_short_and_judges_nothing(common, monkeypatch):
    assert common.size(10**6) == 10**6
    monkeypatch.setattr(common, "SMOKE", True)
    assert (common.size(10**6), common.size(300), common.size(199, 19)) == (5000, 300, 19)
    assert common.study(lambda rng: rng.random(), 1000).trials == 2
    calls = []
    common.best_times(lambda: calls.append(1), repeats=5)
    assert len(calls) == 1
    with common.benchmark():
        common.report("missed", 2, at_most=1)
    judge(common, 5, recorded=10)
    judge(common, 5, recorded=5)  # a target may widen with so few trials


def test_a_smoke_study_needs_a_trial_that_ends(common, monkeypatch):
    caught = (ZeroDivisionError,)

    def trial(failures, rng):
        if next(failures, False):
            raise ZeroDivisionError
        return 1

    monkeypatch.setattr(common, "SMOKE", True)
    assert common.study(partial(trial, iter([True] * 5)), 1000, catch=caught).value == 1
    with pytest.raises(RuntimeError, match="trials failed, with ZeroDivisionError"):
        common.study(partial(trial, repeat(True)), 1000, catch=caught)


def test_smoke_finds_new_scripts_and_fails_on_any_error(smoke, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "studies"
    (folder / "speed").mkdir(parents=True)
    (folder / "speed/absent.py").write_text("import a_package_that_is_absent")
    (folder / "broken.py").write_text("if __name__ == '__main__': 1 / 0")
    (folder / "sound.py").write_text("import os; assert os.environ['DTSURV_SMOKE'] == '1'")
    monkeypatch.setattr(smoke, "HERE", folder)
    with pytest.raises(SystemExit, match="Failed: studies.broken, studies.speed.absent$"):
        smoke.main(smoke.scripts())
    shown = capsys.readouterr().out
    assert "ZeroDivisionError" in shown and "a_package_that_is_absent" in shown
    smoke.main(["studies.sound"])


def test_every_script_with_targets_runs_as_a_benchmark():
    for path in BENCHMARKS.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if "report(" in source and path.name != "common.py":
            (main,) = ast.parse(source).body[-1].body
            assert ast.unparse(main).startswith("with benchmark():"), path.name
