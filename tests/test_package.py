import ast
import inspect
import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import dtsurv
from dtsurv._findings import held_warnings, warn

ROOT = Path(dtsurv.__file__).parent
LAYERS = [
    {"_engine", "_errors"},
    {"base._storage", "base._plain_values", "base._migrations"},  # saved files name this path
    {"_findings"},
    {"_input", "_observation"},
    {"base"},
    {"graphics", "datasets", "simulation", "families"},
    {"_weighting"},
    {"_curves"},
    {"distribution"},
    {"regression"},
    {"parametric"},
    {"genetics"},
    {"stats"},
    {"api", "diagnosis"},
    {"__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def level(parts):
    return LEVEL.get(".".join(parts[:2]), LEVEL[parts[0]])


def test_imports_point_down():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                targets = [node.module] if node.module else [alias.name for alias in node.names]
                for target in targets:
                    imported = (*parts[: -node.level], *target.split("."))
                    assert level(imported) <= level(parts), (path, target)
            elif isinstance(node, ast.Import | ast.ImportFrom) and parts[0] == "_engine":
                assert not any(name in ast.unparse(node) for name in ("pandas", "statsmodels"))


def test_only_the_observation_model_and_the_input_checks_know_the_kind_of_rounding():
    for path in ROOT.rglob("*.py"):
        if path.relative_to(ROOT).parts[0] in ("_observation", "_input"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute):
                assert node.attr not in ("is_floor", "is_dates", "splits_step"), path
            elif isinstance(node, ast.Compare):
                assert not re.search("'(floor|dates)'", ast.unparse(node)), path


def test_heavy_libraries_load_only_when_used():
    code = "import sys, dtsurv; print({'matplotlib', 'networkx', 'lifelines'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_no_optional_package_is_imported(tmp_path):
    for name in ("stargazer", "maketables", "bed_reader", "pooch", "rdata", "dask"):
        (tmp_path / f"{name}.py").write_text(f"print('ran {name}')")
    code = "import dtsurv; print('done')"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split() == [b"done"]


@pytest.mark.parametrize("order", ["dtsurv, stargazer.stargazer", "stargazer.stargazer, dtsurv"])
def test_stargazer_learns_of_the_results_in_either_order(order):
    pytest.importorskip("stargazer.stargazer")
    known = "stargazer.stargazer.RESULTS_CLASSES"
    code = f"import {order}; print(any(issubclass(dtsurv.IPWCoxResults, k) for k in {known}))"
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"True"]


def test_the_filters_of_warnings_are_never_changed():
    for path in ROOT.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not used & {"catch_warnings", "simplefilter", "filterwarnings"}, path


def test_diagnose_in_threads_silences_no_other_thread(aids):
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        runs = [
            pool.submit(dtsurv.diagnose, "x ~ 1", aids, u="u", v="v", n_boot=n) for n in (50, 200)
        ]
    assert runs[0].result().next_call == runs[1].result().next_call
    assert warnings.filters == filters

    with held_warnings() as held, ThreadPoolExecutor(1) as pool:
        warn("mine", "of this thread")
        with pytest.raises(dtsurv.DataWarning, match="of another"):
            pool.submit(warn, "other", "of another").result()
    assert list(map(str, held)) == ["of this thread"]


def test_docstrings_describe_each_parameter_themselves():
    for name in dtsurv.__all__:
        item = getattr(dtsurv, name)
        calls = [item, item.fit] if hasattr(item, "from_formula") else []
        for call in calls:
            entries = re.findall(r"^ *([\w, ]+) : ", call.__doc__ or "", re.MULTILINE)
            described = {word for entry in entries for word in entry.split(", ")}
            assert set(inspect.signature(call).parameters) - {"self"} <= described, name
            assert "As for" not in call.__doc__, name
