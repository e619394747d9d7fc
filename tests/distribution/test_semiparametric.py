import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import dtsurv
from dtsurv import DataError, DoubleTruncSemiparametric
from dtsurv.families import IndependentLimits, IntervalSampling, Law
from dtsurv.simulation import Design, design


def build(data, **options):
    return DoubleTruncSemiparametric.from_formula("x ~ 1", data, **{"u": "u", "v": "v", **options})


@pytest.fixture(scope="module")
def data():
    return design("cox", width=0.5).sample(300, rng=0)


def test_agrees_with_a_plain_optimiser(aids):
    def minus_llf(shapes):
        dist = stats.beta(*shapes, loc=-54, scale=102)
        return -np.sum(dist.logpdf(aids.u) - np.log(dist.cdf(aids.x) - dist.cdf(aids.x - 54)))

    best = optimize.minimize(
        minus_llf, [1, 1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}
    )
    results, dist = build(aids, support=(-54, 48)).fit(), stats.beta(*best.x, loc=-54, scale=102)
    assert_allclose([*results.params, results.llf], [*best.x, -best.fun], rtol=1e-6)
    assert_allclose(results.cov_params(), np.linalg.inv(approx_hess(best.x, minus_llf)), rtol=1e-3)
    prob = dist.cdf(aids.x) - dist.cdf(aids.x - 54)
    assert_allclose(results.weights, 1 / prob, rtol=1e-5)
    assert_allclose(results.prob_observed, 1 / np.mean(1 / prob), rtol=1e-5)
    assert_allclose(results.cdf(40), np.average(aids.x <= 40, weights=1 / prob), rtol=1e-5)
    assert_allclose(results.truncation_cdf(0, [30, 99]), dist.cdf([-24, 0]), rtol=1e-5)
    assert results.test_flat()["statistic"] == pytest.approx(2 * (minus_llf([1, 1]) - best.fun))
    assert "constant only from 0 to 48" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    ("source", "family", "truth"),
    [
        (
            Design(stats.norm(500, 30), u=stats.norm(470, 40), width=50),
            IntervalSampling(stats.norm),
            [470, 40],
        ),
        (
            Design(stats.uniform(), u=stats.truncnorm(-1, 1, 0, 0.5), width=1),
            IntervalSampling(Law(stats.norm, (-0.5, 0.5))),
            [0, 0.5],
        ),
        (
            Design(stats.gamma(5), u=stats.gamma(2, scale=1.5), v=stats.weibull_min(3, scale=8)),
            IndependentLimits(
                Law(stats.gamma, loc=0), Law(stats.weibull_min, (0, None), start={"c": 2})
            ),
            [2, 1.5, 3, 8],
        ),
        (
            Design(stats.uniform(), v=stats.weibull_max(2, 1.2)),
            IndependentLimits(v=Law(stats.weibull_max, (None, 1.2))),
            [2, 1],
        ),
    ],
    ids=["normal", "cut normal", "gamma and Weibull", "right only"],
)
def test_scipy_distributions_are_recovered(source, family, truth):
    sample = source.sample(4000, rng=0)
    results = DoubleTruncSemiparametric(
        sample.x, u=sample.get("u"), v=sample.get("v"), family=family
    ).fit()
    assert (abs(results.params - truth) < 3.5 * results.bse).all()
    median = source.target.median()
    assert results.cdf(median) == pytest.approx(0.5, abs=3.5 * results.cdf_se(median))


@pytest.mark.parametrize("plan", ["simple", "weighted"])
def test_errors_agree_with_the_bootstrap(plan):
    data = design("interval", width=0.5).sample(1500, rng=0)  # they agree only in large samples
    model, t = build(data, support=(-0.5, 1)), [0.2, 0.5, 0.8]
    exact, resampled = (
        model.fit(),
        model.fit(cov_type="bootstrap", resample=plan, n_boot=200, rng=0, progress=False),
    )
    assert_allclose(resampled.bse, exact.bse, rtol=0.2)
    assert_allclose(resampled.cdf_se(t), exact.cdf_se(t), rtol=0.2)
    assert_allclose(resampled.mean_se(), exact.mean_se(), rtol=0.2)


def test_it_works_where_the_npmle_does_not_exist(dtda):
    results = build(dtda("acs")).fit()
    assert results.nobs == 939
    assert np.isfinite(results.summary_frame().to_numpy()).all()
    assert "support of u was taken from the data" in str(results.summary())
    cox = dtsurv.fit("x ~ Sex", dtda("acs"), u="u", v="v", sampling_prob=results)
    assert cox.nobs == 939
    assert "semiparametric" in str(cox.summary())


def test_a_uniform_distribution_over_the_whole_range_gives_the_ecdf(data):
    results = build(data, family="uniform", support=(-1, 2)).fit()
    frame = results.summary_frame()
    assert_allclose(frame.cdf, frame.ecdf)
    assert results.params.empty
    with pytest.raises(ValueError, match="no flat G"):
        results.test_flat()
    assert_allclose(results.plot_sampling_prob().axes[0].lines[0].get_ydata(), 0.5 / 3)


@pytest.mark.parametrize("weighting", ["mandel", "stabilized"])
@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")
def test_cox_errors_allow_for_the_distribution(data, weighting):
    dist = build(data, support=(-0.5, 1)).fit()

    def cox(**options):
        return dtsurv.fit(
            "x ~ z", data, u="u", v="v", weighting=weighting, **{"sampling_prob": dist, **options}
        )

    results, nudge = cox(), 0.01 * (data.index == 5)
    assert_allclose(results.params, cox(sampling_prob=dist.sampling_prob).params)
    slope = (cox(freq_weights=1 + nudge).params - cox(freq_weights=1 - nudge).params) / 0.02
    assert_allclose(results.dfbeta.loc[5], slope, rtol=1e-3)
    assert_allclose(cox(cov_type="bootstrap", n_boot=150, rng=0).bse, results.bse, rtol=0.2)


def test_bad_input_names_the_cause(data):
    one_dist = IndependentLimits(u=stats.norm)
    for frame, options, message in [
        (data, {"support": (0, 1)}, r"outside the support \[0, 1\]"),
        (data, {"support": (data.u.min(), 1)}, "edge of the support"),
        (
            data.assign(v=data.v + (data.index == 7)),
            {},
            r"usual v - u is 0.5.*label 7.*IndependentLimits",
        ),
        (data, {"family": one_dist}, "limited by u and v"),
        (
            data.assign(u=data.u.mask(data.index == 3, -np.inf)),
            {"family": one_dist, "v": None},
            "infinite in 1 row",
        ),
        (data.assign(u=-1, v=2), {}, "same in every row"),
    ]:
        with pytest.raises(DataError, match=message):
            build(frame, **options)
    for make, message in [
        (lambda: Law(stats.poisson), "continuous"),
        (lambda: Law(stats.beta, c=1), "no parameter 'c'"),
        (lambda: IndependentLimits(), "needs a distribution"),
        (lambda: build(data, family=stats.beta), "family must be"),
        (
            lambda: build(data, family=IntervalSampling(Law(stats.beta, loc=0))),
            "both loc and scale",
        ),
        (
            lambda: build(data, family=IntervalSampling(Law(stats.beta, (-1, 1))), support=(-1, 1)),
            "twice",
        ),
        (
            lambda: build(data, family=IndependentLimits(stats.norm, stats.norm), support=(0, 1)),
            "its own",
        ),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            make()


def test_a_parameter_on_the_boundary_is_named():
    # The density of u falls faster than 1 / u, which no beta distribution with a > 0 does.
    sample = Design(
        stats.uniform(0.4, 0.2), u=stats.truncpareto(2, 10, scale=0.1), width=0.3
    ).sample(500, 0)
    with pytest.raises(dtsurv.ConvergenceError, match="a runs to a boundary"):
        build(sample, family=IntervalSampling(Law(stats.beta, (0, 1), b=1))).fit()
