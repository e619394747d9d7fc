"""``censored_at``: its values, the summary's line, and the warning when it was left out."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv

MODELS = [("x ~ 1", {}), ("x ~ z", {}), ("x ~ z", {"family": "weibull"})]


def cohort(n, rounding, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.integers(0, 2, n)
    time, end = rng.exponential(10, n), rng.exponential(np.where(z, 5, 20))
    origin = rng.uniform(0, 20, n) if rounding == "dates" else 0
    x = np.floor(origin + np.minimum(time, end)) - np.floor(origin)
    return pd.DataFrame({"x": x, "z": z, "status": time <= end})


def estimates(results):
    return results.params if hasattr(results, "params") else results.cdf([2, 5, 10])


def text(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize(("rounding", "usual"), [("dates", "end"), ("floor", "anywhere")])
@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_the_default_is_stated_and_is_that_of_earlier_releases(formula, options, rounding, usual):
    data, options = cohort(2000, rounding), {"status": "status", "rounding": rounding, **options}
    with pytest.warns(dtsurv.AssumptionWarning, match="censored_at was not given"):
        default = dtsurv.fit(formula, data, **options)
    named = dtsurv.fit(formula, data, censored_at=usual, **options)
    assert_allclose(estimates(default), estimates(named), rtol=1e-9)
    assert f'censored_at="{usual}", the default' in text(default)
    assert f'(censored_at="{usual}")' in text(named)


@pytest.mark.parametrize("rounding", ["dates", "floor"])
@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_a_value_for_each_row(formula, options, rounding):
    """The start of a step is the end of the one before, whichever rows say it which way."""
    data = cohort(600, rounding).query("status or x > 0")
    options = {"status": "status", "rounding": rounding, **options}
    earlier = ~data.status & (data.index % 2 == 0)
    mixed = data.assign(x=data.x - earlier, at=np.where(earlier, "end", "start"))
    mixed["at"] = mixed["at"].mask(mixed.status)  # an event needs none
    by_row = dtsurv.fit(formula, mixed.sample(frac=1, random_state=0), censored_at="at", **options)
    assert by_row.nobs == len(data)
    expected = dtsurv.fit(formula, data, censored_at="start", **options)
    assert_allclose(estimates(by_row), estimates(expected), rtol=1e-6)


@pytest.mark.parametrize("rounding", ["dates", "floor"])
def test_the_size_in_the_warning_is_near_that_of_refitting(rounding):
    data, options = cohort(5000, rounding), {"status": "status", "rounding": rounding}
    options["family"] = "exponential"
    with pytest.warns(dtsurv.AssumptionWarning) as caught:
        default = dtsurv.fit("x ~ 1", data, **options)
    stated = float(re.search(r"about ([\d.]+) standard", str(caught[0].message))[1])
    others = [dtsurv.fit("x ~ 1", data, censored_at=at, **options) for at in ("start", "end")]
    moved = max((abs(other.params - default.params) / default.bse).item() for other in others)
    assert 2 / 3 < stated / moved < 3 / 2


def test_no_warning_where_it_matters_little():
    results = dtsurv.fit("x ~ z", cohort(60, "floor"), status="status", rounding="floor")
    assert "censored_at was not given" not in text(results)


def test_copies_in_a_cluster_do_not_raise_the_alarm():
    data = cohort(60, "floor").rename_axis("id").reset_index()
    options = {"status": "status", "rounding": "floor", "cluster": "id"}
    results = dtsurv.fit("x ~ z", data.loc[data.index.repeat(50)], **options)
    assert "censored_at was not given" not in text(results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounding": None, "censored_at": "end"}, "it is about rounded times"),
        ({"status": None, "censored_at": "end"}, "rows that status marks as censored"),
        ({"censored_at": 0.5}, "must be one of"),
        ({"censored_at": ["middle"] * 60}, "for every censored row, and is not in"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        dtsurv.fit(
            "x ~ 1", cohort(60, "floor"), **{"status": "status", "rounding": "floor"} | options
        )


def followed_for(steps, time, rounding):
    origin = np.random.default_rng(1).uniform(0, 20, len(time)) * (rounding == "dates")
    x = np.floor(origin + np.minimum(time, steps)) - np.floor(origin)
    return pd.DataFrame({"x": x, "status": time < steps})


@pytest.mark.parametrize(("rounding", "advised"), [("dates", "anywhere"), ("floor", "start")])
def test_the_advice_for_follow_up_of_a_fixed_length(rounding, advised):
    data = followed_for(5, np.random.default_rng(0).exponential(10, 20_000), rounding)
    options = {"status": "status", "rounding": rounding, "family": "exponential"}
    with pytest.warns(dtsurv.AssumptionWarning, match=f'"{advised}" if [^;]* at an exact age'):
        dtsurv.fit("x ~ 1", data, **options)
    results = dtsurv.fit("x ~ 1", data, censored_at=advised, **options)
    assert abs(results.params - np.log(10)).item() < 3 * results.bse.item()


def test_the_warning_covers_the_shape_of_a_family():
    data = followed_for(20, 40 * np.random.default_rng(0).weibull(1.5, 2000), "dates")
    with pytest.warns(dtsurv.AssumptionWarning, match="would move the curve by about"):
        dtsurv.fit("x ~ 1", data, status="status", rounding="dates", family="gompertz")


def test_the_warning_says_when_a_coefficient_moves():
    with pytest.warns(dtsurv.AssumptionWarning, match="a coefficient by"):
        dtsurv.fit("x ~ z", cohort(5000, "dates"), status="status", rounding="dates")


def test_a_mistyped_value_lists_the_right_ones():
    data = pd.DataFrame({"x": [1, 2, 3], "s": [1, 0, 1]})
    with pytest.raises(dtsurv.DataError, match='Pass "start", "anywhere" or "end"'):
        dtsurv.fit("x ~ 1", data, status="s", rounding="floor", censored_at="Start")
