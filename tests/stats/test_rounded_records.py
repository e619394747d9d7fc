"""The tests and the lesser estimators under ``rounding=``."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError
from dtsurv.stats.goodness_of_fit._bias_statistics import Gap, Linearised

FLOOR = {"rounding": "floor"}
LIMITS = {"u": "u", "v": "v"}


def years(n=400, seed=0):
    """Sampled by exact times, and then rounded down."""
    rng = np.random.default_rng(seed)
    x, u = 8 * rng.beta(2, 2, 5 * n), rng.uniform(-4, 8, 5 * n)
    data = np.floor(pd.DataFrame({"x": x, "u": u, "v": u + 4}).query("u <= x <= v").head(n))
    return data.assign(z=rng.integers(2, size=n), status=rng.random(n) < 0.7)


def dense_npmle(data):
    """F's masses and G, by self-consistency with a half on each limit's step."""
    times, count = np.unique(data.x, return_counts=True)
    u, v = data.u.to_numpy()[:, None], data.v.to_numpy()[:, None]
    inside = ((u <= times) & (times <= v)) * np.where((times == u) | (times == v), 0.5, 1)
    mass = count / count.sum()
    for _ in range(2000):
        window = 1 / (inside @ mass)
        prob = window @ inside / window.sum()
        mass = count / prob / (count / prob).sum()
    return times, count, mass, prob


def dense_risk_sets(data):
    """At each time the events, and each row's weight at risk; h is found by iteration."""
    for t in np.unique(data.x[data.status & (data.u < data.x)]):
        there = ((data.u < t) & (t <= data.x)).to_numpy()
        event, lost = (there & ((data.x == t) & s).to_numpy() for s in (data.status, ~data.status))
        h = 0.0
        for _ in range(300):
            risk = np.where(lost, (1 - h) / (2 - h), there)
            h = event.sum() / risk.sum()
        yield event, risk


@pytest.mark.filterwarnings("ignore:censored_at was not given")
def test_log_rank_against_dense_risk_sets():
    data, excess, variance = years(), 0, 0
    for event, risk in dense_risk_sets(data):
        d, n, share = event.sum(), risk.sum(), risk @ data.z / risk.sum()
        excess += event @ data.z - d * share
        variance += d * (n - d) / (n - 1) * share * (1 - share)
    test = dtsurv.GroupComparisonTest(data.x, data.z, u=data.u, status=data.status, **FLOOR).fit()
    assert test.statistic == pytest.approx(excess**2 / variance)
    assert f"leaves out {(data.status & (data.x == data.u)).sum()} events" in " ".join(
        map(str, test._findings)
    )


@pytest.mark.filterwarnings("ignore:censored_at was not given")
def test_tsai_against_dense_risk_sets():
    data, total, variance = years(), 0, 0
    signs = np.sign(np.subtract.outer(*[data.u.to_numpy()] * 2))
    for event, risk in dense_risk_sets(data):
        d, n, scores = event.sum(), risk.sum(), signs @ risk
        total += event @ scores
        variance += d * (n - d) / (n * (n - 1)) * (risk @ scores**2)
    test = dtsurv.QuasiIndependenceTest(data.x, u=data.u, status=data.status, **FLOOR).fit()
    assert test.statistic == pytest.approx(total**2 / variance)


def test_a_group_that_never_outlives_its_step_of_entry():
    data = years()
    with pytest.raises(DataError, match="beyond the step of its entry"):
        dtsurv.GroupComparisonTest(data.x, data.x == data.u, u=data.u, status=1, **FLOOR).fit()


@pytest.mark.parametrize("options", [LIMITS, {"u": "u", "status": "x > -1"}])
def test_floor_is_rounded_true_without_censoring(options):
    def fit(**more):
        return dtsurv.QuasiIndependenceTest.from_formula("x ~ 1", years(), **options, **more).fit()

    assert fit(**FLOOR).statistic == pytest.approx(fit(rounded=True).statistic)
    for said in ({"rounded": True}, {"rounding": "dates"}, {"rounding": "none"}):
        assert "rounding=" not in " ".join(map(str, fit(**said)._findings))
    with pytest.raises(ValueError, match="Pass rounding alone"):
        fit(rounded=True, rounding="dates")


def test_covariate_truncation_is_that_of_the_inner_windows():
    data, test = years(), dtsurv.CovariateTruncationTest.from_formula
    floored = test("x ~ z", data, **LIMITS, **FLOOR).fit(n_boot=40, rng=0)
    inner = test("x ~ z", data.query("u < x < v"), u="u + 1", v="v - 1").fit(n_boot=40, rng=0)
    assert_allclose(floored.summary_frame(), inner.summary_frame())
    with pytest.raises(DataError, match="does not vary among the rest"):
        test("x ~ at_entry", data.assign(at_entry=data.x == data.u), **LIMITS, **FLOOR).fit()


@pytest.mark.parametrize(("process", "plan"), list(product("FG", ["weighted", "multiplier"])))
def test_ignorable_bias_against_the_dense_fit(process, plan):
    data = years()
    times, count, mass, prob = dense_npmle(data)
    null = count / (times + 0.5)
    gaps = {
        "F": np.cumsum(mass - null / null.sum()),
        "G": prob - (times + 0.5) * (prob @ mass) * null.sum() / count.sum(),
    }
    test = dtsurv.IgnorableBiasTest(
        data.x, u=data.u, v=data.v, null=lambda t: t, process=process, **FLOOR
    )
    statistic = test.fit(n_boot=20, resample=plan, rng=0).statistic
    assert statistic == pytest.approx(np.abs(gaps[process]).max())


@pytest.mark.parametrize("process", ["F", "G"])
def test_the_multiplier_plan_in_half_steps_is_the_derivative_of_the_refit(process):
    fit = dtsurv.fit("x ~ 1", years(), **LIMITS, **FLOOR)._fit
    source = fit.bootstrap("weighted")
    gap = Gap(source, 1 / (1 + fit.sample.ranks.times), process)
    change = np.random.default_rng(0).normal(size=len(source.rank))
    up, down = (source.cases.weight + step * change for step in (1e-2, -1e-2))
    slope = (gap(up, *source.refit(up)) - gap(down, *source.refit(down))) / 2e-2
    linear = Linearised(gap, None, fit.mass, fit.count).change(change)
    assert_allclose(linear, slope, atol=1e-4 * abs(slope).max())


def test_a_rejection_by_a_gap_that_half_steps_can_explain_is_doubted():
    data = years(20_000)
    test = partial(dtsurv.IgnorableBiasTest, data.x, u=data.u, v=data.v, freq_weights=1000, **FLOOR)
    options = {"resample": "multiplier", "n_boot": 39, "rng": 0}
    with pytest.warns(dtsurv.DataWarning, match="do not take this rejection"):
        test().fit(**options)
    assert not test(null=lambda t: t).fit(**options)._check_small_gap()


def test_incidences_and_groups_against_the_dense_fit():
    data = years()
    times, _, _, prob = dense_npmle(data)
    mass = pd.crosstab(data.x, data.z).div(prob, axis=0)
    risks = dtsurv.CompetingRisks(
        data.x, u=data.u, v=data.v, cause=data.z, censored=[], **FLOOR
    ).fit()
    assert_allclose(risks.cif(times), mass.cumsum() / mass.sum().sum())
    test = dtsurv.GroupComparisonTest(data.x, data.z, u=data.u, v=data.v, **FLOOR)
    assert_allclose(test.fit(n_boot=20, rng=0)._cdfs.T, mass.cumsum() / mass.sum())


def test_compare_counts_half_steps():
    pytest.importorskip("lifelines")
    data = years()
    frame = dtsurv.fit("x ~ 1", data, **LIMITS, **FLOOR).compare().summary_frame()
    for name, dropped in (("left_only", {"v": np.inf}), ("right_only", {"u": -np.inf})):
        assert_allclose(frame[name], np.cumsum(dense_npmle(data.assign(**dropped))[2]))


@pytest.mark.parametrize(
    ("model", "rounding"),
    [
        *product([dtsurv.UniformTruncationTest, dtsurv.LengthBiasedNPMLE], ["dates", "floor"]),
        (dtsurv.NonIterativeEstimator, "floor"),
        (dtsurv.TurnbullNPMLE, "floor"),
    ],
)
def test_refusals_come_before_other_complaints(model, rounding):
    with pytest.raises(ValueError, match=f'does not take rounding="{rounding}"'):
        model([0, 1, 2], u=[0, 0, 1], rounding=rounding)


def test_a_distribution_of_windows_for_each_cause_is_refused():
    with pytest.raises(ValueError, match='with truncation="by_cause"'):
        dtsurv.CompetingRisks([1, 2], u=[0, 1], cause=[0, 1], truncation="by_cause", **FLOOR)


def test_check_existence_holds_the_times_to_their_grid():
    x, u, v = np.array([[1, 2, 5], [0, 1, 1], [2, 3, 6]]) / 12
    assert dtsurv.check_existence(x, u, v, resolution=1 / 12, **FLOOR).status == "nonexistent"
    with pytest.raises(DataError, match="not a multiple"):
        dtsurv.check_existence(x, u, v, **FLOOR)


@pytest.mark.parametrize("options", [LIMITS, LIMITS | {"status": "status | (x == v)"}])
@pytest.mark.filterwarnings("ignore:censored_at was not given")
def test_diagnose_carries_the_rounding_into_a_call_that_runs(options):
    data = years(200)
    data[["x", "u", "v"]] /= 4
    found = dtsurv.diagnose("x ~ 1", data, **options, **FLOOR, resolution=0.25, n_boot=20)
    assert "Rounding" not in found.summary_frame().index
    assert eval(found.next_call)._grid.facts() == [("Rounding", "floor, to 0.25")]


def test_diagnose_says_once_how_to_choose():
    found = dtsurv.diagnose("x ~ 1", years(200), **LIMITS, n_boot=20)
    assert found.summary_frame().attention["Rounding"]
    assert str(found).count('rounding="dates"') == 1


def test_diagnose_offers_the_spline_where_there_is_no_npmle():
    data = pd.concat([years(200), pd.DataFrame({"x": [20], "u": 18, "v": 22})], ignore_index=True)
    note = dtsurv.diagnose("x ~ 1", data, **LIMITS, n_boot=20).summary_frame().note["Existence"]
    assert "largest_component" in note
    assert 'family="spline"' in note


NULLS = [LIMITS, {"u": "u"}, {"u": "u", "status": "status"}]
NULLS += [LIMITS | {"model": model} for model in ("ipw", "conditional")]


@pytest.mark.parametrize("options", NULLS)
@pytest.mark.parametrize("design", [{"cluster": "family"}, {"survey_weights": "1 + 0 * z"}])
@pytest.mark.filterwarnings("ignore:censored_at was not given")
def test_a_scan_refuses_a_survey(options, design):
    data = years().assign(family=np.arange(400) // 2)
    null = dtsurv.fit("x ~ 1", data, **options, **design, **FLOOR)
    with pytest.raises(DataError, match=f"this null model has {next(iter(design))}="):
        dtsurv.snp_scan(null, np.ones((400, 1)))


@pytest.mark.parametrize("model", ["ipw", "conditional"])
def test_a_scan_refits_with_the_rounding(model):
    data = years().reset_index().assign(g=np.random.default_rng(1).binomial(2, 0.3, 400))
    options = LIMITS | FLOOR | {"model": model}
    row = dtsurv.snp_scan(dtsurv.fit("x ~ z", data, **options), data[["g"]].to_numpy(), refit=1)
    full = dtsurv.fit("x ~ z + g", data, **options)
    assert_allclose(row[["beta_exact", "se_exact"]].iloc[0], [full.params.g, full.bse.g], rtol=1e-5)
    assert row.beta[0] == pytest.approx(full.params.g, abs=0.3 * full.bse.g)
