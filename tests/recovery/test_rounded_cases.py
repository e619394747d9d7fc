"""Rounding together with censoring, smoothing or a condition, in cases with a known answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import dtsurv

from .suite import STANDARD_ERRORS, Case, run

GAMMA = stats.gamma(2, scale=1.5)
ROUNDINGS = ["dates", "floor"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def recorded(time, rounding, rng):
    origin = rng.uniform(0, 20, len(time)) if rounding == "dates" else 0
    return np.floor(origin + time) - np.floor(origin)


def second_order(rate):
    """The relative error from taking a step as even; see `Truth.relative_error`."""
    return rate**2 / 12


def assert_near(found, true, se, bound=0):
    found, se = np.asarray(found), np.asarray(se)
    assert np.all(np.abs(found - true) <= STANDARD_ERRORS * se + bound), (found, true, se, bound)


@pytest.fixture
def dropouts(rng):
    """Exponential times with mean 10. The covariate affects only dropout."""
    z = rng.integers(0, 2, 200_000)
    time, end = rng.exponential(10, len(z)), rng.exponential(np.where(z, 3, 20))
    x = recorded(np.minimum(time, end), "dates", rng)
    return pd.DataFrame({"x": x, "z": z, "status": time <= end})


DROPOUT = {"status": "status", "rounding": "dates"}


def test_dropout_gives_no_hazard_ratio(dropouts):
    results = dtsurv.fit("x ~ z", dropouts, **DROPOUT, censored_at="anywhere")
    assert_near(results.params, 0, results.bse, second_order(1 / 10 + 1 / 3))


def test_dropout_leaves_the_mean(dropouts):
    results = dtsurv.fit("x ~ 1", dropouts, **DROPOUT, censored_at="anywhere", family="exponential")
    se = 10 / np.sqrt(dropouts.status.sum())
    assert_near(results.mean(), 10, se, 10 * second_order(1 / 10 + 1 / 3))


@pytest.mark.parametrize(("terms", "options"), [("z", {}), ("1", {"family": "exponential"})])
def test_dropout_without_censored_at_warns(dropouts, terms, options):
    with pytest.warns(UserWarning, match="censored_at"):
        dtsurv.fit(f"x ~ {terms}", dropouts, **DROPOUT, **options)


@pytest.fixture
def five_years(rng):
    time = rng.exponential(10, 20_000)
    return pd.DataFrame({"x": np.floor(time.clip(max=5)), "status": time < 5})


@pytest.mark.parametrize(
    ("family", "true"),
    [("exponential", [np.log(10)]), ("weibull", [np.log(10), 1]), ("gompertz", [-np.log(10), 0])],
)
def test_follow_up_that_ends_on_a_step(five_years, family, true):
    options = {"status": "status", "rounding": "floor", "censored_at": "start"}
    results = dtsurv.fit("x ~ 1", five_years, family=family, **options)
    assert_near(results.params, true, results.bse)

    intervals = five_years.assign(right=(five_years.x + 1).where(five_years.status, np.inf))
    same = dtsurv.fit("x + right ~ 1", intervals, family=family)
    assert_near(results.params, same.params.to_numpy(), se=0, bound=same.bse.to_numpy() / 100)


def test_follow_up_that_ends_on_a_step_without_censored_at_warns(five_years):
    with pytest.warns(UserWarning, match="censored_at"):
        dtsurv.fit("x ~ 1", five_years, status="status", rounding="floor", family="exponential")


@pytest.mark.parametrize("options", [{}, {"family": "weibull"}], ids=["cox", "weibull"])
def test_survivors_censored_at_their_upper_limit_are_refused(rng, options):
    z, end = rng.integers(0, 2, 3000), rng.uniform(2, 8, 3000)
    time = rng.exponential(12 * np.exp(-0.5 * z))
    data = np.floor(pd.DataFrame({"x": np.minimum(time, end), "v": end}))
    data = data.assign(z=z, status=time <= end)
    with pytest.raises(dtsurv.DataError, match="censored"):
        dtsurv.fit("x ~ z", data, v="v", status="status", rounding="floor", **options)


def npmle(time, rounding, rng):
    data = {"x": recorded(time, rounding, rng)}
    return dtsurv.DoubleTruncNPMLE.from_formula("x ~ 1", data, rounding=rounding).fit()


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_density_is_of_the_exact_time(rng, rounding):
    t = np.array([2, 2.5])
    curve = npmle(GAMMA.rvs(100_000, rng), rounding, rng).density(t)
    curvature = GAMMA.pdf(t) * ((1 / t - 1 / 1.5) ** 2 - 1 / t**2)
    assert curve.bandwidth <= 1
    bias = (curve.bandwidth**2 + 1 / 4) * np.abs(curvature) / 2  # see `Truth.bound`
    assert_near(curve.estimate, GAMMA.pdf(t), curve.se, bias)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("bandwidth", ["plugin", 1])
def test_hazard_is_of_the_exact_time(rng, rounding, bandwidth):
    curve = npmle(rng.exponential(2, 100_000), rounding, rng).hazard([3, 3.5], bandwidth=bandwidth)
    assert_near(curve.estimate, 0.5, curve.se, 0.5 * second_order(0.5))


def test_given_a_completed_age_keeps_that_age(rng):
    ages = stats.gompertz(np.exp(-10.5) / 0.1, scale=10)
    data = {"x": np.floor(ages.rvs(200_000, rng))}
    left = dtsurv.fit("x ~ 1", data, rounding="floor", given=90).life_expectancy(90)
    true = integrate.quad(ages.sf, 90, 130)[0] / ages.sf(90)
    assert_near(left.estimate, true, left.se, true * second_order(1 / true))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_life_expectancy_under_either_rule_for_ties(rng, ties):
    data = {"x": np.floor(GAMMA.rvs(50_000, rng)), "z": rng.integers(0, 2, 50_000)}
    left = dtsurv.fit("x ~ z", data, rounding="floor", ties=ties).life_expectancy(0, {"z": [0]})
    assert_near(left.estimate, 3, left.se, 3 * second_order(1 / 3))


def test_mean_log_time_is_right_or_warns(rng):
    times = stats.gamma(2, loc=1, scale=1.5)
    data = {"x": np.floor(times.rvs(20_000, rng))}
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = dtsurv.IPWLinear.from_formula("np.log(x) ~ 1", data, rounding="floor").fit()
    if not any("round" in str(warning.message) for warning in caught):
        # The midpoint rule errs by 1/24 of the curvature of log t, and of its product with f.
        bound = times.expect(lambda t: 1 / t**2) / 12
        assert_near(results.params, times.expect(np.log), results.bse, bound)


@pytest.mark.parametrize(
    "case",
    [
        "product_limit floor lower dropout pieces",
        "cox floor lower dropout pieces",
        "fit floor upper dropout",
        "fit floor two dropout",
        "fit exact two dropout survey",
        "genpareto floor lower",
    ],
)
def test_is_fitted(case):
    outcome = run(Case.of(case))
    assert not outcome.refused
    assert not outcome.failures, outcome.report
