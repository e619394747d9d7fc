"""Maxima beside an endpoint, coefficients that run away, and times far outside the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_hess

import dtsurv
from dtsurv import ConvergenceError, DataWarning, DoubleTruncParametric
from dtsurv.parametric._time_families import FAMILIES

from ..records import gompertz
from .test_parametric_edges import simplex, text


def excesses(shape, seed=0):
    return stats.genpareto(shape, 0, 2).rvs(300, np.random.default_rng(seed))


def genpareto(x, *exog, **options):
    return DoubleTruncParametric(x, *exog, family="genpareto", **options).fit()


@pytest.mark.parametrize("shape", [-0.4, -0.5, -0.8])
@pytest.mark.parametrize("seed", range(3))
def test_genpareto_near_its_endpoint_by_scipy(shape, seed):
    x = excesses(shape, seed)
    shape, _, sigma = stats.genpareto.fit(x, floc=0)
    assert_allclose(genpareto(x).params, [sigma, shape], atol=3e-4)
    # The excess over a later threshold has the same shape, and a scale that is linear in it.
    later = genpareto(x + 105, u=105).params
    assert_allclose(later @ np.array([[1, 0], [105, 1]]), [sigma, shape], atol=3e-4)


def test_the_information_near_the_endpoint():
    results = genpareto(x := excesses(-0.4))
    hessian = approx_hess(
        results.params.to_numpy(), lambda p: stats.genpareto.logpdf(x, p[1], 0, p[0]).sum(), 2e-6
    )
    assert_allclose(results.cov_params(), np.linalg.inv(-hessian), rtol=2e-3)


def test_genpareto_near_its_endpoint_with_covariates_censoring_and_entry():
    rng, z = np.random.default_rng(1), np.arange(300) % 2
    x, u, end = excesses(-0.7) * (1 + z), rng.uniform(0, 0.5, 300), rng.uniform(1, 15, 300)
    x, u, end, z = (column[x > u] for column in (x, u, end, z))
    event, x = x < end, np.minimum(x, end)
    results = genpareto(x, np.c_[np.ones(len(z)), z], u=u, status=event)

    def minus_llf(p):
        dist = stats.genpareto(p[2], 0, p[0] * np.exp(p[1] * z))
        return -np.sum(np.where(event, dist.logpdf(x), dist.logsf(x)) - dist.logsf(u))

    assert_allclose(results.params, simplex(minus_llf, [2.2, 0.7, -0.6]).x, atol=1e-5)


def test_a_shape_below_minus_one_has_no_maximum():
    with pytest.raises(ConvergenceError, match="shapes below -1"):
        genpareto(excesses(-1.3))


def test_a_heavy_tail_after_a_threshold_asks_for_the_support():
    with pytest.raises(ConvergenceError, match=r"support=\(105, None\)"):
        genpareto(excesses(0.3) + 105, u=105)


def test_intervals_below_a_shape_of_minus_a_half_are_flagged():
    results = genpareto(excesses(-0.7))
    assert "intervals are unreliable" in text(results)
    for method in (results.conf_int, results.summary_frame, results.endpoint_ci):
        with pytest.warns(DataWarning, match="intervals are unreliable"):
            method()
    assert "unreliable" not in text(genpareto(excesses(-0.2)))


def deaths(**small):
    """Ages from 65 to 95 in three large states, and in small ones that have only late deaths."""
    rng = np.random.default_rng(0)
    x = gompertz(rng, np.full(3000, -10.0), 0.09, 3000)
    large = pd.DataFrame({"x": x, "state": rng.choice(["CA", "NY", "TX"], 3000)})
    rest = [pd.DataFrame({"x": rng.uniform(93, 95, n), "state": k}) for k, n in small.items()]
    return pd.concat([large.query("65 < x < 95"), *rest], ignore_index=True)


@pytest.mark.parametrize("term", ["C(state)", "C(state, Sum)", "0 + state"])
@pytest.mark.parametrize(("level", "n", "rows"), [("AK", 31, "31 rows"), ("WY", 1, "1 row")])
def test_the_level_that_runs_away_is_named(term, level, n, rows):
    with pytest.raises(ConvergenceError, match=rf"'{level}' of .*\({rows}\).*Pool.*drop") as caught:
        dtsurv.fit(f"x ~ {term}", deaths(**{level: n}), u=65, v=95, family="gompertz")
    assert str(caught.value).count("the level") == 1
    assert "sef1" not in str(caught.value)


@pytest.mark.parametrize("family", [*FAMILIES, "spline"])
def test_every_level_without_events_is_named(family):
    data = deaths(AK=5, WY=2).eval("x = x - 65")
    data["dead"] = ~data.state.isin(["AK", "WY"])
    data.loc[~data.dead, "x"] = 2.0
    with pytest.raises(ConvergenceError, match=r"'AK' of state \(5 rows\) and the level 'WY' of"):
        dtsurv.fit("x ~ state", data, status="dead", family=family)


def test_other_terms_that_run_away_name_their_rows():
    data = deaths(WY=3).assign(dose=lambda d: (d.state == "WY") * d.x)
    with pytest.raises(ConvergenceError, match=r"along dose .* 3 rows \(labels.*Pool"):
        dtsurv.fit("x ~ dose", data, u=65, v=95, family="gompertz")


@pytest.mark.parametrize(("family", "support"), [("spline", None), ("sef3", (0, None))])
def test_flexible_families_warn_once_far_past_follow_up(family, support):
    x = np.random.default_rng(0).normal(10, 2, 1000)
    data = pd.DataFrame({"x": np.minimum(x, 9), "dead": x < 9})
    results = dtsurv.fit("x ~ 1", data, status="dead", family=family, support=support)
    for ask in (
        lambda: results.sf(20),
        lambda: results.summary_frame([8, 20]),
        lambda: results.get_prediction(t=[20]),
        lambda: results.predict_survival(data[:2], [20]),
        lambda: results.quantile_ci(0.99),
    ):
        with pytest.warns(DataWarning, match="far outside the observed times") as caught:
            ask()
        assert len(caught) == 1
    assert results.sf(9) == pytest.approx(stats.norm(10, 2).sf(9), abs=0.04)


@pytest.mark.parametrize("family", ["spline", "sef2"])
def test_flexible_families_warn_only_if_a_tail_is_unseen(family, recwarn):
    data = pd.DataFrame({"x": np.random.default_rng(0).normal(10, 2, 1000)})
    assert_allclose(dtsurv.fit("x ~ 1", data, family=family).sf([0, 30]), [1, 0], atol=1e-3)
    assert not recwarn
    with pytest.warns(DataWarning, match="12 is far outside"):
        dtsurv.fit("x ~ 1", data.query("x < 10"), v=10, family=family).sf(12)
    with pytest.warns(DataWarning, match="6 is far outside"):
        dtsurv.fit("x ~ 1", data.query("x > 9"), u=9, family=family, support=(0, None)).cdf(6)
