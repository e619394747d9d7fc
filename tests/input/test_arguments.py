"""Arguments are read as they were meant, and only what is wrong is refused."""

import functools
import pickle
import types

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, DataWarning

LIMITS = {"u": "u", "v": "v"}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = dtsurv.simulation.design("interval", rho=1, width=1).sample(300, rng)
    return data.assign(
        z=rng.normal(size=300),
        stage=rng.integers(1, 4, 300),
        site=rng.choice(["a", "b"], 300).astype(object),
        bmi=np.where(rng.random(300) < 0.2, np.nan, rng.normal(25, 4, 300)),
    )


def survival(results, newdata, **options):
    return results.predict_survival(newdata, [0.5], **options).to_numpy()


@pytest.mark.parametrize("model", ["ipw", "conditional"])
@pytest.mark.parametrize("code", ["stage >= 2", "stage // 2", "z > z.median()", "pd.qcut(z, 2)"])
def test_strata_from_an_expression_are_computed_for_new_rows(data, model, code):
    data["s"] = eval(code, {"pd": pd}, dict(data.items()))
    expected = survival(dtsurv.fit("x ~ z", data, strata="s", model=model, **LIMITS), data)
    results = dtsurv.fit("x ~ z", data, strata=code, model=model, **LIMITS)
    rows = data.z > 0.5  # whose own median is another
    for restored in (results, pickle.loads(pickle.dumps(results))):
        assert_allclose(survival(restored, data.loc[rows, ["z", "stage"]]), expected[rows])
    results.remove_data()
    assert_allclose(survival(results, data[["z", "stage"]]), expected)
    with pytest.raises(DataError, match="newdata"):
        survival(results, data[["stage"]] if "z" in code else data[["z"]])


def test_computed_strata_are_not_read_from_the_column_of_their_name(data):
    new = {"z": [0.0], "stage": [1]}
    right = survival(dtsurv.fit("x ~ z", data, strata="stage >= 2", **LIMITS), new)
    from_arrays = dtsurv.IPWCox(data.x, data[["z"]], u=data.u, v=data.v, strata=data.stage >= 2)
    for results, label in [
        (dtsurv.fit("x ~ z", data, strata=data.stage >= 2, **LIMITS), False),
        (dtsurv.fit("x ~ z", data, strata=data.stage // 2, **LIMITS), 0),
        (from_arrays.fit(), False),
    ]:
        with pytest.raises(DataError, match="Pass strata="):
            survival(results, new)
        assert_allclose(survival(results, new, strata=[label]), right)
    assert_allclose(survival(from_arrays.fit(), {"z": [0.0], "stage": [False]}), right)
    pooled = dtsurv.fit("x ~ z", data, strata=data.stage.clip(upper=2), **LIMITS)
    assert_allclose(survival(pooled, new), right)


def test_several_columns_give_their_combinations(data):
    data.loc[:4, "site"] = None
    data["both"] = data.site + data.stage.astype(str)
    expected = dtsurv.fit("x ~ z", data, strata="both", **LIMITS)
    for strata in (["site", "stage"], ("site", "stage + 0"), data[["site", "stage"]]):
        results = pickle.loads(pickle.dumps(dtsurv.fit("x ~ z", data, strata=strata, **LIMITS)))
        assert results.n_dropped == 5
        assert_allclose(results.params, expected.params)
        assert_allclose(survival(results, data), survival(expected, data))
    assert_allclose(
        survival(results, {"z": [1.0]}, strata=("b", 2)),
        survival(expected, {"z": [1.0]}, strata="b2"),
    )
    assert ("b", 2) in results.baseline_cumhaz([0.5]).columns

    data["family"] = data.index % 40
    data["both"] = data.site + data.family.astype(str)
    by_pair, by_one = (
        dtsurv.fit("x ~ z", data, cluster=cluster, **LIMITS)
        for cluster in (["site", "family"], "both")
    )
    assert_allclose(by_pair.bse, by_one.bse)


@pytest.mark.filterwarnings("ignore:the total")
def test_a_nowcast_by_several_columns(data):
    results = dtsurv.fit("x ~ 1", data.assign(both=data.site + data.stage.astype(str)), **LIMITS)
    found = results.nowcast(by=["site", "stage"])
    assert found.index.tolist()[:2] == [("a", 1), ("a", 2)]
    assert_allclose(found, results.nowcast(by="both"))
    assert_allclose(results.fitted_counts(["site", "stage"]), results.fitted_counts("both"))
    results.plot_nowcast(["site", "stage"]).canvas.draw()
    results.plot_fit(["site", "stage"]).canvas.draw()


@pytest.mark.filterwarnings("ignore:the total")
def test_labels_are_not_matched_to_row_numbers(data):
    rows = data.sort_values("x")
    expected = dtsurv.fit("x ~ 1", rows, **LIMITS)
    x, u, v = rows[["x", "u", "v"]].to_numpy().T
    for results in (
        dtsurv.DoubleTruncNPMLE(x, u=u, v=v).fit(),
        pickle.loads(pickle.dumps(dtsurv.fit("x ~ 1", pl.from_pandas(rows), **LIMITS))),
    ):
        for call in (results.smooth, results.nowcast, results.fitted_counts):
            with pytest.raises(DataError, match="only numbered.*to_numpy"):
                call(rows.stage)
        assert_allclose(results.nowcast(rows.stage.to_numpy()), expected.nowcast("stage"))
    numbered = dtsurv.DoubleTruncNPMLE(data.x, u=data.u, v=data.v).fit()
    assert_allclose(numbered.smooth(rows.z).estimate, expected.smooth(data.z).estimate)


def fill(values, by):
    return values.where(values > 0, by)


class Imputer:
    def __call__(self, values):
        return fill(values, 25)

    transform = __call__


helpers = types.SimpleNamespace(impute=lambda values: fill(values, 25))
partial, imputer = functools.partial(fill, by=25), Imputer()
each = np.vectorize(lambda value: value if value > 0 else 25.0)


@pytest.mark.parametrize(
    "term",
    [
        "fill(bmi, 25)",
        "helpers.impute(bmi)",
        "partial(bmi)",
        "imputer(bmi)",
        "imputer.transform(bmi)",
        "each(bmi)",
        "bmi.pipe(partial)",
        "bmi.apply(lambda b: b if b > 0 else 25)",
    ],
)
def test_the_result_of_a_function_decides_what_is_missing(data, term):
    expected = dtsurv.fit("x ~ bmi", data.fillna(25), **LIMITS)
    results = dtsurv.fit(f"x ~ {term}", data, **LIMITS)
    assert results.nobs == 300
    assert_allclose(results.params, expected.params)
    assert dtsurv.fit("x ~ 1", data, freq_weights=f"np.ceil({term})", **LIMITS).n_dropped == 0
    complete = dtsurv.fit(f"x ~ {term}", data.dropna(), **LIMITS)
    assert_allclose(complete.predict({"bmi": [np.nan, 25]}), 25 * complete.params.iloc[0])


def test_a_function_that_takes_no_gaps_gets_the_complete_rows(data):
    def whole(values):
        return [int(value) for value in values]

    def centred(values):
        return values - np.mean(values.to_numpy())

    for term, same in (("whole(bmi)", "np.floor(bmi)"), ("centred(bmi)", "bmi")):
        results = dtsurv.fit(f"x ~ {term}", data, **LIMITS)
        expected = dtsurv.fit(f"x ~ {same}", data, **LIMITS)
        assert results.n_dropped == data.bmi.isna().sum()
        assert_allclose(results.params, expected.params)


@pytest.mark.parametrize(
    "term",
    [
        "np.maximum(z - 1, np.zeros(len(z)))",
        "np.maximum(z - 1, np.zeros(np.shape(z)))",
        "np.maximum(z - 1, [0] * len(z))",
        "np.maximum(z - 1, np.full(len(z), 0 * z.sum() / len(z)))",
        "np.column_stack([z - 1, np.zeros(np.size(z))]).max(axis=1)",
    ],
)
def test_the_number_of_rows_is_that_of_the_new_data(data, term):
    results = dtsurv.fit(f"x ~ {term}", data, **LIMITS)
    assert_allclose(results.predict({"z": [0.0, 3.0]}), [0, 2 * results.params.iloc[0]])


def test_a_mean_by_hand_is_still_that_of_the_fit(data):
    results = dtsurv.fit("x ~ I(z - z.sum() / len(z))", data, **LIMITS)
    assert_allclose(results.predict({"z": [data.z.mean()]}), 0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:No window leaves out")
def test_plain_numbers_beside_timedeltas_need_a_unit(data):
    timed = data.assign(v=pd.to_timedelta(7 * data.v, "D"))
    with pytest.warns(DataWarning, match="taken as days too.*unit="):
        dtsurv.ProductLimit(timed.x, v=timed.v)
    with pytest.warns(DataWarning, match="taken as days too"):
        dtsurv.ProductLimit.from_formula("v - x ~ 1", timed)
    expected = dtsurv.fit("x ~ 1", data, v="v").cdf(0.5)
    assert_allclose(dtsurv.fit("x ~ 1", timed, v="v", unit="weeks").cdf(0.5), expected)
    dtsurv.ProductLimit(timed.v, u=0)


def test_a_status_without_censoring_takes_every_option_of_the_npmle(data):
    options = {"survey_weights": "stage", **LIMITS}
    expected = dtsurv.fit("x ~ 1", data, **options)
    results = dtsurv.fit("x ~ 1", data.assign(died=1), status="died", **options)
    assert_allclose(results.summary_frame(), expected.summary_frame())
    whole = np.floor(10 * data[["x", "u", "v"]])
    floored = dtsurv.fit("x ~ 1", whole, status=1, rounding="floor", **LIMITS)
    assert isinstance(floored, dtsurv.DoubleTruncNPMLEResults)
    with pytest.raises(DataError, match="as censored.*TurnbullNPMLE"):
        dtsurv.DoubleTruncNPMLE(data.x, u=data.u, v=data.v, status=data.z > 0)


def test_an_option_of_another_call_names_that_call(data):
    limits = {"u": data.u, "v": data.v}
    for call, advice in [
        (lambda: dtsurv.diagnose("x ~ 1", data, survey_weights="stage"), "DoubleTruncNPMLE, "),
        (lambda: dtsurv.fit("x ~ z", data, within=(0, 1), **LIMITS), "option of DoubleTruncNPMLE"),
        (lambda: dtsurv.fit("x ~ 1", data, strata="site"), "of ConditionalCox, IPWCox"),
        (lambda: dtsurv.DoubleTruncNPMLE(data.x, given=0.2, **limits), "ProductLimit, Turnbull"),
        (lambda: dtsurv.ProductLimit(data.x, n_boot=9), r"DoubleTruncNPMLE\.fit"),
        (lambda: dtsurv.ProductLimit(data.x).fit(holes="keep"), r"fit\(\).*build the model"),
        (lambda: dtsurv.ProductLimit(data.x, by=data.site), r"dtsurv\.fit"),
        (lambda: dtsurv.TruncationGOF(data.x, cluster=1), r"^TruncationGOF\(\).*IPWCox"),
        (lambda: dtsurv.check_existence(data.x, status=1), "ProductLimit"),
        (lambda: dtsurv.rank_families("x ~ 1", data, strata="site"), "IPWCox"),
        (lambda: dtsurv.fit("x ~ 1", data, entry="u"), "Here that is u="),
        (lambda: dtsurv.fit("x ~ 1", data, freq_weight="stage"), "Did you mean 'freq_weights'"),
    ]:
        with pytest.raises(TypeError, match=advice):
            call()


def test_a_cause_picks_competing_risks(data):
    expected = dtsurv.CompetingRisks(data.x, cause=data.site, u=data.u, v=data.v).fit()
    assert_allclose(dtsurv.fit("x ~ 1", data, cause="site", **LIMITS).cif(0.5), expected.cif(0.5))


@pytest.mark.parametrize("model", [dtsurv.IPWCox, dtsurv.ConditionalCox, dtsurv.IPWLinear])
def test_a_spline_that_holds_a_constant(data, model):
    with pytest.raises(DataError, match='constraints="center"'):
        model.from_formula("x ~ cr(z, df=4)", data, **LIMITS).fit()
    model.from_formula("x ~ cr(z, df=4, constraints='center')", data, **LIMITS).fit()


@pytest.mark.parametrize("limit", ["v", "u"])
def test_limits_that_are_merely_far_out_are_only_noted(data, limit):
    far = (50 + data.z) * (1 if limit == "v" else -1)
    assert "No window leaves out" in str(dtsurv.fit("x ~ 1", data, **{limit: far}).summary())
