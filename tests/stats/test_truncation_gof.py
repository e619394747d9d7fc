import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dtsurv
from dtsurv import TruncationGOF
from dtsurv._weighting._window_fit import WindowFit, WindowLikelihood
from dtsurv.families import IndependentLimits, Law
from dtsurv.simulation import design
from dtsurv.stats.goodness_of_fit._exact_windows_null import ExactWindowsNull

from .. import dense

pytestmark = pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")


def build(data, **options):
    return TruncationGOF.from_formula("x ~ 1", data, **{"u": "u", "v": "v", **options})


def test_aids(dtda):
    # An independent implementation with 5,000 resamples. Its parameters are given to four
    # decimals, and that much rounding moves the suprema by 2e-5.
    results = build(dtda("aids_dt"), family="beta", support=(-54, 48)).fit(
        n_boot=1000, rng=0, progress=False
    )
    assert_allclose(results.params, [1.291, 3.1385], atol=1e-4)
    assert_allclose(results.statistic[:3], [0.145977, 0.08162, 0.143866], atol=2e-5)
    assert_allclose(results.statistic[3:], [0.001295, 0.001933, 0.003093], atol=1e-6)
    expected = [0.51, 0.234, 0.517, 0.322, 0.18, 0.461]
    assert (abs(results.pvalue - expected) < 3 * np.sqrt(1.2) * results.pvalue_se).all()
    assert results.pvalue.index.tolist() == ["KS_G", "KS_F", "KS_K", "CvM_G", "CvM_F", "CvM_K"]


@pytest.mark.parametrize("limits", ["uv", "u", "v"])
def test_statistics_by_their_definitions(limits):
    data = design("moreira_1.1").sample(60, rng=0)
    dists = {"u": stats.uniform(0, 0.5), "v": stats.beta(1, 2, 0.5, 0.5)}
    family = IndependentLimits(**{limit: dists[limit] for limit in limits})
    results = build(data, family=family, **{k: None for k in "uv" if k not in limits}).fit(
        n_boot=20, rng=0
    )

    u, v = (
        data[k].to_numpy() if k in limits else np.full(60, far)
        for k, far in (("u", -np.inf), ("v", np.inf))
    )
    cdf_u = dists["u"].cdf if "u" in limits else lambda t: np.ones(len(t))
    cdf_v = dists["v"].cdf if "v" in limits else lambda t: 1.0 * (t == np.inf)
    slow = dense.Npmle(data.x, u, v)
    grid = np.r_[data.u, data.v, data.u - 1e-10, data.v - 1e-10, data.v + 1e-10, np.inf]
    dist_g = lambda t: cdf_u(t) * (1 - cdf_v(t))  # noqa: E731
    f_gap = slow.cdf - np.cumsum(1 / dist_g(slow.t)) / np.sum(1 / dist_g(slow.t))

    def joint(a, b):
        npmle = (u <= a[:, None]) * slow.window_prob @ (v[:, None] <= b)
        return npmle - np.outer(cdf_u(a), cdf_v(b))

    expected = [
        abs(slow.window_prob @ dense.coverage(grid[:-1], u, v) - dist_g(grid[:-1])).max(),
        abs(f_gap).max(),
        abs(joint(grid, grid)).max(),
        slow.mass @ (slow.G - dist_g(slow.t)) ** 2,
        slow.mass @ f_gap**2,
        slow.window_prob @ joint(u, v).diagonal() ** 2,
    ]
    assert_allclose(results.statistic, expected, atol=1e-8)


def test_a_wrong_distribution_is_rejected_and_the_right_one_is_not():
    family = IndependentLimits(Law(stats.beta, (0, 0.5), b=1), Law(stats.beta, (0.5, 1), a=1))
    right, wrong = (
        build(design("moreira_1.1", a=a).sample(300, rng=0), family=family).fit(n_boot=100, rng=0)
        for a in (1, 4)
    )
    assert right.params.index.tolist() == ["u_a", "v_b"]
    assert wrong.pvalue["KS_G"] < 0.02 < right.pvalue["KS_G"]
    assert [len(ax.lines) for ax in right.plot().axes] == [2, 2]


def test_a_support_from_the_data_is_stated_and_taken_again(monkeypatch):
    supports, refit = set(), WindowLikelihood.refit
    monkeypatch.setattr(
        WindowLikelihood,
        "refit",
        lambda self, *start: supports.add(self.dist.limits["u"].hi) or refit(self, *start),
    )
    results = build(design("interval", width=1).sample(200, rng=0)).fit(n_boot=10, rng=0)
    assert len(supports) == 10 - results.n_discarded
    assert "taken from the data" in str(results.summary())


def test_heavy_truncation_costs_nothing_extra():
    # Nearly all of this distribution's windows close before any time, so rejection sampling would
    # not end.
    rng = np.random.default_rng(0)
    x = 30 + rng.random(100)
    u = x - 2 + stats.truncexpon(2).rvs(100, rng)
    family = dtsurv.families.IntervalSampling(Law(stats.expon, loc=0, scale=1))
    results = TruncationGOF(x, u=u, v=u + 2, family=family).fit(n_boot=20, rng=0)
    assert results.semiparametric.prob_observed < 1e-11
    assert results.n_discarded < 5


def test_whole_years_are_pointed_out():
    years = np.floor(design("interval", rho=1, width=0.4).sample(300, rng=0) * 20)
    with pytest.warns(dtsurv.DataWarning, match="as if rounded"):
        build(years).fit(n_boot=10, rng=0)


def test_the_semiparametric_fit_has_its_own_model():
    data = dtsurv.simulation.design("moreira_2.1").sample(200, rng=1)
    test = dtsurv.TruncationGOF.from_formula("x ~ 1", data, u="u", v="v", support=(0, 0.75))
    with warnings.catch_warnings(action="ignore", category=dtsurv.ResamplingWarning):
        fit = test.fit(n_boot=9, rng=0).semiparametric
    assert isinstance(fit.model, dtsurv.DoubleTruncSemiparametric)
    pd.testing.assert_series_equal(fit.model.fit().params, fit.params)


def null_source(data, is_conditional=True, **options):
    model = build(data, **options)
    fit = dtsurv.DoubleTruncNPMLE(model._sample).fit()._fit
    return ExactWindowsNull(fit, WindowFit(model._dist, fit.sample), is_conditional)


def test_the_conditional_plan_keeps_the_times_and_the_fitted_parameters(monkeypatch):
    data = design("interval", rho=1, width=0.5).sample(200, rng=0)
    seen, refit = [], WindowLikelihood.refit
    monkeypatch.setattr(
        WindowLikelihood,
        "refit",
        lambda self, *start: seen.append((self, refit(self, *start))) or seen[-1][1],
    )

    def errors(is_conditional):
        """How many standard errors the fits of null samples are from the sample's."""
        null, rng = null_source(data, is_conditional, support=(-0.5, 1)), np.random.default_rng(0)
        seen.clear()
        for k in range(40):
            null(rng, k)
        gaps = np.array([eta - null.eta for _, eta in seen if eta is not None])
        return np.sqrt(np.einsum("ij,jk,ik->i", gaps, null.information, gaps))

    assert np.median(errors(False)) > 0.8
    assert np.quantile(errors(True), 0.9) < 0.25
    assert all(np.array_equal(drawn.times, np.sort(data.x)) for drawn, _ in seen)
    assert len({drawn.u[0] for drawn, _ in seen}) == len(seen)


def test_the_conditional_plan_keeps_the_windows_that_fixed_the_support():
    data = design("interval", rho=1, width=0.5).sample(100, rng=0).assign(copies=[1, 3] * 50)
    null = null_source(data, freq_weights="copies")
    rows = data.loc[data.index.repeat(data.copies)].sort_values("x")
    assert {place: tuple(rows.iloc[place][["u", "v"]]) for place in null.kept} == null.kept
    assert sorted(u for u, _ in null.kept.values()) == [data.u.min(), data.u.max()]


def test_the_conditional_plan_is_exact_for_a_known_distribution():
    # The sample is then one of 20 exchangeable draws, so its rank among them is uniform.
    def rank(rng):
        data = design("interval", rho=1, width=0.8).sample(40, rng)
        test = TruncationGOF(data.x, u=data.u, v=data.v, family="uniform", support=(-0.8, 1))
        return test.fit(resample="conditional", n_boot=19, rng=rng, n_jobs=1).pvalue["KS_K"]

    pvalues = dtsurv.simulation.monte_carlo(rank, 100, rng=0, n_jobs=1).value.dropna()
    assert abs(pvalues.mean() - 0.525) < 3 * 0.29 / np.sqrt(len(pvalues))


def test_the_papers_plan_is_the_default_for_exact_times_and_points_to_the_other():
    data = design("moreira_1.1", a=4).sample(300, rng=0)
    family = IndependentLimits(Law(stats.beta, (0, 0.5), b=1), Law(stats.beta, (0.5, 1), a=1))
    usual, named, conditional = (
        build(data, family=family).fit(resample=plan, n_boot=50, rng=0)
        for plan in (None, "semiparametric", "conditional")
    )
    assert usual.pvalue.equals(named.pvalue)
    assert usual.statistic.equals(conditional.statistic)
    assert conditional.pvalue["KS_G"] < 0.03
    assert ["conservative" in str(r.summary()) for r in (usual, conditional)] == [True, False]
