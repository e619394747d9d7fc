"""Merging equal rows changes nothing that the caller can see."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dtsurv
from dtsurv import DataError
from dtsurv._engine.repeats import estimate_distinct, number_rows
from dtsurv._input.sample import _merging

from ..behaviour import NOT_CALLED, assert_same, outcome
from ..catalogue import CASES, contract_data

LIMITS = {"u": "u", "v": "v"}


@pytest.fixture
def register():
    rng = np.random.default_rng(0)
    data = (
        contract_data().iloc[np.r_[:120, rng.integers(0, 120, 480)]].sample(frac=1, random_state=0)
    )
    data = data.set_axis([f"id{k}" for k in range(600)]).assign(own=rng.normal(size=600))
    data.loc[["id0", "id77"], "x"] = np.nan
    return data


@pytest.fixture
def both(monkeypatch):
    def run(function):
        apart = function()
        with monkeypatch.context() as patch:
            patch.setattr(_merging, "FEWEST_ROWS", 0)
            return function(), apart

    return run


def is_merged(results):
    return results.model._sample.merged is not None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES, ids=str)
def test_every_result_is_as_without_merging(case, register, both):
    if resamples := "n_boot" in case.fit_options:
        case = replace(case, fit_options=case.fit_options | {"n_boot": 4})
    merged, apart = both(lambda: case.fit(register))
    assert is_merged(merged)
    assert not is_merged(apart)
    names = {name for name in dir(apart) if not name.startswith("_")} - NOT_CALLED - {"smooth"}
    if resamples:  # which draw other rows
        names &= {"params", "statistic", "surv_prob", "nobs", "n_dropped", "weights", "llf"}
    for name in names:
        found, expected = outcome(merged, name), outcome(apart, name)
        assert_same(found, expected, f".{name}")
        if isinstance(expected, pd.Series | pd.DataFrame):
            assert found.index.equals(expected.index), name
    if not resamples:
        assert_allclose(case.flat(merged), case.flat(apart), rtol=1e-6, atol=1e-9)
        rows = [line for line in str(apart.summary()).splitlines() if "Rows" in line]
        assert all(line[:36] in str(merged.summary()) for line in rows)
    for name in ("endog", "u", "v", "exog"):
        if hasattr(apart.model, name):
            assert_allclose(getattr(merged.model, name), getattr(apart.model, name), atol=1e-12)


@pytest.mark.filterwarnings(
    "ignore::dtsurv.AssumptionWarning"
)  # copies inflate probability patterns
@pytest.mark.parametrize("model", [dtsurv.IPWCox, dtsurv.IPWLinear])
@pytest.mark.parametrize("terms", ["standardize(z)", "bs(z, df=4)", "I(z / z.std())", "z.rank()"])
def test_terms_see_every_row(register, both, model, terms):
    merged, apart = both(lambda: model.from_formula(f"x ~ {terms}", register, **LIMITS).fit())
    assert is_merged(merged)
    assert_allclose(merged.params, apart.params, rtol=1e-7)
    assert_allclose(merged.bse, apart.bse, rtol=1e-7)
    assert_allclose(merged.window_test.statistic, apart.window_test.statistic, rtol=1e-7)


def test_frequency_weights_stay_each_rows_own(register, both):
    register["count"] = np.resize([1, 2, 0], 600)
    options = LIMITS | {"freq_weights": "count"}
    merged, apart = both(lambda: dtsurv.fit("x ~ g", register, **options))
    assert is_merged(merged)
    assert (merged.nobs, merged.n_dropped) == (apart.nobs, apart.n_dropped)
    assert_allclose(merged.bse, apart.bse, rtol=1e-7)
    pd.testing.assert_frame_equal(merged.dfbeta, apart.dfbeta, rtol=1e-6)


def test_later_inputs_may_differ_among_equal_rows(register, both):
    merged, apart = both(lambda: dtsurv.fit("x ~ 1", register, **LIMITS).smooth(register.own))
    assert_allclose(merged.summary_frame(), apart.summary_frame(), rtol=1e-6)
    genotypes = np.random.default_rng(1).integers(0, 3, (600, 5)).astype(float)
    merged, apart = both(
        lambda: dtsurv.snp_scan(dtsurv.fit("x ~ g", register, **LIMITS), genotypes)
    )
    pd.testing.assert_frame_equal(merged, apart, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("x ~ 1", {"u": "u + 3"}),
        ("x ~ np.log(z)", {}),
        ("x ~ 1", {"freq_weights": "(z + 5) / 2", "cov_type": "bootstrap"}),
        ("x ~ g", {"sampling_prob": "z / 3"}),
    ],
)
def test_errors_name_every_copy(register, both, formula, options):
    def message():
        with pytest.raises(DataError, match="'id") as raised:
            dtsurv.fit(formula, register, **LIMITS | options)
        return str(raised.value)

    merged, apart = both(message)
    assert merged == apart


def test_the_largest_component_and_the_diagnosis(register, both):
    register.loc[["id5", "id6", "id7"], ["x", "u", "v"]] = 90, 89, 91
    options = LIMITS | {"on_failure": "largest_component"}
    merged, apart = both(lambda: dtsurv.fit("x ~ 1", register, **options))
    assert merged.n_dropped == apart.n_dropped == 5
    pd.testing.assert_series_equal(merged.weights, apart.weights)
    merged, apart = both(lambda: dtsurv.diagnose("x ~ g", register, **LIMITS, n_boot=4, rng=0))
    assert str(merged) == str(apart)


@pytest.mark.parametrize("n_values", [1, 7, 3000])
def test_rows_are_numbered_as_pandas_groups_them(n_values):
    rng = np.random.default_rng(n_values)
    table = pd.DataFrame(
        {
            "float": rng.integers(0, n_values, 50_000) / 4,
            "small": rng.integers(-1, 2, 50_000).astype(np.int8),
            "limit": rng.choice([1.0, np.inf], 50_000),
        }
    )
    columns = [table[name].to_numpy() for name in table]
    number, first, copies = number_rows(columns)
    groups = table.groupby(list(table), sort=False)
    assert_array_equal(number, groups.ngroup())
    assert_array_equal(first, table.drop_duplicates().index)
    assert_array_equal(copies, groups.size())
    assert 0.5 < estimate_distinct(columns) / len(first) < 2


def test_rows_without_repeats_are_left_alone():
    data = dtsurv.simulation.design("interval").sample(_merging.FEWEST_ROWS, rng=0)
    assert dtsurv.DoubleTruncNPMLE(data.x, u=data.u, v=data.v)._sample.merged is None


def test_whatever_looks_at_all_rows_counts_every_copy(register, both):
    def prob(t):
        return np.exp(-(((t - t.mean()) / t.std()) ** 2) / 8)

    merged, apart = both(lambda: dtsurv.fit("x ~ g", register, sampling_prob=prob))
    assert_allclose(merged.params, apart.params)
    test = dtsurv.DistributionGOF.from_formula
    merged, apart = both(lambda: test("x ~ 1", register, family="weibull", **LIMITS))
    with pytest.warns(dtsurv.DataWarning, match="rounded"):
        assert len(merged.fit(n_boot=2).parametric.predict()) == 598

    x = np.r_[np.full(12_000, 0.5), np.linspace(5, 6, 20)]
    u = np.r_[np.full(12_000, 0.2), np.linspace(0.3, 1, 20)]
    with pytest.warns(dtsurv.DataWarning, match="fit x more closely"):
        dtsurv.ProductLimit.from_formula("np.sqrt(x) ~ 1", {"x": x, "u": u}, u="u")
    with pytest.raises(DataError, match="is 10, and they differ from it in 20 rows"):
        dtsurv.NonIterativeEstimator(x, u=u, v=u + np.where(x < 1, 10, 6))
