import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dtsurv
from dtsurv import DataError

from .. import dense
from ..catalogue import contract_data

WEIGHTINGS = ["mandel", "rennert", "stabilized"]


@pytest.fixture
def data():
    frame = contract_data()
    frame[["x", "u", "v"]] -= 9
    return frame.assign(y=np.random.default_rng(0).normal(size=len(frame)) + frame.x / 8)


def fit(data, formula="x ~ z + y", **options):
    return dtsurv.fit(formula, data, **{"u": "u", "v": "v", **options})


def with_tail(size, seed=0):
    """The cumulative hazard is t² exp(0.7 z), and no window reaches past 1."""
    rng = np.random.default_rng(seed)
    z, u = rng.normal(size=size), rng.uniform(-0.5, 1, size)
    x = np.sqrt(rng.exponential(size=size) / np.exp(0.7 * z))
    frame = pd.DataFrame({"x": x, "u": u, "v": np.minimum(u + 0.5 + u.clip(0), 1), "z": z})
    frame = frame.query("u <= x <= v")
    return frame, np.exp(-np.exp(0.7 * frame.z.mean()))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weighting", ["mandel", "rennert"])
def test_the_estimate_solves_the_equation_written_out(data, ties, weighting):
    results = fit(data, beyond=0.3, strata="g", max_weight=2.4, ties=ties, weighting=weighting)
    slow, z, x = dense.Npmle(data.x, data.u, data.v), data[["z", "y"]].to_numpy(), data.x.to_numpy()
    weight = np.minimum(1 / slow.G[slow.rank], 2.4)
    ratio = np.exp((z - z.mean(axis=0)) @ results.params.to_numpy())
    odds = 1 / (0.3**-ratio - 1)
    event = weight if weighting == "rennert" else np.ones(len(x))
    schoenfeld, expected = z.copy(), np.zeros(len(x))
    for i in range(len(x)):
        same = (data.g == data.g[i]).to_numpy()
        tied = same & (x == x[i])
        steps = tied.sum() if ties == "efron" else 1
        for gone in np.arange(steps) / steps:
            risk = same * weight * ratio * ((x >= x[i]) - gone * tied + odds)
            schoenfeld[i] -= risk @ z / risk.sum() / steps
            expected += event[i] * risk / risk.sum() / steps
    assert_allclose(event @ schoenfeld, 0, atol=1e-6)
    assert_allclose(results.schoenfeld_residuals, schoenfeld, atol=1e-7)
    assert_allclose(results.martingale_residuals, event - expected, atol=1e-7)
    assert_allclose(results.score_residuals.sum(), 0, atol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize(
    "options",
    [{}, {"strata": "g", "max_weight": 2.4}, {"u": None}, {"sampling_prob": lambda t: 1 / (1 + t)}],
    ids=["plain", "strata and cap", "one-sided", "known G"],
)
def test_influence_is_the_derivative_in_the_case_weight(data, ties, weighting, options):
    weight = np.random.default_rng(1).integers(1, 4, len(data)).astype(float)

    def at(weight):
        return fit(data, ties=ties, weighting=weighting, freq_weights=weight, beyond=0.2, **options)

    results = at(weight)
    for row in (data.x.idxmin(), 7, data.x.idxmax()):
        nudge = 1e-3 * (data.index == row)
        slope = (at(weight + nudge).params - at(weight - nudge).params) / 2e-3
        assert_allclose(results.dfbeta.loc[row], slope, rtol=1e-4, atol=2e-7)
    assert_allclose(results.bse**2, weight @ results.dfbeta**2)


def test_the_hazard_check_gets_the_derivative_of_its_own_score(data):
    problem, state = fit(data, beyond=0.3, strata="g")._solved
    drift = problem.rank - problem.rank.mean()
    slopes = [
        (problem.state(state.beta - h, drift).score - problem.state(state.beta + h, drift).score)
        for h in 1e-5 * np.eye(2)
    ]
    assert_allclose(problem.state(state.beta, drift).information, np.array(slopes) / 2e-5, 1e-6)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_a_true_tail_recovers_the_population(weighting):
    data, beyond = with_tail(100_000)
    ignored, results = (fit(data, "x ~ z", beyond=p, weighting=weighting) for p in (0, beyond))
    assert abs(ignored.params["z"] - 0.7) > 10 * ignored.bse["z"]
    assert results.params["z"] == pytest.approx(0.7, abs=3 * results.bse["z"])
    assert_allclose(results.baseline_cumhaz([0.4, 0.7, 1]), [0.16, 0.49, 1], rtol=0.06)
    last = results.predict_survival({"z": data.z.mean()}, [1])
    assert_allclose(last, beyond, atol=0.01)
    assert_array_equal(results.uncorrected_params, ignored.uncorrected_params)
    assert f"beyond={beyond:g}" in str(results.summary())


def test_without_covariates_the_curve_ends_at_the_tail():
    data = with_tail(5000)[0]
    null = dtsurv.IPWCox(data.x, u=data.u, v=data.v, beyond=0.25).fit()
    assert np.exp(-null.baseline_cumhaz(1)) == pytest.approx(0.25, abs=0.005)


def test_counts_are_repeated_rows_and_a_tiny_tail_is_none(data):
    counts = np.random.default_rng(1).integers(1, 4, len(data))
    repeated = fit(data.loc[data.index.repeat(counts)], beyond=0.3)
    weighted = fit(data, beyond=0.3, freq_weights=counts)
    assert_allclose(weighted.params, repeated.params)
    assert_allclose(weighted.bse, repeated.bse)
    assert_allclose(fit(data, beyond=1e-300).params, fit(data).params)
    assert "beyond" not in str(fit(data).summary())


def test_extreme_hazard_ratios():
    data = dtsurv.simulation.design("cox").sample(500, rng=0)
    for beyond in (1e-12, 0.01, 0.5):
        results = fit(data, "x ~ z", beyond=beyond)
        assert_allclose(results.score_residuals.sum(), 0, atol=1e-6)
        assert 0 < results.bse["z"] < np.inf


@pytest.mark.parametrize("plan", ["simple", "weighted"])
def test_bootstrap(plan):
    data, beyond = with_tail(10_000)  # with a few hundred rows the estimate is skewed
    options = {
        "cov_type": "bootstrap",
        "resample": plan,
        "n_boot": 300,
        "rng": 0,
        "progress": False,
    }
    plain, results = (fit(data, "x ~ z", beyond=beyond, **more) for more in ({}, options))
    assert_allclose(results.bse, plain.bse, rtol=0.15)
    assert_allclose(results.conf_int(interval="percentile"), plain.conf_int(), atol=plain.bse["z"])


def test_a_refit_is_a_fit_with_that_tail(data):
    results = fit(data, beyond=0.1, strata="g")
    for beyond in (0, 0.4):
        params, cov = results._refit_beyond(beyond)
        assert_allclose(params, fit(data, beyond=beyond, strata="g").params)
        assert_allclose(cov, fit(data, beyond=beyond, strata="g").cov_params())
    with pytest.raises(ValueError, match="is a probability"):
        results._refit_beyond(1)


def test_too_large_a_tail_has_no_estimate():
    with pytest.raises(dtsurv.ConvergenceError, match=r'beyond=0.99: .*weighting="rennert"'):
        fit(with_tail(1500)[0], "x ~ z", beyond=0.99)


@pytest.mark.parametrize("beyond", [-0.1, 1, np.nan, "0.1", None, True, [0.1]], ids=str)
def test_a_tail_is_a_probability(data, beyond):
    with pytest.raises(ValueError, match="beyond is a probability"):
        fit(data, beyond=beyond)


def test_a_tail_needs_upper_limits(data):
    with pytest.raises(DataError, match="no upper limit, so"):
        fit(data, v=None, beyond=0.1)
    with pytest.raises(DataError, match="no upper limit in 1 row"):
        fit(data.assign(v=data.v.mask(data.index == 3, np.inf)), beyond=0.1)
    known = fit(data, u=None, v=None, sampling_prob=fit(data, "x ~ 1").sampling_prob, beyond=0.1)
    assert_allclose(known.params, fit(data, beyond=0.1).params)
