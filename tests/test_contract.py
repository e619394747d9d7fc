"""The input rules, for every public model. A new model joins by an entry in catalogue.py."""

import inspect
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import dtsurv
from dtsurv import DataError
from dtsurv.base._model import Model

from .catalogue import CASES, contract_data

TIMES = ["x", "u", "v"]


@pytest.fixture(params=CASES, ids=str, scope="module")
def case(request):
    return request.param


@pytest.fixture(scope="module")
def clean(case):
    return case.run(contract_data())


@pytest.fixture
def data():
    return contract_data()


def same(found, expected, rtol=1e-6):
    assert np.isfinite(expected).all()
    assert_allclose(found, expected, rtol=rtol, atol=1e-8)


def name_of_time(case):
    return r"time \('x'\)" if case.outcome else "x"


def on_times(data, change):
    return data.assign(**{name: change(data[name]) for name in TIMES})


def test_every_public_model_is_in_the_catalogue():
    public = [getattr(dtsurv, name) for name in dtsurv.__all__]
    models = {item for item in public if inspect.isclass(item) and issubclass(item, Model)}
    assert models == {case.model for case in CASES}


@pytest.mark.parametrize(
    "dtype", ["int16", "float32", "Int64", "Float64", "int32[pyarrow]", "double[pyarrow]", "object"]
)
def test_column_types(case, clean, data, dtype):
    same(case.run(on_times(data, lambda column: column.astype(dtype))), clean)


def test_negative_times(case, clean, data):
    takes_origin = "origin" in inspect.signature(case.model).parameters
    shifted = on_times(data, lambda column: column - 16)
    same(case.run(shifted, **({"origin": -16} if takes_origin else {})), clean)


def test_timedeltas(case, clean, data):
    days = on_times(data, lambda column: pd.to_timedelta(column, unit="D"))
    same(case.run(days), clean)
    same(case.run(on_times(days, lambda c: c.astype("duration[us][pyarrow]")), unit="years"), clean)
    same(case.run(pl.from_pandas(days)), clean)


def test_polars(case, clean, data):
    same(case.run(pl.from_pandas(data)), clean)


def test_row_order_and_index(case, clean, data):
    shuffled = data.sample(frac=1, random_state=0)
    same(case.run(shuffled), clean)
    same(case.run(shuffled.set_axis(["a", "b"] * 60)), clean)


@pytest.mark.parametrize("scale", [86400, 1e-9])
def test_units(case, clean, data, scale):
    same(case.run(on_times(data, lambda column: column * scale)), clean)


def test_limits_that_miss_by_rounding(case, clean, data):
    tenths = data.assign(x=data.x / 10, u=data.u * 0.1, v=(data.v + 7) * 0.1 - 0.7)
    same(case.run(tenths), clean)
    same(case.run(tenths.astype({"x": "float32"})), clean, rtol=1e-4)


def test_ways_to_give_a_limit(case, clean, data):
    limit = case.limits[0]
    values = data[limit]
    for spec in (values.to_numpy(), values.tolist(), values[::-1], f"({limit} + 3) - 3"):
        same(case.run(data, **{limit: spec}), clean)


def test_column_names_are_never_evaluated(case, clean, data):
    names = {"x": "âge au début", "u": "1 / 0", "v": "u + 1"}
    limits = {limit: names[limit] for limit in case.limits}
    same(case.run(data.rename(columns=names), x=names["x"], **limits), clean)


def test_missing_rows_are_dropped_together_and_counted(case, data):
    holed = data.assign(unused=np.nan)
    holed.loc[3, "x"] = holed.loc[5, case.limits[0]] = np.nan
    expected = case.run(data.drop([3, 5]))
    same(case.run(holed), expected)
    same(case.run(on_times(holed, lambda column: column.astype("Int64"))), expected)
    results = case.fit(holed)
    assert (results.nobs, results.n_dropped) == (118, 2)
    name = name_of_time(case)
    assert re.search(rf"Dropped: 2 rows \(missing {name}, ", str(results.summary()))
    with pytest.raises(DataError, match=rf"{name} is missing in 1 row \(label 3\)"):
        case.build(holed, missing="raise")
    with pytest.raises(DataError, match="no rows"):
        case.build(data.assign(x=np.nan))


def test_the_callers_data_is_neither_changed_nor_kept(case, clean, data):
    model = case.build(data)
    pd.testing.assert_frame_equal(data, contract_data())
    data.loc[:, [*TIMES, "z"]] = 0
    same(case.flat(case.finish(model)), clean)


def test_text_and_dates_are_refused(case, data):
    limit = case.limits[0]
    renamed = data.assign(edge=data[limit].astype(str))
    with pytest.raises(DataError, match=r"'edge'\) holds text.*to_numeric"):
        case.build(renamed, **{limit: "edge"})
    with pytest.raises(DataError, match=rf"{name_of_time(case)} holds dates.*interval_sampling"):
        case.build(data.assign(x=pd.Timestamp("2020-01-01")))


def test_rows_outside_their_window_are_refused(case, data):
    data.index = [f"id{k}" for k in range(len(data))]
    limit = case.limits[0]
    bad = data.copy()
    bad.loc[["id4", "id9"], "x"] = data[limit] + (-0.5 if limit == "u" else 0.5)
    with pytest.raises(DataError, match=r"2 rows \(labels 'id4', 'id9'\)"):
        case.build(bad)
    if len(case.limits) == 2:
        with pytest.raises(DataError, match="look swapped"):
            case.build(data, u="v", v="u")


def test_whole_frequency_weights_are_repeated_rows(case, data):
    weight = np.random.default_rng(0).integers(0, 4, len(data))
    repeated = data.loc[data.index.repeat(weight)]
    same(case.run(data, freq_weights=weight), case.run(repeated))
    assert case.fit(data.assign(w=weight), freq_weights="w").nobs == weight.sum()


def test_no_keyword_is_ignored(case, data):
    with pytest.raises(TypeError):
        case.build(data, weights="z")
    with pytest.raises(TypeError):
        case.build(data).fit(weights="z")
    with pytest.raises(ValueError, match="unit would have no effect"):
        case.build(data, unit="years")
    with pytest.raises(ValueError, match="missing must be"):
        case.build(data, missing="none")


def test_results_have_the_common_parts(case, data):
    results = case.fit(data.rename(columns={"x": "<b>$^$&"}), x="<b>$^$&")
    summary = results.summary()
    assert isinstance(summary, Summary)
    assert "<b>" not in summary.as_html()
    assert r"\$\textasciicircum{}\$\&" in summary.as_latex()
    assert max(map(len, str(summary).splitlines())) <= 90
    assert isinstance(results.summary_frame(), pd.DataFrame)
    assert case.model.__name__ in repr(results.model)
    if hasattr(results, "plot"):
        results.plot().canvas.draw()
