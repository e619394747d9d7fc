"""Life expectancies, predictions, nowcasts and fitted counts, on every kind of results."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dtsurv
from dtsurv import DataError, DataWarning

from .catalogue import contract_data
from .parametric.test_parametric import DISTRIBUTIONS, simulate
from .records import by_dates, gompertz, visits

LIMITS = {"u": "u", "v": "v"}


def test_time_left_by_hand():
    results = dtsurv.fit("x ~ 1", pd.DataFrame({"x": [1, 2, 4, 9]}))
    frame = results.life_expectancy([0, 2, 3], until=8)
    assert list(frame) == ["estimate", "se", "lower", "upper"]
    assert frame.estimate.to_dict() == pytest.approx({0: 3.75, 2: 4, 3: 3})
    assert_allclose(frame.se, [np.std([1, 2, 4, 8]) / 2, 2 / np.sqrt(2), 2 / np.sqrt(2)])
    assert ((frame.lower > 0) & (frame.upper < 8 - frame.index)).all()


def test_the_restricted_mean_agrees_with_r():
    # survival 3.5.3: summary(survfit(Surv(time, status) ~ 1), rmean = 6)
    results = dtsurv.fit("time ~ 1", visits(), status="status")
    assert_allclose([results.mean(until=6), results.mean_se(6)], [4.2780403813, 0.2367316581])
    lower, upper = results.mean_ci(until=6)
    assert upper - lower == pytest.approx(2 * 1.96 * 0.2367, rel=0.02)


def test_every_curve_has_the_errors_of_its_mean():
    data = contract_data()
    curves = [
        model.from_formula("x ~ 1", data, **LIMITS).fit(**options)
        for model, options in {
            dtsurv.DoubleTruncNPMLE: {},
            dtsurv.DoubleTruncSemiparametric: {},
            dtsurv.TurnbullNPMLE: {"n_boot": 20, "rng": 0},
            dtsurv.NonIterativeEstimator: {"n_boot": 20, "rng": 0},
        }.items()
    ]
    curves += [dtsurv.fit("x ~ 1", data, **{limit: limit}) for limit in "uv"]
    curves.append(dtsurv.fit("x ~ z", data, model="conditional", **LIMITS).population_curve())
    for curve in curves:
        left = curve.life_expectancy(9.5).iloc[0]
        assert_allclose([left.estimate + 9.5, left.se], [curve.mean(), curve.mean_se()], rtol=1e-6)


def test_curves_of_two_samples():
    groups = dtsurv.fit("x ~ 1", contract_data(), by="g", u="u")
    first, second = (groups[k].life_expectancy(12).iloc[0] for k in "ab")
    gap = groups["a"].life_expectancy(12, versus=groups["b"]).iloc[0]
    assert_allclose(gap[:2], [first.estimate - second.estimate, np.hypot(first.se, second.se)])
    for options in ({"versus": groups["a"]}, {"versus": {"z": 1}}, {"newdata": {"z": 1}}):
        with pytest.raises(ValueError, match="covariates"):
            groups["a"].life_expectancy(12, **options)


@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_parametric_answers_by_scipy(family):
    results = dtsurv.fit("x ~ z", simulate(family), status="status", family=family, **LIMITS)

    def answers(params):
        dists = [DISTRIBUTIONS[family][0](params[0] + z * params[1], *params[2:]) for z in (1, 0)]
        left = [integrate.quad(dist.sf, 0.4, dist.isf(1e-14))[0] / dist.sf(0.4) for dist in dists]
        return np.array([left[0], left[0] - left[1], dists[0].sf(0.7), params[0] + params[1]])

    params, row = results.params.to_numpy(), {"z": [1]}
    slopes = np.array(
        [answers(params + h) - answers(params - h) for h in 1e-4 * np.eye(len(params))]
    )
    errors = np.sqrt(np.diag(slopes.T @ results.cov_params() @ slopes)) / 2e-4
    frames = [
        results.life_expectancy(0.4, row),
        results.life_expectancy(0.4, row, versus={"z": [0]}),
        results.get_prediction(row, t=0.7).summary_frame(),
        results.get_prediction(row).summary_frame(),
    ]
    found = np.concatenate(frames)
    assert_allclose(found[:, 0], answers(params), rtol=1e-6)
    assert_allclose(found[:, 1], errors, rtol=1e-3)
    assert ((found[:, 2] < found[:, 0]) & (found[:, 0] < found[:, 3])).all()
    dist = DISTRIBUTIONS[family][0](params[0] + params[1], *params[2:])
    assert results.mean(row, until=1) == pytest.approx(
        1 - integrate.quad(dist.cdf, -5, 1, points=[0])[0]
    )


def test_parametric_extremes():
    narrow = dtsurv.fit(
        "x ~ 1", pd.DataFrame({"x": stats.norm(500, 1).rvs(99, 0)}), family="lognormal"
    )
    assert narrow.life_expectancy(0).estimate.item() == pytest.approx(narrow.mean(), rel=1e-9)
    heavy = dtsurv.fit(
        "x ~ 1", pd.DataFrame({"x": stats.fisk(0.7).rvs(99, 0)}), family="loglogistic"
    )
    assert heavy.life_expectancy(1).estimate.item() == np.inf
    assert 0 < heavy.life_expectancy(1, until=50).upper.item() < 49
    ends = heavy.get_prediction(t=[0, np.inf]).summary_frame()
    assert ends.to_numpy().tolist() == [[1, 0, 1, 1], [0, 0, 0, 0]]


@pytest.mark.parametrize("model", ["ipw", "conditional"])
def test_cox_time_left_is_the_area_under_its_curve(model):
    results = dtsurv.fit("x ~ z", contract_data(), strata="g", model=model, **LIMITS)
    new = pd.DataFrame({"z": [1, -1, np.nan], "g": list("aba")}, index=list("pqr"))
    curves = results.predict_survival(new, np.arange(13, 19))
    frame = results.life_expectancy([13, 15], new, until=19)
    assert frame.index[1] == ("p", 15)
    assert_allclose(frame.estimate.xs(13, level="at"), curves.sum(axis=1) / curves[13])
    gaps = results.life_expectancy(13, new, until=19, versus=new[::-1]).estimate
    assert gaps["q"] == 0
    with pytest.raises(DataError, match="versus has 2 rows"):
        results.life_expectancy(13, new, until=19, versus=new[:2])
    with pytest.raises(ValueError, match="newdata must hold"):
        results.life_expectancy(13)


def test_cox_without_covariates_is_the_npmle():
    fits = (dtsurv.fit("x ~ 1", contract_data(), model=m, **LIMITS) for m in (None, "conditional"))
    assert_allclose(*(fit.life_expectancy([11, 15]).iloc[:, :2] for fit in fits), rtol=1e-5)


def test_linear_predictions_are_t_tests():
    results = dtsurv.IPWLinear.from_formula("x ~ z", contract_data(), **LIMITS).fit()
    prediction, test = results.get_prediction({"z": [2]}), results.t_test([1, 2])
    assert_allclose(prediction.conf_int(0.1), test.conf_int(0.1))


@pytest.mark.parametrize("options", [{}, {"model": "conditional"}, {"family": "spline"}], ids=str)
def test_time_left_that_the_windows_cannot_show(options):
    rng = np.random.default_rng(0)
    data = by_dates(rng.normal(85, 9, 3000), rng, origins=10, first=84, last=99)
    results = dtsurv.fit("x ~ 1", data, rounding="dates", **LIMITS, **options)
    with pytest.warns(DataWarning) as caught:
        results.life_expectancy(65)
    assert [str(w.message)[:21] for w in caught] == [
        "the estimate begins a",
        "events occur right up",
    ]
    with pytest.raises(DataError, match="no time left to estimate at 120"):
        results.life_expectancy(120)
    for at, until in ((np.nan, None), (80, 80), (80, [90]), ([], None)):
        with pytest.raises(ValueError, match="^(at|until) "):
            results.life_expectancy(at, until=until)


def test_survivors_cut_the_time_left_short():
    results = dtsurv.fit(
        "time ~ 1", visits().assign(time=visits().time.clip(upper=5)), status="time < 5"
    )
    with pytest.warns(DataWarning, match="counted only as far as 5"):
        whole = results.life_expectancy(1)
    assert whole.equals(results.life_expectancy(1, until=5))


TRIANGLE = pd.DataFrame(
    {"day": [0, 0, 0, 1, 1, 2], "x": [0, 1, 2, 0, 1, 0], "n": [20, 20, 10, 30, 30, 12]}
).assign(v=lambda d: 2 - d.day)


@pytest.mark.filterwarnings("ignore:events occur right up")
@pytest.mark.parametrize("u", [None, -5])
def test_a_nowcast_is_the_chain_ladder(u):
    # The development factors are 100 / 50 and 50 / 40.
    results = dtsurv.fit("x ~ 1", TRIANGLE, u=u, v="v", freq_weights="n", rounding="dates")
    frame = results.nowcast("day")
    assert list(frame) == ["seen", "total", "lower", "upper"]
    assert_allclose(frame.iloc[:, :2].T, [[50, 60, 12], [50, 75, 30]])
    assert frame.loc[0].tolist() == [50] * 4
    assert ((frame.seen < frame.lower) & (frame.lower < frame.total))[1:].all()
    assert_allclose(results.nowcast().iloc[0, :2], [122, 155])
    assert (results.nowcast("day", alpha=0.5).upper < frame.upper)[1:].all()


def outbreak(n=4000):
    rng = np.random.default_rng(0)
    data = by_dates(rng.lognormal(1.35, 0.5, n), rng, origins=30, first=0, last=29)
    return data.assign(onset=pd.Timestamp("2024-03-01") + pd.to_timedelta(data.born, "D"))


@pytest.mark.filterwarnings("ignore:no row has v")
def test_a_known_probability_gives_the_negative_binomial():
    data = pd.concat([outbreak().query("born < 10")] * 3000 + [outbreak().query("born == 26")])
    results = dtsurv.fit("x ~ 1", data, v="v", family="lognormal", rounding="dates")
    seen, total, *limits = results.nowcast("born").loc[26]
    dist = stats.lognorm(results.params["sigma"], scale=np.exp(results.params["Intercept"]))
    prob = integrate.quad(dist.cdf, 3, 4)[0]
    assert total == pytest.approx(seen / prob)
    assert limits == list(seen + stats.nbinom(seen + 0.5, prob).ppf([0.025, 0.975]))


@pytest.mark.parametrize("options", [{}, {"family": "lognormal"}], ids=str)
def test_nowcasts_by_date(options):
    data = outbreak().query("born < 29")
    results = dtsurv.fit("x ~ 1", data, v="v", rounding="dates", **options)
    days = pd.DataFrame({"onset": pd.date_range("2024-03-01", periods=31), "v": 29 - np.arange(31)})
    with pytest.warns(DataWarning, match="total for '2024-03-29' rests on .* near zero"):
        frame = results.nowcast("onset", cohorts=days)
        figure = results.plot_nowcast("onset", cohorts=days.set_index("onset"))
    assert frame.index.tolist() == days.onset.tolist()
    assert frame.seen.sum() == len(data)
    assert frame.iloc[-2, :3].tolist() == [0, 0, 0]
    assert 133 < frame.upper.iloc[-2] <= frame.upper.iloc[-1] == np.inf
    assert len(figure.axes[0].patches) == 31
    with pytest.raises(DataError, match="needs a column 'v'"), pytest.warns(DataWarning):
        results.nowcast("onset", cohorts=days[["onset"]])


@pytest.mark.filterwarnings("ignore:no row has v")
def test_groups_within_merged_rows_and_without_a_label():
    data = pd.concat([outbreak().query("born < 27")] * 4, ignore_index=True)
    data["place"] = np.array(["north", "south", None], object)[data.index % 3]
    results = dtsurv.fit("x ~ 1", data, v="v", rounding="dates", subset="born > 0")
    frame, used = results.nowcast("place"), data.query("born > 0")
    expected = (1 / pd.Series(results.cdf(used.v), used.index)).groupby(used.place, dropna=False)
    assert_allclose(frame.total, expected.sum())
    assert frame.equals(results.nowcast(data.place))
    assert len(results.plot_nowcast("place").axes[0].patches) == 3


@pytest.mark.parametrize("rounding", ["none", "dates", "floor"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("x ~ 1", {}),
        ("x ~ 1", {"v": None, "status": "z != 1"}),
        ("x ~ z", {"model": "conditional", "strata": "g"}),
        ("x ~ z", {"v": None, "status": "z != 1"}),
        ("x ~ z", {}),
        ("x ~ z", {"family": "gompertz", "support": (9.4, 22.5)}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The support .* is of the exact time")
@pytest.mark.filterwarnings("ignore:censored_at was not given")
def test_fitted_counts_add_up(formula, options, rounding):
    data = contract_data()
    results = dtsurv.fit(formula, data, rounding=rounding, **LIMITS | options)
    counts = results.fitted_counts("g")
    assert_allclose(counts.groupby("t").sum(), results.fitted_counts())
    if "status" not in options:
        seen = pd.crosstab(data.g, data.x).stack()
        assert_allclose(counts.observed, seen.reindex(counts.index, fill_value=0))
        assert_allclose(counts.expected.groupby("g").sum(), data.groupby("g").size(), rtol=0.03)
    if formula == "x ~ 1":  # these are the estimates' own equations
        assert_allclose(*results.fitted_counts().T.to_numpy(), atol=1e-7)


def test_expected_counts_by_scipy():
    data = simulate("weibull")
    results = dtsurv.fit("x ~ z", data, family="weibull", status="status", **LIMITS)
    counts = results.fitted_counts()
    dist = DISTRIBUTIONS["weibull"][0](results.predict().to_numpy(), results.params["sigma"])
    half = np.diff(counts.index)[0] / 2
    for time, expected in counts.expected.items():
        inside = np.diff(dist.cdf(np.clip([[time - half], [time + half]], data.u, data.v)), axis=0)
        assert expected == pytest.approx(np.sum(inside / (dist.cdf(data.v) - dist.cdf(data.u))))
    assert counts.observed.sum() == pytest.approx(len(data), abs=1)
    assert len(results.plot_fit().axes[0].lines) == 2
    assert [ax.get_title() for ax in results.plot_fit("z").axes] == ["z = 0", "z = 1"]
    assert len(results.plot_fit("z", ax=pyplot.subplots()[1]).axes[0].lines) == 4
    with pytest.raises(DataError, match="at most 36 can be drawn"):
        results.plot_fit("x")


@pytest.mark.parametrize(
    ("formula", "options"), [("x ~ 1", {}), ("x ~ z", {}), ("x ~ 1", {"family": "spline"})], ids=str
)
def test_one_long_window_does_not_hide_that_the_distribution_is_cut_off(formula, options):
    rng = np.random.default_rng(0)

    def time_left(data):
        data = data.assign(z=np.arange(len(data)) % 2)
        results = dtsurv.fit(formula, data, rounding="dates", **LIMITS, **options)
        return results.life_expectancy(70, {"z": [0]} if "z" in formula else None)

    young = by_dates(gompertz(rng, -10.5, 0.1, 5000), rng, origins=10, first=73, last=85)
    young = pd.concat([young, pd.DataFrame({"x": [84], "u": [78], "v": [90]})], ignore_index=True)
    with pytest.warns(DataWarning, match="events occur right up to 85"):
        time_left(young)
    # Here too deaths go on to the end of the windows, but next to nobody is left.
    old = by_dates(gompertz(rng, -10.5, 0.1, 40_000), rng, origins=20, first=87, last=104)
    assert old.x.max() >= old.v.max() - 1
    assert time_left(old).estimate.item() == pytest.approx(12.18, abs=0.3)


@pytest.mark.filterwarnings("ignore:no row has v")
def test_a_nowcast_says_what_it_leaves_out():
    data = outbreak()
    with pytest.warns(DataWarning, match="leave out the 3 rows that the fit dropped"):
        holed = data.assign(x=data.x.mask(np.arange(len(data)) < 3))
        dtsurv.fit("x ~ 1", holed, v="v", family="lognormal", rounding="dates").nowcast()
    with pytest.warns(DataWarning, match="begins at 3, so the totals leave out"):
        dtsurv.fit("x ~ 1", data.query("x >= 3"), u=3, rounding="dates").nowcast()


def test_a_difference_of_clustered_curves_draws_a_warning():
    pairs = contract_data().assign(twin=np.arange(120) % 2, pair=np.arange(120) // 2)
    curves = dtsurv.fit("x ~ 1", pairs, by="twin", cluster="pair", rounding="none")
    with pytest.warns(DataWarning, match="takes the two samples as independent"):
        curves[0].life_expectancy(0, versus=curves[1])


def test_a_covariate_of_few_clusters_draws_a_warning():
    data = contract_data().assign(pair=np.arange(120) // 2)
    with pytest.warns(DataWarning, match=r"variation of 'I\(pair < 2\)\[T.True\]', so"):
        dtsurv.fit("x ~ z + I(pair < 2)", data, cluster="pair", family="weibull", rounding="none")


def test_fitted_counts_of_intervals_are_the_counts_between_visits():
    left = 2 * np.floor(5 * np.random.default_rng(0).weibull(2, 500) / 2)
    results = dtsurv.fit("a + b ~ 1", {"a": left, "b": left + 2}, family="weibull")
    counts = results.fitted_counts().observed
    assert_allclose(counts, np.bincount((left / 2).astype(int)), atol=1e-4)
    assert_allclose(counts.index, 1 + 2 * np.arange(len(counts)))
    assert re.search(r"Events: +500", str(results.summary()))


def test_a_nowcast_from_exact_times_says_that_the_latest_origins_are_unseen():
    rng = np.random.default_rng(0)
    cases = pd.DataFrame({"x": rng.gamma(2, 1, 1500), "v": rng.uniform(0, 20, 1500)})
    with pytest.warns(DataWarning, match="falls smoothly"):
        dtsurv.fit("x ~ 1", cases.query("x <= v"), v="v", family="gamma").nowcast()


@pytest.mark.filterwarnings("ignore:the total .*rests on")
def test_a_nowcast_names_the_last_days_of_which_nothing_is_seen():
    data = outbreak().query("v > 1 and v != 3").assign(week=lambda rows: rows.v // 7)
    results = dtsurv.fit("x ~ 1", data, v="v", family="lognormal", rounding="dates")
    for by in (None, "week", "born"):
        with pytest.warns(DataWarning, match="no row has v = 0.0, 1.0, 3.0. If"):
            results.nowcast(by)
    days = pd.DataFrame({"born": np.arange(30.0)}).eval("v = 29 - born")
    assert results.nowcast("born", cohorts=days).seen[[26, 28, 29]].tolist() == [0, 0, 0]


def test_the_means_of_a_spline_stop_at_the_last_time():
    times = pd.DataFrame({"x": np.random.default_rng(0).gamma(3, 2, 3000)})
    results = dtsurv.fit("x ~ 1", times, family="spline")
    assert dtsurv.fit("x ~ 1", times, family="spline", support=(0, None)).mean() == np.inf
    assert_allclose([results.mean(), results.life_expectancy(0).estimate[0]], times.x.mean(), 0.01)
    with pytest.raises(DataError, match="no time left"):
        results.life_expectancy(times.x.max() + 1)
    options = {"status": times.x < 6, "family": "spline"}
    cut, bounded = (dtsurv.fit("x ~ 1", times.clip(upper=6), v=v, **options) for v in (None, 99))
    for answer in (cut.mean, bounded.mean, lambda: cut.life_expectancy(0).estimate[0]):
        with pytest.warns(DataWarning, match="counted only as far as 6"):
            assert_allclose(answer(), times.x.clip(upper=6).mean(), 0.01)


def test_a_nowcast_warns_of_a_slow_group_that_the_last_days_cannot_show():
    rng = np.random.default_rng(0)
    onset, slow = rng.uniform(0, 30, 3000), rng.integers(0, 2, 3000)

    def nowcast(scale):
        report = onset + rng.gamma(6, np.where(slow, scale, 0.1))
        days = np.floor(pd.DataFrame({"onset": onset, "slow": slow, "report": report}))
        options = {"v": "29 - onset", "family": "gamma", "rounding": "dates"}
        return dtsurv.fit(
            "I(report - onset) ~ slow", days.query("report <= 29"), **options
        ).nowcast()

    with pytest.warns(DataWarning, match="up to v = 3, events with some covariates"):
        nowcast(1.7)
    assert_allclose(nowcast(0.15).total, 3000, 0.02)


@pytest.mark.parametrize("step", [1, 7])
def test_unseen_origins_are_named_without_rounding_too(step):
    data = step * pd.DataFrame({"x": [2, 2, 2, 3, 2, 3, 2, 4], "v": [2, 2, 3, 3, 4, 4, 9, 9]})
    with pytest.warns(DataWarning) as caught:
        dtsurv.fit("x ~ 1", data, v="v").nowcast()
    assert any(f"no row has v = 0.0, {step:.1f}" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("closed", [None, "right"])
@pytest.mark.filterwarnings("ignore:No window leaves out")
def test_a_nowcast_warns_of_pieces_of_follow_up(closed):
    ends = np.arange(3.0, 13)
    pieces = pd.DataFrame({"u": np.repeat([0, 2], 10), "x": np.r_[np.full(10, 2), ends]})
    results = dtsurv.fit("x ~ 1", pieces, u="u", status="x > 2", closed=closed)
    with pytest.warns(DataWarning) as caught:
        results.nowcast()
    assert any("pieces of follow-up" in str(warning.message) for warning in caught)
