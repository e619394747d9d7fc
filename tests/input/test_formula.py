import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, DoubleTruncNPMLE


def curve(data, formula="x ~ 1", u="u", v="v", **options):
    return dtsurv.fit(formula, u=u, v=v, data=data, **options).surv_prob


def test_expressions_see_columns_and_the_callers_variables(aids):
    width = 54  # noqa: F841
    expected = curve(aids)
    assert_allclose(dtsurv.fit("x ~ 1", u="v - width", v="v", data=aids).surv_prob, expected)
    model = DoubleTruncNPMLE.from_formula("I(x) ~ 1", aids, u="v - width", v="v")
    assert_allclose(model.fit().surv_prob, expected)
    named = aids.rename(columns={"v": "end date"}).assign(end=aids.x + 7, start=7)
    assert_allclose(curve(named, "end - start ~ 1", 'Q("end date") - 54', "end date"), expected)


def test_a_mistyped_name_never_finds_a_variable(aids):
    entry = aids.u  # noqa: F841
    with pytest.raises(DataError, match="no column 'entry'"):
        dtsurv.fit("x ~ 1", u="entry", v="v", data=aids)
    with pytest.raises(DataError, match="Did you mean 'v'"):
        curve(aids, u="V - 54")


def test_unsigned_columns_do_not_wrap_around(aids):
    assert_allclose(curve(aids.astype({"v": "uint8"}), u="v - 54"), curve(aids))


def test_timedelta_expressions(aids):
    days = aids[["x", "v"]].apply(pd.to_timedelta, unit="D")
    for u in ("v - 54", "v - pd.Timedelta(54, 'D')", days.v - pd.Timedelta(54, "D")):
        assert_allclose(curve(days, u=u), curve(aids))
    results = dtsurv.fit("x ~ 1", u="v - 54 / 7", v="v", data=days, unit="weeks")
    assert results.cdf(pd.Timedelta(42, "D")) == results.cdf(6) == pytest.approx(0.251297204)
    assert "x (weeks)" in str(results.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"u": "np.log(u)"}, "undefined"),
        ({"u": "v.nothing"}, "cannot evaluate"),
        ({"u": "v -"}, "no column"),
        ({"u": "text - 54"}, r"'text'\) holds text"),
        ({"u": [1, 2]}, "shape"),
        ({"u": pd.Series([0, 0], [0, 0])}, "repeated labels"),
        ({"u": pd.Series([0, 0])}, "no value for 293 rows"),
        ({"u": "u > 0"}, "not real numbers"),
        ({"u": "twice"}, "several columns"),
        ({"subset": "age"}, "True or False"),
        ({"subset": "age < 0"}, "no rows"),
        ({"formula": "Surv(x) ~ 1"}, "no Surv"),
        ({"formula": "x / 0 ~ 1", "subset": "x > 0"}, "undefined|infinite"),
        ({"freq_weights": "age - 5"}, "negative"),
    ],
    ids=str,
)
def test_errors_name_the_cause(aids, options, message):
    data = pd.concat(
        [aids.assign(text="5"), aids.u.rename("twice"), aids.u.rename("twice")], axis=1
    )
    with pytest.raises(DataError, match=message):
        curve(data, **options)


def test_other_mistakes(aids):
    with pytest.raises(ValueError, match="must look like"):
        curve(aids, "x")
    with pytest.raises(DataError, match="takes no covariates"):
        DoubleTruncNPMLE.from_formula("x ~ age", aids, u="u", v="v")
    with pytest.raises(DataError, match="use from_formula"):
        DoubleTruncNPMLE(aids.x, u="u")
    with pytest.raises(DataError, match="DataFrame"):
        curve(aids.to_numpy())
    with pytest.raises(TypeError, match="no option 'weights'"):
        curve(aids, weights="age")


def test_other_containers(aids):
    expected = curve(aids)
    assert_allclose(curve(aids.to_dict("list")), expected)
    assert_allclose(curve(aids.to_records()), expected)
    big_endian = aids.x.to_numpy().astype(">f8")
    assert_allclose(
        DoubleTruncNPMLE(big_endian, u=aids[["u"]], v=list(aids.v)).fit().surv_prob, expected
    )
    masked = np.ma.masked_array(aids.x, aids.index < 5)
    assert DoubleTruncNPMLE(masked, u=aids.u, v=aids.v).nobs == 290


@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")  # age goes with the window
def test_only_the_columns_in_use_are_converted(aids):
    odd = pl.from_pandas(aids).with_columns(
        struct=pl.struct("x", "u"), array=pl.concat_list("x", "u").list.to_array(2)
    )
    if hasattr(pl, "Int128"):
        odd = odd.with_columns(wide=pl.col("age").cast(pl.Int128), v=pl.col("v").cast(pl.Int128))
    expected = dtsurv.fit("x ~ age", aids, v="v", cov_type="bootstrap", n_boot=2, rng=0)
    for table in (odd, pyarrow.Table.from_pandas(aids), pyarrow.RecordBatch.from_pandas(aids)):
        assert_allclose(curve(table), curve(aids))
        assert_allclose(expected.predict(table), expected.predict())
    with pytest.raises(DataError, match="not real numbers"):
        curve(odd, u="struct")


@pytest.fixture
def cohort():
    rng = np.random.default_rng(0)
    data = (
        dtsurv.simulation.design("left_truncation").sample(200, rng).sample(frac=1, random_state=0)
    )
    data["death"] = data.x.mask(rng.random(200) < 0.3)
    data["code"] = pd.Series(rng.choice([1, 2, np.nan], 200), data.index)
    return data.assign(u=data.u.mask(rng.random(200) < 0.2), end=data.x)


def has_died(death):
    return death.notna()


@pytest.mark.parametrize(
    ("role", "text"),
    [
        ("status", "death.notna()"),
        ("status", "~np.isnan(death)"),
        ("status", "death == death"),
        ("status", "has_died(death)"),
        ("status", "(code.fillna(1) == 2) & pd.notna(death)"),
        ("status", "code.map({1: 0, 2: 1, np.nan: 0})"),
        ("subset", "death.isna() | (x > 0.4)"),
        ("subset", "(death > 0.6) | (x > 0.4)"),
        ("u", "u.fillna(-np.inf)"),
        ("u", "np.where(np.isnan(u), -np.inf, u)"),
        ("u", "np.nan_to_num(u, nan=-1)"),
        ("u", "np.where(x > 0.5, u, 0)"),
        ("u", "np.fmax(u, 0)"),
    ],
)
def test_an_expression_that_handles_missing_values_is_as_its_series(cohort, role, text):
    series = eval(text, {"np": np, "pd": pd, "has_died": has_died, **dict(cohort.items())})
    found, expected = (
        dtsurv.fit("x ~ 1", cohort, **{"u": "u", role: spec}) for spec in (text, series)
    )
    assert found.nobs == expected.nobs
    assert_allclose(found.surv_prob, expected.surv_prob)


def test_a_comparison_with_a_missing_value_is_missing(cohort):
    assert dtsurv.fit("x ~ 1", cohort, status="code == 2").n_dropped == cohort.code.isna().sum()
    assert dtsurv.fit("x ~ 1", cohort, subset="~(code == 2)").nobs == (cohort.code == 1).sum()


def test_outside_series_are_aligned_inside_an_option(aids):
    other = aids[::-1]  # noqa: F841
    found = dtsurv.fit("x ~ 1", aids, u="np.where(x >= 0, other.u, 0)", v="v")
    assert_allclose(found.surv_prob, curve(aids))


@pytest.mark.filterwarnings("ignore::dtsurv.WeightWarning")
@pytest.mark.parametrize("model", [dtsurv.IPWCox, dtsurv.DoubleTruncParametric])
@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("np.log(x)", "scale of np.log.x., but they fit x more closely"),
        ("x / 2", "fit x more closely"),  # some windows still leave times out
        ("np.sqrt(v - lag)", "more closely"),
        ("years", "No window leaves out any observed value of years"),
    ],
)
@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")  # age goes with the window
def test_a_time_on_another_scale_than_its_limits_warns(aids, model, response, message):
    data = aids.query("x > 1").eval("years = x / 120").eval("lag = v - x")
    with pytest.warns(dtsurv.DataWarning, match=message):
        built = model.from_formula(f"{response} ~ age", data, v="v")
    assert re.search(message, " ".join(str(built.fit().summary()).split()))


@pytest.mark.filterwarnings("ignore::dtsurv.WeightWarning")
@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")  # age goes with the window
def test_limits_on_the_scale_of_the_time_give_the_correction(aids):
    data = aids.query("x > 0")
    data = data.assign(log_v=np.log(data.v), log_u=np.log(data.u.clip(lower=0.5)))
    for response, v in (("x", "v"), ("np.log(x)", "np.log(v)"), ("np.log(x)", "log_v")):
        assert dtsurv.fit(f"{response} ~ age", data, v=v).params["age"] == pytest.approx(
            0.0044, abs=5e-5
        )
    assert "closely" not in str(dtsurv.fit("np.log(x) ~ 1", data, u="log_u").summary())


def test_one_window_for_all_rows_is_noted_without_a_warning(aids):
    assert "No window leaves out" in str(dtsurv.fit("x ~ 1", aids, u=0, v=100).summary())
    assert "No window" not in str(dtsurv.fit("x ~ 1", aids).summary())


def test_a_family_picks_the_parametric_model(aids):
    options = {"u": "u", "v": "v", "family": "normal"}
    expected = dtsurv.DoubleTruncParametric.from_formula("x ~ age", aids, **options).fit()
    assert dtsurv.fit("x ~ age", aids, **options).params.equals(expected.params)


def test_a_name_with_spaces_inside_an_expression():
    data = pd.DataFrame({"x": [1.0, 2.0], "Age at draw": [3.0, 4.0]})
    with pytest.raises(dtsurv.DataError, match=r"write Q\('Age at draw'\) - 10\."):
        dtsurv.fit("x ~ 1", data, u="Age at draw - 10")
    assert dtsurv.fit("x ~ 1", data, u="Q('Age at draw') - 10").nobs == 2
