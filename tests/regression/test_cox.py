import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import dtsurv
from dtsurv import DataError, IPWCox
from dtsurv.simulation import Design

from .. import dense
from ..catalogue import contract_data

BIASED = Design(
    lambda c: stats.weibull_min(2, scale=np.exp(-0.7 * c["z"] / 2)),
    u=stats.expon(-1, 1.2),
    width=1,
    covariates={"z": stats.bernoulli(0.5)},
)


@pytest.fixture
def data():
    frame = contract_data()
    frame[["x", "u", "v"]] -= 9
    return frame.assign(y=np.random.default_rng(0).normal(size=len(frame)) + frame.x / 8)


def fit(data, formula="x ~ z + y", **options):
    return dtsurv.fit(formula, data, **{"u": "u", "v": "v", **options})


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("strata", [None, "g"])
def test_agrees_with_phreg(data, ties, strata):
    slow = dense.Npmle(data.x, data.u, data.v)
    options = {"ties": ties, "strata": None if strata is None else data[strata].to_numpy()}
    oracle = PHReg(data.x, data[["z", "y"]], offset=-np.log(slow.G[slow.rank]), **options).fit()
    results = fit(data, ties=ties, strata=strata)
    assert_allclose(results.params, oracle.params, atol=1e-8)
    assert_allclose(
        results.uncorrected_params, PHReg(data.x, data[["z", "y"]], **options).fit().params
    )
    information = results._solved[1].information * np.outer(results._scale, results._scale)
    assert_allclose(np.linalg.inv(information), oracle.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weighting", ["mandel", "rennert", "stabilized"])
@pytest.mark.parametrize(
    "options",
    [{}, {"strata": "g", "max_weight": 2.4}, {"v": None}, {"sampling_prob": lambda t: 1 / (1 + t)}],
    ids=["plain", "strata and cap", "one-sided", "known G"],
)
def test_influence_is_the_derivative_in_the_case_weight(data, ties, weighting, options):
    weight = np.random.default_rng(1).integers(1, 4, len(data)).astype(float)

    def at(weight):
        return fit(data, ties=ties, weighting=weighting, freq_weights=weight, **options)

    results = at(weight)
    if "max_weight" in options:
        assert "capped at 2.4" in str(results.summary())
    for row in (data.x.idxmin(), 7, data.x.idxmax()):
        nudge = 1e-3 * (data.index == row)
        slope = (at(weight + nudge).params - at(weight - nudge).params) / 2e-3
        assert_allclose(results.dfbeta.loc[row], slope, rtol=1e-4, atol=2e-7)
    assert_allclose(results.bse**2, weight @ results.dfbeta**2)


def test_predictions_recover_the_population():
    results = fit(BIASED.sample(60_000, rng=0), "x ~ z")
    t = np.array([0.3, 0.6, 1.0])
    assert results.params["z"] == pytest.approx(0.7, abs=3 * results.bse["z"])
    assert abs(results.uncorrected_params["z"] - 0.7) > 5 * results.bse["z"]
    assert_allclose(results.baseline_cumhaz(t), t**2, rtol=0.06)
    truth = np.exp(-np.outer([1, np.exp(0.7)], t**2))
    assert_allclose(results.predict_survival({"z": [0, 1]}, t), truth, atol=0.02)


def test_baseline_without_covariates_is_the_npmle_hazard(data):
    null = IPWCox(data.x, u=data.u, v=data.v, ties="breslow").fit()
    assert_allclose(null.baseline_cumhaz([0, 3, 9]), fit(data, "x ~ 1").cumhaz([0, 3, 9]))
    assert "Cox" in str(null.summary())


@pytest.mark.filterwarnings("ignore::dtsurv.WeightWarning", "ignore::dtsurv.AssumptionWarning")
def test_intervals_cover_and_the_hazard_check_holds_its_level():
    # A quick version of coverage_cox.py. The limits are 3 Monte Carlo errors wide.
    rng, hits = np.random.default_rng(0), []
    for _ in range(200):
        results = fit(BIASED.sample(250, rng), "x ~ z", on_failure="largest_component")
        lower, upper = results.conf_int().loc["z"]
        hits.append([lower < 0.7 < upper, results.check_proportional_hazards().pvalue["z"] > 0.05])
    assert (np.mean(hits, axis=0) > 0.9).all()


def test_the_hazard_check_finds_crossing_hazards():
    crossing = Design(
        lambda c: stats.weibull_min(1 + 2 * c["z"]),
        u=stats.uniform(-2, 10),
        width=2,
        covariates={"z": stats.bernoulli(0.5), "w": stats.norm()},
    )
    table = fit(
        crossing.sample(500, rng=0), "x ~ z + w", on_failure="largest_component"
    ).check_proportional_hazards()
    assert table.df.to_dict() == {"z": 1, "w": 1, "GLOBAL": 2}
    assert table.pvalue["z"] < 1e-6 < table.pvalue["w"]


def test_residuals(data):
    results = fit(data.set_axis(data.index + 100), ties="breslow")
    risk = np.exp(results.predict().to_numpy()) * fit(data, "x ~ 1").weights.to_numpy()
    at_risk = (data.x.to_numpy() >= data.x.to_numpy()[:, None]) * risk
    share, z = at_risk / at_risk.sum(axis=1, keepdims=True), data[["z", "y"]].to_numpy()
    assert_allclose(results.schoenfeld_residuals, z - share @ z, atol=1e-8)
    assert_allclose(results.martingale_residuals, 1 - share.sum(axis=0), atol=1e-8)
    taken = z * share.sum(axis=0)[:, None] - share.T @ share @ z
    assert_allclose(results.score_residuals, z - share @ z - taken, atol=1e-8)
    assert results.martingale_residuals.index[0] == 100


@pytest.mark.parametrize("plan", ["simple", "weighted"])
def test_bootstrap(plan):
    data = dtsurv.simulation.design("cox", rho=1, width=1).sample(400, rng=0)
    options = {"cov_type": "bootstrap", "resample": plan, "n_boot": 400, "rng": 0}
    results = fit(data, "x ~ z", interval="percentile", **options)
    assert_allclose(results.bse, fit(data, "x ~ z").bse, rtol=0.15)
    assert_array_equal(results.bse, fit(data, "x ~ z", n_jobs=2, **options).bse)
    assert_allclose(
        results.conf_int(), results.conf_int(method="wald"), atol=0.6 * results.bse["z"]
    )
    assert not np.allclose(results.conf_int(), results.conf_int(method="wald"))
    assert "percentile" in str(results.summary())


def test_a_resample_refits_g(data):
    results = fit(data, weighting="rennert", max_weight=2.4)
    source = results._weights.bootstrap("simple", [], [data.z.to_numpy()])
    weight, inverse_prob = source.draw(np.random.default_rng(0))
    alone = fit(data.iloc[source.rows], "x ~ 1", freq_weights=weight)
    assert_allclose(inverse_prob[weight > 0], alone.weights)


def test_known_g_in_every_form(data):
    expected = fit(data).params
    npmle = fit(data, "x ~ 1")
    for prob in (npmle.sampling_prob, 1 / npmle.weights[::-1], "G"):
        results = dtsurv.fit("x ~ z + y", data.assign(G=1 / npmle.weights), sampling_prob=prob)
        assert_allclose(results.params, expected)
    assert "treated as known" in str(results.summary())
    with pytest.raises(DataError, match="not a positive number"):
        fit(data, sampling_prob=lambda t: t - 5)
    with pytest.raises(ValueError, match="Leave it out"):
        fit(data, sampling_prob=npmle)
    with pytest.raises(ValueError, match="on_failure would have no effect"):
        fit(data, sampling_prob=0.5, on_failure="largest_component")


def test_covariates_far_from_zero_and_on_any_scale(data):
    plain, moved = fit(data), fit(data.assign(z=data.z * 1e-7, y=data.y + 1e6))
    assert_allclose(moved.params * [1e-7, 1], plain.params, rtol=1e-7)
    assert_allclose(
        moved.predict_survival({"z": 0, "y": 1e6}), plain.predict_survival({"z": 0, "y": 0})
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x ~ z + y + I(z - 2 * y)", {}, r"I\(z - 2 \* y\) is collinear with z, y"),
        ("x ~ z + I(0 * y + 3)", {}, r"I\(0 \* y \+ 3\) is constant"),
        ("x ~ z + g", {"strata": "g"}, r"g\[T.b\] is constant within each stratum"),
        ("x ~ z", {"status": "z > -3", "model": "ipw"}, "as censored"),
        ("x ~ z", {"status": "z"}, "holds -3, -2"),
        ("x + z ~ y", {}, "one response"),
        ("x ~ np.log(z)", {}, r"np.log\(z\) is infinite or undefined"),
        ("x ~ zz", {}, "no column 'zz'"),
        ("x ~ text", {}, "numbers as text"),
        ("x ~ day", {}, "holds dates"),
        ("x ~ two words", {}, r"Q\("),
    ],
)
def test_bad_input_names_the_term(data, formula, options, message):
    with pytest.raises(DataError, match=message):
        fit(
            data.assign(text=data.z.astype(str), day=pd.Timestamp("2020-01-01")), formula, **options
        )


@pytest.mark.parametrize("weighting", ["mandel", "rennert", "stabilized"])
@pytest.mark.parametrize("term", ["I(y < 4)", "I(y > 11)"])
def test_an_infinite_coefficient_is_named(data, weighting, term):
    with pytest.raises(
        dtsurv.ConvergenceError, match=r"of I\(y . \d+\)\[T.True\] runs to infinity"
    ):
        fit(data.assign(y=data.x + 0), f"x ~ z + {term}", weighting=weighting, ties="breslow")


def test_missing_covariates_that_break_existence_are_blamed():
    data = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6, 7], "z": [0, 1, 0, np.nan, 1, 0, 1]})
    with pytest.raises(
        dtsurv.ExistenceError, match="does exist with the 1 row dropped for missing"
    ):
        fit(data, "x ~ z", u="x - 1", v="x + 1")
    results = fit(data, "x ~ z", u="x - 1", v="x + 1", on_failure="largest_component")
    assert (results.nobs, results.n_dropped) == (3, 4)


@pytest.mark.parametrize(
    "options",
    [{"interval": "percentile"}, {"n_boot": 9}, {"max_weight": 0.5}, {"ties": "exact"}],
    ids=str,
)
def test_bad_and_idle_options_are_refused(data, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(data, **options)


def test_forest_plots_and_groups(data):
    results = fit(data)
    ax = results.plot().axes[0]
    assert_allclose(ax.lines[1].get_xdata(), results.hazard_ratios)
    grouped = fit(data, by="g")
    assert_allclose(grouped["a"].params, fit(data[data.g == "a"]).params)
    assert [tick.get_text() for tick in grouped.plot().axes[0].get_yticklabels()] == ["z", "y"]
    assert "by g" in str(grouped.summary())
