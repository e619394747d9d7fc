"""results.bootstrap, the weights, and other packages' tables."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import dtsurv
from dtsurv import DataError, ResamplingWarning

from ..catalogue import contract_data
from ..saving import without_rows

LIMITS = {"u": "u", "v": "v"}


def mean(rows, weights):
    return np.average(rows.x, weights=weights)


@pytest.fixture(scope="module")
def npmle():
    return dtsurv.fit("x ~ 1", contract_data(), **LIMITS)


@pytest.mark.parametrize("plan", ["simple", "weighted"])
@pytest.mark.parametrize(
    "options",
    [{}, {"freq_weights": "z + 4"}, {"survey_weights": "z + 4", "rounding": "floor"}],
    ids=str,
)
def test_each_resample_gets_its_own_npmle(plan, options):
    data = contract_data().set_axis([f"id{k}" for k in range(120)])
    results, seen = dtsurv.fit("x ~ 1", data, **LIMITS, **options), []

    def keep(rows, weights):
        seen.append((rows, weights))
        return mean(rows, weights)

    drawn = results.bootstrap(keep, resample=plan, n_boot=4, rng=0)
    assert drawn.params["value"] == pytest.approx(results.mean() - 0.5 * ("rounding" in options))
    for (rows, weights), value in zip(seen[1:], drawn.draws["value"], strict=True):
        assert rows.index.equals(weights.index) and rows.index.is_unique
        assert rows.equals(data.loc[rows.index.get_level_values(0)].set_axis(rows.index))
        assert value == mean(rows, weights)
        if plan == "simple" and "freq_weights" not in options:
            refit = dtsurv.fit("x ~ 1", rows, **LIMITS, **options)
            relative = weights / refit.weights / (rows.z + 4 if options else 1)
            assert len(rows) == 120
            assert_allclose(relative, 1)


def test_a_statsmodels_fit_gets_the_errors_of_ipw_linear(npmle):
    def wls(rows, weights):
        return smf.wls("x ~ z", rows, weights=weights).fit()

    linear = dtsurv.IPWLinear.from_formula("x ~ z", contract_data(), **LIMITS).fit()
    drawn = npmle.bootstrap(wls, resample="weighted", n_boot=60, rng=0)
    assert_allclose(drawn.params, linear.params)
    assert_allclose(drawn.bse, linear.bse, rtol=0.3)
    assert drawn.t_test("z = 0").pvalue == pytest.approx(drawn.pvalues["z"])
    assert "estimate" in str(drawn.summary())
    assert linear.bootstrap(mean, n_boot=9, rng=0).draws.equals(
        npmle.bootstrap(mean, n_boot=9, rng=0, n_jobs=2).draws
    )


@pytest.mark.parametrize(
    ("wrap", "labels"),
    [
        (lambda m: [m, 2 * m], ["0", "1"]),
        (lambda m: {"a": m, "b": 2 * m}, ["a", "b"]),
        (lambda m: pd.DataFrame({"c": [m, 2 * m]}), ["0, c", "1, c"]),
    ],
)
def test_what_a_function_may_return(npmle, wrap, labels):
    drawn = npmle.bootstrap(lambda *both: wrap(mean(*both)), n_boot=5, rng=0)
    assert drawn.params.to_dict() == pytest.approx(
        dict(zip(labels, npmle.mean() * np.r_[1, 2], strict=True))
    )


def test_failures_are_counted_and_the_first_is_shown(npmle):
    def fragile(rows, weights):
        if 0 not in rows.index:
            raise KeyError("the first row")
        return {"mean": mean(rows, weights)} if 1 in rows.index else {"other": np.nan}

    with pytest.warns(ResamplingWarning, match=r"failed in \d+ of 30 .* first error: ") as caught:
        drawn = npmle.bootstrap(fragile, n_boot=30, rng=0)
    assert 10 < drawn.n_failed <= drawn.n_discarded == 30 - len(drawn.draws)
    assert drawn.first_error in str(caught[0].message)
    assert drawn.first_error.startswith(("KeyError", "its labels differ"))
    with pytest.raises(DataError, match="too few .* no finite value"):
        npmle.bootstrap(lambda rows, _: 1 if rows.index.nlevels == 1 else np.nan, n_boot=9)
    with pytest.raises(ZeroDivisionError):
        npmle.bootstrap(lambda *_: 1 / 0)
    for bad in (lambda *_: None, lambda *_: "text", 3):
        with pytest.raises(TypeError, match="function must"):
            npmle.bootstrap(bad)


def test_where_the_rows_come_from():
    data = contract_data()
    data.loc[4, "u"], before = np.nan, data.copy()

    def spoil(rows, weights):
        value = np.average(rows.z, weights=weights)
        rows["z"] = 0
        return value

    options, kept = {"n_boot": 5, "rng": 0}, data.query("g == 'a'")
    fits = [
        dtsurv.fit("x ~ 1", data, subset="g == 'a'", **LIMITS).bootstrap(spoil, **options),
        dtsurv.fit("x ~ 1", pl.from_pandas(kept), **LIMITS).bootstrap(spoil, **options),
    ]
    plain = dtsurv.DoubleTruncNPMLE(kept.x, u=kept.u, v=kept.v).fit()
    fits.append(plain.bootstrap(spoil, data=data[::-1], **options))
    assert_allclose([fit.draws for fit in fits], [fits[0].draws] * 3)
    assert data.z.equals(before.z)
    assert plain.bootstrap(mean, **options).params.item() == pytest.approx(plain.mean())
    with pytest.raises(DataError, match="data has 120 rows"):
        plain.bootstrap(spoil, data=pl.from_pandas(data))


def test_a_function_may_align_by_label(npmle):
    def by_label(rows, weights):
        return (rows.x[rows.z > 0] * weights).sum() / weights[rows.z > 0].sum()

    def by_position(rows, weights):
        return np.average(rows.x, weights=weights.to_numpy() * (rows.z > 0).to_numpy())

    assert_allclose(*(npmle.bootstrap(f, n_boot=9, rng=0).draws for f in (by_label, by_position)))


def test_data_for_a_model_from_arrays_or_a_subset():
    data = contract_data().sample(frac=1, random_state=0)
    results = dtsurv.DoubleTruncNPMLE(data.x.values, u=data.u.values, v=data.v.values).fit()
    with pytest.raises(DataError, match="index of its own"):
        results.bootstrap(mean, data=data)
    drawn = results.bootstrap(mean, data=data.reset_index(drop=True), n_boot=3, rng=0)
    assert drawn.params.item() == pytest.approx(results.mean())

    data.index = data.index % 7
    results = dtsurv.fit("x ~ 1", data, subset="g == 'a'", **LIMITS)
    drawn = results.bootstrap(mean, data=data, n_boot=3, resample="weighted", rng=0)
    assert drawn.params.item() == pytest.approx(results.mean())


def test_bias_corrected_intervals_by_hand(npmle):
    drawn = npmle.bootstrap(lambda *both: np.exp(mean(*both)), interval="bc", n_boot=99, rng=0)
    draws = drawn.draws["value"]
    shift = stats.norm.ppf(((draws < drawn.params.item()).sum() + 0.5) / (len(draws) + 1))
    levels = stats.norm.cdf(2 * shift + stats.norm.ppf([0.05, 0.95]))
    assert_allclose(
        drawn.conf_int(0.1).iloc[0],
        np.interp(levels * (len(draws) + 1), 1 + np.arange(len(draws)), np.sort(draws)),
    )
    assert "bias-corrected" in str(drawn.summary())


def test_cox_results_have_weights(npmle):
    data = contract_data()
    assert_allclose(dtsurv.fit("x ~ z", data, **LIMITS).weights, npmle.weights)
    capped = dtsurv.fit("x ~ z", data, max_weight=2.5, **LIMITS)
    assert_allclose(capped.weights, npmle.weights.clip(upper=2.5))
    assert capped.bootstrap(lambda _, weights: weights.max(), n_boot=3).draws.max().item() <= 2.5
    given = dtsurv.fit("x ~ 1", data, model="conditional", **LIMITS)
    assert_allclose(1 / given.weights, npmle.cdf(data.v) - npmle.cdf(data.u - 1), rtol=1e-6)


@pytest.fixture(scope="module")
def regressions():
    data, options = contract_data(), LIMITS | {"rounding": "dates"}
    fits = [
        dtsurv.fit("x ~ z + g", data, model=model, **options) for model in ("ipw", "conditional")
    ]
    fits.append(dtsurv.fit("x ~ z", data, family="weibull", **options))
    fits.append(dtsurv.IPWLinear.from_formula("x ~ z", data, **options).fit())
    fits.append(
        dtsurv.fit("I(g == 'a') ~ z", data, time="x", family=sm.families.Binomial(), **options)
    )
    lean = dtsurv.IPWLinear.from_formula("np.log(x) ~ z", data, **options).fit()
    return [*fits, without_rows(lean), without_rows(fits[2])]


def assert_shows(table, fits, digits):
    for fit in fits:
        assert f"{fit.params['z']:.{digits}f}" in table
        assert f"({fit.bse['z']:.{digits}f})" in table


def test_summary_col(regressions):
    assert_shows(str(summary_col(regressions, stars=True)), regressions, 4)


def test_bootstrapped_values_keep_their_own_labels_in_tables(npmle):
    def line(rows, weights):
        return smf.wls("z ~ x", rows, weights=weights).fit()

    linear = dtsurv.IPWLinear.from_formula("x ~ z", contract_data(), **LIMITS).fit()
    for source in (npmle, linear):
        drawn = [source.bootstrap(function, n_boot=5, rng=0) for function in (line, mean)]
        table = summary_col(drawn, include_r2=False).tables[0]
        assert list(table) == ["z", "mean"]
        assert [label for label in table.index if label] == ["Intercept", "x", "value"]
        assert table.loc["x", "z"] == f"{drawn[0].params['x']:.4f}"


def test_a_seed_gives_one_answer_in_any_order_of_tied_rows():
    def centre(rows, weights):
        return np.average(rows.z, weights=weights)

    data = pd.concat([contract_data(), contract_data().eval("z = 2 * z + 1")], ignore_index=True)
    data = data.assign(tags=[[k] for k in range(240)], mixed=[(1, 2), 1] * 120)
    shuffled = data.sample(frac=1, random_state=0, ignore_index=True)
    first, second = (
        dtsurv.fit("x ~ 1", rows, **LIMITS).bootstrap(centre, n_boot=10, rng=0).draws
        for rows in (data, shuffled)
    )
    assert_allclose(first, second)


def test_data_whose_times_are_in_another_order_is_refused(npmle):
    data = contract_data()
    with pytest.raises(DataError, match="the model's times in another order"):
        npmle.bootstrap(mean, data=data.sort_values("z", ignore_index=True))
    holed = data.assign(x=data.x.mask(data.index == 5))
    with pytest.raises(DataError, match="the model's times in another order"):
        dtsurv.fit("x ~ 1", holed, **LIMITS).bootstrap(mean, data=holed[::-1].set_axis(data.index))
    doubled = npmle.bootstrap(mean, data=data.eval("x = 2 * x"), n_boot=3)
    assert_allclose(doubled.params, 2 * npmle.mean())


@pytest.mark.parametrize(
    "value",
    [
        [],
        "1.5",
        pd.Series(pd.to_timedelta([1], "D")),
        {"when": np.datetime64("2020")},
        {"a": [1, 2]},
    ],
)
def test_values_that_are_not_numbers_are_refused(npmle, value):
    with pytest.raises(TypeError, match="must return numbers"):
        npmle.bootstrap(lambda *_: value)


def test_masked_values_and_values_by_row(npmle):
    with pytest.raises(DataError, match="no finite value for 1"):
        npmle.bootstrap(lambda *_: np.ma.array([1, 2], mask=[False, True]))
    with pytest.raises(DataError, match="its labels differ from the sample's"):
        npmle.bootstrap(lambda _, weights: weights.iloc[:2], n_boot=5)


def test_stargazer(regressions):
    stargazer = pytest.importorskip("stargazer.stargazer")
    table = stargazer.Stargazer([*regressions, smf.ols("x ~ z", contract_data()).fit()])
    for text in (table.render_html(), table.render_latex()):
        assert_shows(text, regressions, 3)
        assert text.count("120") >= 7


def test_maketables(regressions):
    maketables = pytest.importorskip("maketables")
    table = maketables.ETable(regressions, coef_fmt="b:.3f \n (se:.3f)")
    assert_shows(table.df.to_string(), regressions, 3)
    assert "120" in table.make(type="tex")


def total(rows, weights):
    return weights.sum()


@pytest.mark.parametrize("plan", ["simple", "weighted"])
@pytest.mark.parametrize("formula", ["x ~ 1", "x ~ z"])
@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(120) // 2}, {"freq_weights": 2}])
def test_survey_weights_give_population_totals(plan, formula, options):
    data, how = contract_data(), {"resample": plan, "n_boot": 5, "rng": 0}
    plain, scaled = (
        dtsurv.fit(formula, data, **LIMITS, **options, survey_weights=k) for k in (1.0, 100.0)
    )
    drawn = pickle.loads(pickle.dumps(scaled)).bootstrap(total, **how)
    expected = 100 * options.get("freq_weights", 1) * plain.weights.sum()
    assert drawn.params["value"] == pytest.approx(expected)
    assert_allclose(drawn.draws, 100 * plain.bootstrap(total, **how).draws)


@pytest.mark.parametrize("copies", [1, 90], ids=["plain", "merged"])
def test_totals_keep_their_scale_when_rows_are_left_out(copies):
    data = pd.concat([contract_data()] * copies, ignore_index=True)
    data["w"] = 10 * (data.z + 4)
    data.loc[0, ["x", "u", "v", "w"]] = 500, 499, 501, 1e4
    options = {"survey_weights": "w", "on_failure": "largest_component"}
    results = dtsurv.fit("x ~ 1", data, **LIMITS, **options)
    drawn = results.bootstrap(total, n_boot=3, rng=0)
    assert drawn.params["value"] == pytest.approx((results.weights * data.w).sum())


def test_a_file_without_the_scale_of_its_survey_weights_says_so():
    results = dtsurv.fit("x ~ 1", contract_data(), **LIMITS, survey_weights=100.0)
    results._sampling_weights().sample.survey.scale = np.nan
    with pytest.warns(dtsurv.DataWarning, match="for totals, refit"):
        drawn = results.bootstrap(total, n_boot=3, rng=0)
    assert drawn.params["value"] == pytest.approx(results.weights.sum())
