"""The log-rank test and Tsai's test."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import survdiff
from statsmodels.stats.multitest import multipletests

import dtsurv
from dtsurv import DataError, DataWarning, GroupComparisonTest, QuasiIndependenceTest

from ..input.test_closed import cohort, cut


def log_rank(data, **options):
    return GroupComparisonTest.from_formula("x ~ g", data, u="u", status="status", **options).fit()


def tsai(data, **options):
    return QuasiIndependenceTest.from_formula(
        "x ~ 1", data, u="u", status="status", **options
    ).fit()


def draw(seed, grid=True, n=90):
    rng = np.random.default_rng(seed)
    data = cohort(seed, n).assign(g=rng.choice(list("abc"), n), w=rng.integers(1, 4, n))
    if not grid:
        data = data.assign(x=data.x + rng.random(n), u=data.u + rng.random(n))
    return data.assign(u=np.where(data.index < 5, -np.inf, data.u))


def risk_sets(data, closed):
    for time in np.unique(data.x[data.status == 1]):
        entered = data.u < time if closed == "right" else data.u <= time
        rows = data[entered & (data.x >= time)]
        yield rows, ((rows.x == time) & (rows.status == 1)).to_numpy()


def dense_log_rank(data, closed):
    labels, excess, cov = np.unique(data.g), 0, 0
    for rows, dies in risk_sets(data, closed):
        member, r, d = rows.g.to_numpy()[:, None] == labels, len(rows), dies.sum()
        excess += member[dies].sum(axis=0) - d * member.mean(axis=0)
        cov += d * (r - d) / r * np.cov(member.T) if r > 1 else 0
    return excess @ np.linalg.pinv(cov, 1e-10) @ excess


def dense_tsai(data, closed):
    total = variance = pairs = 0
    for rows, dies in risk_sets(data, closed):
        u, r, d = rows.u.to_numpy(), len(rows), dies.sum()
        signs = 1 * (u > u[:, None]) - (u < u[:, None])
        total += signs[dies][:, ~dies].sum()
        variance += d * (r - d) / r * signs.sum(axis=1).var(ddof=1) if r > 1 else 0
        pairs += np.triu(dies | dies[:, None], 1).sum()
    return total**2 / variance, total / pairs, pairs


@pytest.mark.parametrize("closed", ["both", "right"])
@pytest.mark.parametrize("grid", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_against_dense_versions_on_repeated_rows(seed, grid, closed):
    data = draw(seed, grid)
    repeated = data.loc[data.index.repeat(data.w)].reset_index(drop=True)
    results = log_rank(data, closed=closed, freq_weights="w")
    assert_allclose(results.statistic, dense_log_rank(repeated, closed), rtol=1e-10)
    assert_allclose(results.pvalue, stats.chi2.sf(results.statistic, 2))
    pairs = [dense_log_rank(repeated[repeated.g.isin(p)], closed) for p in combinations("abc", 2)]
    assert_allclose(results.pairwise.statistic, pairs, rtol=1e-9)
    adjusted = multipletests(stats.chi2.sf(pairs, 1), method="holm")[1]
    assert_allclose(results.pairwise.pvalue, adjusted, rtol=1e-9)

    results = tsai(data, closed=closed, freq_weights="w")
    found = results.statistic, results.tau["u"], results.n_comparable
    assert_allclose(found, dense_tsai(repeated, closed), rtol=1e-10)


def test_merged_rows():
    data = draw(0)
    many = pd.concat([data] * 150, ignore_index=True)
    for test in (log_rank, tsai):
        assert_allclose(test(many).statistic, test(data, freq_weights=150).statistic, rtol=1e-10)


def test_log_rank_against_statsmodels():
    # Without ties between entries and exits, where conventions differ.
    data = draw(0).assign(u=lambda d: np.maximum(d.u, 0) + 0.5)
    expected = survdiff(data.x, data.status, data.g, entry=data.u.to_numpy())
    results = log_rank(data)
    assert_allclose([results.statistic, results.pvalue], expected, rtol=1e-10)


def test_log_rank_against_lifelines():
    statistics = pytest.importorskip("lifelines.statistics")
    data = draw(1)
    expected = statistics.multivariate_logrank_test(data.x, data.g, data.status)
    results = GroupComparisonTest(data.x, data.g, status=data.status).fit()
    assert_allclose(results.statistic, expected.test_statistic, rtol=1e-10)


def test_log_rank_by_hand():
    # At 1: a has 5 at risk and b 2, and one of a dies. At 3: 4 and 4, and one of each dies.
    data = pd.DataFrame(
        {
            "x": [1, 3, 4, 4, 4, 2, 3, 4, 4, 4],
            "u": [0, 0, 0, 0, 0, 0, 0, 2.5, 2.5, 2.5],
            "status": [1, 1, 0, 0, 0, 0, 1, 0, 0, 0],
            "g": list("aaaaabbbbb"),
        }
    )
    results = log_rank(data)
    assert_allclose(results.groups, [[5, 2, 5 / 7 + 1], [5, 1, 2 / 7 + 1]])
    assert_allclose(results.statistic, (2 / 7) ** 2 / (10 / 49 + 3 / 7))
    assert "Fewer than 5 events are expected" in str(results.summary())


def test_tsai_by_hand():
    # The event at 3 entered first of three: +2, with variance (9 - 1) / 3. The one at 5 entered
    # second of three: 0, with the same variance. The one at 7 is alone.
    data = pd.DataFrame({"x": [3, 5, 6, 7], "u": [0, 2, 1, 4], "status": [1, 1, 0, 1]})
    results = tsai(data)
    assert_allclose([results.statistic, results.tau["u"]], [4 / (16 / 3), 2 / 4])
    assert (results.df, results.n_comparable) == (1, 4) and np.isnan(results.tau["v"])


def test_without_censoring_tau_is_that_of_the_windows():
    data = draw(0).assign(status=1)
    ours, plain = tsai(data), QuasiIndependenceTest(data.x, u=data.u).fit()
    assert_allclose(ours.tau, plain.tau)
    assert ours.n_comparable == plain.n_comparable


def test_rounded_leaves_out_the_time_of_entry():
    data = draw(0).assign(u=lambda d: d.u + 1)
    expected = dense_tsai(data.query("x > u"), "right")[0]
    assert_allclose(tsai(data, rounded=True).statistic, expected, rtol=1e-10)


def test_pieces():
    data = cohort(0).assign(g=lambda d: d.z)
    pieces = cut(data, range(0, 40, 2))
    assert_allclose(*(log_rank(rows, closed="right").statistic for rows in (data, pieces)))
    with pytest.warns(DataWarning, match="one row a subject"):
        tsai(pieces, closed="right")


def test_the_plot_has_the_product_limit_curves_and_survives_saving():
    data, file = draw(0), io.BytesIO()
    results = log_rank(data)
    results.save(file, remove_data=True)
    loaded = dtsurv.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(results.summary())
    for line, (label, rows) in zip(loaded.plot().axes[0].lines, data.groupby("g"), strict=True):
        curve = dtsurv.ProductLimit(rows.x, u=rows.u, status=rows.status, closed="both").fit()
        assert line.get_label() == label
        assert_allclose(line.get_ydata()[2:], curve.sf(line.get_xdata()[2:]))


def test_a_hole_is_noted():
    results = log_rank(dtsurv.datasets.load("channing").assign(g=lambda d: d.sex))
    assert any("'male' collapses at a hole at 781" in note.message for note in results._findings)


def test_a_rejection_with_times_at_entry_draws_a_warning():
    data = cohort(0).assign(u=lambda d: d.u + 1, g=lambda d: d.x > 5)
    with pytest.warns(DataWarning, match='times equal u.*"floor"'):
        log_rank(data)
    log_rank(data, subset="x > u", closed="right")


def test_groups_that_never_meet():
    early = pd.DataFrame({"x": [1, 2, 3, 4, 5], "u": 0, "status": 1, "g": "a"})
    late = early.assign(x=early.x + 10, u=10, g="b")
    with pytest.raises(DataError, match="cannot compare g = 'b'"):
        log_rank(pd.concat([early, late], ignore_index=True))
    bridge = early.assign(x=early.x + 12, g="c")
    results = log_rank(pd.concat([early, late, bridge], ignore_index=True))
    assert results.pairwise.pvalue.isna().tolist() == [True, False, False]
    assert "nan" not in str(results.summary())


@pytest.mark.parametrize("test", [log_rank, tsai])
def test_refusals(test):
    data = draw(0)
    remedy = "ConditionalCox.*compare_lr_test" if test is log_rank else "ConditionalCox"
    with pytest.raises(DataError, match=f"upper limit.*{remedy}"):
        test(data, v="x + 3")
    with pytest.raises(DataError, match="every row is censored"):
        test(data.assign(status=0))
    with pytest.raises(DataError, match="whole-number freq_weights"):
        test(data, freq_weights=0.5)
    assert test(data, v=np.inf).statistic == test(data).statistic


def test_equal_entries_leave_nothing_to_test():
    for weight in (1, 1_234_567):
        with pytest.raises(DataError, match="no comparable pairs"):
            tsai(draw(0).assign(u=0), freq_weights=weight)


def test_events_alone_with_an_upper_limit_keep_their_tests():
    aids = dtsurv.datasets.load("aids").assign(status=1, g=lambda d: d.age <= 4)
    assert (
        tsai(aids, v="v").statistic
        == QuasiIndependenceTest(aids.x, u=aids.u, v=aids.v).fit().statistic
    )
    model = GroupComparisonTest(aids.x, aids.g, u=aids.u, v=aids.v, status=aids.status)
    assert model.fit(n_boot=20, resample="weighted", rng=0).n_boot == 20


@pytest.mark.parametrize(
    "option",
    [
        {"n_boot": 99},
        {"resample": "simple"},
        {"rng": 0},
        {"n_jobs": 1},
        {"progress": False},
        {"on_failure": "largest_component"},
    ],
)
def test_options_without_effect(option):
    data = draw(0)
    with pytest.raises(ValueError, match=f"{next(iter(option))} would have no effect"):
        GroupComparisonTest(data.x, data.g, u=data.u, status=data.status).fit(**option)


def test_the_log_rank_test_has_no_distribution_of_entry():
    with pytest.raises(ValueError, match="truncation would have no effect"):
        log_rank(draw(0), truncation="by_group")
