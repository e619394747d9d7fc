"""Rare events, falling Gompertz hazards and events at time 0."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import dtsurv
from dtsurv import ConvergenceError, DataError, DistributionGOF, DoubleTruncParametric
from dtsurv.parametric._time_distributions import GompertzDistribution, LocationDistribution

from .test_parametric import DISTRIBUTIONS

FAILURES = np.array([30, 80, 150, 210, 260, 300, 340, 365.0])


def simplex(minus_llf, start):
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 2000}
    return optimize.minimize(minus_llf, start, method="Nelder-Mead", options=options)


def text(results):
    return " ".join(str(results.summary()).split())


def fit_rare(survivors, **options):
    return DoubleTruncParametric(
        [*FAILURES, 365], status=[1] * 8 + [0], freq_weights=[1] * 8 + [survivors], **options
    ).fit()


def test_rare_events_agree_with_r():
    # survival::survreg
    assert_allclose(fit_rare(4000, family="lognormal").params, [13.5184, 2.6459], atol=5e-5)


@pytest.mark.parametrize("survivors", [1e5, 1e7])
@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_rare_events_agree_with_scipy(family, survivors):
    def minus_llf(params):
        dist = DISTRIBUTIONS[family][0](*params)
        return -dist.logpdf(FAILURES).sum() - survivors * np.log1p(-dist.cdf(365))

    results = fit_rare(survivors, family=family)
    params, root = results.params.to_numpy(), np.linalg.cholesky(results.cov_params())
    assert results.llf == pytest.approx(-minus_llf(params), abs=1e-8)

    # In units of the covariance, the oracle must have no slope and a curvature of 1.
    def standardised(z):
        return minus_llf(params + root @ z)

    units = np.eye(len(params))
    slope = [(standardised(1e-5 * unit) - standardised(-1e-5 * unit)) / 2e-5 for unit in units]
    assert_allclose(slope, 0, atol=1e-5)
    assert_allclose(approx_hess(0 * params, standardised, 1e-4), units, atol=2e-3)


@pytest.mark.parametrize(
    ("special", "support", "family"),
    [("sef1", (0, None), "exponential"), ("sef2", (None, None), "normal")],
)
def test_rare_events_under_the_special_families(special, support, family):
    ours, known = fit_rare(1e7, family=special, support=support), fit_rare(1e7, family=family)
    assert ours.llf == pytest.approx(known.llf, abs=1e-6)
    assert_allclose(ours.summary_frame([100, 300]), known.summary_frame([100, 300]), rtol=1e-4)


def test_rare_events_as_repeated_rows():
    x = np.r_[np.full(7, 365.0), FAILURES, np.full(19_993, 365.0)]
    event = np.isin(np.arange(len(x)), 7 + np.arange(8))
    assert_allclose(
        DoubleTruncParametric(x, status=event).fit().params, fit_rare(20_000).params, rtol=1e-6
    )


def two_groups(family, events_in_second):
    events = np.r_[FAILURES, FAILURES[:events_in_second]]
    group = np.r_[np.arange(len(events)) >= 8, 0, 1]
    return DoubleTruncParametric(
        [*events, 365, 365],
        np.c_[np.ones(len(group)), group],
        status=[1] * len(events) + [0, 0],
        freq_weights=[1] * len(events) + [1e7, 100],
        family=family,
    ).fit()


def test_rare_events_with_covariates():
    means = np.array([(FAILURES.sum() + 365e7) / 8, (110 + 36_500) / 2])  # exposure over events
    results = two_groups("exponential", 2)
    assert_allclose(results.params, np.log([means[0], means[1] / means[0]]), rtol=1e-7)
    assert_allclose(results.bse, np.sqrt([1 / 8, 1 / 8 + 1 / 2]), rtol=1e-5)


@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_a_small_group_without_events_has_no_maximum(family):
    with pytest.raises(ConvergenceError, match="no interior maximum.*x2"):
        two_groups(family, 0)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_one_event_after_all_censoring_has_no_maximum(family):
    with pytest.raises(ConvergenceError, match="no interior maximum"):
        DoubleTruncParametric([5, 2], status=[1, 0], freq_weights=[1, 1e5], family=family).fit()


def falling_times(n, hazard=0.25):
    """Times with the hazard ``hazard * exp(-0.3 t)``; infinite for those who never fail."""
    left = 1 - 0.3 * np.random.default_rng(0).exponential(size=n) / hazard
    return np.where(left > 0, np.log(abs(left)) / -0.3, np.inf)


def gompertz_sf(t, level, slope):
    return np.exp(-np.exp(level) * np.expm1(slope * np.asarray(t)) / slope)


def gompertz_minus_llf(params, x, event=True, u=0.0, v=None):
    beyond = 0 if v is None else gompertz_sf(v, *params)
    hazard, alive = np.exp(params[0] + params[1] * x), gompertz_sf(x, *params)
    observed = np.where(event, hazard * alive, alive - beyond)
    return -np.log(observed / (gompertz_sf(u, *params) - beyond)).sum()


@pytest.fixture(scope="module")
def falling():
    t = falling_times(1000)
    return DoubleTruncParametric(np.minimum(t, 12), status=t < 12, family="gompertz").fit()


@pytest.mark.parametrize(
    "options", [{}, {"u": 1.0}, {"support": (1.0, None)}, {"v": 30.0}, {"support": (0, 30.0)}]
)
def test_a_falling_hazard_has_a_negative_slope(options):
    lo, hi = options.get("support", (options.get("u", 0), options.get("v")))
    t = falling_times(1000)
    t = t[(t > lo) & (t <= (hi or np.inf))]
    rows = (np.minimum(t, 12), t < 12, lo, hi)
    results = DoubleTruncParametric(rows[0], status=rows[1], family="gompertz", **options).fit()
    best = min(
        (simplex(lambda p: gompertz_minus_llf(p, *rows), s) for s in ([-1.4, -0.3], [-1, -0.02])),
        key=lambda found: found.fun,
    )
    assert_allclose([*results.params, results.llf], [*best.x, -best.fun], rtol=1e-4)
    information = approx_hess(best.x, gompertz_minus_llf, args=rows)
    assert_allclose(results.cov_params(), np.linalg.inv(information), rtol=5e-3)
    assert results.params["slope"] < 0
    is_cut = options.get("support", (0, None))[1] is not None
    assert np.isfinite(results.mean()) == (results.sf(np.inf) == 0) == is_cut


def test_the_curves_hold_those_who_never_fail(falling):
    level, slope = falling.params
    assert (abs(falling.params - [np.log(0.25), -0.3]) < 3 * falling.bse).all()
    t, never = np.array([0, 1, 12, 1e6, np.inf]), np.exp(np.exp(level) / slope)
    sf = gompertz_sf(t, level, slope)
    assert_allclose([falling.sf(t), falling.cdf(t), falling.cumhaz(t)], [sf, 1 - sf, -np.log(sf)])
    assert_allclose(falling.pdf(t), np.exp(level + slope * t) * sf)
    gradient = never * np.log(never) * np.array([1, -1 / slope])
    se = np.sqrt(gradient @ falling.cov_params() @ gradient)
    assert falling.cdf_se(np.inf) == pytest.approx(se, rel=1e-6)
    assert_allclose(falling.quantile([0, 1 - sf[1], 1.001 - never, 1]), [0, 1, np.inf, np.inf])
    assert falling.mean() == np.inf
    band = falling.conf_band()
    assert ((band.sf_lower < band.sf) & (band.sf < band.sf_upper)).all()
    assert f"{never:.1%} never have the event" in text(falling)
    assert f"{falling.tvalues['slope']:.2f}" in text(falling)
    assert text(pickle.loads(pickle.dumps(falling))) == text(falling)
    npmle, fitted = falling.plot().axes[0].lines
    assert_allclose(np.interp(8, *fitted.get_data()), np.interp(8, *npmle.get_data()), atol=0.02)


def test_quantile_limits_near_the_plateau(falling):
    ever = falling.cdf(np.inf)
    lower, upper = falling.quantile_ci([0.3, ever - 0.005, ever + 0.005, 0.9])
    assert_allclose(falling.summary_frame(lower[:3]).cdf_upper, [0.3, ever - 0.005, ever + 0.005])
    assert_allclose(falling.summary_frame(upper[:1]).cdf_lower, 0.3)
    assert np.isinf([*upper[1:], lower[3]]).all()


def test_a_falling_hazard_with_covariates():
    z = np.arange(1000) % 2
    t = falling_times(1000, 0.15 * np.exp(z))
    data = pd.DataFrame({"x": np.minimum(t, 12), "dead": t < 12, "z": z})
    results = DoubleTruncParametric.from_formula(
        "x ~ z", data, status="dead", family="gompertz"
    ).fit()
    assert (abs(results.params - [np.log(0.15), 1, -0.3]) < 3 * results.bse).all()
    level, effect, slope = results.params
    never = gompertz_sf(np.inf, level + effect * np.array([0, 1]), slope)
    assert_allclose(results.predict_survival({"z": [0, 1]}, [np.inf])[np.inf], never)
    medians = results.predict({"z": [0, 1]}, which="median")
    assert medians[0] == np.inf
    assert gompertz_sf(medians[1], level + effect, slope) == pytest.approx(0.5)
    assert f"from {never[1]:.1%} to {never[0]:.1%}" in text(results)
    assert dtsurv.rank_families("x ~ z", data, status="dead").index[0] == "gompertz"


def test_a_slope_of_zero_is_the_exponential_distribution():
    # The slope's score at 0 is Σx - Σx² / (2 mean), which vanishes for these times.
    x = np.array([1, 1, 1, 3 + np.sqrt(12)])
    model = DoubleTruncParametric(x, family="gompertz")
    results, dist = model.fit(), stats.expon(scale=x.mean())
    assert_allclose(results.params, [-np.log(x.mean()), 0], atol=1e-6)
    assert_allclose(results.quantile([0.1, 0.9]), dist.ppf([0.1, 0.9]), rtol=1e-5)
    for slope in (0, 1e-15, -1e-15, 1e-300, -1e-300):
        assert_allclose(model.loglikeobs([-np.log(x.mean()), slope]), dist.logpdf(x), rtol=1e-13)


def test_under_upper_limits_the_higher_of_two_maxima_is_found():
    t = falling_times(10_000)
    t = t[t < 12]
    near, far = sorted(
        (
            simplex(lambda p: gompertz_minus_llf(p, t, v=12), start)
            for start in ([-1.4, -0.3], [-0.85, -0.05])
        ),
        key=lambda found: found.fun,
    )
    assert abs(near.x[1] - far.x[1]) > 0.1
    results = DoubleTruncParametric(t, v=12, family="gompertz").fit()
    assert_allclose(results.params, near.x, rtol=1e-4)
    assert f"second maximum, only {far.fun - near.fun:.2g} lower" in text(results)


def test_goodness_of_fit_is_given_that_the_event_happens():
    t = falling_times(400)
    t = t[np.isfinite(t)]
    results = DistributionGOF(t, family="gompertz").fit(n_boot=19, rng=0, progress=False)
    params = results.parametric.params
    assert params["slope"] < 0
    assert results.parametric.llf == pytest.approx(-gompertz_minus_llf(params.values, t, v=np.inf))
    first, last = gompertz_sf([t.min(), t.max()], *params)
    oracle = stats.kstest(t, lambda x: (first - gompertz_sf(x, *params)) / (first - last))
    assert results.statistic["KS"] == pytest.approx(oracle.statistic)
    assert "given that it happens" in text(results)
    assert "No row is censored" in text(DoubleTruncParametric(t, family="gompertz").fit())


def test_a_gompertz_distribution_saved_with_a_log_slope_keeps_its_meaning():
    dist = GompertzDistribution("gompertz", FAILURES, np.ones((8, 1)), np.ones(8))
    saved = object.__new__(LocationDistribution)
    vars(saved).update(vars(dist))
    assert_allclose(saved.natural(np.array([0.2, np.log(3)])), dist.natural(np.array([0.2, 2])))


@pytest.mark.parametrize("x", [[0, 1, 1, 2, 5], [0, 0, 5], [2, 2, 2]])
def test_the_exponential_mean_is_the_average(x):
    results = DoubleTruncParametric(x, family="exponential").fit()
    assert_allclose([*results.params, *results.bse], [np.log(np.mean(x)), len(x) ** -0.5], 1e-6)
    assert results.llf == pytest.approx(stats.expon(scale=np.mean(x)).logpdf(x).sum())
    assert results.pdf(0) == pytest.approx(1 / np.mean(x))


def test_time_zero_with_covariates_and_in_other_families():
    exog = np.c_[np.ones(6), [0, 0, 0, 1, 1, 1]]
    results = DoubleTruncParametric([0, 0, 3, 0, 0, 12], exog, family="exponential").fit()
    assert_allclose(results.params, [0, np.log(4)], atol=1e-6)
    with pytest.raises(ConvergenceError, match="no interior maximum"):
        DoubleTruncParametric([0, 0, 0, 1, 2, 12], exog, family="exponential").fit()
    x = np.array([0, 0, 5.0])
    best = simplex(lambda p: gompertz_minus_llf(p, x), [0, -0.1])
    assert_allclose(DoubleTruncParametric(x, family="gompertz").fit().params, best.x, rtol=1e-5)


@pytest.mark.parametrize(
    ("x", "family", "message"),
    [
        *(
            ([1, 0, 2], family, 'not positive.*label 1.*"exponential"')
            for family in ("weibull", "lognormal", "loglogistic", "gamma")
        ),
        ([1, -1, 2], "exponential", "is negative.*label 1"),
        ([1, -1, 2], "gompertz", "is negative.*label 1"),
        ([0, 0, 0], "exponential", "0 in every row"),
    ],
)
def test_times_that_a_family_cannot_take(x, family, message):
    with pytest.raises(DataError, match=message):
        DoubleTruncParametric(x, family=family)


def test_the_plot_needs_no_npmle():
    entry, exit_ = [0, 2, 2, 2, 3, 3], [1, 3, 4, 5, 6, 8]
    results = dtsurv.DoubleTruncParametric(
        exit_, u=entry, status=[1, 1, 0, 1, 1, 1], family="exponential"
    ).fit()
    (line,) = results.plot().axes[0].lines
    assert "no NPMLE" in line.get_label()
    assert_allclose(line.get_ydata(), results.cdf(line.get_xdata()))


def test_a_missing_covariate_has_no_density():
    data = dtsurv.simulation.design("cox").sample(300, rng=0)
    results = dtsurv.fit("x ~ z", data, u="u", v="v", family="weibull")
    assert np.isnan(results.pdf([-1, 0.5], {"z": [np.nan]})).all()
    assert results.pdf(-1, {"z": [0]}) == 0
