import numpy as np
import pandas as pd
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
    for u in ("v - 54", "v - pd.Timedelta(days=54)", days.v - pd.Timedelta(days=54)):
        assert_allclose(curve(days, u=u), curve(aids))
    results = dtsurv.fit("x ~ 1", u="v - 54 / 7", v="v", data=days, unit="weeks")
    assert results.cdf(pd.Timedelta(days=42)) == results.cdf(6) == pytest.approx(0.251297204)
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
