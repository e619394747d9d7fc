"""Saved results open whole in every later release.

`python -m tests.saving` writes the files that are missing for the current format. Files
that have been released are never rewritten or removed.
"""

import importlib.util
import io
import json
import pickle
import pickletools
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv._findings import Finding
from dtsurv.base import _migrations, _storage

from .behaviour import assert_same_behaviour
from .catalogue import CASES, contract_data
from .saved_functions import check_functions
from .saving import (
    SAVED,
    labelled_results,
    odd_groups,
    odd_labels,
    other_results,
    results_of_cox_models,
    results_of_pipelines,
    results_of_registers,
    results_with_merged_rows,
    results_with_special_dists,
    without_rows,
)

BY_NAME = {str(case): case for case in CASES}
NEEDS_ROWS_BEFORE = {"window_test": 4, "conditional_params": 4}  # the format that first kept each


def read_all(path):
    with path.open("rb") as file:
        return _storage.read_pickle(file)


def layout(value):
    """The attribute names of every stored object in `value`."""
    if isinstance(value, Finding):  # a later release may have more to say of the same data
        assert value._fields().keys() == value._schema.keys()
        return set()
    if isinstance(value, _storage.Stored):
        assert value._fields().keys() <= value._schema.keys(), f"not in _saves of {value._kind}"
        return {(value._kind, *sorted(value._fields()))} | layout(value._fields())
    if isinstance(value, dict | list | tuple):
        return set().union(*map(layout, value.values() if isinstance(value, dict) else value))
    return set()


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.pickle")), ids=lambda path: path.stem)
def test_saved_files_open_whole(path):
    name = path.stem.partition("-")[2]
    case, results = BY_NAME[name], dtsurv.load(path)
    assert_allclose(
        case.flat(results), json.loads(path.with_suffix(".json").read_text()), 1e-6, 1e-9
    )
    fresh = case.fit(contract_data())
    getattr(results, "window_test", None)  # which an old file computes on first use
    assert layout(results) == layout(fresh), "attributes changed: add a format and a migration"
    assert_same_behaviour(results, fresh)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.lean")), ids=lambda path: path.stem)
@pytest.mark.parametrize("name", BY_NAME)
def test_files_without_rows_open_whole(path, name):
    saved = read_all(path)
    if name not in saved:
        pytest.skip("the model is newer than this format")
    lacking = [added for added, since in NEEDS_ROWS_BEFORE.items() if int(path.stem) < since]
    fresh = without_rows(BY_NAME[name].fit(contract_data()))
    assert_same_behaviour(saved[name], fresh, lacking=lacking)
    for added in filter(lambda added: hasattr(fresh, added), lacking):
        with pytest.raises(ValueError, match="remove_data"):
            getattr(saved[name], added)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_round_trip(case, tmp_path):
    assert (SAVED / f"{_storage.FORMAT_VERSION}-{case}.pickle").exists()
    results = case.fit(contract_data())
    content = pickle.dumps(results)
    results.save(tmp_path / "whole")
    results.save(tmp_path / "lean", remove_data=True)
    assert len(results.model.endog) == 120
    lean = dtsurv.load(tmp_path / "lean")
    for restored in (pickle.loads(content), type(results).load(tmp_path / "whole"), lean):
        assert_allclose(case.flat(restored), case.flat(results), atol=1e-9)
        assert str(restored.summary()) == str(results.summary())
        if hasattr(restored, "predict") and case.terms != "1":
            assert_allclose(restored.predict(contract_data()), results.predict(contract_data()))
        if hasattr(restored, "plot"):
            restored.plot()
    assert "sample" not in {kind for kind, *_ in layout(lean)}
    with pytest.raises(ValueError, match="remove_data"):
        _ = lean.model.endog

    assert not foreign_modules(content)


@pytest.mark.parametrize("name", odd_labels())
def test_row_labels_survive_as_plain_values(name):
    results = BY_NAME["DoubleTruncNPMLE"].fit(contract_data().set_axis(odd_labels()[name]))
    content = pickle.dumps(results)
    assert not foreign_modules(content)
    assert_same_labels(pickle.loads(content).weights.index, odd_labels()[name])


@pytest.mark.parametrize("name", odd_groups())
def test_other_labels_survive_as_plain_values(name):
    results = labelled_results(odd_groups()[name])
    content = pickle.dumps(results)
    assert not foreign_modules(content)
    for restored, fresh in zip(pickle.loads(content), results, strict=True):
        assert str(restored.summary()) == str(fresh.summary())
    grouped, cox, _ = pickle.loads(content)
    assert list(grouped) == list(results[0])
    newdata = contract_data().assign(label=odd_groups()[name])
    assert_allclose(cox.predict(newdata), results[1].predict())


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.labels")), ids=lambda path: path.stem)
def test_saved_labels_open_without_pytz(path, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "pytz" else find_spec(name)
    )
    saved = read_all(path)
    for name, index in odd_labels().items():
        assert_same_labels(saved["rows", name].weights.index, index)
    for name, labels in odd_groups().items():
        grouped, cox, _ = saved["groups", name]
        assert list(grouped) == sorted(set(labels))
        assert_allclose(cox.predict({"label": labels.astype("category")}), cox.predict())


def assert_same_labels(found, expected):
    assert str(found.dtype) == str(expected.dtype)
    assert (found.names, list(map(str, found))) == (expected.names, list(map(str, expected)))


def foreign_modules(content):
    words = [word for _, word, _ in pickletools.genops(content)]
    inner = [word for word in words if isinstance(word, bytes) and word.startswith(b"\x80\x04\x95")]
    libraries = ("dtsurv", "pandas", "pytz", "dateutil", "pyarrow.")
    named = {word for word in words if isinstance(word, str) and word.startswith(libraries)}
    return named.union(*map(foreign_modules, inner)) - {"dtsurv.base._storage"}


def patients():
    data = contract_data()
    return data.assign(patient=[f"patient-{k}" for k in range(120)], y=np.sqrt(data.index + 2.0))


def leaks(results, tmp_path):
    results.save(tmp_path / "lean", remove_data=True)
    content = (tmp_path / "lean").read_bytes()
    values = (np.sqrt(np.arange(2.0, 122)) % 1 > 0) * np.sqrt(np.arange(2.0, 122))
    found = sum(v.tobytes() in content or v.tobytes()[::-1] in content for v in values if v)
    return b"patient-" in content or found > 5  # a knot or an edge may be one row's value


@pytest.mark.parametrize("model", [dtsurv.IPWCox, dtsurv.IPWLinear, dtsurv.DoubleTruncParametric])
@pytest.mark.parametrize(
    "terms",
    [
        "I(y - data.y.mean())",
        "I(data.y * z) + bs(y, df=4)",
        "pd.qcut(y, 3) + g.map(means)",
        "I(y - np.mean(data['y'].tolist()))",
    ],
)
def test_a_file_without_rows_keeps_only_what_a_term_computed(model, terms, tmp_path):
    data = patients()
    means = data.groupby("g").y.mean()  # noqa: F841
    results = model.from_formula(f"x ~ {terms}", data, u="u", v="v", rounding="none").fit()
    assert not leaks(results, tmp_path)
    assert not foreign_modules((tmp_path / "lean").read_bytes())
    assert_allclose(dtsurv.load(tmp_path / "lean").predict(data[:9]), results.predict()[:9])


@pytest.mark.parametrize("model", [dtsurv.IPWCox, dtsurv.CovariateTruncationTest])
@pytest.mark.parametrize(
    "terms",
    [
        "by_frame(y)",
        "by_list(y)",
        "by_default(y)",
        "by_site(y)",
        "scaler.apply(y)",
        "patient.map(scores)",
    ],
)
def test_a_file_without_rows_drops_what_holds_them(model, terms, tmp_path):
    data = patients()
    values, scores = data.y.tolist(), dict(zip(data.patient, data.y, strict=True))

    def by_frame(y):
        return y - data.y.mean()

    def by_list(y):
        return y - sum(values) / 120

    sites = {k: dict(list(scores.items())[k::12]) for k in range(12)}

    def by_site(y):
        return y - max(sites[0].values())

    def by_default(y, first=data[:3].to_records()):  # noqa: B008
        return y - first["y"][0]

    class Scaler:
        def apply(self, y):
            return y / self.seen.max()

    scaler = Scaler()
    scaler.seen = data.y.to_numpy()
    results = model.from_formula(f"x ~ {terms}", data, u="u", v="v").fit()
    with pytest.warns(dtsurv.DataWarning, match="may hold rows"):
        assert not leaks(results, tmp_path)
    lean = dtsurv.load(tmp_path / "lean")
    assert str(lean.summary()) == str(results.summary())
    if hasattr(results, "predict"):
        assert len(results.predict(data)) == 120
        with pytest.raises(ValueError, match="remove_data"):
            lean.predict(data)


def test_what_remove_data_keeps(aids):
    model = dtsurv.DoubleTruncNPMLE(aids.x, u=aids.u, v=aids.v)
    whole, lean = model.fit(), model.fit()
    lean.remove_data()
    lean.remove_data()
    assert_allclose(lean.sampling_prob([3.5, 70]), whole.sampling_prob([3.5, 70]))
    assert_allclose(lean.cdf_se([20, 70]), whole.cdf_se([20, 70]))
    assert_allclose(lean.conf_band(0.1), whole.conf_band(0.1))
    assert str(lean.existence.summary()) == str(whole.existence.summary())
    assert model.fit().nobs == len(whole.weights)
    for lost in (lambda: lean.weights, lean.truncation_cdf, lean.plot_windows, lean.existence.plot):
        with pytest.raises(ValueError, match="remove_data"):
            lost()


def test_groups_and_open_files():
    grouped, file = dtsurv.fit("x ~ 1", contract_data(), u="u", v="v", by="g"), io.BytesIO()
    grouped.save(file, remove_data=True)
    assert str(dtsurv.load(io.BytesIO(file.getvalue())).summary()) == str(grouped.summary())
    assert len(grouped["a"].weights) == grouped["a"].nobs
    with pytest.raises(TypeError, match="not DoubleTruncNPMLEResults"):
        dtsurv.DoubleTruncNPMLEResults.load(io.BytesIO(file.getvalue()))


def test_older_formats_migrate_and_newer_ones_are_refused(monkeypatch):
    version, results = _storage.FORMAT_VERSION, BY_NAME["DoubleTruncNPMLE"].fit(contract_data())
    old = pickle.dumps(results)

    def migrate(state):
        state["object"]["fields"]["added"] = 1
        return state

    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT_VERSION", version + 1)
        patch.setitem(_storage.MIGRATIONS, version, migrate)
        assert pickle.loads(old).added == 1
        new = pickle.dumps(results)
    with pytest.raises(ValueError, match="newer dtsurv"):
        pickle.loads(new)


def test_a_migration_reaches_each_object_once():
    inner = {"kind": "a", "fields": {"old": 1, "kept": {"kind": "dict", "items": [("k", 2)]}}}
    outer = {"kind": "b", "fields": {"twice": [inner, {"kind": "dict", "items": [(0, inner)]}]}}
    changes = [_migrations.renamed(old="new"), _migrations.renamed_keys("kept", k="key", j="no")]
    _migrations.migration({"a": [*changes, _migrations.added(more=3)]})({"object": outer})
    assert inner["fields"] == {"new": 1, "kept": {"kind": "dict", "items": [("key", 2)]}, "more": 3}


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.others")), ids=lambda path: path.stem)
def test_the_other_saved_kinds_open_whole(path):
    fresh = other_results()
    saved = read_all(path)
    for results, expected in zip(saved, fresh, strict=False):
        lacking = []
        if isinstance(results, dtsurv.Diagnosis) and int(path.stem) < 5:  # one check is newer
            lacking = ["summary_frame"]
            older = expected.summary_frame().drop("Rounding")
            reworded = {"fixed-width windows": "one width", "^effective sample": "effective"}
            older = older.replace(reworded, regex=True)
            assert results.summary_frame().to_dict() == older.to_dict()
        assert_same_behaviour(results, expected, lacking=lacking)
    assert layout(fresh[: len(saved)]) <= layout(saved)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.laws")), ids=lambda path: path.stem)
def test_saved_distributions_open_whole(path):
    fresh, saved = results_with_special_dists(), read_all(path)
    if kept := saved.get("moving ends"):
        # This fit lies on a flat ridge, whose curvature by differences has only three digits that
        # processors agree on. All else is compared from the saved maximum.
        ridge = fresh["moving ends"]
        assert_allclose(ridge.params, kept.params, rtol=1e-5)
        assert_allclose(ridge.bse, kept.bse, rtol=1e-3)
        ridge._fit.eta, ridge._fit.information = kept._fit.eta, kept._fit.information
        fresh["moving ends"] = type(ridge)(ridge.model, ridge._fit, None)
    for name, results in saved.items():
        assert_same_behaviour(results, fresh[name])


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.merged")), ids=lambda path: path.stem)
def test_merged_rows_open_whole(path):
    assert_same_behaviour(read_all(path), results_with_merged_rows())


LISTS = {
    ".cox": results_of_cox_models,
    ".registers": results_of_registers,
    ".pipelines": results_of_pipelines,
}


@pytest.mark.parametrize(
    "path", sorted(p for p in SAVED.iterdir() if p.suffix in LISTS), ids=lambda path: path.name
)
def test_further_results_open_whole(path):
    for saved, fresh in zip(read_all(path), LISTS[path.suffix](), strict=True):
        # Format 5 lacks the scale of survey weights, and its bootstrap warns of that.
        is_unscaled = path.stem == "5" and getattr(fresh, "_is_survey", False)
        assert_same_behaviour(saved, fresh, lacking=["bootstrap"] * is_unscaled)


def test_every_stored_kind_has_a_saved_file():
    suffixes = ".others", ".laws", ".merged", ".pickle", *LISTS
    paths = [path for path in SAVED.iterdir() if path.suffix in suffixes]
    kinds = {kind for kind, *_ in layout([read_all(path) for path in paths])}
    assert kinds == set(_storage._CLASSES) - {Finding._kind}  # which `layout` checks itself


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.cpython-*")), ids=lambda path: path.name)
def test_saved_functions_run_only_on_their_own_python(path):
    check_functions(read_all(path), path.suffix[1:])


def test_a_module_that_is_gone_is_named(tmp_path, monkeypatch):
    (tmp_path / "my_terms.py").write_text("def dose(z):\n    return z * 2\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        my_terms = importlib.import_module("my_terms")  # noqa: F841
        content = pickle.dumps(dtsurv.fit("x ~ my_terms.dose(z)", contract_data(), u="u", v="v"))
    del sys.modules["my_terms"]
    with pytest.raises(ValueError, match="No module named 'my_terms'. Refit"):
        pickle.loads(content).predict(contract_data())
