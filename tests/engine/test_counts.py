"""Whatever works on counts agrees with the same thing done a copy at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import dtsurv
from dtsurv._engine.npmle import counts

REPEATS = 20_000


def table_of(run, cell, count, n_cells):
    table = np.zeros((REPEATS, n_cells))
    table[run, cell] = count
    return table


def test_draws_with_replacement_are_multinomial():
    prob = np.array([0.1, 0.2, 0.0, 0.3, 0.15, 0.25])
    runs = np.full(REPEATS, 1), np.full(REPEATS, 5), np.full(REPEATS, 30)
    drawn = counts.draw_with_replacement(np.r_[0, prob.cumsum()], *runs, np.random.default_rng(0))
    dist = stats.multinomial(30, np.r_[0, prob[1:5], 0] / prob[1:5].sum())
    assert_allclose(table_of(*drawn, 6).mean(axis=0), dist.mean(), atol=0.08)
    assert_allclose(np.cov(table_of(*drawn, 6).T), dist.cov(), atol=0.3)


def test_draws_without_replacement_are_hypergeometric():
    stock = np.array([5, 0, 20, 11, 4])
    runs = np.full(REPEATS, 0), np.full(REPEATS, 5), np.full(REPEATS, 25)
    drawn = counts.draw_without_replacement(stock, *runs, np.random.default_rng(0))
    dist = stats.multivariate_hypergeom(stock, 25)
    assert_allclose(table_of(*drawn, 5).mean(axis=0), dist.mean(), atol=0.05)
    assert_allclose(np.cov(table_of(*drawn, 5).T), dist.cov(), atol=0.1)


def test_efrons_steps_in_blocks_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    z = rng.integers(0, 3, 4000)
    x = np.minimum(rng.geometric(0.25 + 0.1 * z), 4)
    results = dtsurv.IPWCox(x, z, sampling_prob=1.0, ties="efron").fit()
    assert_allclose(results.params, PHReg(x, z[:, None], ties="efron").fit().params, rtol=1e-9)


def register(rng, drift):
    """A table of counts whose covariate changes with the cohort by `drift`."""
    born, died, z = (a.ravel() for a in np.meshgrid(np.arange(6), np.arange(8), [0, 1]))
    x = 10 + died - born
    share = np.where(z, 0.4 + drift * born, 0.6 - drift * born)
    count = rng.poisson(3000 * share * stats.norm.pdf(x, 11 + z, 4) * 4)
    return pd.DataFrame({"x": x, "u": 10 - born, "v": 17 - born, "z": z, "count": count})


def exchange_among_ties(rng, drift):
    options = {"u": "u", "v": "v", "freq_weights": "count"}
    test = dtsurv.CovariateTruncationTest.from_formula("x ~ z", register(rng, drift), **options)
    return test.fit(n_boot=19, rng=rng)


def test_the_exchange_among_ties_has_its_level_and_power():
    rng = np.random.default_rng(0)
    pvalues = [exchange_among_ties(rng, 0).pvalue for _ in range(100)]
    assert np.mean(pvalues) == pytest.approx(0.525, abs=0.09)
    drifting = exchange_among_ties(rng, 0.01)
    assert drifting.pvalue == 0.05
    assert "among ties" in str(drifting.summary())
