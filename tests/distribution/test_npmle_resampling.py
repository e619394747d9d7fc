import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dtsurv
from dtsurv._engine.npmle import solver
from dtsurv._input.sample._reading import read_sample
from dtsurv._weighting._npmle_fit import fit_npmle
from dtsurv.simulation import design

from .. import dense

PLANS = ["simple", "obvious", "weighted"]


@pytest.fixture(scope="module")
def data():
    return design("interval", rho=1, width=1).sample(400, rng=1)


def fit(data, **options):
    return dtsurv.fit("x ~ 1", u="u", v="v", data=data, **options)


@pytest.mark.parametrize("plan", PLANS)
def test_bootstraps_agree_with_the_information(data, plan):
    t = [0.25, 0.5, 0.75]
    exact, results = fit(data), fit(data, cov_type="bootstrap", resample=plan, n_boot=1000, rng=0)
    assert_allclose(results.cdf_se(t), exact.cdf_se(t), rtol=0.12)
    assert_allclose(results.mean_se(), exact.mean_se(), rtol=0.12)
    assert_allclose(results.summary_frame(t), exact.summary_frame(t), atol=0.012)
    assert f"{plan} bootstrap" in str(results.summary())


@pytest.mark.parametrize("plan", PLANS)
def test_a_seed_gives_one_answer(data, plan):
    def errors(data, **options):
        return fit(data, cov_type="bootstrap", resample=plan, n_boot=120, **options).surv_prob_se

    assert_array_equal(errors(data, rng=3), errors(data, rng=3, n_jobs=2))
    assert_allclose(errors(data, rng=3), errors(data[::-1], rng=3), atol=1e-9)
    assert not np.allclose(errors(data, rng=3), errors(data, rng=4))


def test_jackknife_is_the_dense_jackknife(data):
    small = data.head(40).round(1)
    x, u, v = small.to_numpy().T
    t = np.array([0.3, 0.6])
    fits = [dense.Npmle(*(np.delete(a, i) for a in (x, u, v))) for i in range(40)]
    values = np.array([[*((f.t <= t[:, None]) @ f.mass), f.t @ f.mass] for f in fits])
    results = fit(small, cov_type="jackknife")
    assert_allclose([*results.cdf_se(t), results.mean_se()], np.sqrt(39 * values.var(0)), rtol=1e-6)


def test_obvious_plan_draws_x_from_f_and_windows_from_k():
    x, u, v = dense.connected_sample(np.random.default_rng(2), 12)
    slow = dense.Npmle(x, u, v)
    joint = slow.window_prob[:, None] * slow.J * slow.mass
    source = fit_npmle(read_sample(x, {"u": u, "v": v, "freq_weights": 20_000}))[0].bootstrap(
        "obvious"
    )
    _, counts = source.draw(np.random.default_rng(0))
    assert_allclose(counts / counts.sum(), joint.sum(axis=0) / joint.sum(), atol=0.004)


def test_lost_resamples_are_counted_and_name_the_weighted_plan(dtda):
    late = dtda("parkinson_late")
    with pytest.warns(dtsurv.ResamplingWarning, match='resample="weighted"') as caught:
        results = fit(late, cov_type="bootstrap", n_boot=2000, rng=0)
    assert caught[0].filename == __file__
    assert results.n_discarded / results.n_boot == pytest.approx(0.46, abs=0.035)
    assert fit(late, cov_type="bootstrap", resample="weighted", rng=0).n_discarded == 0
    with pytest.warns(dtsurv.ResamplingWarning, match="discarded"):
        fit(late, cov_type="jackknife")


def test_losing_nearly_every_resample_is_an_error():
    x = np.arange(60.0)
    with pytest.raises(dtsurv.DataError, match="too few"):
        dtsurv.DoubleTruncNPMLE(x, u=x - 1, v=x + 1).fit(cov_type="bootstrap", rng=0)


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_fractional_weights_cannot_be_drawn_as_rows(data, cov_type):
    with pytest.raises(dtsurv.DataError, match="whole-number freq_weights"):
        fit(data, freq_weights=1.5, cov_type=cov_type)


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_tol_and_maxiter_reach_the_resamples(aids, monkeypatch, cov_type):
    seen, refit = set(), solver._refit
    monkeypatch.setattr(solver, "_refit", lambda *given: seen.add(given[5:7]) or refit(*given))
    data = aids.query("10 < x < 40")
    dtsurv.fit("x ~ 1", data, u="u", v="v", cov_type=cov_type, tol=1e-6, maxiter=50)
    assert seen == {(1e-6, 50)}


def test_resamples_that_do_not_converge_are_discarded_and_counted(monkeypatch):
    data = dtsurv.simulation.design("interval", width=0.5).sample(300, rng=0)
    data = data[data.x < 0.999]  # the last row's window holds no other
    options = {"u": "u", "v": "v", "cov_type": "bootstrap", "resample": "weighted", "rng": 0}
    refit, limits = solver.Refitter.__call__, itertools.cycle([1, None, None, None])
    monkeypatch.setattr(
        solver.Refitter,
        "__call__",
        lambda self, *rows: refit(replace(self, maxiter=next(limits)), *rows),
    )
    with pytest.warns(dtsurv.ResamplingWarning, match="did not converge.*maxiter"):
        results = dtsurv.fit("x ~ 1", data, n_boot=100, **options)
    assert results.n_discarded == 25
