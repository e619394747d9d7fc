"""Rounded follow-up in (start, stop] rows: a cut has one position, which both pieces share."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import AssumptionWarning, DataError, DataWarning
from dtsurv._findings import held_warnings

N = 10_000
FLOOR = {"u": "start", "status": "died", "closed": "right", "rounding": "floor"}


def split(cuts, entry=0.0, end=np.inf):
    """Exponential times of mean 5, on which nothing has an effect, cut and then rounded down."""
    rng = np.random.default_rng(0)
    time, z = entry + rng.exponential(5, N), rng.integers(0, 2, N)
    last, pieces = np.minimum(time, end), []
    for k, (a, b) in enumerate(pairwise([0, *cuts, np.inf])):
        start, stop = np.maximum(a, entry) + np.zeros(N), np.minimum(last, b)
        columns = {"id": range(N), "z": z, "late": int(k > 0), "died": time == stop}
        columns |= {"start": np.floor(start), "stop": np.floor(stop), "goes_on": stop < last}
        pieces.append(pd.DataFrame(columns)[start < stop])
    return pd.concat(pieces, ignore_index=True)


def uniform(lo, hi):
    return np.random.default_rng(1).uniform(lo, hi, N)


def text(results):
    return " ".join(str(results.summary()).split())


def assert_recovers(data, **options):
    cox = dtsurv.fit("stop ~ z + z:late", data, **FLOOR, **options)
    assert (cox.params.abs() < 3 * cox.bse).all()
    curve = dtsurv.fit("stop ~ 1", data, **FLOOR, **options)
    assert abs(curve.mean(until=10) - 5 * (1 - np.exp(-2))) < 3 * curve.mean_se(until=10)
    exponential = dtsurv.fit("stop ~ late", data, family="exponential", **FLOOR, **options)
    assert (abs(exponential.params - [np.log(5), 0]) < 3 * exponential.bse).all()
    return text(curve)


@pytest.mark.parametrize("cluster", ["id", None])
@pytest.mark.parametrize("censored_at", [None, "start", "anywhere", "at"])
@pytest.mark.parametrize("cuts", [[3], [2, 5], range(1, 15)], ids=["one", "two", "all"])
def test_cuts_at_fixed_times_are_exact(cuts, censored_at, cluster):
    summary = assert_recovers(
        split(cuts).assign(at="start"), cluster=cluster, censored_at=censored_at
    )
    assert "Cuts are taken to be exact" in summary
    assert "A censored row" not in summary
    assert ("applies to no row" in summary) == (censored_at in ("start", "anywhere"))
    assert "uncorrected curve is" not in summary


@pytest.mark.parametrize("cluster", ["id", None])
def test_dropout_in_the_step_of_an_exact_cut_is_not_a_cut(cluster):
    data = split(range(1, 15), end=np.random.default_rng(1).exponential(8, N))
    summary = assert_recovers(data, cluster=cluster, censored_at="anywhere")
    assert "A censored row that no other continues is taken" in summary


@pytest.mark.parametrize("cluster", ["id", None])
@pytest.mark.parametrize(
    "cuts", [[uniform(1, 8)], [uniform(3, 4)], [3.5], [uniform(1, 2) + k for k in range(9)]]
)
def test_cuts_inside_steps_stay_there(cuts, cluster):
    assert "exact," not in assert_recovers(split(cuts), cluster=cluster)


@pytest.mark.parametrize("cluster", ["id", None])
def test_exact_cuts_of_each_subjects_own(cluster):
    data = split([np.floor(uniform(1, 8))]).assign(at="start")
    with pytest.warns(AssumptionWarning, match='a column with "start"'):
        dtsurv.fit("stop ~ late", data, cluster=cluster, **FLOOR)
    assert "as censored_at says" in assert_recovers(data, cluster=cluster, censored_at="at")


@pytest.mark.parametrize("other", ["start", "end"])
def test_cuts_that_the_starts_cannot_match_are_refused(other):
    data = split([uniform(1, 8)]).assign(at=lambda d: np.where(d.z, other, "anywhere"))
    with pytest.raises(DataError, match='Pass "anywhere" for every row that another continues'):
        dtsurv.fit("stop ~ 1", data, cluster="id", censored_at="at", **FLOOR)


@pytest.mark.parametrize("cluster", ["id", None])
def test_exact_cuts_with_entries_that_were_rounded_down(cluster):
    entry = uniform(0, 6) * (np.arange(N) % 2)
    data, options = split([2, 5], entry).assign(at="start"), {"cluster": cluster, **FLOOR}
    data["start"] = data.start.mask((data.late == 0) & (data.id % 2 == 0), -np.inf)
    curve = dtsurv.fit("stop ~ 1", data, **options)
    assert abs(curve.mean() - 5) < 3 * curve.mean_se()
    with pytest.raises(DataError, match="cut at exactly 2, 5, .* next whole step"):
        dtsurv.fit("stop ~ z + z:late", data, **options)
    with pytest.raises(DataError, match="delayed entries have .* next whole step"):
        dtsurv.fit("stop ~ z + z:late", data, censored_at="at", **options)
    is_entry = ~data.id.duplicated() & (data.id % 2 == 1)
    moved = data.assign(start=data.start + is_entry).query("start < stop or start == stop and died")
    assert "entries are then" in assert_recovers(moved, cluster=cluster, censored_at="at")


def test_entries_among_exact_cuts_cannot_be_checked_without_an_id():
    data = split(range(1, 15), uniform(0, 6)).assign(at="start")
    with pytest.warns(AssumptionWarning, match="delayed entries, which cannot be checked"):
        dtsurv.fit("stop ~ z", data, censored_at="at", **FLOOR)


def test_pieces_are_recognised_without_an_id():
    data = split([uniform(1, 8)], end=10).sample(frac=1, random_state=0)
    options = {"censored_at": "start", **FLOOR}
    with pytest.warns(AssumptionWarning, match="applied to every piece"):
        curve = dtsurv.fit("stop ~ 1", data, **options)
    with_id = dtsurv.fit("stop ~ 1", data, cluster="id", **options)
    assert_allclose(curve.mean(until=10), with_id.mean(until=10))
    assert abs(curve.mean(until=10) - 4.323) < 3 * curve.mean_se(until=10)
    with pytest.warns(DataWarning, match="pieces of follow-up"):
        curve.fitted_counts()
    options["censored_at"] = np.where(data.goes_on, "anywhere", "start")
    with pytest.warns(DataWarning, match="too small.*If each row is a subject"):
        dtsurv.fit("stop ~ 1", data, survey_weights="1 + z", **options)


@pytest.mark.parametrize("n", [100, 3000])
@pytest.mark.parametrize(("span", "at_origin"), [(2, 0), (6, 0), (30, 0), (6, 0.5)])
@pytest.mark.parametrize("dropout", [1, 3, 15])
def test_late_entry_is_not_taken_for_pieces(n, span, at_origin, dropout):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        entry = rng.uniform(0, span, n) * (rng.random(n) > at_origin) + 1
        time, end = rng.exponential(10, n), rng.exponential(dropout, n)
        data = np.floor(pd.DataFrame({"u": entry, "x": entry + np.minimum(time, end)}))
        data["status"] = time < end
        for rows in (data, data.sort_values(["u", "x"]), data.sort_values(["x", "u"])):
            options = {"status": rows.status, "rounding": "floor", "censored_at": "start"}
            with held_warnings() as held:
                dtsurv.ProductLimit(rows.x, u=rows.u, **options)
            assert "censored_at_on_pieces" not in [finding.code for finding in held]


def test_a_chance_join_within_a_cluster_is_no_piece():
    alarms = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        u, time, end = rng.integers(0, 10, 300), rng.geometric(0.1, 300), rng.integers(1, 6, 300)
        options = {"u": u, "status": time <= end, "cluster": rng.integers(0, 30_000, 300)}
        with held_warnings() as held:
            dtsurv.ProductLimit(u + np.minimum(time, end), **options)
        alarms += bool(held)
    assert alarms <= 4


def test_the_event_of_a_piece_without_length_moves_to_the_one_before():
    """The cut has no effect, and none is found."""
    rng = np.random.default_rng(0)
    time, born, cut = rng.exponential(5, N), rng.uniform(0, 9, N), rng.uniform(0, 8, N)
    end, cut_at = (np.floor(born + t) - np.floor(born) for t in (time, cut))

    def fit(goes_on):
        first = {"u": -1, "x": np.minimum(end, cut_at), "died": ~goes_on, "z": 0}
        later = pd.DataFrame({"u": cut_at, "x": end, "died": True, "z": 1})[goes_on]
        data = pd.concat([pd.DataFrame(first), later]).rename_axis("id").reset_index()
        options = {"status": "died", "closed": "right", "rounding": "dates", "cluster": "id"}
        return dtsurv.fit("x ~ z", data, u="u", **options)

    with pytest.raises(DataError, match="move the event to the previous piece"):
        fit(time > cut)
    results = fit(end > cut_at)
    assert abs(results.params["z"]) < 3 * results.bse["z"]
