import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import dtsurv
from dtsurv.simulation import Design, design

from .. import dense


def fit(data, **options):
    return dtsurv.fit("x ~ 1", data, u="u", v="v", **options)


@pytest.fixture(scope="module")
def data():
    return design("cox", width=0.5).sample(150, rng=0)


def test_density_and_hazard_by_their_definitions(data):
    slow, results, t = dense.Npmle(data.x, data.u, data.v), fit(data), np.array([0.1, 0.4, 0.7])
    kernel = stats.norm.pdf(t[:, None], slow.t, 0.08)
    density = results.density(t, bandwidth=0.08, boundary=None)
    assert_allclose(density, kernel @ slow.mass, rtol=1e-4)
    assert_allclose(density.se**2, np.diag(slow.covariance(kernel)), rtol=2e-3)

    def hazard(mass):
        return kernel @ (mass / np.cumsum(mass[::-1])[::-1])

    slopes = np.array(
        [(hazard(slow.mass + d) - hazard(slow.mass - d)) / 2e-7 for d in 1e-7 * np.eye(150)]
    )
    smooth = results.hazard(t, bandwidth=0.08, boundary=None)
    assert_allclose(smooth, hazard(slow.mass), rtol=1e-4)
    assert_allclose(smooth.se**2, np.diag(slow.covariance(slopes.T)), rtol=5e-3)


def test_boundary_corrections():
    sloped = Design(stats.truncexpon(1), u=stats.uniform(-0.5, 1.5), width=0.5)
    results, truth = fit(sloped.sample(100_000, rng=0)), sloped.target.pdf([0.001, 0.999])
    at_ends = {
        way: results.density([0.001, 0.999], bandwidth=0.05, boundary=way).estimate / truth
        for way in (None, "reflect", "linear")
    }
    assert_allclose(at_ends[None], 0.5, atol=0.05)
    assert_allclose(at_ends["reflect"], 1, atol=0.08)
    assert_allclose(at_ends["linear"], 1, atol=0.05)
    whole = results.density()
    assert whole.estimate.mean() == pytest.approx(1, abs=2e-3)
    assert results.density([-1], bounds=(0, None)).estimate == 0
    t = np.array([0.3, 0.8, 0.99])
    expected = [*(sloped.target.pdf(t) / sloped.target.sf(t))[:2], np.nan]
    assert_allclose(results.hazard(t, bandwidth=0.02), expected, rtol=0.05)


def test_bandwidth_rules():
    x = np.random.default_rng(0).normal(size=3000)
    results, best = dtsurv.DoubleTruncNPMLE(x).fit(), (4 / 9000) ** 0.2
    for rule, accuracy in (("normal", 0.05), ("plugin", 0.15), ("cv", 0.35)):
        assert results.density(bandwidth=rule, boundary=None).bandwidth == pytest.approx(
            best, rel=accuracy
        )
    two_peaks = dtsurv.DoubleTruncNPMLE(x + 10 * (np.arange(3000) % 2)).fit()
    assert two_peaks.density().bandwidth < 0.5 * two_peaks.density(bandwidth="normal").bandwidth

    few = x[:100]
    gaps = few[:, None] - few

    def risk(h):
        between = (stats.norm.pdf(gaps, scale=h).sum() - 100 * stats.norm.pdf(0, scale=h)) / 9900
        return stats.norm.pdf(gaps, scale=h * np.sqrt(2)).mean() - 2 * between

    chosen = dtsurv.DoubleTruncNPMLE(few).fit().density(bandwidth="cv", boundary=None).bandwidth
    assert risk(chosen) < min(risk(0.98 * chosen), risk(1.02 * chosen))
    with pytest.warns(dtsurv.DataWarning, match="no minimum"):
        dtsurv.DoubleTruncNPMLE(np.round(x)).fit().density(bandwidth="cv")


def test_normal_reference_on_childhood_cancer(dtda):
    results = fit(dtda("child_cancer").dropna(subset="ICCGroup"))
    assert results.density(bandwidth="normal").bandwidth == pytest.approx(510, abs=5)


def test_local_linear_is_weighted_least_squares(data):
    def at(weight):
        return fit(data, freq_weights=weight).smooth(data.z[::-1], [0.5], bandwidth=0.3)

    weights = fit(data).weights * stats.norm.pdf(data.z, 0.5, 0.3)
    assert_allclose(
        at(1), sm.WLS(data.x, sm.add_constant(data.z - 0.5), weights).fit().params["const"]
    )
    slopes = [
        (at(1 + nudge).estimate - at(1 - nudge).estimate) / 2e-3 for nudge in 1e-3 * np.eye(150)
    ]
    assert_allclose(at(1).se, np.linalg.norm(slopes), rtol=1e-4)


def test_reports_and_plots(data):
    results = fit(data)
    semiparametric = dtsurv.DoubleTruncSemiparametric(
        data.x, u=data.u, v=data.v, support=(-0.5, 1)
    ).fit()
    smooth = results.smooth(data.z.mask(data.index < 2))
    assert "Left out: 2 rows" in str(smooth.summary())
    for curve in (
        results.density(),
        results.hazard(),
        smooth,
        semiparametric.density(),
        semiparametric.smooth(data.z),
    ):
        frame = curve.summary_frame().dropna()
        assert ((frame.lower <= frame.estimate) & (frame.estimate <= frame.upper)).all()
        assert_allclose(curve.plot().axes[0].lines[0].get_ydata(), curve.estimate)
    assert np.isnan(results.smooth(data.z, [99]).estimate).all()
    for call, message in [
        (lambda: results.density(bandwidth=0), "positive"),
        (lambda: results.density(bounds=(0.5, 1)), "must reach"),
        (lambda: results.density(boundary=None, bounds=(0, 2)), "no effect"),
        (lambda: results.smooth("z"), "pass the values"),
        (lambda: results.smooth(data.z.round().clip(0, 1)), "distinct values"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
