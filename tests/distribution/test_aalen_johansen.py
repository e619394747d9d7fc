import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import CompetingRisks, DataError, DataWarning

from ..catalogue import contract_data

T = [2, 5, 9]


def cohort(n=60, seed=0):
    """Whole numbers in no order, with ties among entries, events and censored times."""
    rng = np.random.default_rng(seed)
    u = rng.integers(0, 6, n) * (rng.random(n) < 0.7)
    columns = {"u": u, "x": u + rng.integers(1, 10, n), "cause": rng.integers(0, 4, n)}
    columns |= {"k": rng.integers(1, 4, n), "w": rng.uniform(0.5, 4, n)}
    data = pd.DataFrame(columns | {"family": rng.permutation(n) % 40}, rng.permutation(n) + 100)
    data.loc[data.x == data.x.max(), "cause"] = 0
    return data


def fit(data, **options):
    return dtsurv.fit("x ~ 1", data, **{"u": "u", "cause": "cause", "censored": 0, **options})


def text(results):
    return " ".join(str(results.summary()).split())


def assert_same(first, second, t=T):
    pd.testing.assert_frame_equal(first.summary_frame(t), second.summary_frame(t), rtol=1e-9)


def test_mgus2_agrees_with_r():
    path = Path(os.environ.get("DTSURV_DATA", "")).parent / "csv" / "mgus2_by_age.csv"
    if not path.exists():
        pytest.skip("needs mgus2_by_age.csv beside DTSURV_DATA")
    data, t = pd.read_csv(path), [840, 960, 1080]
    # R survival 3.5.3: survfit(Surv(entry, exit, factor(cause)) ~ 1, id=).
    cif = [[0.08553326652, 0.1422367084, 0.1610520595], [0.3106476931, 0.5700390026, 0.7766380924]]
    se = [
        [0.01634810925, 0.01759093387, 0.01768035967],
        [0.0280047093, 0.02344729082, 0.01823204823],
    ]
    results = dtsurv.fit("exit ~ 1", data, u="entry", cause="cause", censored=0, closed="right")
    assert_allclose(results.cif(t).T, cif, rtol=1e-8)
    assert_allclose(results.cif_se(t).T, se, rtol=1e-8)


def test_by_hand():
    # At 1, 3 and 4 there are 4, 4 and 2 at risk, and S before them is 1, 3/4 and 3/8.
    x, u, cause = [1, 2, 3, 3, 4, 5], [0, 0, 0, 0, 2, 3], [1, 0, 1, 2, 2, 0]
    results = CompetingRisks(x, u=u, cause=cause, censored=0).fit()
    assert_allclose(results.cif([0, 1, 3, 5]).T * 16, [[0, 4, 7, 7], [0, 0, 3, 6]])
    assert_allclose(results.cif_se(1), [np.sqrt(1 / 4 * 3 / 4 / 4), 0])
    assert results.effective_nobs == pytest.approx(13**2 / (4**2 + 3 * 3**2))
    # The last row is not at risk at its entry, which leaves 3 at risk then.
    opened = CompetingRisks(x, u=u, cause=cause, censored=0, closed="right").fit()
    assert_allclose(opened.cif(5), [1 / 2, 1 / 4 + 1 / 8])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"u": None},
        {"closed": "right"},
        {"given": 1},
        {"holes": "adjust"},
        {"rounding": "floor"},
        {"rounding": "dates"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:censored_at was not given")
def test_standard_errors_against_finite_differences(options):
    data = cohort()
    options = {"closed": None if "u" in options else "both"} | options

    def slopes(weight, **more):
        def cif(w):
            return fit(data, survey_weights=w, **options, **more).cif(T).to_numpy().ravel()

        return np.array([cif(weight + d) - cif(weight - d) for d in 1e-5 * np.diag(weight)]) / 2e-5

    def se(**more):
        return fit(data, **options, **more).cif_se(T).to_numpy().ravel()

    if options.get("rounding") == "floor":  # R's values check the rest without weights
        assert_allclose(se(), np.linalg.norm(slopes(np.ones(len(data))), axis=0), rtol=1e-6)
    weighted, weights = slopes(data.w.to_numpy(), freq_weights="k"), {"survey_weights": "w"}
    assert_allclose(se(freq_weights="k", **weights) ** 2, (1 / data.k) @ weighted**2, rtol=1e-6)
    totals = pd.DataFrame(weighted).groupby(data.family.to_numpy()).sum()
    clustered = se(freq_weights="k", cluster="family", **weights)
    assert_allclose(clustered, np.linalg.norm(totals, axis=0), rtol=1e-6)
    curve = dtsurv.fit("x ~ 1", data, status="cause > 0", **{"u": "u", **options})
    assert_allclose(fit(data, **options).cif(T).sum(axis=1), curve.cdf(T))


@pytest.mark.parametrize("options", [{}, {"survey_weights": "w"}, {"given": 3}], ids=str)
@pytest.mark.parametrize("copies", [1, 200])  # the larger sample has its equal rows merged
def test_weights_are_repeated_rows(options, copies):
    data, options = cohort().eval(f"k = k * {copies}"), options | {"closed": "both"}
    repeated = data.loc[data.index.repeat(data.k)].sample(frac=1, random_state=0)
    assert_same(fit(data, freq_weights="k", **options), fit(repeated, **options))


def test_pieces_of_follow_up_in_clusters_are_their_subjects():
    data = cohort().reset_index(names="id")
    long = data.x - data.u > 2
    pieces = [
        data[~long],
        data[long].eval("x = u + 2").assign(cause=0),
        data[long].eval("u = u + 2"),
    ]
    assert_same(fit(pd.concat(pieces), closed="right", cluster="id"), fit(data, closed="right"))


def test_every_way_to_mark_censoring_agrees():
    data = cohort()
    expected, before = fit(data), data.copy()
    event, names = data.cause > 0, {0: "alive", 1: "a", 2: "b", 3: "c"}
    for cause in data.cause, data.cause.where(event).astype("Int64"), data.cause.where(event, 2):
        assert_same(fit(data, cause=cause, censored=None, status="cause > 0"), expected)
    assert_same(fit(data, cause=data.cause.astype("Int64").where(event), censored=pd.NA), expected)
    assert_same(fit(data, cause=data.cause.where(event, -data.k), censored=[-1, -2, -3]), expected)
    for cause in data.cause.map(names), data.cause.map(names).astype("category")[::-1]:
        results = CompetingRisks(data.x, u=data.u, cause=cause, censored="alive").fit()
        assert list(results.causes) == ["a", "b", "c"]
        assert_allclose(results.cif(T), expected.cif(T))
    pd.testing.assert_frame_equal(data, before)


def test_events_without_a_cause_are_dropped_aloud():
    data = cohort(400)
    cause = data.cause.where(data.cause.isin([1, 2]))
    with pytest.warns(DataWarning, match="cause.* is missing in 0.0% of the censored"):
        results = fit(data, cause=cause, censored=None, status="cause > 0")
    assert results.n_dropped == (data.cause == 3).sum()
    with pytest.raises(DataError, match="cause.* is missing"):
        fit(data, cause=cause, missing="raise")


@pytest.mark.parametrize("options", [{"censored": 0}, {"censored": []}, {"status": 1}], ids=str)
def test_without_censored_rows_nothing_changes(options):
    data, limits = contract_data(), {"u": "u", "v": "v", "cause": "g"}
    results = dtsurv.fit("x ~ 1", data, **limits, **options)
    assert text(results) == text(dtsurv.fit("x ~ 1", data, **limits))


def test_both_estimators_agree_where_both_apply():
    data = cohort().eval("cause = cause + 1")
    weighted, by_risk_sets = fit(data), fit(data, given=0)
    assert_allclose(weighted.summary_frame(T), by_risk_sets.summary_frame(T), rtol=1e-6)
    assert weighted.effective_nobs == pytest.approx(by_risk_sets.effective_nobs)
    assert fit(data, cause=1, given=0).summary_frame(99).to_numpy().tolist() == [[1, 0, 1, 1]]


def test_holes():
    data = pd.concat([cohort(), pd.DataFrame({"u": [-2], "x": [-1], "cause": [1]})])
    with pytest.raises(dtsurv.ExistenceError, match="hole at x = -1.*given=-1"):
        fit(data)
    assert_same(fit(data, given=-1), fit(cohort()))
    assert fit(data, holes="keep").cif(5).tolist() == [1, 0, 0]
    assert_allclose(fit(data, holes="adjust").cif(-1), [61 / 62, 0, 0])
    assert "standard errors do not show it" in text(fit(data, holes="adjust"))
    with pytest.warns(DataWarning, match="Nobody is at risk just after x = -1"):
        assert "Nobody is at risk" in text(fit(data.assign(cause=data.cause * (data.x > 0))))


def test_each_warning_comes_once():
    data = cohort()
    results, end = fit(data), data.x.max()
    for method in results.cif, results.cif_se, results.summary_frame:
        with pytest.warns(
            DataWarning, match=f"t = 99 is past the end of follow-up, at {end:g}"
        ) as seen:
            late = method([end, 99])
        assert len(seen) == 1
        assert_allclose(late, method([end, end]))
    with pytest.warns(DataWarning, match="There are 3 clusters") as seen:
        assert text(fit(data, cluster="k")).count("There are 3 clusters") == len(seen) == 1


def test_summaries_plots_and_files():
    data = cohort()
    results = fit(data)
    assert isinstance(results, dtsurv.CompetingRisksResults)
    assert f"Censored {(data.cause == 0).sum()}" in text(results).replace(":", "")
    lines = results.plot().axes[0].lines
    assert [line.get_xdata()[-1] for line in lines] == [data.x.max()] * 3
    results.save(file := io.BytesIO(), remove_data=True)
    loaded = dtsurv.load(io.BytesIO(file.getvalue()))
    assert_same(loaded, results)
    assert text(loaded) == text(results)
    with pytest.raises(ValueError, match="remove_data"):
        loaded.model.fit()
    groups = fit(cohort(300), by="k")
    assert "Aalen-Johansen estimate, by k" in text(groups)
    assert [line.get_label() for line in groups.plot().axes[0].lines][2:4] == ["1: 3", "2: 1"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"v": 99}, DataError, "censored times together with an upper limit"),
        ({"v": "x", "rounding": "floor"}, DataError, "censored at its upper limit"),
        ({"v": 99, "censored": [], "cluster": "family"}, DataError, "cluster= together with"),
        ({"truncation": "by_cause"}, ValueError, 'Use truncation="common"'),
        ({"cov_type": "bootstrap"}, ValueError, "neither cov_type nor on_failure"),
        ({"on_failure": "largest_component"}, ValueError, "neither cov_type nor on_failure"),
        ({"status": "cause > 0"}, ValueError, "Pass one"),
        ({"status": "cause", "censored": None}, DataError, "must be 1 or True"),
        ({"censored": [0, 1, 2, 3]}, DataError, "every row is censored"),
        ({"censored": cohort().cause == 0}, TypeError, "goes in status="),
        ({"censored": [0, 1] * 30}, TypeError, "goes in status="),
        ({"given": (1, 5)}, DataError, "cannot have an upper end"),
        ({"cause": None}, TypeError, "an option of CompetingRisks"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        fit(cohort(), **options)


@pytest.mark.parametrize(
    "label",
    [
        0,
        0.0,
        "0",
        False,
        "censored",
        "Right-Censored",
        "ALIVE ",
        "None",
        "Lost to follow-up",
        "LTFU",
    ],
)
def test_a_cause_that_looks_like_censoring_warns(label):
    cause = [label, "a" if isinstance(label, str) else type(label)(1)] * 2
    with pytest.warns(DataWarning, match=rf"pass censored={label!r}\. .* censored=\[\]"):
        results = CompetingRisks([1, 2, 3, 4], cause=cause).fit()
    assert results.cif(3)[label] == 0.5
    assert "censored=" in text(results)
    for options in {"censored": []}, {"status": 1}:
        assert_same(CompetingRisks([1, 2, 3, 4], cause=cause, **options).fit(), results)


def test_true_causes_do_not_warn():
    causes = ["discharged alive", "graft loss", "non-cancer", "uncensored", "10", "0.5", "other"]
    assert len(CompetingRisks(range(7), cause=causes).fit().causes) == 7
    assert list(fit(cohort(), censored=3).causes) == [0, 1, 2]
    assert list(fit(cohort(), censored=3, subset="cause % 3 > 0").causes) == [1, 2]


def test_a_code_that_misses_censored_rows_warns():
    data = cohort()
    with pytest.warns(DataWarning, match="pass censored=0"):
        fit(data, censored="0")
    with pytest.warns(DataWarning, match="censored='9' matches no value"):
        fit(data, cause=data.cause.replace(0, 9), censored="9")
    with pytest.warns(DataWarning, match=r"pass censored=\['alive', 'lost'\]"):
        fit(data, cause=data.cause.map({0: "alive", 1: "lost", 2: "a", 3: "b"}), censored="alive")
