import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.numdiff import approx_fprime

import dtsurv
from dtsurv import ConditionalCox, ConvergenceError, DataError, DataWarning, ExistenceError
from dtsurv._engine.cox import mixture
from dtsurv._engine.cox.runs import AdjacentRuns
from dtsurv.simulation import design

from .dense_conditional import DenseCox

pytestmark = pytest.mark.filterwarnings("ignore::dtsurv.WeightWarning")


def fit(terms, data, **options):
    given = {name: name for name in ("u", "v", "status") if name in data}
    return dtsurv.fit(f"x ~ {terms}", data, model="conditional", **given | options)


def sample(seed, kind="two limits", n=150):
    """Whole numbers with ties, shuffled, and windows that move with a covariate."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=20 * n), rng.integers(0, 2, 20 * n)
    x = np.ceil(6 * rng.exponential(np.exp(-0.5 * a + 0.4 * b)) ** 0.6).clip(max=12)
    u = np.floor(rng.uniform(-4, 8, 20 * n) + b)
    v = u + rng.integers(4, 9, 20 * n)
    v = np.where(rng.random(20 * n) < {"no upper": 1, "mixed": 0.5}.get(kind, 0), np.inf, v)
    data = pd.DataFrame({"x": x, "u": u, "v": v, "a": a, "b": b}).query("u <= x <= v").head(n)
    if kind != "two limits":
        end = np.minimum(data.u.clip(1) + rng.integers(0, 10, n), 11)
        data = data.assign(status=(data.x <= end).astype(int), x=np.minimum(data.x, end))
    return data


# Figures from a separate Newton solve. SurPyval 0.30 gives the first three coefficients to 2e-7,
# and statsmodels' cloglog GLM those of Channing House.
@pytest.mark.parametrize(
    ("name", "term", "coef", "se", "llf"),
    [
        ("aids", "age > 4", -2.6767462, 0.427575, -998.490211),
        ("child_cancer", "Sex == 2", 0.0585809, 0.218798, -1906.403903),
        ("parkinson_early", "SNP_A10398G == 'G'", -0.2920961, 0.394801, -180.284834),
        ("channing", "sex == 'male'", 0.3204031, 0.173232, -910.801009),
    ],
)
def test_reference_figures(dtda, name, term, coef, se, llf):
    results = fit(f"I({term})", dtda(name))
    assert_allclose(results.params, coef, atol=1e-6)
    assert_allclose(results.bse, se, atol=1e-4)
    assert results.llf == pytest.approx(llf, abs=1e-6)


def test_the_death_records():
    path = Path(os.environ.get("DTSURV_DATA", "")).parent / "csv" / "bunmd_counts.csv"
    if not path.exists():
        pytest.skip("needs the counts of the BUNMD sample")
    results = dtsurv.fit(
        "dyear - byear ~ C(birthplace, Treatment('Native Born White'))", pd.read_csv(path),
        u="1988 - byear", v="2005 - byear", freq_weights="deaths", model="conditional",
    )  # fmt: skip
    coef = [-0.2192929, -0.140567, -0.1824232, -0.3633046, -0.1886374]
    assert_allclose(results.params, coef, atol=1e-6)
    assert_allclose(results.bse, [0.018591, 0.022525, 0.018173, 0.019569, 0.020252], atol=1e-4)
    assert results.llf == pytest.approx(-232557.001698, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "beyond"),
    [("two limits", 0), ("two limits", 0.3), ("no upper", 0), ("mixed", 0)],
)
def test_agrees_with_a_dense_solve(seed, kind, beyond):
    data = sample(seed, kind)
    if kind == "mixed":  # which would need a jump after the last event
        data = data.query("status == 1 or x < 11 or v > 100")
    results, dense = fit("a + b", data, beyond=beyond), DenseCox(data, ["a", "b"], beyond).fit()
    assert_allclose(results.params, dense.beta, atol=2e-5)
    assert_allclose(results.bse, dense.bse, rtol=1e-3)
    assert results.llf == pytest.approx(dense.llf, abs=1e-7)

    new, t = pd.DataFrame({"a": [0.5], "b": [1]}), [3, 6]
    steps, z = np.searchsorted(dense.times, t, "right"), (new - data[["a", "b"]].mean()).to_numpy()
    slopes = approx_fprime(dense.params, lambda p: dense.survival(p, z)[0, steps], centered=True)
    prediction = results.get_prediction(new, t=t)
    assert_allclose(prediction.predicted, dense.survival(dense.params, z)[0, steps], atol=1e-5)
    assert_allclose(prediction.predicted, results.predict_survival(new, t).iloc[0])
    assert_allclose(prediction.se, np.sqrt(np.diag(slopes @ dense.cov @ slopes.T)), rtol=1e-3)

    def shares(params):
        curves, rows = dense.survival(params, dense.z), np.arange(len(data))
        first, last = (
            np.searchsorted(dense.times, data.u),
            np.searchsorted(dense.times, data.v, "right"),
        )
        inverse = 1 / (curves[rows, first] - np.isfinite(data.v).to_numpy() * curves[rows, last])
        return inverse / inverse.sum(), curves[:, steps]

    share, curves = shares(dense.params)
    slopes = approx_fprime(dense.params, lambda p: np.matmul(*shares(p)), centered=True)
    variance = share**2 @ (curves - share @ curves) ** 2 + np.diag(slopes @ dense.cov @ slopes.T)
    curve = results.population_curve()
    assert_allclose(curve.sf(t), share @ curves, atol=1e-5)
    assert_allclose(curve.cdf_se(t), np.sqrt(variance), rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_without_upper_limits_it_is_the_cloglog_model(seed):
    data = sample(seed, "no upper").assign(site=lambda d: np.arange(len(d)) % 2)
    periods = data.merge(
        data[data.status == 1][["site", "x"]].drop_duplicates().rename(columns={"x": "t"})
    )
    periods = periods.query("u <= t <= x").assign(dies=lambda d: d.status * (d.t == d.x))
    periods = periods[periods.groupby(["site", "t"]).dies.transform("mean") < 1]
    cells = pd.get_dummies(periods.site * 100 + periods.t, dtype=float)
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM(periods.dies, np.c_[periods[["a", "b"]], cells], family).fit(method="newton")
    results = fit("a + b", data, strata="site")
    assert_allclose(results.params, glm.params[:2], atol=1e-7)
    assert_allclose(results.bse, glm.bse[:2], rtol=1e-6)
    assert results.llf == pytest.approx(glm.llf)
    plain = PHReg(data.x, data[["a", "b"]], data.status, strata=data.site, ties="efron").fit()
    assert_allclose(results.uncorrected_params, plain.params, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_without_covariates_it_is_the_npmle(seed):
    data = design("interval", width=0.5).sample(300, seed).round(3).query("x < 0.99")
    npmle, results = dtsurv.fit("x ~ 1", data, u="u", v="v"), fit("1", data)
    curve = results.population_curve()
    assert results.llf == pytest.approx(npmle.llf)
    assert curve.prob_observed == pytest.approx(npmle.prob_observed)
    assert_allclose(curve.surv_prob, npmle.surv_prob, atol=1e-8)
    assert_allclose(curve.cdf_se([0.2, 0.7]), npmle.cdf_se([0.2, 0.7]), rtol=1e-6)
    assert_allclose(curve.surv_prob_se, npmle.surv_prob_se, rtol=0.1)
    assert curve.mean_se() == pytest.approx(npmle.mean_se(), rel=0.01)
    assert_allclose(curve.conf_band(), npmle.conf_band(), atol=0.02)


def test_a_row_censored_after_the_last_event_in_its_window_dies_at_its_limit():
    data = sample(0).assign(status=1)
    extra = pd.DataFrame({"x": [12.5, 13], "u": 3, "v": [14, 15], "a": [0.3, -1], "b": 0})
    censored = fit("a + b", pd.concat([data, extra.assign(status=0)], ignore_index=True))
    dead = fit("a + b", pd.concat([data, extra.assign(status=1, x=14)], ignore_index=True))
    assert_allclose(censored.params, dead.params)


def test_extreme_hazard_ratios():
    results = fit("z", design("cox").sample(250, rng=0))
    assert results.params["z"] == pytest.approx(9.90316, abs=1e-5)  # SurPyval 0.30
    large = fit("z", design("cox", sigma=0.05).sample(20_000, rng=0))
    assert abs(large.params["z"] - 20) < 3 * large.bse["z"]


@pytest.mark.parametrize(("kind", "beyond"), [("two limits", 0), ("mixed", 0)])
def test_the_influence_is_the_derivative_in_a_weight(kind, beyond):
    data = sample(0, kind)
    results, weights = fit("a + b", data, beyond=beyond), np.ones(len(data))
    weights[7] += 1e-4
    moved = fit("a + b", data, beyond=beyond, freq_weights=weights).params - results.params
    assert_allclose(results.dfbeta.iloc[7], moved / 1e-4, rtol=1e-3)
    assert_allclose(results.score_residuals @ results.cov_params(), results.dfbeta, atol=1e-7)
    assert results.martingale_residuals @ data.a == pytest.approx(0, abs=1e-7)
    sandwich = fit("a + b", data, cov_type="influence").cov_params()
    assert_allclose(sandwich, results.dfbeta.T @ results.dfbeta)


def test_schoenfeld_residuals_without_ties_are_near_the_partial_likelihoods():
    data = design("cox", sigma=1).sample(400, rng=0)[["x", "z"]]
    expected = PHReg(data.x, data[["z"]]).fit().schoenfeld_residuals
    assert np.median(np.abs(fit("z", data).schoenfeld_residuals - expected)) < 0.005
    assert_allclose(fit("a + b", sample(0)).schoenfeld_residuals.sum(), 0, atol=1e-6)


def test_drifting_effects_are_found():
    rng = np.random.default_rng(0)
    b, u = rng.integers(0, 2, 3000), rng.uniform(-1, 2, 3000)
    data = pd.DataFrame(
        {"x": rng.weibull(1 + b), "u": u, "v": u + 1.5, "b": b, "a": rng.random(3000)}
    )
    found = fit("a + b", data.query("u <= x <= v and x < 2.5")).check_proportional_hazards()
    assert found.pvalue["b"] < 1e-6 < 0.01 < found.pvalue["a"]


def test_the_likelihood_ratio_test():
    data = sample(0, "mixed")
    full, small = fit("a + b", data), fit("a", data.sample(frac=1, random_state=0))
    statistic, pvalue, df = full.compare_lr_test(small)
    assert (statistic, df) == (pytest.approx(2 * (full.llf - small.llf)), 1)
    assert pvalue == pytest.approx(full.pvalues["b"], abs=0.01)
    assert full.compare_lr_test(fit("I(a + b)", data))[2] == 1
    for other, message in [
        (fit("a", data[1:]), "differ in their rows"),
        (fit("a", data, strata="b"), "differ in their rows"),
        (fit("I(a ** 2)", data), "fewer terms"),
        (full, "fewer terms"),
    ]:
        with pytest.raises(ValueError, match=message):
            full.compare_lr_test(other)


@pytest.mark.parametrize("model", ["conditional", "ipw"])
def test_sensitivity_is_a_refit_for_each_tail(model):
    data, options = (
        design("cox", sigma=1, width=0.6).sample(200, 0),
        {"u": "u", "v": "v", "model": model},
    )
    analysis = dtsurv.fit("x ~ z", data, **options).sensitivity([0.4, 0])
    frame = pickle.loads(pickle.dumps(analysis)).summary_frame()
    for beyond in (0, 0.4):
        refit = dtsurv.fit("x ~ z", data, beyond=beyond, **options)
        assert_allclose(frame.loc["z", beyond][["coef", "se"]], [refit.params["z"], refit.bse["z"]])
    assert "0.4" in str(analysis.summary())
    assert len(analysis.plot().axes[0].lines) == 2


def test_bad_tails():
    for beyond in (1, -0.1, np.nan, "0.1", True):
        with pytest.raises(ValueError, match="beyond is a probability"):
            fit("a", sample(0), beyond=beyond)
    with pytest.raises(DataError, match="no upper limit in"):
        fit("a", sample(0, "mixed"), beyond=0.1)
    with pytest.raises(DataError, match="no upper limit in"):
        fit("a", sample(0, "mixed")).sensitivity()


def test_coefficients_without_an_estimate_are_named():
    data = sample(0, "no upper")
    with pytest.raises(ConvergenceError, match="of spared runs to infinity"):
        fit("a + spared", data.assign(spared=(data.status == 0) * (data.a > 0) * 1))
    data = sample(0)
    with pytest.raises(ConvergenceError, match="of first runs to infinity"):
        fit("a + first", data.assign(first=((data.x == data.u) & (data.x < 6)) * 1))
    pinned = pd.DataFrame({"x": [3, 5], "u": [3, 5], "v": [3, 5], "a": 0, "odd": 1})
    with pytest.raises(ConvergenceError, match="of odd is not identified"):
        fit("a + odd", pd.concat([data.assign(odd=0), pinned], ignore_index=True))
    late = data.assign(u=data.u + 20, x=data.x + 20, v=np.inf, era=1)
    with pytest.raises(ConvergenceError, match="of era is not identified"):
        fit("a + era", pd.concat([data.assign(v=np.inf, era=0), late], ignore_index=True))


@pytest.mark.parametrize("kind", ["two limits", "mixed"])
def test_windows_that_split_a_stratum(kind):
    data = sample(0, kind, 300).assign(
        site=lambda d: np.where(np.arange(len(d)) % 2, "north", "south")
    )
    data = data.query("status == 1 or x < 11") if "status" in data else data
    stray = data[:1].assign(
        x=-9, u=-10, v=-8, site="south", **{"status": 1} if "status" in data else {}
    )
    both = pd.concat([data, stray.set_axis(["stray"])])
    with pytest.raises(ExistenceError, match=r"for site = 'south'.*1 row with x = -9") as raised:
        fit("a", both, strata="site")
    assert raised.value.existence.labels["stray"] == 1
    results = fit("a", both, strata="site", on_failure="largest_component")
    assert_allclose(results.params, fit("a", data, strata="site").params)
    assert results.n_dropped == 1
    assert "largest group of each stratum" in " ".join(str(results.summary()).split())


def test_a_hole_under_late_entry_spoils_the_curves_alone():
    data = sample(0, "no upper")
    early = data[:1].assign(x=-9, u=-10, status=1).set_axis(["early"])
    results = fit("a + b", pd.concat([data, early]))
    assert_allclose(results.params, fit("a + b", data).params)
    assert "Everyone at risk dies" in str(results.summary())
    with pytest.warns(DataWarning, match="Everyone at risk dies"):
        assert results.predict_survival(data[:1], [3]).iloc[0, 0] == 0
    with pytest.raises(DataError, match="no population curve"):
        results.population_curve()


def test_impossible_rows():
    data = sample(0)
    with pytest.raises(DataError, match="censored at its upper limit"):
        fit("a", data.assign(status=(data.x < data.v) * 1))
    with pytest.raises(DataError, match="every row is censored"):
        fit("a", data.assign(status=0))


def test_fit_picks_the_model_that_can_serve():
    data, options = sample(0, "mixed"), {"u": "u", "v": "v", "status": "status"}
    assert isinstance(dtsurv.fit("x ~ a", data, **options).model, ConditionalCox)
    assert isinstance(dtsurv.fit("x ~ 1", data, **options).model, dtsurv.TurnbullNPMLE)
    events = dtsurv.fit("x ~ a", data, subset="status == 1", **options)
    assert isinstance(events.model, dtsurv.IPWCox)
    with pytest.raises(ValueError, match="model"):
        dtsurv.fit("x ~ a", data, model="cox")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_weighted_summary_shows_the_conditional_coefficients():
    data = sample(0)
    weighted = dtsurv.fit("x ~ a + b", data, u="u", v="v")
    assert weighted._conditional is None
    assert "conditional" in str(weighted.summary().tables[1])
    assert_allclose(weighted.conditional_params, fit("a + b", data).params)
    first = dtsurv.fit("x ~ I((x == u) & (x < 6))", data, u="u", v="v")
    assert "no conditional coefficients" in str(first.summary())
    assert first.conditional_params.isna().all()


@pytest.mark.parametrize("size", [1, 16, 17, 100, 1000])
def test_run_sums_do_not_cancel(size):
    rng = np.random.default_rng(size)
    edges, ranks = np.sort(rng.integers(0, size + 1, (300, 4))), np.arange(size)
    holds = (ranks >= edges[:, :3, None]) & (ranks < edges[:, 1:, None])
    values, by_run = np.exp(rng.uniform(-200, 200, size)), np.exp(rng.uniform(-200, 200, (300, 3)))
    assert_allclose(AdjacentRuns(edges, size).sums(values), holds @ values, rtol=1e-13)
    assert_allclose(
        AdjacentRuns(edges, size).covers(by_run), np.einsum("ikj,ik", holds, by_run), rtol=1e-13
    )


def test_the_binned_mixture_is_the_exact_one():
    rng = np.random.default_rng(0)
    log_risk, mass = 5 * rng.normal(size=1500), rng.dirichlet(np.ones(1500))
    levels = np.r_[-np.inf, np.sort(8 * rng.normal(size=1000)), np.inf]
    exact = np.exp(-np.exp(np.minimum(levels[:, None] + log_risk, 50))) @ mass
    assert_allclose(mixture.mixed_survival(log_risk, mass, levels), exact, atol=1e-8)


def test_small_strata_are_warned_of():
    rng = np.random.default_rng(0)
    a = rng.integers(0, 2, 4000)
    data = pd.DataFrame({"x": rng.exponential(np.exp(-0.5 * a)), "a": a})
    for size in (2, 20):
        with pytest.warns(DataWarning, match="strata are so small"):
            fit("a", data, strata=np.arange(4000) // size)
    assert "so small" not in str(fit("a", data, strata=np.arange(4000) // 1000).summary())


def test_upper_limits_among_unobserved_times_are_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.ceil(rng.exponential(6, 2000)), "v": rng.choice([2, 5, 40], 2000)})
    data = data.query("x <= v").assign(status=lambda d: d.x <= 3, x=lambda d: d.x.clip(upper=3))
    with pytest.raises(DataError, match="censored after the last event"):
        fit("1", data)
    data = data.query("v != 5")
    turnbull = dtsurv.TurnbullNPMLE(data.x, v=data.v, status=data.status).fit()
    assert fit("1", data).llf == pytest.approx(turnbull.llf)


def test_the_population_curve_ends_with_the_shortest_follow_up():
    x, end = np.random.default_rng(0).exponential(5, 2000), np.resize([2, 30], 2000)
    data = pd.DataFrame({"x": np.minimum(x, end), "status": x <= end, "site": end})
    curve = fit("1", data, strata="site").population_curve()
    assert curve.surv_times.max() <= 2
    assert curve.mass_beyond == pytest.approx(np.mean(x > 2))
    assert "lies beyond 2," in str(curve.summary())


def test_pieces_of_follow_up():
    data = sample(0, "no upper").assign(u=lambda d: d.u.clip(0) - 1)
    is_cut = (data.u < 4) & (data.x > 4)
    first, rest = data[is_cut].assign(x=4, status=0), data.assign(u=data.u.mask(is_cut, 4))
    pieces = pd.concat([first, rest], ignore_index=True)
    whole, cut = (fit("a + b", rows, closed="right") for rows in (data, pieces))
    assert_allclose(cut.summary_frame().iloc[:, :2], whole.summary_frame().iloc[:, :2], rtol=1e-5)
    with pytest.warns(DataWarning, match="takes each for a subject"):
        cut.population_curve()
    with pytest.warns(DataWarning, match="no covariate changes"):
        fit("a + b", pieces.assign(v=20), closed="right")

    for remove_data in (False, True):
        whole, cut = (fit("a + b", rows, closed="right") for rows in (data, pieces))
        for results, is_shown in ((whole, True), (cut, False)):
            if remove_data:
                results.remove_data()
            labels = [line.get_label() for line in results.plot().axes[0].lines]
            assert ("Uncorrected" in labels) == is_shown
            assert ("uncorrected" in str(results.summary())) == is_shown


def test_the_summary_gives_the_tail_probability_only_if_it_is_assumed():
    assert "0.2, assumed" in str(fit("a", sample(0), beyond=0.2).summary())
    assert "upper limits" not in str(fit("a", sample(0, "no upper")).summary())


def test_nesting_is_checked_by_row_label_or_doubted():
    data = sample(0, "mixed")
    full = fit("a + b", data)
    with pytest.raises(ValueError, match="fewer terms"):
        full.compare_lr_test(fit("I(a ** 2)", data[::-1]))
    full.remove_data()
    with pytest.warns(DataWarning, match="cannot be checked"):
        full.compare_lr_test(fit("I(a + b)", data))


def test_covariates_that_some_windows_cannot_show_draw_a_warning():
    results = fit("z", design("cox").sample(4000, rng=1))
    with pytest.warns(
        dtsurv.WeightWarning, match="next to no probability of being sampled in some"
    ):
        weights, curve = results.weights, results.population_curve()
    assert np.average(results.model.exog[:, 0], weights=weights) < 0.6  # the truth is 1
    assert "next to no probability" in str(curve.summary())
    unrelated = design("interval", width=1).sample(4000, rng=1).assign(z=np.arange(4000) % 2)
    assert "next to no probability" not in str(fit("z", unrelated).population_curve().summary())


def test_a_stratum_that_late_windows_cannot_show_draws_that_warning():
    rng = np.random.default_rng(0)
    z, u = rng.integers(0, 2, 5000), rng.uniform(-0.2, 1.5, 5000)
    data = pd.DataFrame({"x": (2 - 1.5 * z) * rng.random(5000), "u": u, "z": z}).query("x >= u")
    with pytest.warns(
        dtsurv.WeightWarning, match="next to no probability of being sampled in some"
    ):
        weights = fit("1", data, strata="z").weights
    assert np.average(data.z, weights=weights) < 0.4  # the truth is a half
