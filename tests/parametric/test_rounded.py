"""Parametric fits to rounded records, and to intervals."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dtsurv
from dtsurv import DataError, DoubleTruncParametric

from ..records import by_dates, by_floor, gompertz, visits


@pytest.fixture
def deaths(dtda):
    """Counts from gompertztrunc's bunmd_demo (Breen, Osborne and Goldstein), beside DTDA's data."""
    return pd.read_csv(Path(os.environ["DTSURV_DATA"]).parent / "csv" / "bunmd_counts.csv")


def test_death_records_agree_with_plain_quadrature(deaths):
    places = ["Native Born White", "Cuba", "England", "Italy", "Mexico", "Poland"]
    deaths["birthplace"] = pd.Categorical(deaths.birthplace, places)
    results = dtsurv.fit(
        "I(dyear - byear) ~ birthplace", deaths, u="1988 - byear", v="2005 - byear",
        freq_weights="deaths", family="gompertz", rounding="dates",
    )  # fmt: skip
    coef = [-0.228785, -0.145163, -0.192611, -0.379261, -0.197928]
    assert_allclose(results.params, [-10.376994, *coef, 0.09819606], atol=1e-5)
    assert_allclose(results.bse[1:-1], [0.019649, 0.023706, 0.019106, 0.020978, 0.021297], 1e-3)
    assert results.llf == pytest.approx(-232577.127669, abs=1e-5)
    native, others = {"birthplace": places[:1]}, {"birthplace": places[1:]}
    assert results.life_expectancy(65, native).estimate.item() == pytest.approx(15.66837, abs=1e-5)
    gaps = results.life_expectancy(65, others, versus=native).estimate
    assert_allclose(gaps, [1.6977, 1.068, 1.424, 2.8563, 1.4641], atol=5e-5)


def test_delays_agree_with_primarycensored():
    model = DoubleTruncParametric([0, 1, 2, 3], v=9, family="lognormal", rounding="dates")
    expected = [
        0.00018060161016548293,
        0.019879901815218388,
        0.1140037920101971,
        0.19870346719844048,
    ]
    assert_allclose(np.exp(model.loglikeobs([1.5, 0.5])), expected, rtol=1e-9)


def mean_over(function):
    return integrate.quad(function, 0, 1, points=[0.3, 0.7], epsabs=1e-13)[0]


@pytest.mark.parametrize("growth", [0, 0.8])
@pytest.mark.parametrize("support", [(0, np.inf), (0.3, 6.7)])
@pytest.mark.parametrize("closed", ["both", "right"])
@pytest.mark.filterwarnings("ignore:The support .* is of the exact time")
def test_dates_by_adaptive_quadrature(growth, support, closed):
    dist = stats.weibull_min(0.6, scale=np.e)  # with a pole at 0
    x, u, v, status = [0, 1, 3, 2, 6], [-2, 0, 1, 1, 3], [4, 1, np.inf, 5, 8], [1, 1, 0, 0, 1]

    def between(first, last):
        def given(p):
            ends = np.clip([first - p, last + 1 - p], *support)
            return np.exp(growth * p) * np.diff(dist.cdf(ends))[0]

        return mean_over(given)

    expected = [
        (between(t, t) if is_event else between(t + 1, hi)) / between(lo + (closed == "right"), hi)
        for t, lo, hi, is_event in zip(x, u, v, status, strict=True)
    ]
    model = DoubleTruncParametric(
        x, u=u, v=v, status=status, rounding="dates", growth=growth, support=support, closed=closed
    )
    assert_allclose(np.exp(model.loglikeobs([1, 1 / 0.6])), expected, rtol=1e-7)


@pytest.mark.parametrize("family", ["gamma", "sef2"])
def test_the_probabilities_of_a_floored_window_add_up(family):
    options = {"family": family, "support": (0, 12), "rounding": "floor"}
    model = DoubleTruncParametric([2, 3, 4, 5, 7], u=[2] * 4 + [7], v=[5] * 4 + [7], **options)
    params, dist = ([1, 2], stats.gamma(2, scale=np.e / 2))
    if family == "sef2":
        params, dist = [0.5, -0.125], stats.norm(2, 2)
    probs = np.exp(model.loglikeobs(params))
    window = mean_over(lambda p: dist.cdf(5 + p) - dist.cdf(2 + p))
    first = mean_over(lambda p: p * dist.pdf(2 + p))
    assert_allclose(probs[:2], np.r_[first, dist.cdf(4) - dist.cdf(3)] / window, rtol=1e-8)
    assert_allclose([probs[:4].sum(), probs[4]], 1)


def assert_recovers(results, truth):
    assert (abs(results.params - truth) < 3 * results.bse).all(), results.summary()


def test_deaths_by_year_give_the_true_slope():
    rng = np.random.default_rng(0)
    ages = gompertz(rng, -10.5, 0.1, 400_000)
    for rounding, data in {
        "dates": by_dates(ages, rng, origins=10, first=83, last=100),
        "floor": by_floor(ages, rng, earliest=73, latest=83, width=18),
    }.items():
        results = dtsurv.fit("x ~ 1", data, u="u", v="v", family="gompertz", rounding=rounding)
        assert_recovers(results, [-10.5, 0.1])


def test_a_growing_epidemic_by_week():
    rng = np.random.default_rng(1)
    weeks = by_dates(rng.gamma(2, 0.3, 200_000), rng, origins=5, first=0, last=4, growth=1.4)
    options = {"v": "v", "family": "gamma", "rounding": "dates", "resolution": 7}
    results = dtsurv.fit("x ~ 1", 7 * weeks, growth=0.2, **options)
    assert_recovers(results, [np.log(4.2), 2])
    ignored = dtsurv.fit("x ~ 1", 7 * weeks, **options)
    assert ignored.params.iloc[0] - np.log(4.2) > 10 * ignored.bse.iloc[0]


def test_floored_entry_and_censoring():
    rng = np.random.default_rng(2)
    time, entry = 8 * rng.weibull(2, 300_000), rng.uniform(-1, 10, 300_000)
    leaves = np.maximum(entry, 0) + rng.exponential(6, 300_000)
    data = pd.DataFrame(
        {"x": np.minimum(time, leaves), "u": entry, "status": 1.0 * (time < leaves)}
    )
    data = np.floor(data[time > entry])
    options = {"u": "u", "status": "status", "rounding": "floor", "censored_at": "anywhere"}
    results = dtsurv.fit("x ~ 1", data, family="weibull", **options)
    assert_allclose(results.params, [np.log(8), 0.5], atol=0.006)
    steps = np.arange(12)
    truth = stats.weibull_min(2, scale=8).cdf(steps + 1)
    assert_allclose(dtsurv.fit("x ~ 1", data, **options).cdf(steps), truth, atol=0.008)
    assert len(results.plot().axes[0].lines) == 2


# R's survival 3.5.3 on visits(): survreg(Surv(left, right, type = "interval2") ~ z + dose)
SURVREG = {
    "weibull": (
        [1.540617962, 0.5458979711, -0.520426233, 0.5401136944],
        [0.1624206192, 0.1600321253, 0.2539154247],
        -97.36031663,
    ),
    "lognormal": (
        [1.255316988, 0.5521944174, -0.4919660988, 0.6578798223],
        [0.1905225176, 0.1807354669, 0.2864091951],
        -99.09680459,
    ),
    "loglogistic": (
        [1.286575449, 0.5316318957, -0.4828413727, 0.3907479074],
        [0.1927306079, 0.1814200328, 0.284147147],
        -99.26134648,
    ),
    "exponential": (
        [1.489579967, 0.7411067588, -0.6430147138],
        [0.2998338609, 0.288242091, 0.4582506811],
        -105.9745548,
    ),
    "normal": (
        [4.092177802, 1.873756935, -1.685057502, 2.163155195],
        [0.6169987219, 0.5795829392, 0.9219906002],
        -103.0094224,
    ),
}


@pytest.mark.parametrize("family", SURVREG)
def test_intervals_agree_with_survreg(family):
    (params, bse, llf), data = SURVREG[family], visits()
    if family != "normal":
        data["left"] = data.left.mask((data.left == 0) & (data.z == 0), -np.inf)
    results = dtsurv.fit("left + right ~ z + dose", data, family=family)
    assert_allclose(results.params, params, rtol=1e-6)
    assert_allclose(results.bse[:3], bse, rtol=1e-5)
    assert results.llf == pytest.approx(llf, abs=1e-6)


def test_intervals_are_cut_to_their_windows():
    dist, ends = stats.lognorm(0.5, scale=np.e), np.array([[1, 4], [2, np.inf], [3, 3], [0, 2]])
    model = DoubleTruncParametric(ends, u=[2, 1, 0, 1], v=[9, 5, 6, np.inf], family="lognormal")
    own = (
        dist.cdf(4) - dist.cdf(2),
        dist.cdf(5) - dist.cdf(2),
        dist.pdf(3),
        dist.cdf(2) - dist.cdf(1),
    )
    windows = dist.cdf([9, 5, 6, np.inf]) - dist.cdf([2, 1, 0, 1])
    assert_allclose(np.exp(model.loglikeobs([1, 0.5])), own / windows)


def test_rounded_intervals_hold_their_recorded_values():
    options = {"u": 0, "v": 9, "family": "gamma", "rounding": "dates"}
    single = np.exp(DoubleTruncParametric([1, 2, 3, 5], **options).loglikeobs([1, 2]))
    pooled = DoubleTruncParametric([1, 5, 0], right=[3, 5, 1], **options).loglikeobs([1, 2])
    assert_allclose(np.exp(pooled), [single[1] + single[2], single[3], single[0]])


def test_intervals_in_other_calls():
    data = visits()
    table = dtsurv.rank_families("left + right ~ z + dose", data, families=["normal", "weibull"])
    assert table.llf.to_dict() == pytest.approx({k: SURVREG[k][2] for k in table.index})
    plain = dtsurv.fit("left + right ~ 1", data, family="weibull")
    assert len(plain.plot().axes[0].lines) == 2
    assert "in an interval in 43 rows" in str(plain.summary())
    for family in ("spline", "gompertz", "gamma", "sef2"):
        other = dtsurv.fit("left + right ~ 1", data, family=family, support=(0, None))
        assert other.cdf(4) == pytest.approx(plain.cdf(4), abs=0.08)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("right + left ~ z", {}, DataError, "is empty in .* For their sum"),
        ("left + right ~ z", {"status": "status"}, ValueError, "already say"),
        ("left + right ~ z", {"right": "time"}, ValueError, "given twice"),
        ("left + right ~ z", {"support": (3, None)}, DataError, "outside the support"),
        ("left + right ~ z", {"u": "right.clip(upper=7)"}, DataError, "only one point"),
        ("left + right ~ z", {"rounding": "dates"}, DataError, "not a multiple"),
        ("left + right ~ z", {"family": None}, DataError, 'family="weibull"'),
    ],
)
def test_bad_intervals(formula, options, error, message):
    options = {key: value for key, value in ({"family": "weibull"} | options).items() if value}
    with pytest.raises(error, match=message):
        dtsurv.fit(formula, visits(), **options)


def test_a_factor_of_many_levels_is_fitted_by_its_distinct_rows(monkeypatch):
    rng = np.random.default_rng(3)
    data = by_dates(gompertz(rng, -10.5, 0.1, 8000), rng, origins=4, first=75, last=95)
    options = {"u": "u", "v": "v", "family": "gompertz", "rounding": "dates"}
    fits = [dtsurv.fit("x ~ C(place)", data.assign(place=data.index % 12), **options)]
    monkeypatch.setattr("dtsurv.parametric._profiles._FEWEST_COLUMNS", 99)
    fits.append(dtsurv.fit("x ~ C(place)", data.assign(place=data.index % 12), **options))
    assert [fit.model._likelihood._profiles.code is None for fit in fits] == [False, True]
    assert_allclose(*([fit.params, fit.bse] for fit in fits), rtol=1e-5)


@pytest.mark.parametrize("is_late", [False, True])
def test_a_first_interval_starts_at_entry(is_late):
    """A row's term by quadrature, for an entry at 0 or anywhere in the step from 2."""
    u, dist = 2.0 * is_late, stats.weibull_min(1.25, scale=np.exp(1))
    data = pd.DataFrame({"left": [u, 4, 3], "right": [5, 6, 7], "u": [u, 3.0 * is_late, 0]})
    model = DoubleTruncParametric.from_formula(
        "left + right ~ 1", data, u="u" if is_late else 0, rounding="floor"
    )
    entered = integrate.quad(dist.sf, 2, 3)[0] if is_late else 1.0
    expected = np.log(1 - integrate.quad(dist.sf, 5, 6)[0] / entered)
    assert_allclose(model.loglikeobs([1, 0.8])[0], expected, rtol=1e-7)


def test_rounded_visits_warn_once_their_schedule_could_matter():
    data = pd.DataFrame({"left": [0, 1, 2, 4], "right": [2, 3, 5, 7]})
    options = {"family": "weibull", "rounding": "floor"}
    assert "taken for visits" in str(dtsurv.fit("left + right ~ 1", data, **options).summary())
    with pytest.warns(dtsurv.DataWarning, match="The true schedule can move the fit"):
        dtsurv.fit("left + right ~ 1", data, freq_weights=1000, **options)
    dated = dtsurv.fit("left + right ~ 1", data, family="weibull", rounding="dates")
    assert "An interval from 0 leaves out" in str(dated.summary())
