"""Saved results open whole in every later release.

`python -m tests.test_storage` writes the files that are missing for the current format. Files
that have been released are never rewritten or removed.
"""

import copy
import importlib.util
import io
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dtsurv
from dtsurv.base import _storage

from .catalogue import CASES, contract_data

SAVED = Path(__file__).parent / "saved"
BY_NAME = {str(case): case for case in CASES}


def layout(value):
    """The attribute names of every stored object in `value`."""
    if isinstance(value, _storage.Stored):
        return {(value._kind, *sorted(value._fields()))} | layout(value._fields())
    if isinstance(value, dict | list | tuple):
        return set().union(*map(layout, value.values() if isinstance(value, dict) else value))
    return set()


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.pickle")), ids=lambda path: path.stem)
def test_saved_files_open_whole(path):
    case = BY_NAME[path.stem.partition("-")[2]]
    results, fresh = dtsurv.load(path), case.fit(contract_data())
    assert_allclose(
        case.flat(results), json.loads(path.with_suffix(".json").read_text()), 1e-6, 1e-9
    )
    assert layout(results) == layout(fresh), "attributes changed: add a format and a migration"
    assert str(results.summary())
    if hasattr(results, "predict") and case.terms != "1":
        assert np.isfinite(results.predict(contract_data())).all()
    assert results.summary_frame().shape == fresh.summary_frame().shape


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

    words = {word for _, word, _ in pickletools.genops(content) if isinstance(word, str)}
    assert {w for w in words if w.startswith(("dtsurv", "pandas"))} == {"dtsurv.base._storage"}


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"id{k}" for k in range(120)], name="id"),
        pd.Index([None, *range(119)], dtype="Int64"),
        pd.Index([None, (1, 2), *"ab" * 59], dtype=object),
        pd.Index([None, *["a"] * 119], dtype="string"),
        pd.date_range("2020-03-01", periods=120, tz="Europe/Lisbon"),
        pd.period_range("2020-01", periods=120, freq="M"),
        pd.interval_range(0, 120),
        pd.CategoricalIndex(list("ab" * 60), ["b", "a"], ordered=True),
        pd.MultiIndex.from_product([["a", "b"], range(60)], names=["site", "case"]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_row_labels_survive(index):
    results = BY_NAME["DoubleTruncNPMLE"].fit(contract_data().set_axis(index))
    restored = pickle.loads(pickle.dumps(results))
    pd.testing.assert_series_equal(restored.weights, results.weights, check_freq=False)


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


def other_results():
    """One of every stored kind that the catalogue's results do not contain."""
    data = contract_data()
    npmle = dtsurv.fit("x ~ 1", data, u="u", v="v")
    limits = {"u": stats.norm, "v": dtsurv.families.Law(stats.norm, scale=5)}
    family = dtsurv.families.IndependentLimits(**limits)
    law = dtsurv.DoubleTruncSemiparametric(data.x, u=data.u, v=data.v, family=family).fit()
    others = [
        dtsurv.fit("x ~ 1", data, u="u", v="v", by="g"),
        dtsurv.fit("x ~ z", data, u="u", v="v", sampling_prob=law),
        dtsurv.fit("x ~ z", data, sampling_prob=0.5),
        dtsurv.diagnose("x ~ z", data, u="u", v="v", n_boot=20),
        npmle.density(),
    ]
    lean = copy.copy(npmle)
    lean.remove_data()
    return [*others, lean, *([npmle.compare()] if importlib.util.find_spec("lifelines") else [])]


def test_every_stored_kind_has_a_saved_file():
    others = [pickle.loads(path.read_bytes()) for path in sorted(SAVED.glob("*.others"))]
    assert layout(other_results()) <= layout(others[-1])
    for saved in others:
        assert all("====" in str(results.summary()) for results in saved)
    everything = [others, [dtsurv.load(path) for path in SAVED.glob("*.pickle")]]
    assert {kind for kind, *_ in layout(everything)} == set(_storage._CLASSES)


if __name__ == "__main__":
    if not (path := SAVED / f"{_storage.FORMAT_VERSION}.others").exists():
        path.write_bytes(pickle.dumps(other_results(), protocol=4))
    for case in CASES:
        path = SAVED / f"{_storage.FORMAT_VERSION}-{case}.pickle"
        if not path.exists():
            results = case.fit(contract_data())
            results.save(path)
            path.with_suffix(".json").write_text(json.dumps(case.flat(results).tolist()) + "\n")
