import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dtsurv import CovariateTruncationTest, DataError
from dtsurv._engine.rank_tests.swaps import shuffle_windows
from dtsurv.simulation import design


def run(data, formula="x ~ z", **options):
    return CovariateTruncationTest.from_formula(formula, data, u="u", v="v").fit(
        **{"rng": 0, **options}
    )


def test_the_chain_is_uniform_on_valid_assignments():
    rank, lo, hi = np.array([[0, 1, 2, 3, 4], [0, 0, 1, 0, 2], [3, 4, 5, 5, 5]], np.int32)
    valid = [
        p
        for p in itertools.permutations(range(5))
        if ((lo[[*p]] <= rank) & (rank < hi[[*p]])).all()
    ]
    rng, held, seen = np.random.default_rng(0), np.arange(5), Counter()
    for _ in range(5000):
        held = shuffle_windows(rank, lo, hi, held, rng)
        seen[tuple(held)] += 1
    assert set(seen) == set(valid)
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


def test_a_covariate_that_all_but_fixes_the_time_is_no_evidence():
    rng = np.random.default_rng(0)
    pvalues = [run(design("cox").sample(100, rng), n_boot=19, rng=rng).pvalue for _ in range(200)]
    assert (
        stats.chisquare(np.bincount(np.rint(np.multiply(pvalues, 20) - 1).astype(int) // 4)).pvalue
        > 1e-3
    )


def test_different_distributions_are_found_and_drawn():
    parts = {
        name: design("interval", rho=rho, width=0.5).sample(300, rng=0)
        for name, rho in (("a", 1), ("b", 0.4))
    }
    results = run(pd.concat(parts, names=["z"]).reset_index())
    assert results.pvalue < 0.01
    ax = results.plot().axes[0]
    assert [line.get_label()[:1] for line in ax.lines] == ["a", "b", "A"]
    flat, rising = (line.get_ydata() for line in ax.lines[:2])
    assert rising[-30] / rising[30] > 1.5 * flat[-30] / flat[30]


def test_it_needs_no_npmle_and_plots_thirds_of_a_continuous_covariate():
    data = design("cox", width=0.02).sample(150, rng=0)
    results = run(data, n_boot=50)
    assert results.statistic == run(data, n_boot=50, rng=1).statistic
    labels = [line.get_label() for line in results.plot().axes[0].lines]
    assert len(labels) == 4
    assert "connected of 150" in labels[-1]


def test_nothing_to_test():
    data = design("cox").sample(50, rng=0)
    with pytest.raises(DataError, match="no covariate"):
        run(data, "x ~ 1")
    with pytest.raises(DataError, match="nothing to test"):
        run(data.assign(u=-1, v=9))
