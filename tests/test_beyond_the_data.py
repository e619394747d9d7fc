"""Answers that the data cannot support: past follow-up, inside intervals, from degenerate fits."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dtsurv
from dtsurv import DataError, DataWarning

PROFILES = {"z": [0, 1], "g": ["a", "b"]}
BOOT = {"n_boot": 20, "rng": 0}


def one_warning(match, call, *args, **kwargs):
    with pytest.warns(DataWarning, match=match) as caught:
        result = call(*args, **kwargs)
    assert len(caught) == 1, [str(warning.message) for warning in caught]
    assert caught[0].filename == __file__
    return result


def followed(n=200):
    """Follow-up ends at 5 in group a, and at 8 in group b."""
    rng = np.random.default_rng(0)
    time, end = rng.exponential(10, n), np.tile([5.0, 8.0], n // 2)
    columns = {"x": np.minimum(time, end), "status": time <= end, "z": rng.integers(0, 2, n)}
    return pd.DataFrame(columns).assign(g=np.where(end == 5, "a", "b"))


def cox(data, formula="x ~ z", **options):
    return dtsurv.ConditionalCox.from_formula(formula, data, status="status", **options).fit()


def curve_of(kind):
    data = followed().query("g == 'a'")
    if kind == "population":
        return cox(data).population_curve()
    model = getattr(dtsurv, kind).from_formula("x ~ 1", data, status="status")
    return model.fit(**({} if kind == "ProductLimit" else BOOT))


@pytest.mark.parametrize(
    "kind", ["ProductLimit", "TurnbullNPMLE", "LengthBiasedNPMLE", "population"]
)
def test_curves_warn_past_follow_up(kind):
    curve = curve_of(kind)
    for method in (curve.cdf, curve.sf, curve.cumhaz, curve.cdf_se, curve.summary_frame):
        found = one_warning("t = 30 is past the end of follow-up, at 5", method, [np.nan, 6, 30])
        assert_allclose(np.asarray(found)[1:], method([5, 5 + 1e-13]))
    for method in (curve.mean, curve.mean_se, curve.mean_ci):
        assert_allclose(one_warning("restricted to 5", method, until=30), method(until=5 + 1e-13))
    one_warning("only as far as 5", curve.life_expectancy, [0, 1])
    curve.summary(), curve.summary_frame(), curve.conf_band(), curve.sf([])
    pyplot.close(curve.plot())
    curve.remove_data()
    one_warning("follow-up", curve.sf, 30)


def test_a_curve_that_has_reached_zero_is_silent():
    data = pd.DataFrame({"x": [1, 2, 3, 4], "status": [1, 0, 1, 1], "z": [0, 1, 1, 0]})
    for model in (dtsurv.ProductLimit, dtsurv.TurnbullNPMLE, dtsurv.LengthBiasedNPMLE):
        assert model(data.x, status=data.status).fit().sf(30) == 0
    assert cox(data).predict_survival({"z": [0]}, 30).iloc[0, 0] == 0


def test_each_stratum_has_its_own_end():
    results = cox(followed(), strata="g")
    at_end = results.predict_survival(PROFILES, 5)
    one_warning(r"at 5 in the stratum 'a'\.", results.predict_survival, PROFILES, 6)
    both = "at 5 in the stratum 'a', at 8 in the stratum 'b'"
    found = one_warning(both, results.get_prediction, PROFILES, t=[30])
    assert found.predicted[0] == pytest.approx(at_end.iloc[0, 0])
    one_warning(both, results.baseline_cumhaz, 30)
    results.predict_survival(PROFILES), results.summary()
    results.remove_data()
    results.predict_survival({"z": [0], "g": ["b"]}, 8)
    one_warning(both, results.predict_survival, PROFILES, 9)


def test_the_weighted_cox_model_warns_past_its_windows():
    data = followed().query("status and g == 'a'")
    results = dtsurv.IPWCox.from_formula("x ~ z", data, u=0, v=5, beyond=0.6).fit()
    results.predict_survival({"z": [0]}, 5)  # after the last event, but inside the windows
    one_warning("follow-up, at 5", results.predict_survival, {"z": [0]}, 30)
    one_warning("follow-up", results.get_prediction, {"z": [0]}, t=30)


def test_groups_warn_once():
    groups = dtsurv.fit("x ~ 1", followed(), status="status", by="g")
    one_warning("group g = a: t = 30 .* at 5.* warn: 'b'", groups.summary_frame, 30)
    groups.summary(), groups.summary_frame(), groups.summary_frame(5)
    one_warning("as far as 5", groups["b"].life_expectancy, 0, versus=groups["a"])


def test_a_difference_of_life_expectancies_warns_once():
    results = cox(followed())
    gap = one_warning("as far as 8", results.life_expectancy, 0, {"z": [1]}, versus={"z": [0]})
    each = results.life_expectancy(0, {"z": [0, 1]}, until=8).estimate
    assert gap.estimate[0] == pytest.approx(each[1] - each[0])
    one_warning("as far as 5", cox(followed(), strata="g").life_expectancy, 0, PROFILES)


def test_turnbulls_means_by_hand():
    # Masses of 1/4 on (0, 4], 1/2 on (4, 6] and 1/4 at 9.
    results = dtsurv.TurnbullNPMLE([0, 4, 4, 9], [4, 6, 6, 9]).fit(**BOOT)
    assert_allclose([results.mean(), *results.mean_bounds()], [5.25, 4.25, 6.25])
    assert_allclose([results.mean(5), *results.mean_bounds(5)], [4.125, 3.25, 4.75])
    frame = results.life_expectancy([4, 5])[["estimate", "lower_bound", "upper_bound"]]
    assert_allclose(frame, [[7 / 3, 5 / 3, 3], [2.25, 4 / 3, 4]])
    exact = dtsurv.ProductLimit([5, 7]).fit()
    gap = exact.life_expectancy(4, versus=results)[["estimate", "lower_bound", "upper_bound"]]
    assert_allclose(gap, [[-1 / 3, -1, 1 / 3]])
    assert "[4.250, 6.250]" in str(results.summary())


def test_turnbulls_means_with_open_ends():
    results = dtsurv.TurnbullNPMLE([-np.inf, 2, 4], [2, 4, np.inf]).fit()
    assert results.mean_bounds() == (-np.inf, np.inf)
    assert one_warning("before 2", results.mean, 4) == pytest.approx(3)


def test_ages_in_five_year_bands():
    dist = stats.gompertz(0.003, scale=13)
    left = 5 * np.floor(dist.rvs(5000, np.random.default_rng(0)) / 5)
    results = dtsurv.TurnbullNPMLE(left, left + 5).fit(n_boot=200, rng=0)
    found, middles = results.life_expectancy(65).iloc[0], left[left >= 65] + 2.5 - 65
    assert_allclose(found.iloc[[0, 4, 5]], middles.mean() + np.array([0, -2.5, 2.5]))
    assert found.se == pytest.approx(stats.sem(middles), rel=0.15)
    assert abs(found.estimate - integrate.quad(dist.sf, 65, 130)[0] / dist.sf(65)) < 3 * found.se
    assert results.mean() == pytest.approx(left.mean() + 2.5)
    assert np.mean(results.mean_ci()) == pytest.approx(results.mean(), abs=0.01)


def test_intervals_of_recorded_dates_average_their_days():
    results = dtsurv.TurnbullNPMLE([1, 2], [2, 5], rounding="dates").fit()
    assert results.mean() == pytest.approx((2 + np.mean([3, 4, 5])) / 2)


def reports():
    rng = np.random.default_rng(0)
    day, delay = rng.integers(0, 30, 600), rng.geometric(0.3, 600) - 1
    data = pd.DataFrame({"day": day, "x": delay / 10, "v": (29 - day) / 10})
    return data.assign(site=rng.choice(["n", "s"], 600)).query("x <= v and day < 28")


@pytest.mark.filterwarnings("ignore::dtsurv.DataWarning")
def test_limits_after_the_fit_get_the_tolerance_of_the_data():
    results, day = dtsurv.fit("x ~ 1", reports(), v="v"), np.arange(30)
    exact, computed = (29 - day) / 10, 2.9 - day * 0.1
    assert computed[-1] < 0
    expected = results.nowcast("day", cohorts=pd.DataFrame({"day": day, "v": exact}))
    assert np.isfinite(expected.upper).all()
    for v in (computed, exact.astype(np.float32)):
        found = results.nowcast("day", cohorts=pd.DataFrame({"day": day, "v": v}))
        pd.testing.assert_frame_equal(found, expected)
    by_limit = results.nowcast("v", cohorts=pd.DataFrame({"v": computed}))
    assert_allclose(by_limit, expected[::-1])
    computed = 102.9 - day * 0.1 - 100
    assert_allclose(results.truncation_cdf(computed), results.truncation_cdf(exact))
    assert_allclose(*(results.life_expectancy(at[-5:]) for at in (computed, exact)), atol=1e-12)
    npmle = dtsurv.DoubleTruncNPMLE.from_formula("x ~ 1", reports(), v="v").fit()
    assert_allclose(npmle.truncation_cdf(v=computed), npmle.truncation_cdf(v=exact))
    assert_allclose(*(npmle.density(0.5, bounds=(lo, None)) for lo in (0.1 * 3 - 0.3, 0)))


@pytest.mark.filterwarnings("ignore::dtsurv.DataWarning")
def test_a_nowcast_by_several_columns():
    data, by = reports(), ["site", "day"]
    results = dtsurv.fit("x ~ 1", data, v="v")
    frame, counts = results.nowcast(by), data.groupby(by).size()
    pd.testing.assert_index_equal(frame.index, counts.index)
    assert_allclose(frame.seen, counts)
    assert_allclose(frame.total.groupby("day").sum(), results.nowcast("day").total)
    cohorts = pd.DataFrame({"day": [0, 29, 29], "site": ["n", "n", "s"], "v": [2.9, 0, 0]})
    single = results.nowcast("day", cohorts=cohorts[:2]).loc[29]
    for listed in (cohorts, cohorts.set_index(["day", "site"]), cohorts.set_index("day")):
        found = results.nowcast(by, cohorts=listed)
        assert found.index.names == by
        assert len(found) == len(frame) + 2
        assert_allclose(found.loc["s", 29], single)
    with pytest.raises(DataError, match="cohorts needs"):
        results.nowcast(by, cohorts=cohorts.drop(columns="site"))
    pyplot.close(results.plot_nowcast(by, cohorts=cohorts))
    data["site"] = pd.Categorical(data.site.where(data.day > 0), ["s", "n"])
    frame = dtsurv.fit("x ~ 1", data, v="v").nowcast(by)
    assert frame.index[0] == ("s", 1)
    assert frame.seen.iloc[-1] == (data.day == 0).sum()


def test_a_stratum_without_events():
    data = followed().assign(status=lambda d: d.status & (d.g == "a"))
    results = cox(data, strata="g")
    with pytest.raises(DataError, match="no event in the stratum 'b'"):
        results.life_expectancy(0, PROFILES, until=4)
    assert results.predict_survival(PROFILES, 4).iloc[1, 0] == 1
    assert_allclose(results.params, cox(data.query("g == 'a'")).params)


def test_proportional_hazards_need_several_times():
    data = followed().assign(x=1.0)
    for results in (cox(data), dtsurv.IPWCox.from_formula("x ~ z", data, u=0, v=2).fit()):
        with pytest.raises(DataError, match="all events are at one time"):
            results.check_proportional_hazards()


def test_matched_pairs_are_pointed_to_the_partial_likelihood():
    data = followed().assign(pair=np.arange(200) // 2)
    one_warning(r"PHReg\(entry=, strata=\)", cox, data, strata="pair")


def test_answers_that_count_subjects_warn_of_pieces():
    data = followed().assign(u=0.0)
    first = data.assign(x=np.minimum(data.x, 2), status=data.status & (data.x <= 2))
    pieces = pd.concat([first, data.query("x > 2").assign(u=2.0)], ignore_index=True)
    results = cox(pieces, u="u", closed="right")
    curve = dtsurv.fit("x ~ 1", pieces, u="u", status="status", closed="right")
    one_warning("pieces of follow-up", lambda: results.weights)
    one_warning("pieces of follow-up", results.population_curve)
    one_warning("pieces of follow-up", curve.truncation_cdf, 1)
    vardi = dtsurv.LengthBiasedNPMLE(pieces.x, u=pieces.u, status=pieces.status)
    one_warning("pieces of follow-up", vardi.fit)
    assert_allclose(cox(data).weights, 1)


def ended_at_five():
    rng = np.random.default_rng(0)
    time = rng.exponential(10, 2000)
    return pd.DataFrame({"x": time.clip(max=5), "s": time < 5, "z": rng.integers(0, 2, 2000)})


@pytest.mark.parametrize("options", [{}, {"survey_weights": 2.0}])
def test_a_distant_upper_limit_does_not_extend_follow_up(options):
    curve = dtsurv.fit("x ~ 1", ended_at_five(), status="s", v=9999, **options)
    assert abs(curve.sf(5) - np.exp(-0.5)) < 0.03
    assert curve.quantile(0.25) < 5 and "between the last exit" in " ".join(
        map(str, curve._findings)
    )
    with pytest.warns(dtsurv.DataWarning, match="past the end of follow-up, at 5"):
        curve.sf(30)
    for call in curve.mean, lambda: curve.quantile(0.5):
        with pytest.warns(dtsurv.DataWarning, match="between the last exit, at 5"):
            call()


@pytest.mark.filterwarnings("ignore:events occur right up to")
def test_nor_does_it_in_a_cox_model():
    results = dtsurv.fit("x ~ z", ended_at_five(), status="s", v=9999)
    with pytest.warns(dtsurv.DataWarning, match="past the end of follow-up, at 5"):
        results.get_prediction({"z": [0]}, t=[30])
    with pytest.warns(dtsurv.DataWarning, match="between the last exit, at 5"):
        results.life_expectancy(0, {"z": [0]}, until=30)


def test_a_step_in_which_nobody_was_at_risk_is_past_follow_up():
    data = ended_at_five().assign(x=lambda d: np.floor(d.x))
    curve = dtsurv.fit("x ~ 1", data, status="s", rounding="floor", censored_at="start")
    assert abs(curve.sf(4) - np.exp(-0.5)) < 0.03
    with pytest.warns(dtsurv.DataWarning, match="past the end of follow-up, at 5"):
        curve.sf(5)
