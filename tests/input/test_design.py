"""From the user's table to a design matrix, at fit and at prediction."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401

import dtsurv
from dtsurv import DataError, DataWarning, IPWLinear

N = 150
LEVELS = ["low", "mid", "top", "best"]


def make_data(seed=0):
    rng = np.random.default_rng(seed)
    data = dtsurv.simulation.design("interval", rho=1, width=1).sample(N, rng)
    return data.assign(
        z=rng.normal(size=N),
        y=rng.random(N) + 0.5,
        k=rng.integers(1, 5, N),
        g=rng.choice(["a", "b", "c"], N).astype(object),
        o=pd.Categorical(rng.choice(LEVELS, N), LEVELS, ordered=True),
        b=rng.random(N) < 0.5,
        w=rng.integers(3_000_000, 5_000_000, N),
    )


@pytest.fixture
def data():
    return make_data()


def fit(terms, data, **options):
    return IPWLinear.from_formula(f"x ~ {terms}", data, u="u", v="v", eval_env=1, **options).fit()


def same(found, expected):
    assert found.nobs == expected.nobs
    assert_allclose(found.params, expected.params, rtol=1e-7)


# Each set of terms, and the columns in which it may meet missing values. statsmodels has no
# row-wise reading of one inside a comparison or a transform that learns, so those get none.
TERMS = {
    "z + y": "zy",
    "z * g": "zg",
    "0 + g + g:z": "zg",
    "C(k) + b": "",
    "C(k, Sum) * y": "y",
    "C(g, Treatment('b')) + np.log(y)": "gy",
    "C(g, levels=['c', 'a', 'b']) + I(z ** 2)": "gz",
    "o + C(k // 2)": "o",
    "C(o, Poly) + I(k ** 2)": "o",
    "I(o >= 'mid') + I(z > 0):y": "y",
    "o.cat.codes + Q('y')": "y",
    "center(z) + standardize(y)": "",
    "bs(z, df=4) + cr(y, df=3, constraints='center')": "",
    "pd.cut(z, [-1, 0, 1]) + y": "zy",
    "pd.qcut(y, 3) + C(np.digitize(z, [0, 1]))": "",
    "g.map({'a': 0, 'b': 1, 'c': 2})": "g",
    "g.map({'a': 0, 'b': 1}) + z": "gz",
    "C(g.map({'a': 'A', 'b': 'B'})) + z": "gz",
    "g.str.upper() + k.astype(str)": "",
    "I(g + k.astype(str) == 'a1') + np.where(b, 'yes', 'no')": "",
    "z.fillna(0) + z.isna()": "z",
    "np.where(b, z, y)": "zy",
    "I(z - z.mean()) + I(y / np.std(y))": "",
    "np.column_stack([z, y]) + I(k & 1)": "zy",
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("terms", TERMS)
def test_the_matrix_is_that_of_statsmodels(terms, seed):
    rng, data = np.random.default_rng(seed), make_data(seed)
    for name in TERMS[terms]:
        data[name] = data[name].mask(rng.random(N) < 0.1)
    labels = [rng.permutation(N), [f"id{k}" for k in rng.permutation(N)], 3 * np.arange(N)[::-1]]
    data = data.set_axis(labels[seed])
    expected = smf.ols(f"x ~ {terms}", data).data.orig_exog
    results = fit(terms, data)
    assert results.model.exog_names == expected.columns.tolist()
    assert results.fittedvalues.index.equals(expected.index)
    assert_allclose(results.model.exog, expected, atol=1e-12)
    assert results.n_dropped == N - len(expected)

    rows = rng.choice(N, 12, replace=False)
    predicted = (expected @ results.params).reindex(data.index).iloc[rows]
    for restored in (results, pickle.loads(pickle.dumps(results))):
        assert_allclose(restored.predict(data.iloc[rows]), predicted, atol=1e-10)
    assert_allclose(results.predict(data.iloc[rows].to_dict("list")), predicted, atol=1e-10)


@pytest.mark.parametrize("subset", [None, "y > 0.7"])
def test_outside_values_are_aligned_by_index(data, subset):
    data.loc[:5, "x"] = np.nan
    shuffled, pcs, other = data.sort_values("y"), data[["z", "y"]], data  # noqa: F841
    block, series = shuffled[["z", "y"]].to_numpy(), data.z  # noqa: F841

    def scaled(k):
        return data.z * k

    for outside, inside in [
        ("I(other.z * k)", "I(z * k)"),
        ("np.where(b, other['z'], 0)", "np.where(b, z, 0)"),
        ("center(series) + C(other.g)", "center(z) + C(g)"),
        ("scaled(k)", "I(z * k)"),
        ("pcs", "z + y"),
        ("block", "z + y"),
        ("pd.Series(np.asarray(z))", "z"),
    ]:
        same(fit(outside, shuffled, subset=subset), fit(inside, data, subset=subset))


def test_outside_values_come_from_new_data_at_prediction(data):
    pcs, mother = data[["z"]].assign(pc=data.y), data.assign(z=data.y)  # noqa: F841
    results = fit("pcs", data)
    assert_allclose(results.predict(pcs[::-1]), results.predict()[::-1])
    with pytest.raises(DataError, match="lacks the columns 'mother.z'"):
        fit("z + mother.z", data).predict(data)
    few = data.z[:100]  # noqa: F841
    with pytest.raises(DataError, match="few is aligned by index and has no value for 50 rows"):
        fit("I(few * k)", data)


def test_lookups_are_not_taken_for_columns(data):
    score, by_k = pd.Series({"a": 0.0, "b": 1.0, "c": 5.0}), np.arange(N) ** 0.5  # noqa: F841
    expected = fit("s + r", data.assign(s=data.g.map(score), r=data.k**0.5))
    for terms in (
        "g.map(score) + by_k[k]",
        "score.loc[g].to_numpy() + k.map(lambda z: by_k[z])",
        "np.array([score[z] for z in g]) + by_k.take(k)",
    ):
        results = fit(terms, data)
        same(results, expected)
        assert_allclose(results.predict(data[:3]), expected.predict()[:3])


def test_a_row_outside_the_bins_is_missing(data):
    results = dtsurv.fit("x ~ z + pd.cut(z, [-9, 0, 9])", data, u="u", v="v")
    assert results.predict({"z": [1.0, 20.0]}).isna().tolist() == [False, True]
    assert results.predict({"z": [20.0]}).isna().all()
    narrow = fit("pd.cut(z, [-1, 0, 1])", data)
    lost = (data.z.abs() > 1).sum()
    assert f"Dropped: {lost} rows (missing pd.cut(z, [-1, 0, 1]))" in str(narrow.summary())
    with pytest.raises(DataError, match=f"pd.cut.* is missing in {lost} rows"):
        fit("pd.cut(z, [-1, 0, 1])", data, missing="raise")


def test_missing_values_inside_comparisons_and_transforms_are_missing(data):
    holed = data.assign(z=data.z[10:], g=data.g[10:])
    for terms in ("I(z > 0)", "center(z)", "I(g == 'a')", "stats.zscore(z)", "bs(z, df=4)"):
        same(fit(terms, holed), fit(terms, data[10:]))
    mapped = fit("center(g.map({'a': 0, 'b': 1}))", data)
    same(mapped, fit("center(s)", data.assign(s=data.g.map({"a": 0, "b": 1}))))


def test_the_order_of_levels_holds_for_new_data(data):
    enum = pl.from_pandas(data).with_columns(pl.col("o").cast(pl.String).cast(pl.Enum(LEVELS)))
    expected = fit("I(o.cat.codes >= 1)", data).predict()
    for table in (data, enum):
        results = fit("I(o >= 'mid')", table)
        for newdata in (
            None,
            table,
            data.astype({"o": str}),
            data.astype({"o": str}).astype({"o": "category"}),
        ):
            assert_allclose(results.predict(newdata), expected)
    with pytest.raises(DataError, match="'worst' in 1 row.*expected levels"):
        results.predict({"o": ["low", "worst"]})


def cube(values):
    return values**3


def log_cube(values):
    return np.log(values**3)


def score(stage):
    return stage.astype(str).map({"1": 0, "2": 3, "3": 4, "4": 9}) + np.log(stage)


def last_digit(values):
    return np.array([int(f"{value}"[-1]) for value in values])


@pytest.mark.parametrize(
    "terms",
    [
        "I(w ** 3)",
        "I(w * w * w)",
        "np.log(np.power(w, 3))",
        "center(cube(w))",
        "I(w ** 3 > 6e19)",
        "I(k ** -1)",
        "log_cube(w)",
        "I(w ** 3 * g.str.len())",
        "np.where(w ** 3 > 6e19, 'large', 'small')",
        "pd.qcut(w ** 3, 3)",
    ],
)
def test_integers_do_not_overflow(data, terms):
    expected = fit(terms, data.astype({"w": float, "k": float}))
    results = fit(terms, data.astype({"w": "int32"}))
    same(results, expected)
    assert_allclose(results.predict(data), expected.predict())
    for row in range(12):
        assert_allclose(results.predict(data.iloc[[row]]), expected.predict().iloc[row])


def test_integers_stay_integers_where_that_matters(data):
    same(fit("last_digit(w)", data), fit("I(w % 10)", data))
    same(fit("score(k)", data), fit("s", data.assign(s=score(data.k))))
    same(
        fit("np.where(k.astype(str) == '2', np.log(k), 0)", data),
        fit("I(np.log(2) * (k == 2))", data),
    )
    results = fit("I(~b) + k.astype(str)", data)
    assert_allclose(results.predict(data.astype({"b": int, "k": float})), results.predict())


@pytest.mark.parametrize(
    "terms", ["z.rank()", "stats.zscore(z)", "I(z - z.groupby(g).transform('mean'))"]
)
def test_a_term_that_cannot_be_fixed_warns_for_other_rows(data, terms):
    results = fit(terms, data)
    assert_allclose(results.predict(data[::-1]), results.predict()[::-1], atol=1e-12)
    with pytest.warns(DataWarning, match="depends on the other rows"):
        results.predict(data[:20])


@pytest.mark.parametrize(
    "terms", ["I(z / z.std())", "pd.qcut(z, 3)", "stats.zscore(z)", "z.rank()"]
)
def test_terms_see_the_rows_that_weights_represent(data, terms):
    same(fit(terms, data, freq_weights="k"), fit(terms, data.loc[data.index.repeat(data.k)]))


def test_a_term_cannot_change_the_data_or_another_term(data):
    def spoil(values):
        values[:] = values**2
        return values

    same(fit("spoil(z) + z", data), fit("I(z ** 2) + z", data))
    pd.testing.assert_frame_equal(data, make_data())


def test_columns_may_have_the_names_of_functions(data):
    renamed = data.rename(columns={"z": "C", "y": "I"})
    same(fit("C + I(I ** 2) + C(g)", renamed), fit("z + I(y ** 2) + C(g)", data))
    with pytest.raises(DataError, match="no column 'type'"):
        fit("np.log(y) + type", data)


@pytest.mark.parametrize(
    "form", ["−{:.2f}", "({:.2f})", "{:.2f}-", "– {:.2f}", "-{:.1f}%", "-${:,.2f}", "<{:.3f}"]
)
def test_numbers_typed_in_other_ways_are_not_categories(data, form):
    typed = (data.z - 0.7).map(lambda z: f"{z:.2f}" if z > 0 else form.format(-z))
    with pytest.raises(DataError, match="'t' holds numbers as text") as error:
        fit("t", data.assign(t=typed))
    assert repr(typed[data.z < 0.7].iloc[0]) in str(error.value)


@pytest.mark.parametrize(
    "labels",
    [["<50", "50-64", "65+"], ["1-", "1+", "2-"], ["10%", "20%", "30%"], ["0", "<5", ">5"]],
)
def test_labels_with_digits_are_categories(data, labels):
    same(
        fit("t", data.assign(t=np.resize(labels, N))),
        fit("C(t)", data.assign(t=np.resize(labels, N))),
    )


def slopes(terms, data, **options):
    model = IPWLinear.from_formula(f"x ~ {terms}", data, u="u", v="v", eval_env=1, **options)
    return model.fit().params.to_numpy()


@pytest.mark.parametrize("size", [N, 400])
@pytest.mark.parametrize("subset", [None, "k > 1"])
def test_a_reference_table_is_passed_whole(data, size, subset):
    data = data.sample(frac=1, random_state=0)
    curve = pd.DataFrame({"at": np.linspace(-4, 4, size)}).assign(height=lambda t: t["at"] ** 3)
    data["right"] = np.interp(data.z, curve["at"], curve.height)
    results = fit("np.interp(z, curve['at'], curve.height)", data, subset=subset)
    assert_allclose(results.params, slopes("right", data, subset=subset))
    assert np.isfinite(results.predict({"z": [0.5]})).all()


@pytest.mark.parametrize(
    "terms", ["I(scores[key])", "I(scores.loc[key])", "scores.reindex(key)", "get(array, key)"]
)
def test_a_lookup_by_id_is_not_realigned(data, terms):
    def get(table, keys):
        return table[keys]

    data = data.assign(key=np.random.default_rng(0).permutation(N)).sample(frac=1, random_state=0)
    scores = pd.Series(data.z.to_numpy(), data.key.to_numpy()).sort_index()
    array = scores.to_numpy()  # noqa: F841
    assert_allclose(slopes(terms, data), slopes("z", data))


def test_an_argument_with_a_value_a_row_is_still_aligned(data):
    other, part = data.y * 2, data.sample(100, random_state=0)  # noqa: F841
    assert_allclose(slopes("np.where(b, z, other)", part), slopes("np.where(b, z, 2 * y)", part))


def test_an_index_is_not_aligned_with_row_numbers(data):
    data = data.sample(frac=1, random_state=0)[["x", "u", "v", "z"]]
    other = data.z  # noqa: F841
    for table in (pl.from_pandas(data), data.to_dict("list")):
        with pytest.raises(DataError, match="no row labels"):
            fit("other", table)
        with pytest.raises(DataError, match="no row labels"):
            fit("z", table, freq_weights=data.z.abs())


@pytest.fixture
def incomplete(data):
    rng = np.random.default_rng(1)
    return data.assign(m=data.z.mask(rng.random(N) < 0.2), n=data.y.mask(rng.random(N) < 0.3) - 1)


@pytest.mark.parametrize(
    ("code", "lacking"),
    [
        ("np.where(b, m > 0, n > 0)", "(b & m.isna()) | (~b & n.isna())"),
        ("np.where(b, m, n) > 0", "(b & m.isna()) | (~b & n.isna())"),
        ("(m > 0).where(b, n > 0)", "(b & m.isna()) | (~b & n.isna())"),
        ("(m > 0).mask(b, z > 0)", "~b & m.isna()"),
        (
            "np.select([b, k > 2], [m > 0, n > 0], False)",
            "(b & m.isna()) | (~b & (k > 2) & n.isna())",
        ),
        ("m > np.nanmean(m)", "m.isna()"),
        ("z > np.nanmean(m)", "z.isna()"),
        ("m.fillna(n) > 0", "m.isna() & n.isna()"),
        ("np.fmax(m, n) > 0", "m.isna() & n.isna()"),
        ("k.map({1: 0, 2: 1, 3: 1}) > 0", "k == 4"),
        ("m.notna() & (m > 0)", "z.isna()"),
    ],
)
def test_a_value_is_missing_just_where_it_depends_on_a_missing_one(incomplete, code, lacking):
    lacking = incomplete.eval(lacking, engine="python")
    results = fit(f"I({code})", incomplete)
    assert results.fittedvalues.index.equals(incomplete.index[~lacking])
    assert (results.predict(incomplete).isna() == lacking).all()
    assert dtsurv.fit("x ~ 1", incomplete, status=code).n_dropped == lacking.sum()


def test_functions_of_the_callers_and_missing_values(incomplete):
    def inner(a):
        return a.fillna(0)

    def outer(a):
        return inner(a) * 2

    def above_average(a):
        return a > np.nanmean(a)

    def half_careful(a, b):
        return a.fillna(0) / b > 0

    def impute(a):
        return a.fillna(a.mean())

    assert fit("outer(m)", incomplete).n_dropped == 0
    for terms in ("above_average(m)", "half_careful(m, n)"):
        with pytest.warns(DataWarning, match="is missing, into a class.*They are kept"):
            assert fit(terms, incomplete).n_dropped == 0
    with pytest.warns(DataWarning, match="depends on the other rows"):
        fit("impute(m)", incomplete).predict({"m": [np.nan, 20.0]})


def test_an_ordered_categorical_in_arrow_keeps_its_order(data, tmp_path):
    data.to_parquet(tmp_path / "data")
    in_arrow = pd.read_parquet(tmp_path / "data", dtype_backend="pyarrow")
    for terms in ("o", "I(o >= 'top')", "C(o, Poly)"):
        assert_allclose(slopes(terms, in_arrow), slopes(terms, data))


def test_calls_that_give_tuples_and_periods(data):
    data["day"] = pd.Timestamp("2000-06-01") + pd.to_timedelta(data.k * 366, "D")
    assert_allclose(slopes("C(day.dt.to_period('Y'))", data), slopes("C(k)", data))
    codes = "np.unique(k, return_inverse=True)[1]"
    assert_allclose(slopes(codes, data), slopes("I(k - 1)", data))


def test_a_grouped_term_on_integers(data):
    data["right"] = data.k - data.k.groupby(data.g).transform("mean")
    assert_allclose(slopes("I(k - k.groupby(g).transform('mean'))", data), slopes("right", data))


def test_a_summary_that_equals_the_number_of_rows_is_kept(data):
    data["key"] = np.arange(1, N + 1)
    results = fit("np.where(b, key, max(key)) + np.maximum(z, np.zeros(len(z)))", data)
    assert_allclose(results.predict(data[:20]), results.predict()[:20])


def test_failed_arithmetic_in_a_comparison_warns(data):
    negative = f"undefined .* in {(data.z < 0).sum()} rows"
    with pytest.warns(DataWarning, match=negative):
        fit("I(np.log(z) > -1)", data)
    with pytest.warns(DataWarning, match=negative):
        dtsurv.fit("x ~ 1", data, subset="np.sqrt(z) > 0.1")
    for guarded in ("np.where(z > 0, np.log(z) > -1, False)", "I((z > 0) & (np.log(z) > -1))"):
        same(fit(guarded, data), fit("I(z > np.exp(-1))", data))
