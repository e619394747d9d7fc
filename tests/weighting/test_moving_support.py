"""Distributions of the windows whose support moves with their parameters."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

from dtsurv import ConvergenceError, DoubleTruncSemiparametric, TruncationGOF
from dtsurv.families import IndependentLimits, IntervalSampling, Law
from dtsurv.simulation import Design


def draw(dist, n=600):
    (lo, hi), width = dist.ppf([0.001, 0.999]), np.ptp(dist.ppf([0.1, 0.9]))
    return Design(stats.uniform(lo, hi - lo + width), u=dist, width=width).sample(n, rng=0)


def fit(data, dist, **options):
    family = IntervalSampling(dist)
    return DoubleTruncSemiparametric(data.x, u=data.u, v=data.v, family=family, **options).fit()


def minus_llf(dist, data):
    width = (data.v - data.u).median()
    return -np.sum(dist.logpdf(data.u) - np.log(dist.cdf(data.x) - dist.cdf(data.x - width)))


def truncnorm_on(lo, hi, a, b):
    scale = (hi - lo) / (b - a)
    return stats.truncnorm(a, b, lo - a * scale, scale)


# The Law's fixed parameters, the true free ones, and SciPy's distribution for a support and those.
CASES = [
    (
        stats.truncexpon,
        {},
        {"b": 2},
        (1, 7),
        lambda lo, hi, b: stats.truncexpon(b, lo, (hi - lo) / b),
    ),
    (
        stats.truncexpon,
        {"loc": 1},
        {"scale": 3},
        (1, 7),
        lambda lo, hi, s: stats.truncexpon((hi - lo) / s, lo, s),
    ),
    (stats.truncnorm, {}, {"a": -1, "b": 2}, (3, 9), truncnorm_on),
    (
        stats.truncnorm,
        {"scale": 2},
        {"a": -1},
        (3, 9),
        lambda lo, hi, a: truncnorm_on(lo, hi, a, a + (hi - lo) / 2),
    ),
    (
        stats.truncnorm,
        {"a": -np.inf},
        {"b": 1, "scale": 2},
        (-np.inf, 5),
        lambda lo, hi, b, s: stats.truncnorm(lo, b, hi - b * s, s),
    ),
    (
        stats.truncpareto,
        {"loc": 0},
        {"b": 2},
        (3, 15),
        lambda lo, hi, b: stats.truncpareto(b, hi / lo, 0, lo),
    ),
    (
        stats.loguniform,
        {},
        {"a": 200},
        (200, 3000),
        lambda lo, hi, a: stats.loguniform(a, a + hi - lo, lo - a),
    ),
    (stats.pareto, {"loc": 0}, {"b": 5}, (0.2, np.inf), lambda lo, hi, b: stats.pareto(b, 0, lo)),
    (
        stats.genpareto,
        {},
        {"c": -0.2, "scale": 2},
        (1, np.inf),
        lambda lo, hi, c, s: stats.genpareto(c, lo, s),
    ),
    (
        stats.genextreme,
        {},
        {"c": 0.2, "loc": 3, "scale": 2},
        (-np.inf, np.inf),
        lambda lo, hi, *p: stats.genextreme(*p),
    ),
    (
        stats.genextreme,
        {},
        {"c": -0.2, "loc": 3, "scale": 2},
        (-np.inf, np.inf),
        lambda lo, hi, *p: stats.genextreme(*p),
    ),
    (
        stats.genextreme,
        {"c": 0.2},
        {"loc": 3, "scale": 2},
        (-np.inf, np.inf),
        lambda lo, hi, *p: stats.genextreme(0.2, *p),
    ),
]


@pytest.mark.parametrize("is_given", [True, False], ids=["support given", "support from data"])
@pytest.mark.parametrize(
    ("distribution", "fixed", "truth", "support", "scipys"),
    CASES,
    ids=[f"{case[0].name} {case[1] | case[2]}" for case in CASES],
)
def test_agrees_with_scipy_and_the_truth(distribution, fixed, truth, support, scipys, is_given):
    data = draw(scipys(*support, *truth.values()))
    results = fit(data, Law(distribution, **fixed), support=support if is_given else None)
    assert results.params.index.tolist() == list(truth)
    assert (abs(results.params - list(truth.values())) < 3.5 * results.bse).all()

    params, root = results.params.to_numpy(), np.linalg.cholesky(results.cov_params())

    def standardised(z):  # it must have no slope at 0, and a curvature of 1
        return minus_llf(scipys(*results.support["u"], *(params + root @ z)), data)

    assert results.llf == pytest.approx(-standardised(0 * params))
    assert_allclose(optimize.approx_fprime(0 * params, standardised, 1e-5), 0, atol=1e-3)
    assert_allclose(approx_hess(0 * params, standardised, 1e-3), np.eye(len(params)), atol=2e-3)


@pytest.mark.parametrize(
    "dist", [stats.truncexpon(2, 1, 3), stats.truncnorm(-1, 2), stats.genextreme(0.2)]
)
def test_a_frozen_distribution_has_nothing_to_fit(dist):
    data = draw(dist, 100)
    for support in (None, dist.support()):
        assert fit(data, dist, support=support).llf == pytest.approx(-minus_llf(dist, data))


def test_a_support_cuts_a_distribution_whose_end_is_estimated():
    data = draw(stats.genextreme(0.2))
    whole = fit(data, stats.genextreme).params
    for support in ((None, 5), (-30, 30)):  # the true end, and far beyond it
        assert_allclose(fit(data, stats.genextreme, support=support).params, whole, atol=1e-4)


def test_cut_points_are_the_support_when_loc_and_scale_are_fixed():
    data = draw(stats.truncnorm(-1, 2), 100)
    edges = data.u.min(), data.u.max()
    results = fit(data, Law(stats.truncnorm, edges, loc=0, scale=1))
    assert results.params.empty
    assert results.llf == pytest.approx(-minus_llf(stats.truncnorm(*edges), data))


@pytest.mark.parametrize(
    "dist", [stats.genextreme(0.8), stats.genextreme(1.5), stats.genpareto(-0.8)]
)
def test_an_abrupt_end_is_refused_and_the_remedy_works(dist):
    data, (shape,) = draw(dist), dist.args
    with pytest.raises(ConvergenceError, match=r"no regular maximum.*upper end of u.*start=\{"):
        fit(data, dist.dist)
    results = fit(data, Law(dist.dist, dist.support(), start={"c": np.sign(shape) * 0.6}))
    assert abs(results.params["c"] - shape) < 3.5 * results.bse["c"]


def test_two_limits_and_saving():
    source = Design(stats.norm(2), u=stats.truncexpon(2, 0, 1.5), v=stats.genextreme(0.2, 3))
    data, family = source.sample(800, rng=0), IndependentLimits(stats.truncexpon, stats.genextreme)
    results = DoubleTruncSemiparametric(data.x, u=data.u, v=data.v, family=family).fit()
    assert (abs(results.params - [2, 0.2, 3, 1]) < 3.5 * results.bse).all()
    restored = pickle.loads(pickle.dumps(results))
    assert_allclose(restored.sampling_prob([1, 3]), results.sampling_prob([1, 3]))
    assert "do not allow for the error in its ends" in " ".join(str(restored.summary()).split())


@pytest.mark.parametrize(
    "dist", [stats.truncexpon(2), stats.truncnorm(-1, 2), stats.genextreme(0.2)]
)
def test_goodness_of_fit_refits_the_distribution(dist):
    lo, hi = dist.ppf([0.05, 0.95])  # the windows must show both flanks of the distribution
    data = Design(stats.uniform(lo + 1, hi - lo), u=dist, width=2).sample(300, rng=0)
    test = TruncationGOF(data.x, u=data.u, v=data.v, family=IntervalSampling(dist.dist))
    results = test.fit(n_boot=9, rng=0, progress=False)
    assert results.n_discarded == 0
    assert_allclose(results.params, fit(data, dist.dist).params)
