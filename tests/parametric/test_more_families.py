"""The Makeham, generalised Pareto and spline families, with the mode and the endpoint."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import dtsurv
from dtsurv import ConvergenceError, DataError, ExistenceError
from dtsurv.simulation import Design

from ..records import gompertz

LIMITS = {"u": "u", "v": "v"}


def windowed(times, rng, earliest, latest, width, **columns):
    u = rng.uniform(earliest, latest, len(times))
    return pd.DataFrame({"x": times, "u": u, "v": u + width, **columns}).query("u <= x <= v")


def makeham_deaths(constant, n=6000):
    rng = np.random.default_rng(0)
    z = rng.integers(0, 2, n)
    times = np.minimum(gompertz(rng, -9 + 0.4 * z, 0.09, n), rng.exponential(1 / constant, n))
    return windowed(times, rng, -40, 90, 60, z=z)


def test_makeham_by_its_formula():
    data = makeham_deaths(0.005)
    results = dtsurv.fit("x ~ z", data, family="makeham", **LIMITS)
    assert list(results.params.index) == ["Intercept", "z", "slope", "constant"]
    assert (abs(results.params - [-9, 0.4, 0.09, 0.005]) < 3 * results.bse).all()
    level, effect, slope, constant = results.params
    risk = np.exp(level + effect * data.z)

    def sf(t, risk=risk):
        return np.exp(
            -risk * np.expm1(slope * np.maximum(t, 0)) / slope - constant * np.maximum(t, 0)
        )

    density = (risk * np.exp(slope * data.x) + constant) * sf(data.x)
    assert results.llf == pytest.approx(np.log(density / (sf(data.u) - sf(data.v))).sum())
    assert_allclose(results.model.score(results.params) * results.bse, 0, atol=1e-3)
    mean = integrate.quad(sf, 0, 150, args=(np.exp(level),))[0]
    assert results.mean({"z": 0}) == pytest.approx(mean, rel=1e-6)


def test_a_constant_of_zero_points_to_gompertz():
    data = makeham_deaths(1e-9).query("x > 35")
    with pytest.raises(ConvergenceError, match='constant is 0, which is family="gompertz"'):
        dtsurv.fit("x ~ z", data, family="makeham", **LIMITS)


@pytest.mark.parametrize("family", ["gompertz", "makeham"])
def test_the_mode_is_where_the_density_peaks(family):
    results, row = dtsurv.fit("x ~ z", makeham_deaths(0.002), family=family, **LIMITS), {"z": 1}
    peak = optimize.minimize_scalar(lambda t: -results.pdf(t, row), bounds=(40, 100)).x
    lower, upper = results.mode_ci(newdata=row)
    assert lower < results.mode(row) == pytest.approx(peak, abs=1e-3)
    assert peak < upper < peak + 3


def test_a_falling_density_has_its_mode_at_the_start():
    data = pd.DataFrame({"x": stats.lomax(3).rvs(200, 0)})
    results = dtsurv.fit("x ~ 1", data, family="gompertz")
    assert results.mode() == 0
    assert np.isnan(results.mode_ci()).all()
    for method in (results.endpoint, dtsurv.fit("x ~ 1", data, family="gamma").mode):
        with pytest.raises(ValueError, match="is given for family="):
            method()


def oldest(shape, n=1500):
    rng = np.random.default_rng(3)
    return windowed(stats.genpareto(shape, 105, 1.6).rvs(n, rng), rng, 98, 108, 9)


@pytest.mark.parametrize("shape", [-0.25, 0.0, 0.3])
def test_genpareto_and_its_endpoint_by_scipy(shape):
    data = oldest(shape)
    results = dtsurv.fit("x ~ 1", data, family="genpareto", support=(105, None), **LIMITS)
    assert list(results.params.index) == ["sigma", "shape"]

    def llf(sigma, shape):
        dist = stats.genpareto(shape, 105, sigma)
        return np.sum(dist.logpdf(data.x) - np.log(dist.sf(data.u) - dist.sf(data.v)))

    best = optimize.minimize(lambda p: -llf(*p), results.params + 0.02, method="Nelder-Mead")
    assert_allclose(results.params, best.x, atol=2e-4)
    assert results.llf == pytest.approx(llf(*results.params))
    dist = stats.genpareto(results.params["shape"], 105, results.params["sigma"])
    assert_allclose([results.endpoint(), results.quantile(1)], dist.support()[1])
    assert results.mean() == pytest.approx(dist.mean())
    left = dist.expect(lambda t: t - 107, lb=107, conditional=True)
    assert results.life_expectancy(107).estimate.item() == pytest.approx(left, rel=1e-6)

    lower, upper = results.endpoint_ci()
    assert (np.isfinite([lower, upper]) == [shape <= 0, shape < 0]).all()
    for end in filter(np.isfinite, (lower, upper)):
        profile = optimize.minimize_scalar(
            lambda sigma, end=end: -llf(sigma, -sigma / (end - 105)), bounds=(1, 3)
        )
        assert 2 * (results.llf + profile.fun) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)


def test_genpareto_with_covariates_and_clusters():
    data = pd.concat([oldest(-0.2).assign(z=0), (105 + 2 * (oldest(-0.2) - 105)).assign(z=1)])
    options = {"family": "genpareto", "support": (105, None), **LIMITS}
    results = dtsurv.fit("x ~ z", data, **options)
    assert results.params["z"] == pytest.approx(np.log(2))
    assert results.predict({"z": [0]}).item() == pytest.approx(np.log(results.params["sigma"]))
    assert results.endpoint({"z": 1}) - 105 == pytest.approx(2 * (results.endpoint({"z": 0}) - 105))
    # Each row has a twin, so as clusters they say no more than half of them do alone.
    twins = dtsurv.fit("x ~ z", data, cluster=data.index.to_numpy(), **options)
    alone = dtsurv.fit("x ~ 1", oldest(-0.2), survey_weights=1, **options)
    assert_allclose(twins.endpoint_ci(newdata={"z": 0})[0], alone.endpoint_ci()[0], atol=0.3)
    assert len(results.plot().axes[0].get_yticklabels()) == 1


def bathtub():
    rng = np.random.default_rng(4)
    z = rng.integers(0, 2, 800)
    times = np.minimum(rng.exponential(8 / np.exp(0.5 * z)), 7 * rng.weibull(6, 800))
    data = windowed(times, rng, -2, 3, np.inf, z=z)
    return data.assign(x=np.minimum(data.x, 7), status=data.x < 7)


def test_the_spline_by_another_basis_and_quadrature():
    data = bathtub()
    results = dtsurv.fit("x ~ z", data, u="u", status="status", family="spline", knots=[4, 1])
    knots, grid = results.model.knots, np.linspace(0, 7, 20_001)
    assert knots.tolist() == [data.x.min(), 1, 4, data.x[data.status].max()]
    spline = {"knots": [1, 4], "lower_bound": knots[0], "upper_bound": knots[-1]}
    level, effect, *rises = results.params
    log_hazard = patsy.cr(grid, **spline) @ (level + np.r_[0, rises])
    cumhaz = integrate.cumulative_trapezoid(np.exp(log_hazard), grid, initial=0)
    exposure = np.interp(data.x, grid, cumhaz) - np.interp(data.u, grid, cumhaz)
    terms = data.status * (np.interp(data.x, grid, log_hazard) + effect * data.z)
    assert results.llf == pytest.approx(
        np.sum(terms - np.exp(effect * data.z) * exposure), abs=1e-4
    )
    assert_allclose(results.cumhaz([2, 6], {"z": 0}), np.interp([2, 6], grid, cumhaz), rtol=1e-6)
    assert_allclose(results.model.score(results.params) * results.bse, 0, atol=1e-4)
    information = results.model.information(results.params)
    assert_allclose(results.bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-3)


def test_one_degree_of_freedom_is_gompertz():
    options = {"u": "u", "status": "status", "support": (0, None)}
    line = dtsurv.fit("x ~ z", bathtub(), family="spline", df=1, **options)
    plain = dtsurv.fit("x ~ z", bathtub(), family="gompertz", **options)
    assert line.llf == pytest.approx(plain.llf, abs=1e-7)
    assert_allclose(*(r.life_expectancy(2, {"z": [0, 1]}) for r in (line, plain)), rtol=1e-5)


@pytest.mark.parametrize("centre", [0, 50])
def test_the_spline_fits_where_there_is_no_npmle(centre):
    dist = stats.norm(centre, 1)
    design = Design(dist, u=stats.uniform(centre - 6, 12), width=0.75)
    samples = (design.sample(3000, seed) for seed in range(50))
    data = next(s for s in samples if dtsurv.check_existence(s.x, s.u, s.v).status != "unique")
    with pytest.raises(ExistenceError, match='largest_component.*family="spline"'):
        dtsurv.fit("x ~ 1", data, **LIMITS)
    results, times = dtsurv.fit("x ~ 1", data, family="spline", **LIMITS), dist.ppf([0.1, 0.5, 0.9])
    assert (abs(results.cdf(times) - [0.1, 0.5, 0.9]) < 3 * results.cdf_se(times)).all()
    assert results.cdf_se(times).max() < 0.06
    assert "a weak penalty" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"family": "weibull", "df": 3}, ValueError, 'no effect: pass family="spline"'),
        ({"df": 0}, ValueError, "whole number"),
        ({"df": 2, "knots": [3]}, ValueError, "not both"),
        ({"knots": [3, 30]}, DataError, "strictly between"),
        ({"knots": [3, 3]}, DataError, "must differ"),
        ({"df": 900}, DataError, "distinct event times"),
    ],
)
def test_bad_splines(options, error, message):
    with pytest.raises(error, match=message):
        dtsurv.fit("x ~ 1", bathtub(), **{"family": "spline"} | options)
