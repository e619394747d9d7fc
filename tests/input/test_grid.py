"""Reading rounding= and resolution=, and noticing a grid that was not declared."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, DataWarning

from ..records import by_dates, by_floor

LIMITS = {"u": "u", "v": "v"}


def text(results):
    return " ".join(str(results.summary()).split())


@pytest.fixture(scope="module")
def years():
    rng = np.random.default_rng(0)
    return by_floor(10 * rng.weibull(3, 3000), rng, earliest=-6, latest=18, width=6)


@pytest.mark.parametrize("rounding", ["dates", "floor"])
@pytest.mark.parametrize("options", [{}, {"family": "weibull"}], ids=["npmle", "weibull"])
@pytest.mark.parametrize("step", [1 / 12, 7, 1 / 365.25])
def test_the_unit_changes_nothing(years, rounding, options, step):
    whole = dtsurv.fit("x ~ 1", years, rounding=rounding, **LIMITS, **options)
    typed = (years * step).map("{:.12g}".format).astype(float)
    scaled = dtsurv.fit("x ~ 1", typed, rounding=rounding, resolution=step, **LIMITS, **options)
    assert_allclose(scaled.cdf(np.arange(3, 12) * step), whole.cdf(np.arange(3, 12)), rtol=1e-6)
    assert_allclose(
        [scaled.quantile(0.4), scaled.mean()], np.r_[whole.quantile(0.4), whole.mean()] * step, 1e-6
    )


def test_timedeltas_and_single_precision(years):
    whole = dtsurv.fit("x ~ 1", years, rounding="floor", **LIMITS)
    weeks = years * pd.Timedelta(7, "D")
    timed = dtsurv.fit("x ~ 1", weeks, rounding="floor", resolution=pd.Timedelta(7, "D"), **LIMITS)
    single = (years / 12 + 80).astype(np.float32)
    months = dtsurv.fit("x ~ 1", single, rounding="floor", resolution=1 / 12, **LIMITS)
    assert_allclose([timed.surv_prob, months.surv_prob], [whole.surv_prob] * 2, atol=1e-12)


@pytest.mark.parametrize("column", "xuv")
def test_a_value_off_the_grid_is_named(years, column):
    data = years.set_axis([f"id{k}" for k in range(len(years))])
    data.loc["id7", column] += 0.25
    with pytest.raises(DataError, match=rf"^{column} is not a multiple of resolution=1 .*'id7'"):
        dtsurv.fit("x ~ 1", data, rounding="dates", **LIMITS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounding": "ceiling"}, "rounding must be one of"),
        ({"rounding": True}, "rounding must be one of"),
        ({"resolution": 7}, "resolution would have no effect"),
        ({"rounding": "none", "resolution": 7}, "resolution would have no effect"),
        *(
            ({"rounding": "floor", "resolution": bad}, "positive number")
            for bad in (0, "1", np.inf)
        ),
        ({"rounding": "floor", "family": "gamma", "growth": 0.1}, "growth would have no effect"),
        ({"rounding": "dates", "family": "gamma", "growth": np.nan}, "finite rate"),
    ],
)
def test_options_that_make_no_sense(years, options, message):
    with pytest.raises(ValueError, match=message):
        dtsurv.fit("x ~ 1", years, **LIMITS, **options)


@pytest.mark.parametrize(("scale", "advice"), [(1, "whole numbers"), (1 / 12, "resolution=1 / 12")])
def test_an_undeclared_grid_is_pointed_out(years, scale, advice):
    data = years.query("x > 0") * scale
    with pytest.warns(DataWarning, match=f'{advice}.*rounding="none"'):
        assert advice in text(dtsurv.fit("x ~ 1", data, family="weibull", **LIMITS))
    with pytest.warns(DataWarning) as caught:
        dtsurv.rank_families("x ~ 1", data, families=["weibull", "gamma"], **LIMITS)
    assert len(caught) == 1
    assert 'rounding="dates"' in text(dtsurv.fit("x ~ 1", data, **LIMITS))
    for options in ({}, {"family": "weibull"}):
        assert "rounding" not in text(
            dtsurv.fit("x ~ 1", data, rounding="none", **LIMITS, **options)
        )


def test_a_fine_grid_or_limits_off_it_draw_nothing(years, aids):
    for data in (aids.query("x > 0"), years.query("x > 0").assign(u=years.u - 0.3)):
        assert "rounding" not in text(dtsurv.fit("x ~ 1", data, family="weibull", **LIMITS))


def test_completed_ages_with_limits_in_calendar_years():
    rng = np.random.default_rng(1)
    born = rng.uniform(1900, 1910, 5000)
    died = born + rng.normal(85, 6, 5000)
    data = np.floor(pd.DataFrame({"byear": born, "dyear": died, "age": died - born}))
    data, limits = data.query("1988 <= dyear <= 2005"), {"u": "1988 - byear", "v": "2005 - byear"}
    with pytest.raises(DataError, match=r'I\(event_year - byear\).*"dates".*u="1987 - byear"'):
        dtsurv.fit("age ~ 1", data, **limits)
    first = dtsurv.fit("I(dyear - byear) ~ 1", data, family="normal", rounding="dates", **limits)
    limits["u"] = "1987 - byear"
    second = dtsurv.fit("age ~ 1", data, family="normal", rounding="floor", **limits)
    for results in (first, second):
        assert (abs(results.params - [85, 6]) < 3 * results.bse).all()


def test_a_lone_slip_is_not_taken_for_completed_ages(years):
    data = years.copy()
    data.iloc[0, 0] = data.u.iloc[0] - 1
    with pytest.raises(DataError, match="could not have been sampled"):
        dtsurv.fit("x ~ 1", data, **LIMITS)


def test_a_limit_that_all_share_was_not_rounded_down(years):
    results = dtsurv.fit("x ~ 1", years.query("2 <= x <= 12"), u=2, v=12, rounding="floor")
    assert_allclose(results.summary_frame().cdf, results.summary_frame().ecdf)
    assert "taken as exact" in text(results)


def test_limits_that_were_cut_off_draw_a_warning():
    rng = np.random.default_rng(2)
    data = by_floor(rng.exponential(5, 4000), rng, earliest=-8, latest=18, width=8)
    with pytest.warns(DataWarning, match="u is 0 in .* as if it had been cut off"):
        dtsurv.fit(
            "x ~ 1", data.assign(u=data.u.clip(0)), v="v", u="u", rounding="floor", family="gamma"
        )


def test_delays_of_zero_are_sent_to_rounding():
    rng = np.random.default_rng(3)
    data = by_dates(rng.gamma(1.5, 2, 500), rng, origins=20, first=0, last=19)
    with pytest.raises(DataError, match='rounding="dates".*leaving those rows out biases'):
        dtsurv.fit("x ~ 1", data, v="v", family="gamma")
    assert dtsurv.fit("x ~ 1", data, v="v", family="gamma", rounding="dates").nobs == len(data)


def test_one_cohort_keeps_its_rounded_limits():
    rng = np.random.default_rng(0)
    born, age = rng.uniform(0, 2, 60_000), 10 * rng.weibull(3, 60_000)
    data = pd.DataFrame({"born": np.floor(born), "x": np.floor(age)})[abs(born + age - 10) < 3]
    options = {"u": "6 - born", "v": "12 - born", "rounding": "floor", "family": "weibull"}
    cohorts = dtsurv.fit("x ~ 1", data, by="born", **options)
    for results in cohorts.values():
        assert (abs(results.params - [np.log(10), 1 / 3]) < 3 * results.bse).all()
    rounded = "in every row used. It is taken to have been rounded"
    with pytest.warns(DataWarning, match=rounded) as caught:
        alone = dtsurv.fit("x ~ 1", data.query("born == 0"), **options)
    assert [str(warning.message)[-5:] for warning in caught] == [" u=6.", "v=12."]
    assert_allclose(alone.params, cohorts[0].params)


@pytest.mark.parametrize("choice", [{"subset": "u == 0"}, {"freq_weights": "u == 0"}])
def test_entries_at_zero_that_were_picked_from_others_draw_a_warning(choice):
    data = pd.DataFrame({"x": [0, 0, 1, 2, 3, 5], "u": [0, 0, 0, 0, 0, 2]})
    with pytest.warns(DataWarning, match="u is 0 in every row used.*pass it as a number: u=0"):
        dtsurv.fit("x ~ 1", data, u="u", rounding="floor", **choice)
    assert_allclose(dtsurv.fit("x ~ 1", data, u=0, rounding="floor", **choice).cdf(0), 2 / 5)


def test_a_coarser_step_than_the_default_draws_a_warning(years):
    with pytest.warns(DataWarning, match="steps of 7.*pass resolution=7"):
        dtsurv.fit("x ~ 1", 7 * years, rounding="dates", **LIMITS)
    assert "steps of 7" not in text(
        dtsurv.fit("x ~ 1", 7 * years, rounding="dates", resolution=1, **LIMITS)
    )


def test_a_support_at_the_threshold_of_recorded_dates_draws_a_warning():
    rng = np.random.default_rng(0)
    ages = by_dates(100 + rng.exponential(2, 40_000), rng, origins=5, first=0, last=200)
    options = {"subset": "x >= 105", "u": 105, "family": "genpareto", "rounding": "dates"}
    with pytest.warns(DataWarning, match="exact times from 104 .* widen the support"):
        cut = dtsurv.fit("x ~ 1", ages, support=(105, None), **options)
    right = dtsurv.fit("x ~ 1", ages, support=(104, None), **options)
    assert abs(right.tvalues["shape"]) < 3 < abs(cut.tvalues["shape"])
