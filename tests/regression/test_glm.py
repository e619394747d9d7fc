import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import dtsurv
from dtsurv import IPWGLM, ConvergenceError, DataError

from ..catalogue import contract_data
from ..test_storage import foreign_modules

families, links = sm.families, sm.families.links
OPTIONS = {"time": "x", "u": "u", "v": "v"}


def altered(item, **parts):
    vars(item).update(parts)
    return item


MODELS = {
    "logit": ("ill", families.Binomial(), {}),
    "cloglog": ("ill", families.Binomial(links.CLogLog()), {"offset": "shift"}),
    "poisson": ("visits", families.Poisson(), {"exposure": "years"}),
    "square root": ("visits", families.Poisson(links.Sqrt()), {}),
    "negative binomial": ("visits", families.NegativeBinomial(alpha=0.7), {}),
    "gamma": ("cost", families.Gamma(links.Log()), {}),
    "inverse": ("cost", families.InverseGaussian(links.InversePower(), check_link=False), {}),
    "tweedie": ("visits", families.Tweedie(links.Power(0.2), var_power=1.4), {}),
    "gaussian": ("cost", None, {}),
    "quasi": ("visits", altered(families.Poisson(), variance=families.varfuncs.mu_squared), {}),
    "constant": ("ill", altered(families.Binomial(), variance=families.varfuncs.constant), {}),
    "stale alpha": ("visits", altered(families.NegativeBinomial(alpha=0.1), alpha=5.0), {}),
}


@pytest.fixture(scope="module")
def data():
    rng, data = np.random.default_rng(0), contract_data()
    level = 0.2 * data.z + 0.1 * (data.x - 16)
    return data.assign(
        ill=1.0 * (rng.logistic(size=120) < level),
        visits=rng.poisson(3 * np.exp(level)),
        cost=rng.gamma(5, np.exp(level / 2)),
        years=rng.uniform(1, 3, 120),
        shift=rng.normal(0, 0.2, 120),
    )


def fit(name, data, **options):
    outcome, family, own = MODELS[name]
    return dtsurv.fit(f"{outcome} ~ z + g", data, family=family, **OPTIONS, **own, **options)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_statsmodels_with_the_same_weights(name, data):
    results, (outcome, family, own) = fit(name, data), MODELS[name]
    assert_allclose(results.weights, dtsurv.fit("x ~ 1", data, u="u", v="v").weights)
    own = {role: data[column] for role, column in own.items()}
    weighted, plain = (
        smf.glm(f"{outcome} ~ z + g", data, family=family, var_weights=weights, **own).fit(
            tol=1e-13
        )
        for weights in (results.weights, None)
    )
    assert_allclose(
        [results.params, results.uncorrected_params], [weighted.params, plain.params], 1e-5
    )
    for found in (results.fittedvalues, results.predict(), results.predict(data)):
        assert_allclose(found, weighted.fittedvalues, 1e-5)
    assert_allclose(results.resid_response, weighted.resid_response, atol=1e-4)
    assert_allclose(results.model.endog, data[outcome])
    assert (results.df_model, results.df_resid) == (plain.df_model, plain.df_resid)
    content = pickle.dumps(results)
    assert b"statsmodels" not in content and not foreign_modules(content)
    assert_allclose(pickle.loads(content).predict(data), results.predict())


@pytest.mark.parametrize("name", MODELS)
def test_errors_match_finite_differences_in_the_case_weights(name, data):
    groups = np.arange(120) % 5
    slopes = [
        np.subtract(*(fit(name, data, freq_weights=1 + h * rows).params for h in (1e-4, -1e-4)))
        / 2e-4
        for rows in (groups == k for k in range(5))
    ]
    with pytest.warns(dtsurv.DataWarning, match="5 clusters"):
        results = fit(name, data, cluster=groups)
    assert_allclose(results.cov_params(), np.transpose(slopes) @ slopes, rtol=1e-5)
    assert_allclose(fit(name, data).bse, fit(name, data, cluster=np.arange(120)).bse)


def test_a_gaussian_model_is_the_linear_one(data):
    options = {"u": "u", "v": "v", "survey_weights": "years", "rounding": "dates"}
    linear = dtsurv.IPWLinear.from_formula("x ~ z", data, **options)
    general = IPWGLM(
        data.x,
        sm.add_constant(data[["z"]]),
        time=data.x,
        **{k: data.get(v, v) for k, v in options.items()},
    )
    for how in ({}, {"cov_type": "bootstrap", "n_boot": 10, "rng": 0}):
        assert_allclose(*([r.params, r.bse] for r in (linear.fit(**how), general.fit(**how))))


def test_predictions_are_transformed_t_tests(data):
    results = fit("poisson", data)
    new, test = {"z": [2], "g": ["b"]}, results.t_test([1, 1, 2])
    prediction = results.get_prediction(new, exposure=10)
    assert_allclose(prediction.conf_int(), 10 * np.exp(test.conf_int()))
    assert_allclose(prediction.se, prediction.predicted * test.sd.item())
    assert_allclose(results.predict(new | {"years": [1]}, which="linear"), test.effect)
    with pytest.raises(DataError, match="needs the column 'years'"):
        results.predict(new)
    with pytest.raises(ValueError, match="offset would have no effect"):
        results.predict(new, exposure=1, offset=1)
    assert "Poisson" in str(results.summary())


def test_the_bootstrap_agrees_with_the_influence_function(data):
    drawn = fit("logit", data, cov_type="bootstrap", resample="weighted", n_boot=150, rng=0)
    assert_allclose(drawn.bse, fit("logit", data).bse, rtol=0.2)


@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_a_level_without_events_has_no_coefficient(name, data):
    empty = data.assign(**{k: data[k].where(data.g == "a", 0) for k in ("ill", "visits")})
    with pytest.raises(ConvergenceError, match=r"no finite coefficient of g\[T.b\]:"):
        fit(name, empty)


def test_windows_that_go_with_the_outcome_are_noticed():
    data = dtsurv.simulation.design("interval").sample(1500, rng=0)
    with pytest.warns(dtsurv.AssumptionWarning, match="covariates or the outcome"):
        dtsurv.fit("I(x - u > 0.1) ~ 1", data, family=families.Binomial(), **OPTIONS)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("visits ~ z", {"family": families.Binomial()}, DataError, "from 0 to 1 .*labels"),
        ("visits ~ z", {"family": families.Gamma()}, DataError, "must be positive"),
        ("I(-visits) ~ z", {"family": families.Poisson()}, DataError, "0 or more"),
        ("ill + visits ~ z", {}, DataError, "one outcome"),
        ("g ~ z", {}, DataError, "'g'"),
        ("ill ~ z", {"family": families.Binomial}, TypeError, "with the brackets"),
        ("ill ~ z", {"family": "binomial"}, TypeError, "one of statsmodels'"),
        ("ill ~ z", {"time": None}, TypeError, "time is required"),
        ("ill ~ z", {"exposure": "years"}, ValueError, "needs a log link"),
        ("ill ~ z", {"exposure": "z", "family": families.Poisson()}, DataError, "positive and"),
        ("ill ~ z", {"status": "z > 0"}, DataError, "censored"),
    ],
)
def test_bad_input(data, formula, options, error, message):
    with pytest.raises(error, match=message):
        IPWGLM.from_formula(formula, data, **OPTIONS | options)


@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")  # copies look like evidence
def test_missing_outcomes_are_counted_and_many_rows_merged(data):
    holed = data.assign(ill=data.ill.astype("boolean").mask(data.index == 3))
    results = fit("logit", pd.concat([holed] * 90, ignore_index=True))
    assert results.n_dropped == 90
    assert_allclose(results.params, fit("logit", data.drop(3)).params)


def test_new_rows_need_an_offset_that_was_not_a_named_column(data):
    def fit(**given):
        return dtsurv.fit("visits ~ z", data, family=families.Poisson(), **OPTIONS, **given)

    for offset in (np.log(data.years), "np.log(years)"):  # the first is still named "years"
        results = fit(offset=offset)
        with pytest.raises(DataError, match="pass offset="):
            results.predict(data)
        assert_allclose(results.predict(data, offset=np.log(data.years)), results.fittedvalues)
    assert_allclose(fit(exposure="years").predict(data), results.fittedvalues)


def test_a_probability_that_rounds_to_one_is_no_separation(data):
    far = data.assign(z=data.z.mask(data.index == 0, 500), ill=data.ill.mask(data.index == 0, 1))
    far["ill"] = far.ill.mask(far.z.between(2, 9), 1)
    results = dtsurv.fit("ill ~ z", far, family=families.Binomial(), sampling_prob=1, time="x")
    expected = smf.glm("ill ~ z", far[1:], family=families.Binomial()).fit(cov_type="HC0")
    assert 500 * results.params["z"] > 40
    assert_allclose([results.params, results.bse], [expected.params, expected.bse], rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-14, 1e13])
@pytest.mark.parametrize("power", [1, -1, -2])
@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")
def test_the_unit_of_the_outcome_changes_nothing(data, unit, power):
    family = families.Gamma(links.Power(power), check_link=False)
    plain, scaled = (
        dtsurv.fit("cost ~ z", data.assign(cost=data.cost * k), family=family, **OPTIONS)
        for k in (1, unit)
    )
    assert_allclose(scaled.params, plain.params * unit**power, rtol=1e-7)


def test_a_log_link_refuses_outcomes_that_statsmodels_would_clip(data):
    with pytest.raises(DataError, match="power of ten"):
        dtsurv.fit("I(cost / 1e17) ~ z", data, family=families.Gamma(links.Log()), **OPTIONS)


@pytest.mark.parametrize(
    "family",
    [
        families.Gamma(),
        families.InverseGaussian(),
        families.NegativeBinomial(links.NegativeBinomial(), 1.0),
    ],
    ids=lambda family: type(family).__name__,
)
@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")
def test_intervals_near_the_pole_of_a_link(data, family):
    results = dtsurv.fit("cost ~ z", data, family=family, **OPTIONS)
    pole = -results.params["Intercept"] / results.params["z"]
    row = results.get_prediction({"z": [0.99 * pole]}).summary_frame().iloc[0]
    assert 0 < row.ci_lower < row.predicted < row.ci_upper == np.inf
    with pytest.warns(dtsurv.DataWarning, match="family cannot have in 1 row"):
        results.predict({"z": [0, 1.5 * pole]})


BOUNDED = {
    "risk ratio": (families.Binomial(links.Log(), check_link=False), lambda z: 0.2 * 4**z),
    "risk difference": (
        families.Binomial(links.Identity(), check_link=False),
        lambda z: 0.1 + z / 2,
    ),
    "survival ratio": (families.Binomial(links.LogC(), check_link=False), lambda z: 1 - 0.8 / 4**z),
    "rate difference": (
        families.NegativeBinomial(links.Identity(), alpha=0.3),
        lambda z: 0.3 + z / 2,
    ),
}


@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
def test_links_that_can_leave_the_range_of_the_mean(name):
    (family, mean), rng = BOUNDED[name], np.random.default_rng(0)
    data = dtsurv.simulation.design("interval", width=1).sample(3000, rng)
    data["z"] = rng.random(3000)
    data["y"] = 1.0 * (rng.random(3000) < mean(data.z))
    results = dtsurv.fit("y ~ z", data, family=family, **OPTIONS)
    truth = np.polyfit([0, 1], family.link(mean(np.array([0.0, 1.0]))), 1)[::-1]
    for weights, params in (
        (results.weights, results.params),
        (np.ones(3000), results.uncorrected_params),
    ):
        known = smf.glm("y ~ z", data, family=family, var_weights=weights)
        assert_allclose(params, known.fit(truth, tol=1e-13).params, rtol=1e-5)
    assert (abs(results.params - truth) < 3 * results.bse).all()


@pytest.mark.parametrize("link", [links.Log(), links.Identity()], ids=["log", "identity"])
def test_a_maximum_at_the_end_of_the_range_is_refused(data, link):
    family = families.Binomial(link, check_link=False)
    with pytest.raises(ConvergenceError, match=r"mean reaches 1 in \d+ row.*risk ratios") as caught:
        dtsurv.fit("I((z > 0.5) | (ill > 0)) ~ z", data, family=family, **OPTIONS)
    assert "finite" not in str(caught.value)


def test_a_log_binomial_error_tells_a_risk_of_one_from_a_risk_of_zero(data):
    options = {"family": families.Binomial(links.Log()), **OPTIONS}
    with pytest.raises(ConvergenceError, match=f"reaches 1 in {(data.g == 'b').sum()} rows"):
        dtsurv.fit("I((g == 'b') | (ill > 0)) ~ g", data, **options)
    with pytest.raises(ConvergenceError, match=r"no finite coefficient of g\[T.b\]:"):
        dtsurv.fit("I(ill * (g == 'a')) ~ g", data, **options)


@pytest.mark.parametrize("parts", [{}, {"variance": lambda mean: mean}])
def test_a_mean_of_zero_under_a_square_root_is_refused(data, parts):
    family = altered(families.Poisson(links.Sqrt()), **parts)
    with pytest.raises(ConvergenceError, match="mean reaches 0 .* Use a log link"):
        dtsurv.fit("I(visits * (g == 'a')) ~ g", data, family=family, **OPTIONS)


@pytest.mark.parametrize("family", [families.Poisson(), families.Gamma(links.Log())])
def test_a_level_of_one_row_without_an_intercept(data, family):
    for row in range(6):
        lone = data.assign(lone=data.index == row)
        results = dtsurv.fit("cost ~ 0 + lone", lone, family=family, sampling_prob=0.5, time="x")
        assert results.fittedvalues[row] == pytest.approx(data.cost[row])


def test_an_outcome_that_the_terms_fix(data):
    results = dtsurv.fit("np.exp(1 + z) ~ z", data, family=families.Poisson(), **OPTIONS)
    assert_allclose(results.params, 1)


def test_an_exposure_is_found_by_name_in_new_data(data):
    results, new = fit("poisson", data), data.head().assign(span=2.0)
    assert_allclose(results.predict(new, exposure="span"), results.predict(new, exposure=2.0))


@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")
def test_a_time_that_was_rounded_down_is_noted_as_the_outcome(data):
    with pytest.warns(dtsurv.DataWarning, match="half a step too low"):
        fits = [dtsurv.fit("x ~ z", data, rounding="floor", **OPTIONS)]
    fits.append(dtsurv.fit("cost ~ z", data, rounding="floor", **OPTIONS))
    notes = [" ".join(str(results.summary()).split()) for results in fits]
    assert ["half a step too low" in note for note in notes] == [True, False]


@pytest.mark.parametrize("family", [families.Gamma(), families.Gaussian(links.InversePower())])
@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
def test_an_offset_under_an_inverse_link(family):
    rng = np.random.default_rng(0)
    data = dtsurv.simulation.design("interval").sample(600, rng)
    data = data.assign(z=rng.random(600), shift=3.0 * (rng.random(600) < 0.2))
    data["y"] = rng.gamma(20, 0.05 / (0.2 + 0.3 * data.z + data["shift"]))
    results = dtsurv.fit("y ~ z", data, family=family, offset="shift", **OPTIONS)
    known = smf.glm("y ~ z", data, family=family, offset=data["shift"], var_weights=results.weights)
    assert_allclose(results.params, known.fit([0.2, 0.3], tol=1e-13).params, rtol=1e-5)


def customised(name):
    """Defined here, so that no other process could import these classes."""

    class Guessing(links.Logit):  # its other derivatives, which it inherits, are wrong
        def __call__(self, p):
            return special.logit(np.clip((p - 0.1) / 0.9, 1e-9, 1 - 1e-9))

        def inverse(self, z):
            return 0.1 + 0.9 * special.expit(z)

        def deriv(self, p):
            return 0.9 / ((p - 0.1) * (1 - p))

    class Overdispersed(families.Poisson):  # likewise its deviance
        def __init__(self):
            super().__init__()
            self.variance = families.varfuncs.mu_cubed

    return {
        "function": ("visits", altered(families.Poisson(), variance=lambda m: m + m**2.5)),
        "link": ("ill", families.Binomial(Guessing())),
        "family": ("visits", Overdispersed()),
        "distribution": ("ill", families.Binomial(altered(links.Probit(), dbn=stats.t(2)))),
        "cdf": ("ill", families.Binomial(links.CDFLink(stats.laplace), check_link=False)),
    }[name]


@pytest.mark.parametrize("name", ["function", "link", "family", "distribution", "cdf"])
def test_customised_parts_are_used_as_in_statsmodels(data, name):
    outcome, family = customised(name)

    def fit(**options):
        return dtsurv.fit(f"{outcome} ~ z", data, family=family, **OPTIONS, **options)

    results, groups = fit(), np.arange(120) % 3
    known = smf.glm(f"{outcome} ~ z", data, family=family, var_weights=results.weights)
    assert_allclose(results.params, known.fit(tol=1e-11, tol_criterion="params").params, 1e-7)
    slopes = [
        np.subtract(*(fit(freq_weights=1 + h * (groups == k)).params for h in (1e-4, -1e-4))) / 2e-4
        for k in range(3)
    ]
    with pytest.warns(dtsurv.DataWarning, match="3 clusters"):
        assert_allclose(fit(cluster=groups).cov_params(), np.transpose(slopes) @ slopes, 1e-5)
    mean, linear = (results.get_prediction({"z": [1]}, which=k) for k in ("mean", "linear"))
    assert_allclose(mean.se, linear.se / family.link.deriv(mean.predicted), 1e-6)
    assert fit(cov_type="bootstrap", n_boot=5, rng=0).n_discarded == 0
    family.link = links.Log()  # too late to matter
    for same in (results, pickle.loads(pickle.dumps(results))):
        assert_allclose(same.predict({"z": [1]}), mean.predicted)


def test_a_customised_family_is_saved_with_its_code(data, tmp_path):
    results = dtsurv.fit("ill ~ z", data, family=customised("link")[1], **OPTIONS)
    results.save(tmp_path / "fit", remove_data=True)
    code = "import dtsurv, sys; print(dtsurv.load(sys.argv[1]).predict({'z': [1]}).item())"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit"])
    assert float(printed) == pytest.approx(results.predict({"z": [1]}).item())
    results.model._family._family["python"] = "cpython-27"
    foreign = pickle.loads(pickle.dumps(results))
    assert "Guessing" in str(foreign.summary())
    with pytest.raises(ValueError, match="another version of Python. Refit"):
        foreign.predict({"z": [1]})


def test_the_summary_names_a_changed_variance(data):
    assert "Power(power=2)" in str(fit("quasi", data).summary())
    assert "Variance function" not in str(fit("poisson", data).summary())


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"weights": np.sqrt}, r"weights\(\) of its own"),
        ({"fitted": np.exp}, r"fitted\(\) of its own"),
        ({"variance": lambda mean: mean * np.arange(1, 121)}, "a value for each row"),
    ],
)
def test_a_change_that_would_be_ignored_is_refused(data, parts, message):
    with pytest.raises(ValueError, match=message):
        dtsurv.fit("visits ~ z", data, family=altered(families.Poisson(), **parts), **OPTIONS)


@pytest.mark.parametrize("terms", ["z + g", "0 + z", "0 + g + z"])
@pytest.mark.parametrize("is_linear", [False, True])
def test_predictions_and_degrees_of_freedom_have_statsmodels_names(data, terms, is_linear):
    formula, family = f"x ~ {terms}", families.Poisson()
    if is_linear:
        results = dtsurv.IPWLinear.from_formula(formula, data, sampling_prob=1).fit()
        known = smf.ols(formula, data).fit(cov_type="HC0")
    else:
        results = dtsurv.fit(formula, data, family=family, time="x", sampling_prob=1)
        known = smf.glm(formula, data, family=family).fit(cov_type="HC0", tol=1e-12)
    found, expected = (fit.get_prediction(data.head()) for fit in (results, known))
    for name in ("predicted_mean", "se_mean", "var_pred_mean"):
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-6)
    frame, table = found.summary_frame(alpha=0.1), expected.summary_frame(alpha=0.1).iloc[:, :4]
    assert list(frame) == ["predicted", "se", "ci_lower", "ci_upper", *table]
    assert_allclose(frame, np.tile(table, 2), 1e-6)
    lean = pickle.loads(pickle.dumps(results))
    lean.remove_data()
    for same in (results, pickle.loads(pickle.dumps(lean))):
        assert (same.df_model, same.df_resid) == (known.df_model, known.df_resid)
