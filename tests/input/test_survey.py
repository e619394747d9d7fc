"""survey_weights= and cluster=, for every model that takes them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, DataWarning

from ..catalogue import contract_data
from ..records import visits

TIMES, PROFILE = [14, 17], {"z": [1]}
CENSORED = {"v": None, "status": "z != 1"}
DROPOUT = {"rounding": "floor", "censored_at": "anywhere"}


def of_curve(results):
    left = results.life_expectancy(13, until=19)
    return (
        np.r_[results.cdf(TIMES), results.mean(until=18), left.estimate],
        np.r_[results.cdf_se(TIMES), results.mean_se(until=18), left.se],
    )


def of_coefficients(results):
    return results.params.to_numpy(), results.bse.to_numpy()


def of_hazards(results):
    survival = results.get_prediction(PROFILE, t=TIMES)
    gap = results.life_expectancy(13, PROFILE, until=19, versus={"z": [-2]})
    return (
        np.r_[results.params, survival.predicted, gap.estimate],
        np.r_[results.bse, survival.se, gap.se],
    )


def of_density(results):
    frame = results.density(TIMES, bandwidth=2.0).summary_frame()
    return frame.iloc[:, 0].to_numpy(), frame.se.to_numpy()


def of_population(results):
    curve = results.population_curve()
    return curve.cdf(TIMES), curve.cdf_se(TIMES)


def linear(formula, data, **options):
    return dtsurv.IPWLinear.from_formula(formula, data, **options).fit()


CASES = {
    "npmle": ("x ~ 1", {}, of_curve),
    "npmle floor": ("x ~ 1", {"rounding": "floor"}, of_curve),
    "density": ("x ~ 1", {}, of_density),
    "left": ("x ~ 1", CENSORED, of_curve),
    "left floor": ("x ~ 1", {**CENSORED, **DROPOUT}, of_curve),
    "right floor": ("x ~ 1", {"u": None, "rounding": "floor"}, of_curve),
    "cox": ("x ~ z", {}, of_hazards),
    "cox floor": ("x ~ z", {"rounding": "floor", "weighting": "rennert"}, of_hazards),
    "cox tail": ("x ~ z", {"beyond": 0.2, "max_weight": 2.9}, of_hazards),
    "conditional": ("x ~ z", {"model": "conditional"}, of_hazards),
    "conditional floor": ("x ~ z", {**CENSORED, **DROPOUT}, of_hazards),
    "population": ("x ~ z", {"model": "conditional", "rounding": "floor"}, of_population),
    "linear": ("x ~ z", {"fit": linear}, of_coefficients),
    "weibull": ("x ~ z", {"family": "weibull", "rounding": "dates"}, of_hazards),
    "sef2": ("x ~ 1", {"family": "sef2", "rounding": "floor"}, of_coefficients),
}


def survey():
    rng = np.random.default_rng(5)
    return contract_data().assign(w=rng.uniform(1, 6, 120), family=rng.integers(0, 50, 120))


def run(name, data, **more):
    formula, options, numbers = CASES[name]
    options = {"u": "u", "v": "v", "rounding": "none"} | options | more
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "events occur right up|There are .* clusters|A few rows")
        return numbers(options.pop("fit", dtsurv.fit)(formula, data, **options))


@pytest.mark.parametrize("name", CASES)
def test_errors_are_the_sandwich_of_finite_differences(name):
    data = survey().assign(family=np.arange(120) % 6)
    moves = [
        [run(name, data.assign(w=data.w * (1 + h * (data.family == k))), survey_weights="w")[0]]
        for k in range(6)
        for h in (1e-3, -1e-3)
    ]
    up, down = np.reshape(moves, (6, 2, -1)).swapaxes(0, 1)
    expected = np.linalg.norm(up - down, axis=0) / 2e-3
    assert_allclose(run(name, data, survey_weights="w", cluster="family")[1], expected, rtol=2e-3)


@pytest.mark.parametrize("name", CASES)
def test_scale_order_and_repeats_change_nothing(name):
    data = survey().assign(n=np.arange(120) % 3 + 1)
    counted = run(name, data, survey_weights="w", freq_weights="n")
    repeated = data.loc[data.index.repeat(data.n)].sample(frac=1, random_state=0)
    assert_allclose(run(name, repeated, survey_weights="1e7 * w"), counted, rtol=1e-5)
    alone = run(name, repeated.assign(id=np.arange(240)), survey_weights="w", cluster="id")
    assert_allclose(alone, counted, rtol=1e-5)


@pytest.mark.parametrize("name", ["npmle", "left floor", "cox", "conditional", "weibull"])
def test_copies_within_a_cluster_add_no_information(name):
    data = survey()
    more = {"ties": "breslow"} if name == "cox" else {}
    once = run(name, data, survey_weights="w", cluster="family", **more)
    register = pd.concat([data] * 90, ignore_index=True)  # enough to be merged
    assert_allclose(run(name, register, survey_weights="w", cluster="family", **more), once, 1e-5)


# R's survival 3.5.3 on visits(): coxph(Surv(ceiling(time)) ~ z + dose, robust = TRUE, ...)
@pytest.mark.parametrize(
    ("options", "params", "bse"),
    [
        ({"cluster": "family"}, [-0.9426567874, 1.050648509], [0.2873937335, 0.4282075222]),
        ({"survey_weights": "w"}, [-0.803721986, 0.5512030309], [0.2803751103, 0.3648874223]),
        (
            {"cluster": "family", "survey_weights": "w"},
            [-0.803721986, 0.5512030309],
            [0.2978642882, 0.3819068057],
        ),
        (
            {"cluster": "family", "survey_weights": "w", "ties": "breslow"},
            [-0.6926486151, 0.460402166],
            [0.2752286096, 0.3458148907],
        ),
    ],
)
def test_cox_errors_are_coxphs_robust_ones(options, params, bse):
    results = dtsurv.fit("np.ceil(time) ~ z + dose", visits(), **options)
    assert_allclose([results.params, results.bse], [params, bse], rtol=1e-7)


def test_other_errors_are_rs_robust_ones():
    options = {"status": "status", "cluster": "family"}
    # survfit(Surv(entry, time, status) ~ 1, weights = w, cluster = family)
    curve = dtsurv.fit("time ~ 1", visits(), u="entry", survey_weights="w", **options)
    assert_allclose(curve.sf([2, 4, 6]), [0.6301832641, 0.4434391327, 0.186841494])
    assert_allclose(curve.cdf_se([2, 4, 6]), [0.09667598448, 0.08187995942, 0.05803958588])
    # survreg(Surv(time, status) ~ z + dose, cluster = family)
    weibull = dtsurv.fit("time ~ z + dose", visits(), family="weibull", **options)
    assert_allclose(weibull.bse[:3], [0.180999369, 0.1817905827, 0.2549601003], rtol=1e-5)


@pytest.mark.parametrize("limits", [{"u": "u", "v": "v"}, {"u": "u"}, {"v": "v"}], ids=str)
def test_the_whole_curve_is_close_to_exact_solves(limits):
    rng = np.random.default_rng(0)
    data = dtsurv.simulation.design("interval").sample(600, rng)
    data = data.assign(w=rng.lognormal(0, 0.5, 600), family=rng.integers(0, 300, 600))
    results = dtsurv.fit("x ~ 1", data, survey_weights="w", cluster="family", **limits)
    exact = results.cdf_se(results.surv_times[20:-20:35])
    assert_allclose(results.surv_prob_se[20:-20:35], exact, rtol=0.05)
    band, pointwise = results.conf_band().iloc[300], results.summary_frame().iloc[300]
    assert band.cdf_lower < pointwise.cdf_lower < pointwise.cdf_upper < band.cdf_upper
    assert "sandwich" in str(results.summary())
    results.remove_data()
    assert_allclose(results.cdf_se(results.surv_times[20:-20:35]), exact, rtol=0.05)


@pytest.mark.parametrize("plan", ["simple", "weighted"])
@pytest.mark.parametrize("name", ["npmle floor", "cox", "conditional", "linear"])
def test_resampling_draws_whole_clusters(name, plan):
    data = survey().assign(family=np.arange(120), x=lambda d: d.x)
    options = {"cov_type": "bootstrap", "resample": plan, "n_boot": 30, "rng": 0}
    formula, own, _ = CASES[name]
    own = {"u": "u", "v": "v", "survey_weights": "w", "cluster": "family"} | own
    own |= {"ties": "breslow"} if name == "cox" else {}

    def errors(rows, **options):
        if name == "linear":
            kept = {key: value for key, value in own.items() if key != "fit"}
            return dtsurv.IPWLinear.from_formula(formula, rows, **kept).fit(**options).bse
        results = dtsurv.fit(formula, rows, **own, **options)
        return results.cdf_se(TIMES) if formula == "x ~ 1" else results.bse

    once = errors(data, **options)
    twins = pd.concat([data] * 2).sample(frac=1, random_state=0)
    assert_allclose(errors(twins, **options), once, rtol=1e-5)
    assert_allclose(once, errors(data), rtol=0.45)


@pytest.mark.parametrize("cluster", [None, "family"])
def test_the_jackknife_leaves_out_one_unit(cluster):
    data, options = survey(), {"u": "u", "v": "v", "survey_weights": "w"}
    units = data.family if cluster else data.index
    left_out = [dtsurv.fit("x ~ 1", data[units != k], **options).cdf(15) for k in set(units)]
    results = dtsurv.fit("x ~ 1", data, cluster=cluster, cov_type="jackknife", **options)
    assert results.cdf_se(15) == pytest.approx(np.std(left_out) * np.sqrt(len(left_out) - 1))


def test_bad_weights_and_clusters_are_named():
    data, limits = survey(), {"u": "u", "v": "v"}
    with pytest.raises(DataError, match=r"survey_weights \('w'\) is negative .* \(label 3\)"):
        dtsurv.fit("x ~ 1", data.assign(w=data.w.mask(data.index == 3, -1)), survey_weights="w")
    with pytest.raises(DataError, match="is zero in all 120 rows"):
        dtsurv.fit("x ~ 1", data.assign(w=0), survey_weights="w")
    with pytest.raises(DataError, match="form 2 clusters"):
        dtsurv.fit("x ~ 1", data, cluster="g", **limits)
    with pytest.raises(DataError, match="form 4 clusters.* of 6 parameters need at least 7"):
        dtsurv.fit("x ~ C(z)", data, cluster="family % 4", **limits)
    with pytest.warns(DataWarning, match="There are 12 clusters"):
        dtsurv.fit("x ~ z", data, cluster="family % 12", **limits)
    with pytest.warns(DataWarning, match="There are 41 clusters, which by their sizes count as"):
        dtsurv.fit("x ~ 1", data, cluster=np.minimum(data.index, 40), **limits)
    gaps = data.assign(w=data.w.mask(data.index < 2, 0), family=data.family.mask(data.index == 9))
    assert dtsurv.fit("x ~ 1", gaps, survey_weights="w", cluster="family", **limits).n_dropped == 3


def test_what_needs_plain_rows_is_refused():
    data, options = survey(), {"u": "u", "v": "v", "survey_weights": "w"}
    with pytest.raises(ValueError, match='"obvious" draws each time anew'):
        dtsurv.fit("x ~ 1", data, cov_type="bootstrap", resample="obvious", **options)
    with pytest.raises(ValueError, match="nowcast counts independent rows"):
        dtsurv.fit("x ~ 1", data, **options).nowcast()
    fits = (dtsurv.fit(f"x ~ {terms}", data, model="conditional", **options) for terms in "z1")
    with pytest.raises(ValueError, match="not chi-squared"):
        next(fits).compare_lr_test(next(fits))


def test_fractional_counts_point_to_survey_weights():
    with pytest.warns(DataWarning, match=r"fractional in 1 row \(label 4\).*survey_weights="):
        dtsurv.fit("x ~ 1", survey(), u="u", freq_weights=np.where(np.arange(120) == 4, 1.5, 1))


def test_equal_weights_give_the_ordinary_band():
    # The sandwich's paths are drawn at a few dozen times, and the information's at all of them.
    data = pd.DataFrame({"x": np.random.default_rng(0).random(1000)})
    plain, weighted = (dtsurv.fit("x ~ 1", data, **more) for more in ({}, {"survey_weights": 2}))
    widths = [fit.conf_band().eval("cdf_upper - cdf_lower").iloc[500] for fit in (plain, weighted)]
    assert widths[1] == pytest.approx(widths[0], rel=0.02)
