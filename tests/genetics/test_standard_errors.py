"""A meta-analysis reads only beta and se, so they must give the scan's p-value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import dtsurv
from dtsurv import snp_scan
from dtsurv.genetics._null import read_null
from dtsurv.genetics._residuals import far_deviate

N = 12_000


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = dtsurv.simulation.design("interval").sample(N, rng)
    return data.assign(x=data.x.round(2), u=data.u.round(2), v=data.v.round(2), z=rng.random(N))


@pytest.fixture(scope="module", params=["ipw", "conditional"])
def null(request, data):
    return dtsurv.fit("x ~ z", data, u="u", v="v", model=request.param)


def test_beta_over_se_gives_the_pvalue(null):
    calls = np.random.default_rng(0).binomial(2, 0.0005, (N, 500)).astype(np.int8)
    calls[:, 0] = 0
    scan = snp_scan(null, calls)
    assert_allclose(2 * stats.norm.sf(abs(scan.beta / scan.se)), scan.pvalue, rtol=1e-9)
    assert (2 * stats.norm.sf(abs(scan.z)) < scan.pvalue / 2).any()
    assert (scan.se[scan.note == ""] > 0).all() and np.isnan(scan.se[0])


def test_there_is_no_jump_where_the_pvalue_underflows(null):
    model = read_null(null)
    residuals = model.residuals(np.arange(N))
    score = np.empty(N)
    score[residuals.order if len(residuals.order) else slice(None)] = residuals.values
    noise = np.random.default_rng(0).normal(size=(N, 1)) * np.geomspace(3, 0.3, 60)
    calls = 1.0 * (score[:, None] + noise < -0.5)
    scan = snp_scan(null, calls)
    deviate, is_zero = abs(scan.beta / scan.se).to_numpy(), (scan.pvalue == 0).to_numpy()
    assert 5 < is_zero.sum() < 55 and np.isfinite(deviate).all()
    assert (2 * stats.norm.sf(deviate[is_zero]) == 0).all()
    last = np.flatnonzero(~is_zero)[-1]
    far = far_deviate(residuals, calls[:, last] - calls[:, last].mean(), scan.z[last])
    assert far == pytest.approx(deviate[last], rel=2e-3)


def test_an_underflowing_pvalue_against_a_dense_saddlepoint(data):
    null = dtsurv.fit("x ~ 1", data, u="u", v="v", model="ipw")
    r = null.martingale_residuals.to_numpy()
    calls = 1.0 * (r < np.quantile(r, 0.1))
    hit, g = snp_scan(null, calls).iloc[0], np.array([0, 1]) - calls.mean()
    sizes, score = np.bincount(calls.astype(int)), r @ (calls - calls.mean())

    def log_bound(t):
        return sizes @ (special.logsumexp(t * np.outer(g, r), axis=1) - np.log(N)) - t * score

    expected = -np.sqrt(-2 * optimize.minimize_scalar(log_bound).fun)
    assert hit.pvalue == 0 and hit.z < 1.1 * expected
    assert hit.beta / hit.se == pytest.approx(expected, rel=2e-3)
