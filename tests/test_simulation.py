import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dtsurv
from dtsurv.simulation import Design, design, monte_carlo


def follows(values, cdf):
    return stats.kstest(values, cdf).pvalue > 1e-3


def test_observed_times_follow_f_times_g():
    # G of Models 1 and 2, integrated from equations 8 and 9 of de Uña-Álvarez (2023).
    first = design("interval", rho=2, width=0.5).sample(20_000, rng=0)
    area = lambda t: (t + 0.5) ** 1.5 - t**1.5 - 0.5**1.5  # noqa: E731
    assert follows(first.x, lambda t: area(t) / area(1))
    assert np.allclose(first.v - first.u, 0.5)
    second = design("independent", rho=2).sample(20_000, rng=0)
    assert follows(second.x, lambda t: ((t + 1) ** 1.5 - 1) / (2**1.5 - 1))
    assert follows(
        design("moreira_2.2").sample(20_000, rng=0).x, stats.beta(0.75, 1, 0.25, 0.75).cdf
    )


def test_one_sided_designs():
    assert follows(Design(stats.uniform(), u=stats.uniform()).sample(5000, 0).x, lambda t: t**2)
    right = Design(stats.uniform(), v=stats.uniform()).sample(5000, 0)
    assert list(right) == ["x", "v"]
    assert follows(1 - right.x, lambda t: t**2)
    assert (Design(stats.norm(), v=1, width=2).sample(50, 0).x.abs() <= 1).all()


def test_covariates_stay_with_their_rows():
    data = Design(design("cox").target, covariates={"z": stats.expon()}).sample(5000, rng=0)
    assert follows(data.x * np.exp(data.z), stats.weibull_min(10).cdf)


@pytest.mark.parametrize("follow_up", ["fixed", "random"])
def test_the_share_censored_is_the_one_asked_for(follow_up):
    data = design("left_truncation", entry=(2, 4), censored=0.75, follow_up=follow_up).sample(
        20_000, 0
    )
    assert 1 - data.status.mean() == pytest.approx(0.75, abs=0.012)
    assert (data.u <= data.x).all()


def test_impossible_designs_end():
    with pytest.raises(ValueError, match="overlap"):
        Design(stats.uniform(), u=2).sample(10, rng=0)
    with pytest.raises(ValueError, match="exactly one"):
        Design(stats.uniform(), width=1)
    with pytest.raises(ValueError, match="Rename"):
        Design(stats.uniform(), covariates={"v": 1})


def test_monte_carlo_records_failures_and_ignores_workers():
    sparse = design("interval", rho=1, width=0.5)

    def trial(rng):
        return dtsurv.fit("x ~ 1", sparse.sample(15, rng), u="u", v="v").mean()

    results = monte_carlo(trial, 40, rng=0)
    assert (results.error == "ExistenceError").tolist() == results.value.isna().tolist()
    assert 0 < results.value.count() == results.value.nunique() < 40
    pd.testing.assert_frame_equal(monte_carlo(trial, 30, rng=0, n_jobs=2), results.head(30))
    with pytest.raises(dtsurv.ExistenceError):
        monte_carlo(trial, 40, rng=0, catch=())
