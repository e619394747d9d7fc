"""The two tests of fit on rounded records."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dtsurv
from dtsurv import DistributionGOF, TruncationGOF
from dtsurv.families import IndependentLimits
from dtsurv.simulation import Design
from dtsurv.stats.goodness_of_fit._rounded_times_null import RoundedTimesNull
from dtsurv.stats.goodness_of_fit._rounded_windows_null import RoundedWindowsNull
from dtsurv.stats.goodness_of_fit._times_null import given_masses

# A thin tail would leave many samples without an NPMLE.
TIME, ENTRY = stats.truncweibull_min(2, 0, 2, scale=3), stats.beta(2, 1.5, -4, 14)
FEW = {"n_boot": 5, "rng": 0, "n_jobs": 1}
each_rounding = pytest.mark.parametrize("rounding", ["floor", "dates"])


def recorded(rounding, n, time=TIME, entry=ENTRY, seed=0):
    data = Design(time, u=entry, width=4).sample(n, seed)
    if rounding == "floor":
        return {"endog": np.floor(data.x), "u": np.floor(data.u), "v": np.floor(data.v)}
    born = np.floor(-data.u)
    return {"endog": np.floor(data.x - data.u) - born, "u": -born, "v": 3 - born}


def assert_same_dist(drawn, rows):
    """The chi-square test of two samples of (x, u)."""
    first = pd.Series(drawn.weight).groupby([drawn.x, drawn.u]).sum()
    second = pd.Series(1, rows["u"].index).groupby([rows["endog"], rows["u"]]).sum()
    table = pd.concat([first, second], axis=1).fillna(0)
    assert stats.chi2_contingency(table[table.sum(axis=1) > 10]).pvalue > 0.01


@each_rounding
@pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")  # only the statistics are used
@pytest.mark.parametrize("is_independent", [False, True])
def test_window_distances_equal_a_dense_version(rounding, is_independent):
    rows, family = recorded(rounding, 150), "uniform"
    if is_independent:
        rows["v"] = rows["endog"] + np.random.default_rng(0).integers(0, 4, 150)
        family = IndependentLimits(stats.norm(1, 2), stats.norm(4, 2))
    test = TruncationGOF(**rows, family=family, rounding=rounding).fit(**FEW)
    fits, steps, times = (
        (test.npmle, test.semiparametric),
        np.arange(-9, 19),
        np.unique(rows["endog"]),
    )

    def gap(method, *at):
        return np.subtract(*(getattr(fit, method)(*at) for fit in fits))

    mass = np.diff(test.npmle.cdf(times), prepend=0)
    u, v = (rows[limit].to_numpy()[:, None] for limit in "uv")
    holds = ((u <= times) & (times <= v)) / np.where((u == times) | (v == times), 2, 1) ** (
        rounding == "floor"
    )
    prob = 1 / (holds @ mass)
    expected = [
        abs(gap("sampling_prob", steps)).max(),
        abs(gap("cdf", steps)).max(),
        abs(gap("truncation_cdf", np.repeat(steps, 28), np.tile(steps, 28))).max(),
        mass @ gap("sampling_prob", times) ** 2,
        mass @ gap("cdf", times) ** 2,
        np.average(gap("truncation_cdf", u.ravel(), v.ravel()) ** 2, weights=prob),
    ]
    assert_allclose(test.statistic, expected, rtol=1e-6)


@each_rounding
@pytest.mark.parametrize("keeps_times", [False, True])
def test_null_windows_are_like_data_drawn_exactly_and_rounded(rounding, keeps_times):
    flat = stats.uniform(0, 6)
    rows = recorded(rounding, 40_000, flat)
    fit = dtsurv.DoubleTruncSemiparametric(**rows, support=(-4, 10), rounding=rounding).fit()._fit
    npmle = dtsurv.DoubleTruncNPMLE(fit.sample).fit()._fit
    null = RoundedWindowsNull(npmle, fit, keeps_times)
    drawn = null.draw(fit.eta, np.random.default_rng(1))
    assert np.array_equal(np.bincount(drawn.x.astype(int), drawn.weight), fit.count) == keeps_times
    assert_same_dist(drawn, recorded(rounding, 40_000, flat, seed=1))
    assert np.ptp(drawn.v - drawn.u) == 0


@each_rounding
def test_null_times_are_like_data_drawn_exactly_and_rounded(rounding):
    rows = recorded(rounding, 40_000, entry=stats.uniform(-4, 14))
    sample = DistributionGOF(**rows, null=TIME, rounding=rounding)._sample
    null = RoundedTimesNull(sample, partial(given_masses, TIME.cdf), None, None)
    assert_same_dist(null.draw(np.random.default_rng(1)), rows)


@each_rounding
def test_time_distances_equal_quadrature(rounding):
    rows = recorded(rounding, 150)
    test = DistributionGOF(**rows, null=TIME, rounding=rounding).fit(**FEW)
    steps = np.arange(rows["endog"].min() - 1, rows["endog"].max() + 1)
    dist = TIME.cdf(steps + 1)
    if rounding == "dates":
        dist = np.array([integrate.quad(TIME.cdf, d, d + 1)[0] for d in steps])
    npmle = dtsurv.DoubleTruncNPMLE(**rows, rounding=rounding).fit().cdf(steps)
    gap = npmle - (dist - dist[0]) / (dist[-1] - dist[0])
    squares = np.interp((np.arange(10**5) + 0.5) / 10**5, npmle, gap) ** 2
    assert_allclose(test.statistic, [abs(gap).max(), squares.mean()], rtol=1e-5)


@each_rounding
@pytest.mark.filterwarnings("ignore:The support .* is of the exact time")
def test_false_distributions_are_farther_than_any_null_sample(rounding):
    rows = recorded(rounding, 3000) | {"rounding": rounding}
    assert TruncationGOF(**rows, family="uniform").fit(**FEW).pvalue["CvM_F"] == 1 / 6
    test = DistributionGOF(**rows, family="exponential", support=(0, 6))
    assert test.fit(**FEW).pvalue["CvM"] == 1 / 6


@pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")
@pytest.mark.parametrize("model", [TruncationGOF, partial(DistributionGOF, null=TIME)])
def test_an_open_lower_end_is_the_next_date(model):
    rows = recorded("dates", 200) | {"rounding": "dates"}
    opened = model(**rows | {"u": rows["u"] - 1}, closed="right").fit(**FEW)
    assert_allclose(opened.summary_frame(), model(**rows).fit(**FEW).summary_frame(), rtol=1e-6)


def test_windows_that_a_distribution_cannot_reach():
    with pytest.raises(dtsurv.DataError, match="no probability"):
        DistributionGOF(**recorded("floor", 200), null=stats.uniform(0, 2), rounding="floor").fit()


@pytest.mark.parametrize("model", [TruncationGOF, partial(DistributionGOF, family="normal")])
@pytest.mark.parametrize("shift", [0, np.pi])  # the second is on no grid through 0
def test_undeclared_rounding_is_named_once(model, shift):
    rows = {name: values + shift for name, values in recorded("floor", 200).items()}
    with pytest.warns(dtsurv.DataWarning, match='as if rounded.*rounding="dates"') as caught:
        summary = str(model(**rows).fit(**FEW).summary())
    assert len(caught) == 1
    assert summary.count('rounding="none"') == 1
    with warnings.catch_warnings(action="error"):
        assert "rounded" not in str(model(**rows, rounding="none").fit(**FEW).summary())


@pytest.mark.parametrize("rounding", ["floor", "none"])
@pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")
def test_the_conditional_plan_gives_one_answer_in_any_order(rounding):
    rows = pd.DataFrame(recorded("floor", 300, stats.uniform(0, 3), stats.uniform(-4, 7)))
    options = {"family": "uniform", "rounding": rounding}
    first, second = (
        TruncationGOF(**part, **options).fit(resample="conditional", n_boot=30, rng=0).pvalue
        for part in (rows, rows[::-1])
    )
    assert_allclose(first, second)
