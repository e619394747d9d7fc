import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dtsurv
from dtsurv import DoubleTruncNPMLE
from dtsurv.simulation import design

from .. import dense


def fit(data, **options):
    return dtsurv.fit("x ~ 1", u="u", v="v", data=data, **options)


def test_worked_by_hand():
    # Two windows hold both times and one holds only x = 2, which says nothing. So F is the ECDF
    # of the first two rows, the windows get K in the ratio 1 : 1 : 2, and the variance is p q / 2.
    results = DoubleTruncNPMLE([1, 2, 2], u=[1, 0, 2], v=[2, 5, 3]).fit()
    assert_allclose(results.cdf([0.9, 1, 1.9, 2]), [0, 0.5, 0.5, 1])
    assert_allclose(
        results.sampling_prob([-1, 0, 1, 2, 2.5, 3, 3.1, 6]), [0, 0.25, 0.5, 1, 0.75, 0.75, 0.25, 0]
    )
    assert_allclose(results.weights, [2, 1, 1])
    assert_allclose(results.cumhaz([0, 1, 2]), [0, 0.5, 1.5])
    assert_allclose(results.cdf_se([0, 1, 2]), [0, np.sqrt(1 / 8), 0])
    assert_allclose([results.prob_observed, results.effective_nobs], [0.75, 8 / 3])
    assert_allclose([results.mean(), results.mean_se()], [1.5, np.sqrt(1 / 8)])
    assert_allclose(results.llf, 2 * np.log(0.5))
    assert_allclose(results.truncation_cdf([1, 1, 2], [2, 5, 3]), [0.25, 0.5, 0.75])
    assert_array_equal(results.quantile([0, 0.5, 0.51, 1]), [1, 1, 2, 2])


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_the_dense_solver(seed):
    rng = np.random.default_rng(seed)
    x, u, v = dense.connected_sample(rng, int(rng.integers(4, 80)))
    weight = rng.exponential(size=len(x)) + 0.05 if seed % 2 else None
    slow = dense.Npmle(x, u, v, weight)
    results = DoubleTruncNPMLE(x, u=u, v=v, freq_weights=weight).fit()
    assert_allclose(results.cdf(slow.t), slow.cdf, atol=1e-8)
    assert_allclose([results.llf, results.prob_observed], [slow.llf, slow.alpha], rtol=1e-8)
    assert_allclose(results.surv_prob_se, slow.cdf_se(), atol=1e-7)
    assert_allclose(results.cdf_se(slow.t[:3]), slow.cdf_se()[:3], atol=1e-7)
    assert_allclose(results.mean_se() ** 2, slow.covariance(slow.t[None])[0, 0], rtol=1e-6)
    assert_allclose(results.weights, 1 / slow.G[slow.rank], rtol=1e-7)
    grid = np.arange(x.min() - 3, x.max() + 3, 0.5)
    assert_allclose(
        results.sampling_prob(grid), slow.window_prob @ dense.coverage(grid, u, v), atol=1e-8
    )
    below = (u[:, None] <= grid) & (v[:, None] <= grid[::-1])
    assert_allclose(results.truncation_cdf(grid, grid[::-1]), slow.window_prob @ below, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "change",
    [lambda t: t * 86400, lambda t: t / 365.25e6, lambda t: t + 1.7e9, np.exp, lambda t: t**9],
    ids=["seconds", "tiny", "shifted", "exp", "ninth power"],
)
def test_row_order_and_monotone_changes_of_time_do_not_matter(seed, change):
    rng = np.random.default_rng(seed)
    x, u, v = dense.connected_sample(rng, 60)
    order = rng.permutation(60)
    plain = DoubleTruncNPMLE(x, u=u, v=v).fit()
    changed = DoubleTruncNPMLE(change(x[order]), u=change(u[order]), v=change(v[order])).fit()
    assert_allclose(changed.summary_frame(), plain.summary_frame(), atol=1e-8)
    assert_allclose(changed.weights, plain.weights.to_numpy()[order], rtol=1e-7)


def test_reversing_time_mirrors_the_estimate(aids):
    mirrored = DoubleTruncNPMLE(-aids.x, u=-aids.v, v=-aids.u).fit()
    assert_allclose(mirrored.sf([-60.5, -20.5]), fit(aids).cdf([60.5, 20.5]), atol=1e-9)


def test_without_limits_it_is_the_ecdf_with_binomial_errors():
    x = np.random.default_rng(0).integers(0, 30, 200)
    results = DoubleTruncNPMLE(x).fit()
    frame = results.summary_frame()
    assert_allclose(frame.cdf, frame.ecdf, atol=1e-12)
    assert_allclose(frame.cdf_se, np.sqrt(frame.cdf * frame.sf / 200), atol=1e-12)
    assert_allclose([results.mean(), results.mean_se()], [x.mean(), x.std() / np.sqrt(200)])


@pytest.mark.parametrize("x", [[3.0], [3.0, 3.0]])
def test_one_distinct_time(x):
    results = DoubleTruncNPMLE(x, u=0, v=5).fit()
    assert (results.cdf(3), results.cdf_se(3), results.mean_ci()) == (1, 0, (3, 3))
    assert "50%" in str(results.summary())
    assert results.conf_band().shape == (1, 6)


def test_scalars_and_arrays_keep_their_shape(aids):
    results = fit(aids)
    for method in ("cdf", "sf", "cumhaz", "cdf_se", "sampling_prob", "truncation_cdf", "quantile"):
        function = getattr(results, method)
        assert type(function(0.5)) is float
        assert function(np.full((2, 3), 0.5)).shape == (2, 3)
        assert function([]).shape == (0,)
        assert np.isnan(function(np.nan))
    assert results.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert results.summary_frame([np.nan, 5]).isna().all(axis=1).tolist() == [True, False]
    with pytest.raises(ValueError, match="between 0 and 1"):
        results.quantile(50)
    with pytest.raises(ValueError, match="alpha"):
        results.summary(alpha=95)
    with pytest.raises(dtsurv.DataError, match="timedelta"):
        results.cdf(pd.Timedelta(3, "D"))


def test_returned_arrays_are_the_callers_to_change(aids):
    results = fit(aids)
    before = results.summary_frame()
    for array in (results.surv_times, results.surv_prob, results.surv_prob_se, results.model.endog):
        array[:] = -1
    pd.testing.assert_frame_equal(results.summary_frame(), before)


def test_intervals_are_nested_and_within_bounds(aids):
    results = fit(aids)
    wide, narrow, band = (
        results.summary_frame(),
        results.summary_frame(alpha=0.2),
        results.conf_band(),
    )
    order = [0, wide.cdf_lower, narrow.cdf_lower, wide.cdf, narrow.cdf_upper, wide.cdf_upper, 1]
    assert all(np.all(a <= b + 1e-12) for a, b in zip(order, order[1:]))  # noqa: B905, RUF007
    inner = (wide.ecdf > 0.05) & (wide.ecdf < 0.95)
    assert (band.cdf_lower < wide.cdf_lower)[inner].all()
    assert (band.cdf_upper > wide.cdf_upper)[inner].all()
    lower, upper = results.quantile_ci(0.25)
    assert lower == wide.index[wide.cdf_upper >= 0.25][0]
    assert upper == wide.index[wide.cdf_lower >= 0.25][0]


def test_intervals_and_band_cover():
    # A quick version of coverage_npmle.py. The limits are 3 Monte Carlo errors wide.
    rng, hits = np.random.default_rng(0), []
    for _ in range(150):
        results = fit(
            design("interval", rho=1, width=0.5).sample(200, rng), on_failure="largest_component"
        )
        row, band = results.summary_frame([0.5]).iloc[0], results.conf_band()
        intervals = [(row.cdf_lower, row.cdf_upper), results.quantile_ci(0.5), results.mean_ci()]
        inside = band.cdf_lower.le(band.index).all() and band.cdf_upper.ge(band.index).all()
        hits.append([*(lower <= 0.5 <= upper for lower, upper in intervals), inside])
    assert (np.mean(hits, axis=0) > 0.895).all()


def test_within_is_the_fit_of_the_rows_in_range(aids):
    results = fit(aids, within=(10, 60))
    assert_allclose(results.summary_frame(), fit(aids.query("10 <= x <= 60")).summary_frame())
    assert "conditional on 10 <= x <= 60" in str(results.summary())
    assert results.n_dropped == (~aids.x.between(10, 60)).sum()
    assert fit(aids, within=(None, 60)).surv_times[[0, -1]].tolist() == [0, 60]
    with pytest.raises(dtsurv.DataError, match="from 0 to 89"):
        fit(aids, within=(100, 200))
    with pytest.raises(ValueError, match="lo <= hi"):
        fit(aids, within=(60, 10))


def test_largest_component_says_that_it_is_conditional(aids):
    data = pd.concat([aids, pd.DataFrame({"x": [200], "u": [150], "v": [204]}, index=["far"])])
    results = fit(data, on_failure="largest_component")
    assert_allclose(results.surv_prob, fit(aids).surv_prob)
    assert results.existence.status == "not_unique"
    assert "far" not in results.weights.index
    assert "conditional on the largest" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("method", ["newton", "self_consistency"])
def test_stopping_short_raises(aids, method):
    with pytest.raises(dtsurv.ConvergenceError, match="after 2 iterations"):
        fit(aids, method=method, maxiter=2)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "em"},
        {"cov_type": "robust"},
        {"on_failure": "ignore"},
        {"tol": 0.1},
        {"maxiter": 0},
        {"n_boot": 100},
        {"n_jobs": 2},
        {"rng": 1, "cov_type": "jackknife"},
        {"n_boot": 1.5, "cov_type": "bootstrap"},
        {"resample": "multiplier", "cov_type": "bootstrap"},
    ],
    ids=str,
)
def test_bad_and_idle_options_are_refused(aids, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(aids, **options)


def test_summary_fits_one_screen(aids):
    text = str(fit(aids).summary())
    assert len(text.splitlines()) <= 24
    assert max(map(len, text.splitlines())) <= 78
    for expected in ("295", "81.9%", "20.8", "ECDF", "A few rows carry the weight", "Converged"):
        assert expected in text
    even = design("interval", rho=1, width=1).sample(300, rng=0)
    assert "few rows" not in str(fit(even).summary())


def test_very_narrow_windows_warn_that_curve_errors_are_rough():
    data = design("interval", rho=1, width=0.003).sample(30_000, rng=0)
    results = fit(data)
    with pytest.warns(dtsurv.DataWarning, match="only accurate to about"):
        rough = results.surv_prob_se[15_000]
    assert_allclose(rough, results.cdf_se(results.surv_times[15_000]), rtol=0.03)


def test_plots_show_the_estimates(aids):
    results = fit(aids)
    ax = results.plot(kind="sf").axes[0]
    assert_allclose(ax.lines[0].get_ydata()[1:], results.surv_prob)
    assert_allclose(ax.lines[1].get_ydata()[1:], 1 - results.summary_frame().ecdf)
    assert len(ax.collections) == 1
    assert results.plot(ax, band="pointwise", ecdf=False) is ax.figure
    t, g = results.plot_sampling_prob().axes[0].lines[0].get_data()
    assert_allclose(g, results.sampling_prob(t))
    assert len(results.plot_windows().axes[0].collections[0].get_segments()) == 295


def test_plots_of_large_samples_are_thinned():
    results = fit(design("interval").sample(20_000, rng=0))
    t, cdf = results.plot(band=None).axes[0].lines[0].get_data()
    assert len(t) < 5000
    assert_allclose(cdf[1:], results.cdf(t[1:]))
    assert "400 of 20,000" in results.plot_windows().axes[0].get_ylabel()
