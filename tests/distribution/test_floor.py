"""Step estimates and Cox models for times and limits that were rounded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dtsurv

from .. import dense
from ..records import by_dates, by_floor

FLOOR = {"u": "u", "v": "v", "rounding": "floor"}
DISTRIBUTION = stats.weibull_min(3, scale=10)


def years(n, seed=0, per_year=1):
    rng = np.random.default_rng(seed)
    times = np.minimum(DISTRIBUTION.rvs(n, rng), 15.9) * per_year
    return by_floor(times, rng, earliest=-6 * per_year, latest=16 * per_year, width=6 * per_year)


@pytest.mark.parametrize(
    "data",
    [
        years(600),
        years(4000, per_year=60),
        years(600).assign(u=lambda d: d.u.mask(d.index < 99, d.x)),
    ],
    ids=["years", "more times than bins", "short windows"],
)
def test_the_npmle_is_that_of_a_dense_solver(data):
    data = data.assign(v=data.v.mask(data.index < 30, data.x))
    results, oracle = dtsurv.fit("x ~ 1", data, **FLOOR), dense.Npmle(*data.T.values, floor=True)
    assert_allclose(results.cdf(oracle.t), oracle.cdf, atol=1e-9)
    assert_allclose(results.surv_prob_se[:-1], oracle.cdf_se()[:-1], rtol=1e-3)
    assert_allclose(results.cdf_se(oracle.t[3:6]), oracle.cdf_se()[3:6], rtol=1e-6)
    assert_allclose(results.sampling_prob(oracle.t + 0.7), oracle.G)
    assert_allclose(1 / results.weights, oracle.G[oracle.rank])
    own = np.log(oracle.J[np.arange(len(data)), oracle.rank]).sum()
    assert results.llf == pytest.approx(oracle.llf + own)


def test_self_consistency_reaches_the_same_and_can_run_out():
    newton = dtsurv.fit("x ~ 1", years(600), **FLOOR)
    slow = dtsurv.fit("x ~ 1", years(600), method="self_consistency", **FLOOR)
    assert_allclose(slow.surv_prob, newton.surv_prob, atol=1e-8)
    with pytest.raises(dtsurv.ConvergenceError, match="after 1 iterations"):
        dtsurv.fit("x ~ 1", years(600), maxiter=1, **FLOOR)


@pytest.mark.parametrize("plan", ["simple", "weighted", "obvious"])
@pytest.mark.parametrize("copies", [1, 100])
def test_every_plan_agrees_with_the_information(plan, copies):
    options = FLOOR | {"freq_weights": copies}
    plain = dtsurv.fit("x ~ 1", years(2000), **options)
    drawn = dtsurv.fit(
        "x ~ 1", years(2000), cov_type="bootstrap", resample=plan, n_boot=100, rng=0, **options
    )
    assert_allclose(drawn.cdf_se([6, 9]), plain.cdf_se([6, 9]), rtol=0.25)


@pytest.mark.parametrize("limit", "uv")
def test_the_product_limit_estimate_is_the_npmle(limit):
    data, options = years(600), {limit: limit, "rounding": "floor"}
    product = dtsurv.ProductLimit.from_formula("x ~ 1", data, **options).fit()
    npmle = dtsurv.DoubleTruncNPMLE.from_formula("x ~ 1", data, **options).fit()
    assert_allclose(product.surv_prob, npmle.surv_prob, atol=1e-9)
    assert_allclose(product.surv_prob_se, npmle.surv_prob_se, atol=1e-9)
    assert_allclose(product.truncation_cdf(5), npmle.truncation_cdf(**{limit: 5}))


def test_a_step_worked_by_hand():
    # At step 1: 1 event, 2 rows survive it, and 2 are censored in it. The likelihood
    # h (1 - h)^2 (1 - h/2)^2 has its maximum where 5 h^2 - 9 h + 2 = 0.
    results = dtsurv.ProductLimit([1, 1, 1, 2, 2], status=[1, 0, 0, 1, 1], rounding="floor").fit()
    assert results.cdf(1) == pytest.approx((9 - np.sqrt(41)) / 10)
    assert results.at_risk.tolist() == [5, 2]


@pytest.mark.parametrize("rounding", ["floor", "dates"])
def test_means_and_quantiles_are_of_the_exact_time(rounding):
    rng = np.random.default_rng(1)
    times, shift = DISTRIBUTION.rvs(200_000, rng), 1 if rounding == "floor" else 0.5
    if rounding == "floor":
        data = by_floor(times, rng, earliest=-8, latest=30, width=8)
    else:
        data = by_dates(times, rng, origins=38, first=30, last=37)
    results = dtsurv.fit("x ~ 1", data, u="u", v="v", rounding=rounding)
    assert_allclose(results.cdf(np.arange(20)), DISTRIBUTION.cdf(np.arange(20) + shift), atol=0.012)
    assert abs(results.mean() - DISTRIBUTION.mean()) < 3 * results.mean_se() < 0.15
    assert_allclose(results.quantile([0.2, 0.5, 0.8]), DISTRIBUTION.ppf([0.2, 0.5, 0.8]), atol=0.12)
    lower, upper = results.quantile_ci(0.5)
    assert lower < results.quantile(0.5) < upper < lower + 0.3
    assert results.life_expectancy(0).estimate.item() == pytest.approx(results.mean())
    left = DISTRIBUTION.expect(lambda t: t - 8, lb=8, conditional=True)
    assert results.life_expectancy(8).estimate.item() == pytest.approx(left, abs=0.08)
    smooth = results.density([5, 13], bandwidth=0.6).summary_frame().iloc[:, 0]
    assert_allclose(smooth, DISTRIBUTION.pdf([5, 13]), rtol=0.06)


def test_dates_leave_the_curve_and_the_cox_models_alone():
    data = years(900).assign(z=lambda d: d.index % 2)
    for formula, model in (("x ~ 1", None), ("x ~ z", "ipw"), ("x ~ z", "conditional")):
        plain, dated = (
            dtsurv.fit(formula, data, u="u", v="v", model=model, rounding=rounding)
            for rounding in ("none", "dates")
        )
        assert plain.summary_frame().equals(dated.summary_frame())


def test_delays_of_zero_stay_positive():
    results = dtsurv.fit("x ~ 1", pd.DataFrame({"x": [0, 0, 1, 3]}), rounding="dates")
    assert_allclose(results.quantile([0.25, 0.5, 0.625]), [0.25, 0.5, 1])
    assert results.mean() == results.life_expectancy(0).estimate.item() == 1


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.filterwarnings("ignore:censored_at was not given")
def test_conditional_cox_maximises_the_likelihood_in_half_steps(censored):
    data = (years(500) // 2).assign(z=lambda d: d.index % 2, status=lambda d: d.index % 4 > 0)
    data = data.assign(v=np.inf) if censored else data.assign(status=True)
    times = np.unique(data.x[data.status])
    results = dtsurv.ConditionalCox.from_formula("x ~ z", data, status="status", **FLOOR).fit()
    edges = np.column_stack([times, times + 1]).ravel()

    def minus_llf(params):
        jumps = np.exp(params[1:]) if censored else np.r_[np.exp(params[1:]), 1e4]
        levels = np.repeat(np.r_[0, np.cumsum(jumps)], 2)[1:-1]

        def sf(t):
            return np.exp(-np.exp(params[0] * data.z) * np.interp(t, edges, levels)) * (t < np.inf)

        first, last = data.u + 0.5, data.v + 0.5
        died = sf(np.maximum(data.x, first)) - sf(np.minimum(data.x + 1, last))
        own = np.where(data.status, died, sf(data.x + 0.5))
        return -np.log(own / (sf(first) - sf(last))).sum()

    best = optimize.minimize(minus_llf, np.r_[0, np.full(len(times) - (not censored), -1.0)])
    assert results.llf == pytest.approx(-best.fun, abs=1e-4)
    assert results.params.item() == pytest.approx(best.x[0], abs=1e-3)


def test_a_linear_response_is_the_middle_of_its_step():
    data = years(600)
    results = dtsurv.IPWLinear.from_formula("x ~ 1", data, **FLOOR).fit()
    assert results.params.item() == pytest.approx(dtsurv.fit("x ~ 1", data, **FLOOR).mean())
    with pytest.warns(dtsurv.DataWarning, match="unless half a step was added"):
        dtsurv.IPWLinear.from_formula("np.log(x + 1) ~ 1", data, **FLOOR).fit()


@pytest.mark.parametrize("options", [{"family": "weibull"}, {"model": "conditional"}], ids=str)
def test_censoring_in_the_last_step_of_a_window_is_an_event_there(options):
    data = years(600).assign(status=lambda d: d.index % 4 > 0)
    assert (~data.status & (data.x == data.v)).any()
    options = options | FLOOR | {"censored_at": "anywhere"}
    censored = dtsurv.fit("x ~ 1", data, status="status", **options)
    assert censored.llf == dtsurv.fit("x ~ 1", data, status="status | (x == v)", **options).llf


def test_a_condition_inside_a_step_moves_to_its_end():
    x = np.floor(np.random.default_rng(0).exponential(3, 500))
    with pytest.warns(dtsurv.DataWarning, match="the time is past 3"):
        inside = dtsurv.ProductLimit(x, rounding="floor", given=2.5).fit()
    assert inside.mean() == dtsurv.ProductLimit(x, rounding="floor", given=3).fit().mean()
