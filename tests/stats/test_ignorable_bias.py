import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import IgnorableBiasTest
from dtsurv.simulation import design
from dtsurv.stats.goodness_of_fit._bias_statistics import Distance, Gap, Linearised, Refitted

from .. import dense
from ..catalogue import contract_data

pytestmark = pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")


def run(data, fit=None, **options):
    model = IgnorableBiasTest.from_formula("x ~ 1", data, u="u", v="v", **options)
    return model.fit(**{"rng": 0, "n_boot": 200, **(fit or {})})


# An independent implementation with the converged NPMLE and 5,000 simple resamples.
@pytest.mark.parametrize(
    ("name", "subset", "statistic", "pvalue", "discarded"),
    [
        ("child_cancer", None, "0.02153", 0.926, 0.0),
        ("parkinson_early", None, "0.261254", 0.068, 0.001),
        ("parkinson_late", None, "0.7929", None, 0.46),
        ("child_cancer", "ICCGroup == 3", "0.191225", 0.137, 0.37),
    ],
)
def test_real_data(dtda, name, subset, statistic, pvalue, discarded):
    results = run(dtda(name), {"n_boot": 5000, "on_failure": "largest_component"}, subset=subset)
    assert f"{results.statistic:.{len(statistic) - 2}f}" == statistic
    assert results.n_discarded / 5000 == pytest.approx(
        discarded, abs=0.03 if discarded > 0.1 else 0.003
    )
    if pvalue is None:
        assert results.pvalue < 0.005
    else:
        assert results.pvalue == pytest.approx(pvalue, abs=3 * np.sqrt(2) * results.pvalue_se)
    assert ("conditional on" in " ".join(str(results.summary()).split())) == (subset is not None)


@pytest.mark.parametrize("process", ["F", "G", "logG"])
@pytest.mark.parametrize("null", [None, lambda t: 7 * (t + 3)])
def test_statistics_by_their_definitions(process, null):
    data = contract_data()
    slow = dense.Npmle(data.x, data.u, data.v)
    shape, share = np.ones(len(slow.t)) if null is None else null(slow.t), slow.count / len(data)
    gap = slow.cdf - np.cumsum(share / shape) / np.sum(share / shape)
    if process == "G":
        gap = slow.G - slow.alpha * shape * np.sum(share / shape)
    if process == "logG":
        gap = np.log(slow.G / (slow.alpha * shape * np.sum(share / shape)))
    middle = np.cumsum(share) - share / 2
    expected = {
        "ks": abs(gap).max(),
        "cvm": share @ gap**2,
        "ad": share @ (gap**2 / middle / (1 - middle)),
    }
    for distance, value in expected.items():
        results = run(data, {"n_boot": 5}, process=process, distance=distance, null=null)
        assert results.statistic == pytest.approx(value)


@pytest.mark.parametrize("process", ["F", "G", "logG"])
@pytest.mark.parametrize(("n", "accuracy"), [(40, 1e-4), (5000, 0.02)])
def test_the_multiplier_plan_is_the_derivative_of_the_refit(process, n, accuracy):
    fit = dtsurv.fit("x ~ 1", design("interval", width=1).sample(n, rng=0), u="u", v="v")._fit
    source = fit.bootstrap("weighted")
    gap = Gap(source, 1 / (1 + fit.sample.ranks.times), process)
    change = np.random.default_rng(0).normal(size=len(source.rank))
    up, down = (source.cases.weight + step * change for step in (1e-3, -1e-3))
    slope = (gap(up, *source.refit(up)) - gap(down, *source.refit(down))) / 2e-3
    linear = Linearised(gap, None, fit.mass, fit.count).change(change)
    assert_allclose(linear, slope, atol=accuracy * abs(slope).max())


@pytest.mark.parametrize("plan", ["simple", "weighted", "multiplier"])
def test_the_true_shape_passes_where_a_flat_one_fails(plan):
    data = design("interval", width=1).sample(1000, rng=0)
    assert run(data, {"resample": plan}).pvalue == pytest.approx(1 / 201, rel=0.02)
    assert run(data, {"resample": plan}, null=lambda t: 2 * t + 1).pvalue > 0.02


@pytest.mark.parametrize("rounding", ["none", "floor"])
@pytest.mark.parametrize("plan", ["simple", "weighted", "multiplier"])
def test_log_g_tells_the_true_shape_from_a_flat_one(plan, rounding):
    data = design("interval", width=1).sample(1000, rng=0)
    step = 1 if rounding == "none" else 20
    data = data if step == 1 else np.floor(step * data)
    options = {"fit": {"resample": plan, "n_boot": 99}, "process": "logG", "rounding": rounding}
    assert run(data, **options).pvalue < 0.02
    assert run(data, **options, null=lambda t: 2 * t / step + 1).pvalue > 0.02


def test_log_g_passes_over_a_time_that_a_resample_does_not_reach():
    # Only the last two windows hold the last time; without them the NPMLE of the rest exists.
    x = np.arange(12.0)
    fit = dtsurv.DoubleTruncNPMLE(x, u=0 * x, v=np.where(x < 10, 10, 11)).fit()._fit
    source = fit.bootstrap("simple")
    gap, weight = Gap(source, np.ones(12), "logG"), 1.0 * (source.rank < 10)
    assert_allclose(gap(weight, *source.refit(weight)), [0] * 11 + [np.nan], atol=1e-9)
    statistic = Refitted(gap, Distance(None), gap(np.ones(12), fit.mass, fit.count))
    rng = np.random.default_rng(0)
    drawn = [statistic(rng, k) for k in range(100)]
    assert np.isfinite([value for value in drawn if value is not None]).all()


def test_g_with_a_shape_points_to_log_g():
    def says(**options):
        results = run(contract_data(), {"n_boot": 5, "resample": "multiplier"}, **options)
        assert results.plot(results.plot().axes[0])
        return '"logG"' in str(results.summary())

    assert says(process="G", null=np.sqrt)
    assert not says(process="G")
    assert not says(process="logG", null=np.sqrt)


def test_no_truncation_is_no_evidence():
    results = IgnorableBiasTest(np.arange(30.0)).fit(rng=0, n_boot=20)
    assert (results.statistic, results.pvalue) == (pytest.approx(0, abs=1e-12), 1)


def test_se_ratio_and_plots(aids):
    results, share = run(aids), (aids.x <= 30).mean()
    expected = results.npmle.cdf_se(30) / np.sqrt(share * (1 - share) / 295)
    assert_allclose(results.se_ratio([-1, 30, 100]), [np.nan, expected, np.nan])
    left, middle, _ = results.plot().axes
    assert np.abs(left.lines[0].get_ydata() - left.lines[1].get_ydata()).max() == pytest.approx(
        results.statistic
    )
    assert_allclose(middle.lines[1].get_ydata(), results.npmle.prob_observed)
    for part in (
        "Null hypothesis",
        "Monte Carlo error",
        "Resamples discarded",
        "does not establish",
    ):
        assert part in str(results.summary())


def test_a_bad_shape_is_refused(aids):
    with pytest.raises(dtsurv.DataError, match="observed times 0.0"):
        run(aids, null=lambda t: t)
    with pytest.raises(TypeError, match="function of time"):
        run(aids, null="flat")
