"""The semiparametric estimate on rounded records."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dtsurv
from dtsurv import DoubleTruncSemiparametric as Semiparametric
from dtsurv._observation._grid import Grid
from dtsurv._observation._within_step import density_slopes
from dtsurv.families import IndependentLimits, IntervalSampling, Law
from dtsurv.simulation import Design

TIME, ENTRY = stats.uniform(0, 10), stats.beta(2, 1.5, -4, 15)


def floored(n, width=4.0, seed=0):
    data = Design(TIME, u=ENTRY, width=width).sample(n, seed)
    return {"endog": np.floor(data.x), "u": np.floor(data.u), "v": np.floor(data.v)}


def dated(n, seed=0):
    data = Design(TIME, u=ENTRY, width=4).sample(n, seed)
    born = np.floor(-data.u)
    return {"endog": np.floor(data.x - data.u) - born, "u": -born, "v": 3 - born}


def test_sampling_prob_by_hand():
    # With u uniform on [-1, 3] and width 2, G rises from 1/4 at 0 to 1/2 at 1, and falls from 3.
    rows = {"endog": [0, 1, 3], "u": [-1, 0, 2], "v": [1, 2, 4], "family": "uniform"}
    rows["freq_weights"] = [10, 10, 10]
    floor = Semiparametric(**rows, rounding="floor").fit()
    assert floor.support == {"u": (-1, 3)}
    assert_allclose(floor.sampling_prob([0, 0.9, 1, 3, 4]), np.array([3, 3, 4, 3, 1]) / 8)
    assert_allclose(
        floor.llf / 10, np.log((1 / 4) / (3 / 8) * (1 / 4) / (1 / 2) * (1 / 4) / (3 / 8))
    )
    # The recorded u is -1, 0, 1 or 2, each with probability 1/4.
    dates = Semiparametric(**rows, rounding="dates").fit()
    assert dates.support == {"u": (-2, 2)}
    assert_allclose(dates.sampling_prob([0, 1, 3, 4]), np.array([2, 3, 2, 1]) / 4)
    for fit in (floor, dates):
        assert_allclose(fit.truncation_cdf([-2, -1, 0.5, 2]), [0, 0.25, 0.5, 1])


@pytest.mark.parametrize("width", [4, 3.3])
def test_floor_likelihood_equals_quadrature(width):
    rows = floored(25, width)
    fit = Semiparametric(**rows, support=(-4.25, 11), rounding="floor").fit()
    dist, w = stats.beta(*fit.params[:2], -4.25, 15.25), fit.params.get("width", width)
    t = rows["endog"].to_numpy()[:, None] + (np.arange(2000) + 0.5) / 2000
    u, v = (rows[k].to_numpy()[:, None] for k in "uv")
    first = np.maximum(np.maximum(u, v - w), t - w)
    last = np.minimum(np.minimum(u, v - w) + 1, t)
    slopes = np.interp(rows["endog"], fit._dist.times, fit._dist.slopes)
    density = 1 + slopes[:, None] * (t % 1 - 0.5)
    joint = (density * np.maximum(dist.cdf(last) - dist.cdf(first), 0)).mean(axis=1)
    sampled = (density * (dist.cdf(t) - dist.cdf(t - w))).mean(axis=1)
    assert_allclose(fit.llf, np.log(joint / sampled).sum(), atol=1e-5)
    assert_allclose(fit.weights, 1 / sampled, rtol=1e-6)


def test_slopes_of_a_linear_density_are_exact():
    times = np.arange(5.0)  # the density is t, so it rises by 1 in a step whose mean is t + 1/2
    assert_allclose(density_slopes(Grid("floor", 1), times, times + 0.5), 1 / (times + 0.5))


def test_a_steep_density_within_steps():
    # The density is t and G is (t + 1) / 9, so G's mean in the first step is 5/27, and not 1/6.
    x, u = np.array([(x, u) for x in range(4) for u in range(-1, x + 1)]).T
    expected = np.where(u == x, 3 * x + 2, 6 * x + 3)
    options = {"family": "uniform", "support": (-1, 8), "rounding": "floor"}
    fit = Semiparametric(x, u=u, freq_weights=expected, **options).fit()
    assert_allclose(fit.sampling_prob(0), 5 / 27, rtol=0.005)
    assert_allclose(fit.cdf([0, 1, 2]), np.array([1, 4, 9]) / 16, rtol=0.005)


def test_independent_limits_that_share_the_step_of_the_time():
    u, v = stats.norm(1, 1), stats.norm(2, 1.5)
    family = IndependentLimits(u, v)
    fit = Semiparametric([1, 2], u=[1, 0], v=[1, 3], family=family, rounding="floor").fit()
    joint = integrate.quad(lambda t: (u.cdf(t) - u.cdf(1)) * (v.cdf(2) - v.cdf(t)), 1, 2)[0]
    joint *= (u.cdf(1) - u.cdf(0)) * (v.cdf(4) - v.cdf(3))
    sampled = [integrate.quad(lambda t: u.cdf(t) * v.sf(t), x, x + 1)[0] for x in (1, 2)]
    assert_allclose(fit.llf, np.log(joint / np.prod(sampled)), atol=1e-8)


@pytest.mark.parametrize(("rounding", "width"), [("floor", 4), ("floor", 3.3), ("dates", 4)])
def test_large_samples_find_the_truth(rounding, width):
    rows = floored(50_000, width) if rounding == "floor" else dated(50_000)
    fit = Semiparametric(**rows, support=(-4, 11), rounding=rounding).fit()
    assert (abs(fit.params - [2, 1.5, width][: len(fit.params)]) < 3 * fit.bse).all()
    t = np.arange(10)
    assert_allclose(fit.cdf(t), (t + (1 if rounding == "floor" else 0.5)) / 10, atol=0.015)
    assert fit.test_flat()["df"] == 2


def test_the_unit_and_an_open_lower_end_change_nothing():
    rows = dated(300)
    fit = Semiparametric(**rows, rounding="dates").fit()
    months = {k: values / 12 for k, values in rows.items()}
    for other in (
        Semiparametric(**months, rounding="dates", resolution=1 / 12),
        Semiparametric(**rows | {"u": rows["u"] - 1}, rounding="dates", closed="right"),
    ):
        assert_allclose([*other.fit().params, other.fit().llf], [*fit.params, fit.llf], rtol=1e-6)


def test_a_very_fine_grid_gives_the_exact_fit():
    data, family = Design(TIME, u=ENTRY, width=4).sample(300, 0), IntervalSampling(stats.norm)
    x, u = (np.floor(data[k] * 2**30) for k in "xu")
    rows = {"endog": x, "u": u, "v": u + 2**32, "family": family}
    exact, rounded = (Semiparametric(**rows, rounding=k).fit() for k in ("none", "floor"))
    assert_allclose([rounded.params, rounded.bse], [exact.params, exact.bse], rtol=1e-4)


def test_a_support_that_moves_covers_whole_steps():
    family = IntervalSampling(Law(stats.truncnorm))
    rows = floored(500)
    fit = Semiparametric(**rows, family=family, rounding="floor").fit()
    assert fit.support == {"u": (rows["u"].min(), rows["u"].max() + 1)}


def test_bootstrap_agrees_with_the_information():
    model = Semiparametric(**floored(1000), support=(-4, 11), rounding="floor")
    resampled = model.fit(cov_type="bootstrap", n_boot=40, rng=0, n_jobs=1)
    assert_allclose(resampled.bse, model.fit().bse, rtol=0.35)


def test_regressions_weight_by_the_probability_of_the_record():
    rows = floored(300)
    fit = Semiparametric(**rows, rounding="floor").fit()
    options = {"exog": np.ones(300), "sampling_prob": fit}
    linear = dtsurv.IPWLinear(**rows, **options, rounding="floor").fit()
    assert_allclose(linear.params, np.average(rows["endog"] + 0.5, weights=fit.weights))
    with pytest.raises(ValueError, match="same rounding and resolution"):
        dtsurv.IPWLinear(**rows, **options).fit()


def test_refusals():
    with pytest.raises(dtsurv.DataError, match=r"represents u to u \+ 1: .* from -4 to 10"):
        Semiparametric(**floored(500), support=(-4, 9), rounding="floor")
    with pytest.raises(dtsurv.DataError, match='exact times, pass rounding="floor"'):
        Semiparametric(**floored(100, 3.3), rounding="dates")
    with pytest.raises(dtsurv.DataError, match=r"one step apart.*IndependentLimits"):
        Semiparametric([1, 2, 3], u=[0, 1, 2], v=[2, 4, 6], rounding="floor")
