import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import dtsurv
from dtsurv import DataError, UniformTruncationTest
from dtsurv.simulation import Design, design

from .. import dense

ALL = ["KS", "WSR", "PLR", "PW", "CLR", "CH2a", "CH2b"]
QUICK = {"n_boot": 100, "rng": 0}


@pytest.fixture(scope="module")
def men():
    return dtsurv.datasets.load("channing").query("sex == 'male'")


def channing(men, subset="u > 800", origin=800, **options):
    return UniformTruncationTest.from_formula(
        "x ~ 1", men, u="u", status="status", origin=origin, subset=subset, **options
    )


# An independent implementation, which agrees with Mandel and Betensky (2006) to their 3 decimals.
@pytest.mark.parametrize(
    ("subset", "origin", "nobs", "expected"),
    [
        ("x > 866", 782, 93, [0.056827, 0.033471, 0.02]),
        ("u > 800", 800, 94, [0.457173, 0.406874, 0.155]),
    ],
)
def test_channing_house(men, subset, origin, nobs, expected):
    results = channing(men, subset, origin).fit(n_boot=3000, rng=0)
    assert (results.nobs, results.pvalue.index.tolist()) == (nobs, ["PLR", "PW", "CH2b"])
    assert_allclose(results.pvalue[:2], expected[:2], atol=1e-6)
    assert results.pvalue["CH2b"] == pytest.approx(expected[2], abs=3 * results.pvalue_se["CH2b"])


def test_incubation_times_of_the_elderly(dtda):
    # Table 3 of Mandel and Betensky (2006): the children's distribution is rejected, the adults' is
    # not.
    elderly = dtda("aids_dt").query("AGE >= 60") / 12

    def pvalues(alpha, beta):
        test = UniformTruncationTest(
            elderly.v, u=elderly.x, null=lambda t: -np.expm1(-alpha * t**beta / beta)
        )
        return test.fit(tests=["WSR", "KS", "PLR", "PW", "CH2b"], rng=0).pvalue

    assert (pvalues(0.341, 1.845) < 0.001).all()
    assert (pvalues(0.015, 2.353) > 0.05).all()


def test_statistics_by_their_definitions():
    data = design("left_truncation", entry=(1.5, 1)).sample(90, rng=0)
    results = UniformTruncationTest(data.x, u=data.u, null=stats.uniform()).fit(**QUICK)
    assert results.pvalue.index.tolist() == ALL
    assert results.pvalue["KS"] == pytest.approx(stats.kstest(data.u / data.x, "uniform").pvalue)
    assert results.pvalue["WSR"] == pytest.approx(stats.wilcoxon(data.u, data.x - data.u).pvalue)

    def minus_llf(shapes):
        return -np.sum(stats.beta.logpdf(data.u, *shapes) - stats.beta.logcdf(data.x, *shapes))

    best = optimize.minimize(minus_llf, [1, 1], method="Nelder-Mead", options={"fatol": 1e-10})
    assert results.statistic["CLR"] == pytest.approx(2 * (minus_llf([1, 1]) - best.fun), abs=1e-6)

    # The distribution of entry is that of a right-truncated time, and the information gives its
    # covariance.

    t0 = data.x.quantile(0.9)
    early = data[data.u <= t0]
    slow = dense.Npmle(early.u, np.full(len(early), -np.inf), early.x)
    below = (slow.t <= t0 * np.array([[1], [2]]) / 3).astype(float)
    excess = below @ slow.mass - [1 / 3, 2 / 3]
    assert results.statistic["CH2a"] == pytest.approx(
        excess @ np.linalg.solve(slow.covariance(below), excess)
    )
    assert "CH2a is anti-conservative" in str(results.summary())


def test_ch2c_by_its_definition():
    data = design("left_truncation", entry=(1.5, 1)).sample(90, rng=0)
    t0 = data.x.quantile(0.9)
    early, edges = data[data.u <= t0], t0 * np.array([1, 2]) / 3
    slow = dense.Npmle(early.u, np.full(len(early), -np.inf), early.x)
    excess = (slow.t <= edges[:, None]) @ slow.mass - edges / t0
    reach = np.minimum(early.x.to_numpy(), t0)

    def hazard_over_risk(s):
        return 1 / s / np.sum((s / reach)[reach >= s])

    clock = [integrate.quad(hazard_over_risk, e, t0, points=reach, limit=200)[0] for e in edges]
    cov = np.outer(edges, edges) / t0**2 * np.minimum.outer(clock, clock)
    statistic = excess @ np.linalg.solve(cov, excess)
    results = UniformTruncationTest(data.x, u=data.u).fit(tests="CH2c")
    assert_allclose(results.summary_frame().iloc[0], [statistic, np.exp(-statistic / 2), 2])

    counts = np.arange(90) % 3 + 1
    repeated = data.loc[data.index.repeat(counts)]
    assert_allclose(
        UniformTruncationTest(data.x, u=data.u, freq_weights=counts).fit(tests="CH2c").pvalue,
        UniformTruncationTest(repeated.x.to_numpy(), u=repeated.u.to_numpy())
        .fit(tests="CH2c")
        .pvalue,
    )


def test_ch2c_needs_full_times_and_a_risk_set_to_the_end(men):
    with pytest.raises(DataError, match="some are censored"):
        channing(men).fit(tests="CH2c")
    x, u = np.r_[np.linspace(1, 2, 9), 9], np.r_[np.linspace(0.1, 0.9, 9), 8]
    with pytest.raises(DataError, match="nobody is at risk"):
        UniformTruncationTest(x, u=u).fit(tests="CH2c")


def test_one_sided_tests_and_reversed_time():
    data = design("left_truncation", entry=(1.5, 1)).sample(100, rng=0)
    forward, backward = (
        UniformTruncationTest(data.x, u=data.u),
        UniformTruncationTest(5 - data.x, v=5 - data.u, origin=5),
    )
    rising = forward.fit(alternative="increasing").pvalue
    assert rising.index.tolist() == ALL[:4]
    assert_allclose(rising, forward.fit(tests=ALL[:4]).pvalue / 2, rtol=1e-3)
    assert (forward.fit(alternative="decreasing").pvalue > 0.5).all()
    assert_allclose(backward.fit(alternative="decreasing").pvalue, rising)
    assert_allclose(backward.fit(**QUICK).pvalue, forward.fit(**QUICK).pvalue, rtol=1e-5)
    lines = backward.fit(tests="KS").plot().axes[0].lines
    expected = (
        dtsurv.ProductLimit(5 - data.x, v=5 - data.u).fit().truncation_cdf(lines[0].get_xdata()[1:])
    )
    assert_allclose(lines[0].get_ydata()[1:], expected)


@pytest.mark.parametrize("side", ["u", "v"])
def test_any_null_distribution(side):
    data = Design(stats.norm(), **{side: stats.logistic()}).sample(500, rng=0)
    true, false = (
        UniformTruncationTest(data.x, **{side: data[side]}, null=dist).fit(**QUICK).pvalue
        for dist in (stats.logistic(), stats.norm(scale=0.8))
    )
    assert true.min() > 0.01 > false.max()


def test_a_boundary_maximum_is_reported():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.7, 0.99, 300)
    u = 1 - 1 / (1 + rng.random(300) * x / (1 - x))  # density (1 - u)^-2, which needs b = -1
    results = UniformTruncationTest(x, u=u, null=stats.uniform()).fit(tests="CLR")
    assert results.clr_on_boundary
    assert "on the boundary" in str(results.summary())


def test_tests_that_do_not_apply(men):
    for options, message in [
        ({"tests": "KS"}, "some are censored. Use PLR, PW, CH2b"),
        ({"tests": "CH2b", "alternative": "increasing"}, "no one-sided form"),
    ]:
        with pytest.raises(DataError, match=message):
            channing(men).fit(**options)
    with pytest.raises(DataError, match="uncensored"):
        channing(men, null=stats.norm(900, 50))
    with pytest.raises(DataError, match="before the origin 800"):
        channing(men, subset=None)
    with pytest.raises(ValueError, match="only CH2b resamples"):
        channing(men).fit(tests="PW", rng=0)
    with pytest.raises(ValueError, match="origin="):
        UniformTruncationTest(men.u, v=men.x)
    with pytest.raises(DataError, match="finite limit"):
        UniformTruncationTest(men.x)

    holed = channing(men, subset=None, origin=750)
    with pytest.raises(DataError, match="CH2b cannot be computed.*hole"):
        holed.fit(tests="CH2b")
    assert "CH2b was left out" in str(holed.fit().summary())
    assert "hole" in holed.fit().plot().axes[0].lines[0].get_label()
