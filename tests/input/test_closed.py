"""Windows that leave out their lower limit, and follow-up that is cut into pieces."""

import inspect
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dtsurv
from dtsurv import DataError, DataWarning, ProductLimit, TurnbullNPMLE
from dtsurv._input.sample._reading import read_sample
from dtsurv.parametric._against_npmle import npmle_curve

from ..catalogue import CASES, contract_data

RIGHT = {"u": "u", "status": "status", "closed": "right", "rounding": "none"}
EIGHT = pd.DataFrame({"x": [1, 2, 2, 3, 3, 4, 4, 4], "u": 0, "status": [1, 1, 1, 1, 0, 1, 0, 0]})


def cut(data, times):
    """Each row's follow-up in pieces, cut at `times` or at what that function gives for the row."""
    pieces = []
    for row in data.to_dict("records"):
        at = times(row) if callable(times) else times
        edges = [row["u"], *(t for t in at if row["u"] < t < row["x"]), row["x"]]
        for start, stop in pairwise(edges):
            pieces.append(
                row | {"u": start, "x": stop, "status": row["status"] * (stop == row["x"])}
            )
    return pd.DataFrame(pieces)


def cohort(seed, n=150, span=6, censoring=10):
    """Delayed entry on a grid, with some follow-up in every row."""
    rng = np.random.default_rng(seed)
    u, time = rng.integers(0, span, 9 * n), np.ceil(10 * rng.weibull(1.5, 9 * n))
    end = u + np.ceil(rng.exponential(censoring, 9 * n))
    data = pd.DataFrame({"x": np.minimum(time, end), "u": u, "status": 1 * (time <= end)})
    return data.assign(z=rng.integers(0, 2, 9 * n))[time > u].head(n).reset_index(drop=True)


def test_eight_people():
    pieces, times = cut(EIGHT, [1, 2, 3]), [1, 2, 3, 4]
    results = dtsurv.fit("x ~ 1", pieces, **RIGHT)
    assert_allclose(results.sf(times), [7 / 8, 5 / 8, 1 / 2, 1 / 3])
    assert "Windows are (u, v]" in str(results.summary())
    with pytest.warns(DataWarning, match=r'\(start, stop\] pieces.*closed="right"'):
        unasked = dtsurv.fit("x ~ 1", pieces, u="u", status="status")
    assert_allclose(unasked.sf(times), [0.933, 0.778, 0.681, 0.454], atol=5e-4)
    assert "(start, stop] pieces" in str(unasked.summary())
    asked = dtsurv.fit("x ~ 1", pieces, u="u", status="status", closed="both")
    assert_array_equal(asked.sf(times), unasked.sf(times))
    assert "pieces" not in str(asked.summary())


@pytest.mark.parametrize("given", [None, 3, 3.5])
@pytest.mark.parametrize("seed", range(3))
def test_cutting_leaves_the_product_limit_unchanged(seed, given):
    data = cohort(seed)
    whole, pieces = (
        dtsurv.fit("x ~ 1", rows, given=given, **RIGHT) for rows in (data, cut(data, range(40)))
    )
    assert_array_equal(pieces.at_risk, whole.at_risk)
    # The last column is the uncorrected curve, which ignores entry.
    assert_allclose(*(r.summary_frame().iloc[:, :-1] for r in (pieces, whole)), rtol=1e-12)
    assert ["pieces" in str(r.summary()) for r in (pieces, whole)] == [True, False]
    assert ["uncorrected curve is" in str(r.summary()) for r in (pieces, whole)] == [False, True]
    assert_allclose(pieces.mean(), whole.mean(), rtol=1e-12)


@pytest.mark.parametrize("given", [None, 3])
@pytest.mark.parametrize("upper", [False, True])
def test_cutting_leaves_turnbull_unchanged(upper, given):
    data = cohort(0).assign(v=lambda d: d.u + 14 if upper else np.inf).query("x < v")
    pieces, times = cut(data, range(40)), np.arange(4, 15)
    ends = pieces.assign(right=np.where(pieces.status, pieces.x, np.inf))
    options = {"u": "u", "v": "v", "closed": "right", "given": given}
    expected = TurnbullNPMLE.from_formula("x ~ 1", data, status="status", **options).fit().sf(times)
    for model in (
        TurnbullNPMLE.from_formula("x ~ 1", pieces, status="status", **options),
        TurnbullNPMLE.from_formula("x + right ~ 1", ends, **options),
    ):
        assert_allclose(model.fit().sf(times), expected, atol=1e-7)
    if not upper:
        limit = dtsurv.fit("x ~ 1", data, given=given, **RIGHT)
        assert_allclose(expected, limit.sf(times), atol=1e-7)


@pytest.mark.parametrize("family", ["weibull", "gompertz", "lognormal"])
def test_cutting_leaves_a_parametric_fit_unchanged(family):
    data = cohort(1)
    whole, pieces = (
        dtsurv.fit("x ~ z", rows, family=family, **RIGHT) for rows in (data, cut(data, range(40)))
    )
    assert_allclose(pieces.params, whole.params, atol=1e-6)
    assert_allclose(pieces.bse, whole.bse, rtol=1e-5)
    assert_allclose(pieces.llf, whole.llf, rtol=1e-10)


def test_what_is_built_on_a_parametric_fit_keeps_the_windows():
    data = cohort(1)
    pieces = cut(data, range(40))
    times, cdf, _ = npmle_curve(dtsurv.fit("x ~ 1", pieces, family="weibull", **RIGHT).model)
    assert_allclose(cdf, dtsurv.fit("x ~ 1", data, **RIGHT).cdf(times), atol=1e-7)
    whole, parts = (
        dtsurv.rank_families("x ~ 1", rows, families=["weibull", "gamma"], **RIGHT)
        for rows in (data, pieces)
    )
    assert_allclose(parts.aic, whole.aic, rtol=1e-9)


def test_risk_sets_are_those_of_lifelines():
    lifelines = pytest.importorskip("lifelines")
    data = cohort(2)
    ours = dtsurv.fit("x ~ 1", data, **RIGHT)
    theirs = lifelines.KaplanMeierFitter().fit(data.x, data.status, entry=data.u)
    assert_allclose(ours.surv_prob, theirs.predict(ours.surv_times), rtol=1e-10)


CONTINUOUS = (dtsurv.LengthBiasedNPMLE, dtsurv.UniformTruncationTest)
BY_VALUE = (
    dtsurv.DoubleTruncSemiparametric,
    dtsurv.DoubleTruncParametric,
    dtsurv.TruncationGOF,
    dtsurv.DistributionGOF,
)


@pytest.mark.parametrize("case", [case for case in CASES if "u" in case.limits], ids=str)
def test_on_a_grid_an_open_limit_is_the_next_closed_one(case):
    data = contract_data()
    assert inspect.signature(case.model).parameters["closed"].default is None
    opened = data.assign(u=data.u - 1)
    if case.model in CONTINUOUS:
        with pytest.raises(ValueError, match="has no meaning for .* continuous distribution"):
            case.build(opened, closed="right")
    elif case.model in BY_VALUE:  # a continuous distribution gives the limit itself no probability
        assert np.isfinite(case.run(opened, closed="right")).all()
    else:
        expected = case.run(data, closed="both")
        assert_allclose(case.run(opened, closed="right"), expected, rtol=1e-7, atol=1e-10)
    if case.model not in CONTINUOUS:
        with pytest.raises(DataError, match="leaves u out"):
            case.build(data, closed="right")


def test_the_sampling_probability_at_a_limit():
    data, times = contract_data(), np.arange(0, 35)
    closed = dtsurv.fit("x ~ 1", data, u="u", v="v")
    opened = dtsurv.fit("x ~ 1", data, u="u - 1", v="v", closed="right")
    lean = pickle.loads(pickle.dumps(opened))
    lean.remove_data()
    for results in (opened, lean):
        for points in (times, times * (1 + 2e-16), times - 0.5):
            assert_allclose(results.sampling_prob(points), closed.sampling_prob(times), atol=1e-9)


def test_the_distribution_of_entry():
    data, times = cohort(0), np.arange(6)
    opened = dtsurv.fit("x ~ 1", data, **RIGHT)
    closed = dtsurv.fit("x ~ 1", data, u="u + 1", status="status", closed="both")
    assert_allclose(opened.truncation_cdf(times), closed.truncation_cdf(times + 1))
    assert_array_equal(opened.model.u, data.u)


def test_existence():
    windows = {"x": [1, 2], "u": [0, 1], "v": 2}
    assert dtsurv.check_existence(**windows).status == "unique"
    report = dtsurv.check_existence(**windows, closed="right")
    assert report.status == "nonexistent"
    pytest.importorskip("networkx")
    assert list(report.to_networkx().edges) == [(0, 1)]


def test_derived_samples_stay_open():
    data = pd.concat([cohort(0)] * 80, ignore_index=True)
    sample = read_sample(data.x, {"u": data.u.replace(0, -np.inf), "closed": "right"})
    assert sample.merged is not None
    part = sample.take(sample.x > 2, "early")
    for derived in (sample, part, part.unmerged(), pickle.loads(pickle.dumps(part))):
        ranks = derived.ranks
        left_out = (ranks.times <= derived.u[:, None]).sum(axis=1)
        assert_array_equal(ranks.to_input_order(ranks.lo), left_out)


@pytest.mark.parametrize("model", [ProductLimit, TurnbullNPMLE])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_limits_that_miss_by_rounding(model, dtype):
    pieces = cut(EIGHT, [1, 2, 3])
    x = (pieces.x / 10).astype(dtype)
    for direction in (-1, 1):
        u = np.nextafter((pieces.u / 10).astype(dtype), dtype(direction))
        results = model(x, u=u, status=pieces.status, closed="right").fit()
        assert_allclose(results.sf([0.15, 0.25, 0.35]), [7 / 8, 5 / 8, 1 / 2], atol=1e-7)


@pytest.mark.parametrize("x", [0.3, 0.1 + 0.2])
def test_a_time_at_entry_is_refused(x):
    data = pd.DataFrame({"x": [1, x, 2], "u": [0, 0.3, 0]}, ["a", "b", "c"])
    with pytest.raises(DataError, match=r"1 row \(label 'b'\).*closed=\"both\""):
        dtsurv.fit("x ~ 1", data, u="u", closed="right")
    with pytest.raises(DataError, match=r"outside the window \(u, v\] in 1 row \(label 'b'\)"):
        TurnbullNPMLE(data.x, data.x, u=data.u, closed="right")


def test_an_interval_may_start_but_not_end_at_entry():
    TurnbullNPMLE([1, 0, 0], [np.inf, 2, 3], u=[1, 1, 0], closed="right")
    with pytest.raises(DataError, match=r"outside the window \(u, v\]"):
        TurnbullNPMLE([0, 0], [1, 3], u=[1, 0], closed="right")


def test_the_option_is_checked():
    with pytest.raises(ValueError, match="closed must be one of 'both', 'right'"):
        ProductLimit([1, 2], u=0, closed="left")
    with pytest.raises(ValueError, match="closed would have no effect"):
        dtsurv.fit("x ~ 1", EIGHT, v=9, closed="right")
    with pytest.raises(ValueError, match="closed would have no effect"):
        TurnbullNPMLE([1, 2], [2, 3], closed="right")


def test_conditions_leave_the_first_entry_out():
    data = cohort(0).assign(v=99)
    for results in (
        dtsurv.fit("x ~ 1", data, **RIGHT),
        TurnbullNPMLE.from_formula("x ~ 1", data, **RIGHT).fit(),
    ):
        assert any("conditional on x > 0:" in str(note) for note in results._findings)
    results = dtsurv.fit("x ~ 1", data, u="u", v="v", closed="right", within=(0, 9))
    assert any("conditional on 0 < x <= 9" in str(note) for note in results._findings)


def test_a_true_gap_still_shows():
    with pytest.warns(DataWarning, match="Nobody is at risk just after x = 2"):
        ProductLimit([1, 2, 4], u=[0, 0, 3], status=[1, 0, 1], closed="right").fit()


def shuffled(data):
    return data.sample(frac=1, random_state=0)


def midway(row):
    return [(row["u"] + row["x"]) // 2] if row["z"] else []


@pytest.mark.parametrize(
    "pieces",
    [
        lambda: shuffled(cut(cohort(0), range(40))),
        lambda: shuffled(cut(cohort(0), [5, 10, 15])),
        lambda: shuffled(cut(cohort(0, span=1, censoring=40), midway)),
        lambda: cut(cohort(0), midway),
        lambda: pd.concat([cut(cohort(0), midway)] * 60, ignore_index=True),
    ],
    ids=["every year", "age bands", "one start", "in order", "merged"],
)
def test_pieces_draw_a_warning(pieces):
    data = pieces()
    with pytest.warns(DataWarning, match="pieces"):
        ProductLimit(data.x, u=data.u, status=data.status)
    with pytest.warns(DataWarning, match="pieces"):
        TurnbullNPMLE(data.x, np.where(data.status, data.x, np.inf), u=data.u)


@pytest.mark.parametrize("n", [30, 300, 3000])
@pytest.mark.parametrize(("span", "censoring"), [(3, 3), (6, 10), (6, 2), (15, 3)])
def test_late_entry_on_a_grid_draws_none(n, span, censoring):
    for seed in range(5):
        data = cohort(seed, n, span, censoring)
        for rows in (data, data.sort_values(["u", "x"]), data.sort_values(["x", "u"])):
            ProductLimit(rows.x, u=rows.u, status=rows.status)


def test_channing_and_harmless_cuts_draw_none():
    homes = dtsurv.datasets.load("channing").query("x > u")
    years = (homes[["x", "u"]] // 12).assign(status=homes.status).query("x > u")
    for data in (homes, years, cut(EIGHT, [0.5, 1.5, 2.5])):
        ProductLimit(data.x, u=data.u, status=data.status)
