import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dtsurv
from dtsurv import AssumptionWarning, IPWCox, IPWLinear
from dtsurv.regression._ipw_weights import describe

pytestmark = pytest.mark.filterwarnings("ignore::dtsurv.WeightWarning")
unwarned = pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")


def cohorts(n=300, drift=0.0, spread=0.5, seed=0):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 2, 9 * n)
    z, y = rng.normal(size=(2, 9 * n))
    z += drift * u
    x, v = np.sqrt(rng.exponential(size=9 * n) / np.exp(z / 2)), u + 1 + spread * rng.random(9 * n)
    data = pd.DataFrame({"x": x, "u": u, "v": v, "z": z, "y": y, "g": rng.integers(0, 3, 9 * n)})
    return data.query("u <= x <= v")[:n].reset_index(drop=True)


def fit(data, formula="x ~ z + y", model=IPWCox, **options):
    return model.from_formula(formula, data, **{"u": "u", "v": "v", **options}).fit()


def assert_same(one, other):
    assert one.df == other.df
    assert one.statistic == pytest.approx(other.statistic, rel=1e-7)


def test_agrees_with_the_sums_written_out():
    data = cohorts().sort_values("x")
    data[["hu", "hv"]] = data[["u", "v"]].rank()
    data[["g1", "g2"]] = np.eye(3)[data.g][:, 1:]
    total, cov = np.zeros(8), np.zeros((8, 8))
    for _, block in data.groupby(np.arange(len(data)) // 8):
        block = block[(block.u <= block.x.min()) & (block.v >= block.x.max())]
        if len(block) > 1:
            block = block - block.mean()
            z, h = block[["z", "y", "g1", "g2"]].to_numpy(), block[["hu", "hv"]].to_numpy()
            total += (z.T @ h).ravel()
            cov += np.kron(z.T @ z, h.T @ h) / (len(block) - 1)
    test = fit(data, strata="g").window_test
    assert test.df == 8
    assert test.statistic == pytest.approx(total @ np.linalg.solve(cov, total))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 8))


def test_it_depends_only_on_the_span_of_the_columns():
    data = cohorts()
    expected = fit(data, strata="g").window_test
    assert_same(fit(data, "x ~ z + y + C(g)").window_test, expected)
    assert_same(fit(data, "x ~ 0 + C(g) + z + y", IPWLinear).window_test, expected)
    assert_same(fit(data, "x ~ I(z + 1e6) + I(1e-9 * (y - z))", strata="g").window_test, expected)


@unwarned
@pytest.mark.parametrize("digits", [1, 2, 9])
def test_order_counts_and_merging_change_nothing(digits):
    data = cohorts().round(digits)
    counts = np.random.default_rng(0).integers(1, 6, len(data))
    weighted = fit(data, freq_weights=counts, strata="g")
    repeated = data.loc[data.index.repeat(counts)].sample(frac=1, random_state=0)
    assert_same(fit(repeated, strata="g").window_test, weighted.window_test)
    distinct = repeated.assign(y=repeated.y + 1e-11 * np.arange(len(repeated)) / len(repeated))
    assert_same(fit(distinct, strata="g").window_test, weighted.window_test)


def test_limits_count_once_each():
    data = cohorts(spread=0)
    assert fit(data).window_test.df == 2
    assert fit(data.assign(v=data.v + 1e-3 * (data.g == 0))).window_test.df == 2
    assert fit(cohorts()).window_test.df == 4
    assert fit(cohorts(), u=None, sampling_prob=np.ones_like).window_test is not None


@pytest.mark.filterwarnings("ignore:No window leaves out")
def test_nothing_to_test():
    data = cohorts()
    for results in (
        fit(data, "x ~ 1"),
        fit(data, "x ~ 1", IPWLinear),
        fit(data, u=None, v=None, sampling_prob=np.exp),
        fit(data, u=0, v=9),
        fit(data, u="z - 9", v=None),  # it shuts out no time
        fit(data, sampling_prob=np.full(len(data), 0.5)),
        fit(data, freq_weights=np.full(len(data), 1e-3)),
    ):
        assert results.window_test is None
        assert "Window test" not in str(results.summary())


@pytest.mark.parametrize(
    ("model", "formula", "call"),
    [
        (IPWCox, "x ~ z", """dtsurv.fit('x ~ z', data, ..., model="conditional")"""),
        (IPWLinear, "np.log(x) ~ z", "DoubleTruncParametric.from_formula('x ~ z', data"),
    ],
)
@pytest.mark.parametrize("sampling_prob", [None, np.exp])
def test_the_warning_names_the_call(model, formula, call, sampling_prob):
    with pytest.warns(AssumptionWarning) as caught:
        results = fit(cohorts(drift=2), formula, model, sampling_prob=sampling_prob)
    (warning,) = (w for w in caught if w.category is AssumptionWarning)
    assert call in str(warning.message)
    assert warning.filename == __file__
    assert "seem to depend" in str(results.summary())
    assert f"{results.window_test.pvalue:.1e}" in dict(describe(results)[0]).values()


@pytest.mark.parametrize("number", [2, 100])
def test_strata_are_screened(number):
    data = cohorts(1000).query("x < 2")
    with pytest.warns(AssumptionWarning, match="covariates or strata"):
        results = fit(data, strata=pd.qcut(data.u, number, labels=False))
    assert results.window_test.df <= 2 * (2 + 31)


def test_one_odd_row_is_no_evidence():
    x = np.repeat([1.0, 2, 3], 200)
    odd = np.arange(600) == 599
    results = IPWLinear(x, np.c_[np.ones(600), odd], u=np.where(odd, 2, 0)).fit()
    assert results.window_test.pvalue > 0.1


@unwarned
def test_level_when_the_covariate_all_but_fixes_the_time():
    # A quick version of level_screen.py. The limits are 3 Monte Carlo errors wide.
    rng, source = np.random.default_rng(0), dtsurv.simulation.design("cox", sigma=0.01, width=0.1)
    fits = (
        fit(source.sample(150, rng), "x ~ z", IPWLinear, sampling_prob=np.exp) for _ in range(300)
    )
    assert 0.13 < np.mean([results.window_test.pvalue < 0.2 for results in fits]) < 0.27


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("is_old", [False, True])
def test_it_is_saved_and_old_files_compute_it(remove_data, is_old):
    results, file = fit(cohorts()), io.BytesIO()
    expected = results.window_test
    if is_old:
        results._weighting.is_screened, results._weighting.window_test = False, None
    results.save(file, remove_data=remove_data)
    file.seek(0)
    loaded = dtsurv.load(file)
    assert "Window test p-value" in str(loaded.summary())
    assert loaded.window_test == expected


def test_an_old_file_without_rows_does_not_pass_for_screened():
    results = fit(cohorts())
    results.remove_data()
    results._weighting.is_screened, results._weighting.window_test = False, None
    assert "Window test" not in str(results.summary())
    with pytest.raises(ValueError, match="needs the rows"):
        _ = results.window_test


def test_the_death_records_warn():
    folder = os.environ.get("DTSURV_DATA")
    path = Path(folder or "").parent / "csv" / "bunmd_counts.csv"
    if not folder or not path.exists():
        pytest.skip("needs bunmd_counts.csv in the folder csv beside DTSURV_DATA")
    options = {"u": "1988 - byear", "v": "2005 - byear", "freq_weights": "deaths"}
    with pytest.warns(AssumptionWarning, match="conditional"):
        results = fit(pd.read_csv(path), "dyear - byear ~ birthplace", **options)
    assert results.window_test.df == len(results.params)
    assert results.window_test.pvalue < 1e-100


def test_a_covariate_that_shows_where_in_its_step_a_time_lay_is_not_taken_for_dependence():
    exact = 10 * dtsurv.simulation.design("interval", width=0.4).sample(20_000, rng=0)
    options = {"u": "u", "v": "v", "rounding": "floor"}
    data = np.floor(exact).assign(within=exact.x % 1, cohort=exact.u)
    assert dtsurv.fit("x ~ within", data, **options).window_test.pvalue > 0.01
    with pytest.warns(dtsurv.AssumptionWarning):
        dtsurv.fit("x ~ cohort", data, **options)


@pytest.mark.parametrize("width", [1, 2])
def test_windows_too_narrow_to_have_inner_steps_are_still_screened(width):
    rng = np.random.default_rng(0)
    z, x = rng.integers(0, 2, 500_000), 8 * rng.beta(3, 3, 500_000)
    u = 12 * rng.random(500_000) ** np.where(z, 2, 0.5) - 2
    data = np.floor(pd.DataFrame({"x": x, "u": u, "v": u + width, "z": z}).query("u <= x <= v"))
    with pytest.warns(dtsurv.AssumptionWarning):
        dtsurv.fit("x ~ z", data, u="u", v="v", rounding="floor", on_failure="largest_component")
