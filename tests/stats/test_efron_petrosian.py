import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dtsurv
from dtsurv import DataError, DataWarning, EfronPetrosianTest
from dtsurv.stats.efron_petrosian._slope_estimate import SlopeEstimate
from dtsurv.stats.efron_petrosian._tau_curve import TauCurve
from dtsurv.stats.efron_petrosian._tau_search import scan

from . import dense_efron_petrosian as dense

quietly = pytest.mark.filterwarnings("ignore::dtsurv.DataWarning")
LIMITS = ["u", "v", "uv"]


def survey(n, limits="u", seed=0):
    """A slope of 1, under limits that rise faster."""
    rng = np.random.default_rng(seed)
    w = rng.uniform(0, 2, 4 * n)
    data = pd.DataFrame({"x": w + rng.normal(size=4 * n), "w": w, "u": 1.5 * w - 2})
    return seen(data.assign(v=data.u + 3), limits).head(n)


def gridded(n, limits, seed=0):
    """Whole numbers, with many ties and many rows on a limit."""
    rng = np.random.default_rng(seed)
    w = rng.integers(0, 6, 4 * n)
    u = w - rng.integers(0, 5, 4 * n)
    x = w + rng.integers(-3, 4, 4 * n)
    data = pd.DataFrame({"x": x, "w": w, "u": u, "v": u + rng.integers(2, 8, 4 * n)})
    return seen(data, limits).head(n)


def seen(data, limits):
    absent = {name: end for name, end in (("u", -np.inf), ("v", np.inf)) if name not in limits}
    return data.assign(**absent).query("u <= x <= v")


def build(data, **options):
    return EfronPetrosianTest(data.x, data.w, u=data.u, v=data.v, **options)


def expected(data, limits, k, one_limit=dense.one_limit, **options):
    """Tau at a slope in tenths. On whole numbers this arithmetic is exact."""
    w = data.w.to_numpy()
    x, u, v = (10 * data[name].to_numpy() - round(10 * k) * w for name in "xuv")
    if limits == "uv":
        return dense.two_limits(x, w, u, v, **options)
    return one_limit(x, w, u, **options) if limits == "u" else -one_limit(-x, w, -v)


def figures(results):
    return [results.statistic, results.slope, *results.conf_int(), results.n_comparable]


@pytest.fixture
def bursts(dtda):
    """The Swift bursts of Yu et al. (2015, Table 1), from a folder beside DTDA's data."""
    path = Path(os.environ["DTSURV_DATA"]).parent / "csv" / "gamma_ray_bursts.csv"
    if not path.exists():
        (pytest.fail if os.environ.get("DTSURV_REQUIRE_DATA") else pytest.skip)(f"no {path}")
    return pd.read_csv(path)


def test_gamma_ray_bursts(bursts):
    # The figures are from dense sums over the risk sets.
    formula = "log_luminosity ~ np.log(1 + redshift)"
    results = EfronPetrosianTest.from_formula(formula, bursts, u="log_limit").fit()
    assert results.statistic == pytest.approx(4.686711, abs=5e-7)
    assert results.slope == pytest.approx(2.4246, abs=0.01)
    assert_allclose(results.conf_int(2 * stats.norm.sf(1)), [2.0443, 2.8237], atol=0.01)


@quietly
def test_by_hand():
    x, w, u = [1, 2, 3, 4], [1, 3, 2, 4], [0, 0, 1.5, 2.5]
    # Rows 1, 2 and 3 each have one other row at risk, the next; its w is larger, smaller, larger.
    results = EfronPetrosianTest(x, w, u=u).fit()
    assert results.statistic == pytest.approx((1 - 1 + 1) / np.sqrt(3))
    assert results.pvalue == pytest.approx(2 * stats.norm.sf(3**-0.5))
    assert results.n_comparable == 3
    # At k = 1, y is 0, -1, 1, 0 and the limits are -1, -3, -0.5, -1.5. Row 2 meets rows 1 and 4,
    # which cancel. Rows 1 and 4 then each have a risk set of 3, and meet row 3, which cancels too.
    assert results.tau(1) == 0
    # An upper limit of 2.5 on row 2 parts it from row 3, and leaves two concordant pairs.
    both = EfronPetrosianTest(x, w, u=u, v=[9, 2.5, 9, 9]).fit()
    assert both.statistic == pytest.approx(2 / np.sqrt(2))


@quietly
@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("draw", [survey, gridded])
def test_tau_is_that_of_the_definition(draw, limits):
    data, slopes = draw(70, limits), [-1.3, 0, 0.1, 0.5, 1, 1.2, 3]
    found = build(data).fit().tau(slopes)
    assert_allclose(found, [expected(data, limits, k) for k in slopes], atol=1e-12)
    # In tenths, and far from the origin of w, the same ties hold only up to rounding.
    tenths = data.assign(x=data.x / 10, u=data.u * 0.1, v=data.v * 0.1, w=data.w + 2000)
    assert_allclose(build(tenths).fit().tau(np.divide(slopes, 10)), found, atol=1e-12)


@quietly
def test_limits_that_only_some_rows_have():
    data = gridded(70, "uv").astype(float)
    data.loc[data.index[::3], "u"], data.loc[data.index[::4], "v"] = -np.inf, np.inf
    assert_allclose(build(data).fit().tau([0, 0.7]), [expected(data, "uv", k) for k in (0, 0.7)])


@quietly
@pytest.mark.parametrize("limits", ["u", "uv"])
def test_open_lower_limits(limits):
    data, slopes = gridded(90, limits).query("x > u"), [0, 0.1, 0.5, 1]
    results = build(data, closed="right").fit()
    assert_allclose(
        results.tau(slopes), [expected(data, limits, k, left_open=True) for k in slopes]
    )
    assert results.statistic != build(data).fit().statistic
    assert results.corrected(1).model._sample.is_left_open
    assert results.sensitivity([1]).summary_frame().n_cut.item() == (data.x == data.u + 1).sum()


@quietly
@pytest.mark.parametrize("limits", ["u", "v"])
def test_the_variance_with_ties(limits):
    data = gridded(70, limits)
    found = build(data, correct_ties=True).fit().tau([0, 0.5])
    assert_allclose(found, [expected(data, limits, k, dense.one_limit_with_ties) for k in (0, 0.5)])


def test_heavy_ties_draw_a_warning():
    data = survey(150).assign(w=lambda d: 1.0 * (d.w > 1), u=-9 + np.arange(150) / 20)
    data = data.query("x >= u")
    with pytest.warns(DataWarning, match=r"variance \d+% too large.*correct_ties=True"):
        build(data).fit()
    assert "allows for ties" in str(build(data, correct_ties=True).fit().summary())


def test_without_limits_the_slope_is_theil_and_sens():
    for n in (12, 14):  # an even and an odd number of pairs
        data = survey(n, "")
        results = EfronPetrosianTest(data.x, data.w).fit()
        assert results.slope == pytest.approx(stats.theilslopes(data.x, data.w).slope, abs=1e-6)
    assert "nothing is corrected" in str(results.summary())


@pytest.mark.parametrize("limits", LIMITS)
def test_the_interval_is_where_tau_is_small(limits):
    results = build(survey(300, limits)).fit()
    for alpha in (0.05, 0.3):
        z, ends = stats.norm.isf(alpha / 2), results.conf_int(alpha)
        assert_allclose(results.tau([ends[0], results.slope, ends[1]]), [z, 0, -z], atol=0.01)
    assert results.conf_int()[0] < 1 < results.conf_int()[1]
    assert results.roots.tolist() == [results.slope]
    assert results.tau([[0, np.nan]]).shape == (1, 2)
    assert results.tau(0) == results.statistic


@quietly
@pytest.mark.parametrize("limits", LIMITS)
def test_order_weights_and_merging(limits):
    data = gridded(60, limits)
    counts = np.random.default_rng(0).integers(1, 400, 60)
    repeated = build(data.loc[data.index.repeat(counts)].sample(frac=1, random_state=0))
    assert repeated._sample.merged is not None
    weighted = build(data, freq_weights=counts).fit()
    assert_allclose(figures(repeated.fit()), figures(weighted), atol=1e-6)
    cuts = (r.sensitivity([1]).summary_frame().n_cut.item() for r in (repeated.fit(), weighted))
    assert len(set(cuts)) == 1
    few = counts % 3 + 1
    found = build(data, freq_weights=few).fit().tau(0.3)
    assert found == pytest.approx(expected(data.loc[data.index.repeat(few)], limits, 0.3))


def test_a_jump_of_gridded_data_is_found_exactly():
    results = build(gridded(3000, "u"), correct_ties=True).fit()
    assert (results.slope, *results.conf_int()) == (1, 1, 1)
    assert len(results.corrected().surv_times) == 7


@pytest.mark.parametrize("limits", ["u", "uv"])
def test_a_fit_needs_few_evaluations(limits, monkeypatch):
    slopes, sums = [], TauCurve.sums
    monkeypatch.setattr(TauCurve, "sums", lambda self, k: slopes.append(k) or sums(self, k))
    build(survey(5000, limits)).fit()
    assert len(slopes) == len(set(slopes)) <= 60


def test_a_pure_power_law_has_no_slope():
    rng = np.random.default_rng(0)
    w = rng.uniform(0, 2, 200)
    with pytest.warns(DataWarning) as caught:
        results = EfronPetrosianTest(2 * w + rng.exponential(size=200), w, u=2 * w).fit()
    text = " ".join(str(results.summary()).split())
    for words in ("several roots", "unbounded below and above"):
        assert words in text
        assert any(words in str(warning.message) for warning in caught)
    assert np.isnan(results.slope)
    assert results.conf_int() == (-np.inf, np.inf)
    with pytest.raises(DataError, match="no slope to remove"):
        results.corrected()
    results.plot().canvas.draw()


def test_bounds():
    model = build(survey(300))
    assert_allclose(figures(model.fit(bounds=(-1, 3))), figures(model.fit()), atol=0.01)
    with pytest.warns(DataWarning, match="no root from 3.000 to 4.000|is empty"):
        results = model.fit(bounds=(3, 4))
    assert np.isnan([results.slope, *results.conf_int()]).all()
    results.plot().canvas.draw()
    with pytest.warns(DataWarning, match="unbounded above"):
        assert model.fit(bounds=(0, model.fit().slope + 0.02)).conf_int()[1] == np.inf
    for bounds in ((1, 1), (0, None), (2, 1)):
        with pytest.raises(ValueError, match="bounds must be"):
            model.fit(bounds=bounds)


def test_a_curve_with_three_roots():
    def tau(k):
        return -12 * np.sin(np.pi * np.clip(k, -4.5, 4.5) / 3) * min(1, 4.4 / max(abs(k), 1)) ** 2

    for bounds in (None, (-5, 5)):
        grid = scan(tau, 0.1, 1, bounds)
        roots, slope = grid.roots(tau)
        assert_allclose(roots, [-3, 0, 3], atol=1e-3)
        pieces = grid.accepted(tau, 3)
        assert_allclose(pieces, roots[:, None] + np.arcsin([-0.25, 0.25]) * 3 / np.pi, atol=1e-3)
    estimate = SlopeEstimate(0, 1, 1, slope, roots, pieces, grid)
    assert "several roots" in estimate.diagnostics()[0].message
    assert (
        "not connected. Its ends span 3" in estimate.interval_diagnostics(pieces, 0.05)[0].message
    )


def test_a_slope_far_from_zero():
    data = survey(200)
    steep = data.assign(x=data.x + 1e6 * data.w, u=data.u + 1e6 * data.w)
    with pytest.warns(DataWarning, match="No pair is comparable at k = 0"):
        results = build(steep).fit()
    assert np.isnan([results.statistic, results.pvalue]).all()
    assert results.slope - 1e6 == pytest.approx(build(data).fit().slope, abs=0.01)
    with pytest.warns(DataWarning, match="little power"):
        build(data.assign(x=data.x + 2e4 * data.w, u=data.u + 2e4 * data.w)).fit()


@pytest.mark.parametrize("limits", LIMITS)
def test_corrected(limits):
    data = survey(300, limits)
    data.iloc[:5, data.columns.get_loc(limits[0])] = data.x[:5]  # rows on their limit
    results = build(data).fit()
    x, u, v = (data[name] - results.slope * data.w for name in "xuv")
    kind = dtsurv.DoubleTruncNPMLE if limits == "uv" else dtsurv.ProductLimit
    found, direct = results.corrected(), kind(x, u=u, v=v).fit()
    assert type(found) is type(direct)
    assert_allclose(found.summary_frame(), direct.summary_frame())
    assert "take the slope as known" in str(found.summary())
    assert results.corrected(-0.5).model.endog_names == "x + 0.5000 * w"
    if limits == "uv":
        passed = results.corrected(within=(-1, 1), method="self_consistency")
        assert passed.nobs == x.between(-1, 1).sum()
    else:
        assert results.corrected(given=0).nobs == (x > 0).sum()
    with pytest.raises(TypeError, match="freq_weights"):
        results.corrected(freq_weights=data.w)


@pytest.mark.parametrize(("limits", "limit"), [("u", None), ("v", None), ("uv", "v")])
def test_sensitivity(limits, limit):
    data, moved = survey(1000, limits), limit or limits
    analysis = build(data).fit().sensitivity([0.4, 0, -0.4], limit=limit, alpha=0.1)
    table = pickle.loads(pickle.dumps(analysis)).summary_frame()
    assert table.n_cut.max() > 0
    for shift, row in table.iterrows():
        kept = seen(data.assign(**{moved: data[moved] + shift}), limits)
        direct = build(kept).fit()
        assert (row.nobs, row.n_cut) == (len(kept), 1000 - len(kept))
        found = row[["statistic", "slope", "lower", "upper"]]
        assert_allclose(found, [direct.statistic, direct.slope, *direct.conf_int(0.1)])
    assert "cut" in str(analysis.summary())
    analysis.plot().canvas.draw()


def test_a_shift_that_cuts_every_row():
    results = build(survey(100)).fit()
    with pytest.warns(DataWarning, match="At shift=50: There is no estimate"):
        analysis = results.sensitivity([0, 50])
    assert analysis.summary_frame().n_cut.tolist() == [0, 100]
    assert "There is no estimate" in str(analysis.summary())
    analysis.plot().canvas.draw()
    with pytest.raises(ValueError, match="limit must be one of 'u'"):
        results.sensitivity([1], limit="v")
    with pytest.raises(ValueError, match="shift must be"):
        results.sensitivity([np.nan])


def test_without_the_rows():
    results = build(survey(100)).fit()
    before = figures(results), str(results.summary())
    results.remove_data()
    assert (figures(results), str(results.summary())) == before
    results.plot().canvas.draw()
    for call in (lambda: results.tau(1), lambda: results.conf_int(0.1), results.corrected):
        with pytest.raises(ValueError, match="remove_data"):
            call()


@quietly
def test_what_is_refused():
    data = survey(30)
    for terms in ("1", "w + u"):
        with pytest.raises(DataError, match="takes one covariate"):
            EfronPetrosianTest.from_formula(f"x ~ {terms}", data, u="u")
    with pytest.raises(DataError, match="one value in all rows"):
        build(data.assign(w=2)).fit()
    with pytest.raises(DataError, match="whole-number freq_weights"):
        build(data, freq_weights=np.full(30, 0.5))
    with pytest.raises(DataError, match="no comparable pairs"):
        build(data.assign(u=data.x, v=data.x)).fit()
    with pytest.raises(ValueError, match="correct_ties must be"):
        build(data, correct_ties="no")
