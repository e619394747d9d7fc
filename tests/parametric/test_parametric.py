import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.iolib.summary2 import summary_col

import dtsurv
from dtsurv import DataError, DoubleTruncParametric
from dtsurv._findings import held_warnings
from dtsurv.simulation import Design

# SciPy's distribution for a linear predictor m and a shape s, and the s to simulate with.
DISTRIBUTIONS = {
    "exponential": (lambda m, s=None: stats.expon(scale=np.exp(m)), None),
    "weibull": (lambda m, s: stats.weibull_min(1 / s, scale=np.exp(m)), 0.5),
    "lognormal": (lambda m, s: stats.lognorm(s, scale=np.exp(m)), 0.5),
    "loglogistic": (lambda m, s: stats.fisk(1 / s, scale=np.exp(m)), 0.25),
    "gamma": (lambda m, s: stats.gamma(s, scale=np.exp(m) / s), 3),
    "normal": (lambda m, s: stats.norm(m, s), 0.5),
    "gompertz": (lambda m, s: stats.gompertz(np.exp(m) / s, scale=1 / s), 2),
}


def build(data, formula="x ~ 1", **options):
    return DoubleTruncParametric.from_formula(formula, data, **{"u": "u", "v": "v", **options})


def simulate(family, n=600):
    dist, shape = DISTRIBUTIONS[family]
    covariates = {"z": stats.bernoulli(0.5)}
    data = Design(
        lambda c: dist(0.5 * c["z"], shape), u=stats.expon(-2, 2), width=3, covariates=covariates
    ).sample(n, rng=0)
    status = (data.index % 5 > 0) | (data.x < 0.5) | (data.u > 0.5)
    return data.assign(x=data.x.where(status, 0.5), status=status)


# R package double.truncation 1.8, whose optimiser is good to about 1e-5.
@pytest.mark.parametrize(
    ("family", "params", "bse", "llf"),
    [
        ("weibull", [3.42317098, 0.520404198], [0.306196893, 0.0827611949], -464.699583),
        ("lognormal", [3.84739853, 0.976632722], [0.794966968, 0.268010527], -463.671955),
        ("loglogistic", [3.48240595, 0.486839567], [0.386375769, 0.0872088368], -464.494356),
        ("normal", [21.5972085, 12.2819129], None, -467.415812),
        (
            "sef3",
            [0.231826923, -0.0111245326, 0.000170004138],
            [0.181858681, 0.0105346361, 0.000187375966],
            -463.018218,
        ),
    ],
)
def test_equipment_agrees_with_r(dtda, family, params, bse, llf):
    results = build(dtda("equipment"), family=family, rounding="none").fit()
    assert_allclose(results.params, params, rtol=1e-6)
    assert results.llf == pytest.approx(llf, abs=1e-6)
    if bse:
        assert_allclose(results.bse, bse, rtol=1e-5)


def test_childhood_cancer_agrees_with_r(dtda):
    children = dtda("child_cancer").dropna(subset="ICCGroup")
    results = build(children, family="sef1").fit()
    assert_allclose([*results.params, *results.bse], [-0.000170049606, 0.000106100212], rtol=1e-6)
    assert results.llf == pytest.approx(-2932.88643, abs=1e-5)
    table = dtsurv.rank_families("x ~ 1", children, u="u", v="v")
    assert (table.index[0], table.aic.iloc[0], len(table)) == ("sef1", results.aic, 10)


@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_agrees_with_scipy(family):
    data = simulate(family)
    model = build(data, "x ~ z", family=family, status="status")
    results = model.fit()
    intercept, slope, *shape = results.params
    dist = DISTRIBUTIONS[family][0](intercept + slope * data.z, *shape)
    observed = np.where(data.status, dist.pdf(data.x), dist.cdf(data.v) - dist.cdf(data.x))
    assert_allclose(
        model.loglikeobs(results.params), np.log(observed / (dist.cdf(data.v) - dist.cdf(data.u)))
    )
    assert results.llf == pytest.approx(model.loglike(results.params))
    assert_allclose(model.score(results.params) * results.bse, 0, atol=1e-4)
    assert_allclose(
        np.linalg.inv(model.information(results.params)), results.cov_params(), rtol=2e-3, atol=1e-7
    )
    assert abs(slope - 0.5) < 3 * results.bse["z"]
    assert isinstance(model, LikelihoodModel)

    one, t, row = (
        DISTRIBUTIONS[family][0](intercept + slope, *shape),
        np.array([-1, 0.3, 1, 2.5]),
        {"z": 1},
    )
    for ours, theirs in [
        ("cdf", one.cdf(t)),
        ("sf", one.sf(t)),
        ("pdf", one.pdf(t)),
        ("cumhaz", -one.logsf(t)),
    ]:
        assert_allclose(getattr(results, ours)(t, row), theirs, atol=1e-12)
    assert_allclose(results.quantile([0, 0.01, 0.5, 1], row), one.ppf([0, 0.01, 0.5, 1]))
    assert results.mean(row) == pytest.approx(one.mean())
    assert_allclose(
        results.predict_survival({"z": [1, np.nan]}, t), [one.sf(t), np.nan * t], atol=1e-12
    )
    assert_allclose(results.predict({"z": [1]}, which="median"), one.median())
    assert results.wald_test_terms().table.pvalue["z"] == pytest.approx(results.pvalues["z"])
    assert results.t_test("z = 0").pvalue == pytest.approx(results.pvalues["z"])
    assert "Intercept" in str(summary_col([results]))
    assert [tick.get_text() for tick in results.plot().axes[0].get_yticklabels()] == ["z"]
    with pytest.raises(ValueError, match="newdata"):
        results.cdf(1)


@pytest.mark.parametrize("family", [*DISTRIBUTIONS, "sef1", "sef2", "sef3"])
def test_days_years_and_seconds_give_the_same_fit(family):
    data = simulate(family if family in DISTRIBUTIONS else "weibull")
    fits = {
        k: build(data[["x", "u", "v"]] * k, family=family, status=data.status).fit()
        for k in (1, 365.25, 3.15e7)
    }
    for scale, results in fits.items():
        assert_allclose(
            results.summary_frame([scale, 2 * scale]),
            fits[1].summary_frame([1, 2]),
            rtol=1e-5,
            atol=1e-9,
        )
        assert results.llf + data.status.sum() * np.log(scale) == pytest.approx(fits[1].llf)


def test_special_families_on_open_supports_are_familiar_distributions():
    for special, support, family in (
        ("sef1", (0, None), "exponential"),
        ("sef2", (None, None), "normal"),
    ):
        data = simulate(family)
        ours, known = (
            build(data, status="status", **o).fit()
            for o in ({"family": special, "support": support}, {"family": family})
        )
        assert_allclose(
            [ours.llf, ours.mean(), ours.quantile(0.9)],
            [known.llf, known.mean(), known.quantile(0.9)],
            rtol=1e-6,
        )
        assert_allclose(ours.summary_frame([0.2, 1.5]), known.summary_frame([0.2, 1.5]), rtol=1e-4)
        assert ours.model.loglike(ours.params) == pytest.approx(ours.llf)
    rising = Design(stats.weibull_max(3), u=stats.uniform(-4, 4), width=2).sample(2000, rng=0)
    results = build(rising, family="sef2", support=(None, 0)).fit()
    assert integrate.quad(results.pdf, *results.model.support)[0] == pytest.approx(1)


def test_a_support_cuts_any_family():
    data = Design(stats.truncweibull_min(2, 0.5, 1.5), u=stats.uniform(-1, 3), width=1).sample(
        3000, 0
    )
    results = build(data, support=(0.5, 1.5)).fit()
    dist = stats.truncweibull_min(
        1 / results.params["sigma"],
        *np.array([0.5, 1.5]) / np.exp(results.params["Intercept"]),
        scale=np.exp(results.params["Intercept"]),
    )
    assert_allclose([results.cdf(1), results.mean()], [dist.cdf(1), dist.mean()], rtol=1e-6)
    assert abs(results.params["sigma"] - 0.5) < 3 * results.bse["sigma"]


def test_windows_far_in_the_tail_and_death_records():
    rng = np.random.default_rng(0)
    x = 900 + stats.truncexpon(3).rvs(20_000, rng)  # the windows have probability exp(-900)
    assert DoubleTruncParametric(
        x, u=900, v=903, family="exponential"
    ).fit().mean() == pytest.approx(1, abs=0.05)
    deaths = Design(stats.gompertz(2e-4, scale=10), u=stats.uniform(65, 25), width=17).sample(
        20_000, rng
    )
    results = build(deaths, family="gompertz").fit()
    assert (abs(results.params - [np.log(2e-5), 0.1]) < 3 * results.bse).all()


def test_delta_method_band_and_plot():
    data = simulate("exponential")
    results = build(data, family="exponential", status="status").fit()
    rate, se = np.exp(-results.params.iloc[0]), results.bse.iloc[0]
    assert results.cdf_se(2) == pytest.approx(2 * rate * np.exp(-2 * rate) * se)
    assert_allclose(results.quantile_ci(0.5), np.log(2) * np.exp(results.conf_int().iloc[0]))
    assert_allclose(
        results.conf_band(), results.summary_frame(results.surv_times).drop(columns="cdf_se")
    )
    npmle, fitted = results.plot().axes[0].lines
    assert_allclose(np.interp(1, *fitted.get_data()), np.interp(1, *npmle.get_data()), atol=0.07)


def test_no_interior_maximum_is_an_error(aids):
    rising = aids + 0.5
    with pytest.raises(dtsurv.ConvergenceError, match="no interior maximum.*Intercept"):
        build(rising, family="exponential").fit()
    table = dtsurv.rank_families("x ~ 1", aids, u="u", v="v", families=["weibull", "sef1"])
    assert table.index.tolist() == ["sef1", "weibull"]
    assert "not positive" in table.note["weibull"]
    with pytest.raises(DataError, match="no column"):
        dtsurv.rank_families("y ~ 1", aids)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (
            "x ~ 1",
            {"family": "lognormal"},
            r"not positive, as the lognormal family needs, in 1 row",
        ),
        ("x ~ 1", {"family": "sef1", "support": (0, 60)}, "outside the support"),
        ("x ~ 1", {"family": "normal", "u": "x", "v": "x"}, "no width"),
        ("x ~ 1", {"family": "normal", "status": False}, "every row is censored"),
        ("x ~ age", {"family": "sef2"}, "no covariates"),
        ("x ~ 0 + age", {"family": "normal"}, "needs an intercept"),
        ("x ~ twice", {"family": "normal"}, "do not vary"),
        ("x ~ 1", {"family": "sef1", "support": (None, None)}, "whole line"),
    ],
)
def test_bad_input_names_the_cause(aids, formula, options, message):
    with pytest.raises(ValueError, match=message), held_warnings():  # "twice" also warns
        build(aids.assign(twice=2 * aids.x), formula, **options)
