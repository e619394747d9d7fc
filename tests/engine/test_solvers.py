"""The shared optimisers, and the short cuts of the solvers against their general paths."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv._engine import common
from dtsurv._engine.cox.conditional_solver import (
    ConditionalInformation,
    solve_conditional,
    starting_state,
)
from dtsurv._engine.jit import cache
from dtsurv._engine.npmle import newton
from dtsurv._engine.npmle.half_solver import HalfInformation, HalfRefitter, solve_in_half_steps
from dtsurv._engine.optimize import conjugate_gradients
from dtsurv._engine.optimize.damped_newton import Step, damped_newton
from dtsurv._engine.ranks import locate
from dtsurv.simulation import design


def solve(matrix, gradient):
    solution, direction = np.empty((2, len(gradient)))
    status, products = conjugate_gradients.conjugate_gradients(
        np.dot, lambda h, r: r / abs(h.diagonal()), matrix, gradient.copy(), solution, direction,
        1e-12, 0.0, 0.0,
    )  # fmt: skip
    return status, products, solution, direction


def test_conjugate_gradients_solve_in_a_product_an_unknown():
    rng = np.random.default_rng(0)
    root, gradient = rng.normal(size=(30, 6)), rng.normal(size=6)
    status, products, solution, _ = solve(root.T @ root, gradient)
    assert (status, products) == (conjugate_gradients.SOLVED, 6)
    assert_allclose(solution, np.linalg.solve(root.T @ root, gradient))


def test_conjugate_gradients_stop_at_negative_curvature():
    matrix = np.diag([1.0, 2.0, -3.0])
    status, _, _, direction = solve(matrix, np.ones(3))
    assert status == conjugate_gradients.NOT_POSITIVE_DEFINITE
    assert direction @ matrix @ direction < 0


def test_a_kernel_that_passes_kernels_to_conjugate_gradients_is_cached(tmp_path, monkeypatch):
    lo, hi = np.zeros(2, np.int32), np.full(2, 4, np.int32)
    HalfInformation(lo, lo, hi, np.ones(2), np.full(2, 0.5)).solve(np.array([1.0, -1.0]))
    monkeypatch.setitem(vars(cache._SOURCE), "_folder", tmp_path)
    first, second = (common.kernel(newton.solve_information.py_func) for _ in range(2))
    for dispatcher in (first, second):
        dispatcher.compile(newton.solve_information.signatures[0])
    assert len(second.stats.cache_hits) == 1


@pytest.mark.parametrize(("maxiter", "is_solved"), [(20, True), (2, False)])
def test_damping_finds_the_maximum_where_full_newton_steps_diverge(maxiter, is_solved):
    def at(x):
        return SimpleNamespace(x=x, loglike=-np.hypot(1, x))

    def newton_step(state):
        step = -state.x * (1 + state.x**2)  # in full, it takes x to -x³
        if abs(step) < 1e-7:
            return state
        return Step(np.array([step]), lambda length: at(state.x + length * step), 1.0)

    state, unfinished = damped_newton(at(3.0), newton_step, maxiter)
    assert (unfinished is None) == (abs(state.x) < 1e-7) == is_solved


def delayed_entry(kind):
    if kind == "extreme hazard ratios":
        data = design("cox").sample(400, rng=0)
        return dtsurv.ConditionalCox(data.x, data[["z"]], u=data.u)
    rng = np.random.default_rng(0)
    z, u = rng.normal(size=(400, 3)), rng.uniform(0, 5, 400)
    time = u + 5 * rng.exponential(size=400) * np.exp(-z @ [0.8, -0.4, 0])
    end = u + rng.exponential(8, 400)
    x, options = np.minimum(time, end), {"strata": rng.integers(2, size=400)}
    if kind != "exact":
        x, u, options["freq_weights"] = np.floor(x), np.floor(u), rng.integers(1, 4, 400)
    if kind == "half steps":
        options.update(rounding="floor", censored_at="anywhere")
    return dtsurv.ConditionalCox(x, z, u=u, status=time <= end, **options)


@pytest.mark.parametrize("kind", ["exact", "tied", "half steps", "extreme hazard ratios"])
def test_the_schur_complement_gives_what_conjugate_gradients_do(kind):
    model = delayed_entry(kind)
    exact, iterative = (model._problem(model._sample).likelihood for _ in range(2))
    assert exact.is_diagonal
    iterative.is_diagonal = False
    ours, theirs = (
        ConditionalInformation(solve_conditional(starting_state(likelihood)), 1e-10)
        for likelihood in (exact, iterative)
    )
    assert_allclose(ours.state.beta, theirs.state.beta, atol=1e-7)
    assert_allclose(ours.cov, theirs.cov, rtol=1e-6, atol=1e-10)
    assert_allclose(ours.through_jumps, theirs.through_jumps, atol=1e-6)


def half_step_rows(rng, n=300, m=12):
    rank = np.r_[np.arange(m), rng.integers(m, size=n - m)].astype(np.int32)
    lo = np.maximum(2 * rank + 1 - rng.integers(7, size=n), 0).astype(np.int32)
    hi = np.minimum(2 * rank + 2 + rng.integers(7, size=n), 2 * m).astype(np.int32)
    inside = (lo[:, None] <= np.arange(2 * m)) & (np.arange(2 * m) < hi[:, None])
    return rank, lo, hi, inside.reshape(n, m, 2).mean(axis=2)


@pytest.mark.parametrize("method", ["newton", "self_consistency"])
def test_half_steps_have_the_dense_score_and_information(method):
    rank, lo, hi, share = half_step_rows(np.random.default_rng(0))
    weight, count = np.ones(len(rank)), np.bincount(rank).astype(float)
    mass = solve_in_half_steps(lo, hi, weight, count, method).mass
    given_window = share * mass / (share @ mass)[:, None]
    assert_allclose(given_window.sum(axis=0), count, rtol=1e-9)
    dense, gradient = np.diag(count) - given_window.T @ given_window, count - count.mean()
    information = HalfInformation(rank, lo, hi, weight, mass)
    assert_allclose(information.on_bins(information.bins(12)), dense, atol=1e-7)
    assert_allclose(dense @ information.solve(gradient), gradient, atol=1e-7)


@pytest.mark.parametrize("absent", [0, 5, 11])
def test_a_refit_in_half_steps_leaves_out_an_absent_time(absent):
    rng = np.random.default_rng(1)
    rank, lo, hi, share = half_step_rows(rng)
    weight = rng.poisson(1.0, len(rank)) * (rank != absent) * 1.0
    mass, count = HalfRefitter(np.ones(12))(rank, lo, hi, weight)
    drawn = weight > 0
    assert mass[absent] == 0
    assert_allclose(mass * (weight[drawn] / (share[drawn] @ mass) @ share[drawn]), count, rtol=1e-9)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("lowest", [0, -3])
def test_the_table_finds_what_searchsorted_does(side, lowest):
    edges, values = np.array([0, 4, 4, 5, 9]), np.arange(lowest, 13, dtype=np.int32)
    assert (locate(edges, values, side) == np.searchsorted(edges, values, side)).all()
