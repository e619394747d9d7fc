import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dtsurv._engine.common import ConvergenceError
from dtsurv._engine.npmle.information import Information
from dtsurv._engine.npmle.process import CdfProcess
from dtsurv._engine.npmle.solver import Refitter, solve
from dtsurv._engine.ranks import locate, rank_sample
from dtsurv._engine.sweeps import cover_sums, window_sums
from dtsurv.simulation import design

from .. import dense


def fitted(x, u, v):
    ranks = rank_sample(*map(np.asarray, (x, u, v)))
    weight = np.ones(len(x))
    solution = solve(ranks.lo, ranks.hi, weight, ranks.counts(weight))
    return Information(ranks.rank, ranks.lo, ranks.hi, weight, solution.mass), solution


def test_sweeps_do_not_cancel():
    rng = np.random.default_rng(0)
    lo = rng.integers(0, 295, 2000).astype(np.int32)
    hi = lo + rng.integers(1, 7, 2000).astype(np.int32)
    mass = 10 ** (-14 * np.sin(np.linspace(0, 2 * np.pi, 300)) ** 2)
    held = np.array([math.fsum(mass[a:b]) for a, b in zip(lo, hi, strict=True)])
    assert_allclose(window_sums(mass, lo, hi), held, rtol=1e-13)
    covers = [math.fsum(1 / held[(lo <= j) & (j < hi)]) for j in range(300)]
    assert_allclose(cover_sums(1 / held, lo, hi, 300), covers, rtol=1e-13)


def chain(m, mirrored=False):
    """Each window holds two neighbours and has ten rows at one for each at the other."""
    lo = np.arange(m - 1, dtype=np.int32)
    count = np.r_[np.full(m - 1, 10.0), 0] + np.r_[0, np.ones(m - 1)]
    return lo, lo + 2, np.full(m - 1, 11.0), count[::-1].copy() if mirrored else count


@pytest.mark.parametrize("mirrored", [False, True])
def test_masses_down_to_1e_minus_14(mirrored):
    expected = 0.1 ** np.arange(15)
    mass = solve(*chain(15, mirrored)).mass
    assert_allclose(mass[::-1] if mirrored else mass, expected / expected.sum(), rtol=1e-8)


def test_masses_beyond_floating_point_raise():
    with pytest.raises(ConvergenceError, match="orders of magnitude"):
        solve(*chain(400))


def test_sweeps_stay_few_as_windows_narrow():
    rng = np.random.default_rng(0)
    for width in (0.5, 0.02):
        data = design("interval", rho=1, width=width).sample(20_000, rng)
        assert fitted(data.x, data.u, data.v)[1].sweeps < 35


@pytest.mark.parametrize("seed", range(10))
def test_information_is_the_dense_information(seed):
    rng = np.random.default_rng(seed)
    x, u, v = dense.connected_sample(rng, 50)
    slow, (info, _) = dense.Npmle(x, u, v), fitted(x, u, v)
    gradient = rng.normal(size=len(slow.t))
    gradient -= gradient.mean()
    assert_allclose(slow.information @ info.solve(gradient), gradient, atol=1e-7)

    bins = np.r_[0, np.cumsum(rng.random(len(slow.t) - 1) < 0.3)].astype(np.int32)
    members = np.eye(bins[-1] + 1)[bins]
    binned = info.on_bins(bins)
    assert_allclose(binned, members.T @ slow.information @ members, atol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_refit_is_a_fit_of_the_rows_present(seed):
    rng = np.random.default_rng(seed)
    x, u, v = dense.connected_sample(rng, 25)
    ranks, weight = rank_sample(x, u, v), rng.poisson(1.0, 25).astype(float)
    refitter = Refitter(np.ones(len(ranks.times)))
    refitted = refitter(ranks.rank, ranks.lo, ranks.hi, weight[ranks.order])
    present = [values[weight > 0] for values in (x, u, v, weight)]
    assert (refitted is not None) == dense.nx.is_strongly_connected(dense.graph(*present[:3]))
    if refitted is not None:
        mass, count = refitted
        assert_allclose(mass[count > 0], dense.Npmle(*present).mass, atol=1e-8)
        assert not mass[count == 0].any()


def test_binned_errors_match_exact_solves():
    data = design("interval").sample(20_000, rng=0)
    info, _ = fitted(data.x, data.u, data.v)
    ranks = np.r_[0, 3, 50, np.arange(500, 20_000, 1500), 19_998]
    exact = [info.cdf_variance(rank) for rank in ranks]
    assert_allclose(np.sqrt(CdfProcess(info).variance[ranks]), np.sqrt(exact), rtol=1e-4)


def test_paths_have_the_dense_covariance():
    rng = np.random.default_rng(0)
    data = design("interval", width=0.5).sample(100, rng)
    ranks = np.array([4, 30, 31, 90])
    expected = dense.Npmle(data.x, data.u, data.v).cdf_covariance()[np.ix_(ranks, ranks)]
    paths = CdfProcess(fitted(data.x, data.u, data.v)[0]).draw(ranks, 50_000, rng)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.cov(paths.T) / scale, expected / scale, atol=0.025)


def test_locate_is_searchsorted_for_large_unsorted_queries():
    rng = np.random.default_rng(0)
    edges, values = np.arange(30_000.0), rng.integers(-5, 30_005, 1000).astype(float)
    for side in ("left", "right"):
        assert (locate(edges, values, side) == np.searchsorted(edges, values, side)).all()


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_the_walk_finds_what_searchsorted_does(side, is_sorted):
    rng = np.random.default_rng(0)
    edges = np.unique(rng.integers(0, 10**5, 40_000)).astype(float)
    values = np.r_[rng.integers(-50, 10**5 + 50, 30_000), -np.inf, np.inf]
    values = np.sort(values) if is_sorted else values
    assert (locate(edges, values, side) == np.searchsorted(edges, values, side)).all()


@pytest.mark.parametrize("width", [0.02, 0.25])
def test_a_start_from_bins_leads_to_the_same_masses(width, monkeypatch):
    data = design("interval", width=width).sample(40_000, rng=0).round(6)
    started = fitted(data.x, data.u, data.v)[1]
    monkeypatch.setattr("dtsurv._engine.npmle.solver._FEWEST_TIMES_TO_COARSEN", 10**9)
    plain = fitted(data.x, data.u, data.v)[1]
    assert_allclose(started.mass, plain.mass, rtol=1e-7)
    assert started.iterations <= plain.iterations
