import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import CompetingRisks, NonIterativeEstimator

from .. import dense
from ..catalogue import contract_data


@pytest.fixture
def children(dtda):
    return dtda("child_cancer").dropna(subset="ICCGroup")


def fit(data, fit=None, **options):
    return CompetingRisks.from_formula(
        "x ~ 1", data, u="u", v="v", **{"cause": "g", **options}
    ).fit(**(fit or {}))


def test_childhood_cancer(children):
    # R package DTDA.cif 1.0.2: DTDAcif(x, u, v, cause, method="indep").
    expected = [
        [0.06079387341, 0.16582929988, 0.21926165104, 0.2659976929],
        [0.0099367477823, 0.061126466965, 0.094046308728, 0.13996693578],
        [0.058292804847, 0.13794923638, 0.18672174249, 0.23474946096],
        [0.06205343224, 0.084366184847, 0.092520223426, 0.096564831694],
        [0.074898408997, 0.13733536947, 0.19692942979, 0.26272107866],
    ]
    results = fit(children, cause="ICCGroup.clip(upper=5)")
    assert_allclose(results.cif([1000, 2500, 4000, 5474]).T, expected, rtol=0, atol=1e-6)


def test_a_cause_without_an_npmle_is_named(children):
    options = {"cause": "ICCGroup", "truncation": "by_cause", "subset": "ICCGroup <= 3"}
    with pytest.raises(dtsurv.ExistenceError, match='for ICCGroup = 3.0:.*truncation="common"'):
        fit(children, **options)
    with pytest.warns(dtsurv.DataWarning, match="ICCGroup = 3.0 all but dies out"):
        assert fit(children, {"on_failure": "largest_component"}, **options).n_dropped == 1


def test_incidences_add_up_to_f_and_match_dense_fits_by_cause():
    data, t = contract_data(), [12, 16, 30]
    npmle = dtsurv.fit("x ~ 1", data, u="u", v="v")
    assert_allclose(fit(data).cif(t).sum(axis=1), npmle.cdf(t))
    assert_allclose(fit(data, cause=1).cif_se(t)[1], npmle.cdf_se(t), rtol=0.15, atol=1e-9)
    slow = [dense.Npmle(part.x, part.u, part.v) for _, part in data.groupby("g")]
    totals = np.array([[(s.count / s.G)[s.t <= at].sum() for s in slow] for at in t])
    assert_allclose(fit(data, truncation="by_cause").cif(t), totals / totals[-1].sum())


@pytest.mark.parametrize("truncation", ["common", "by_cause"])
def test_errors_are_those_of_the_infinitesimal_jackknife(truncation):
    data = contract_data()

    def cif(weight):
        return fit(data, truncation=truncation, freq_weights=weight).cif(16).to_numpy()

    slopes = np.array([(cif(1 + nudge) - cif(1 - nudge)) / 2e-3 for nudge in 1e-3 * np.eye(120)])
    results = fit(data, truncation=truncation)
    assert_allclose(results.cif_se(16), np.linalg.norm(slopes, axis=0), rtol=1e-4)
    resampled = fit(
        data, {"cov_type": "bootstrap", "resample": "weighted", "rng": 0}, truncation=truncation
    )
    assert_allclose(resampled.cif_se(16), results.cif_se(16), rtol=0.15)
    assert [line.get_label() for line in results.plot().axes[0].lines] == ["a", "b"]


@pytest.mark.parametrize("options", [{}, {"cov_type": "bootstrap", "n_boot": 20, "rng": 0}])
def test_a_cause_that_dies_out_draws_a_warning(options):
    # Cause a ends at 0.7, so the 20% of windows that open later hide it. Its share is 0.35.
    data = dtsurv.simulation.design("interval", rho=1, width=0.5).sample(4000, rng=0)
    data["g"] = np.where((data.index % 2 == 0) & (data.x < 0.7), "a", "b")
    with pytest.warns(dtsurv.DataWarning, match="'a' all but dies out") as caught:
        results = fit(data, options, truncation="by_cause")
    (message,) = (str(warning.message) for warning in caught)
    blind, raised = map(float, re.search(r"in (\S+)% .* could be (\S+)", message).groups())
    assert (blind, raised) == (pytest.approx(20, abs=4), pytest.approx(0.35, abs=0.03))
    assert results.summary_frame(1).cif_upper["a"].item() < 0.35
    assert "all but dies out" in " ".join(str(results.summary()).split())
    for remedy in ({}, {"truncation": "by_cause", "subset": "u <= 0.5"}):
        row = fit(data, **remedy).summary_frame(1).loc["a"].iloc[0]
        assert abs(row.cif - 0.35) < 3 * row.cif_se


def test_no_warning_of_a_cause_that_is_only_rare_or_not_truncated():
    data = dtsurv.simulation.design("interval", rho=1, width=0.5).sample(4000, rng=0)
    with warnings.catch_warnings(action="error"):
        fit(data.assign(g=data.index % 20 == 0), truncation="by_cause", censored=[])
        fit(data.assign(g=data.x < 0.5, u=0, v=1), truncation="by_cause", censored=[])
        fit(data.assign(g=1), truncation="by_cause")


def test_a_cause_is_required_and_may_be_missing():
    data = contract_data()
    assert fit(data.assign(g=data.g.mask(data.index < 4))).n_dropped == 4
    with pytest.raises(TypeError, match="cause is required"):
        fit(data, cause=None)


@pytest.mark.parametrize(
    ("name", "t", "expected"),
    [
        ("child_cancer", [1000, 2500, 4000], [0.2516293824, 0.56806272933, 0.79645024322]),
        ("equipment", [10, 20, 30], [0.17208382118, 0.50800431613, 0.84669353779]),
    ],
)
def test_noniterative_agrees_with_r(dtda, children, name, t, expected):
    # R package DTDA.ni 1.0.1: DTDAni(x, u, tau).
    data = children if name == "child_cancer" else dtda(name)
    assert_allclose(
        NonIterativeEstimator(data.x, u=data.u, v=data.v).fit().cdf(t), expected, atol=1e-10
    )


def test_noniterative_is_near_the_npmle_and_needs_one_width():
    data = dtsurv.simulation.design("interval", width=0.5).sample(400, rng=0)
    results = NonIterativeEstimator(data.x, u=data.u, v=data.v).fit(n_boot=100, rng=0)
    npmle = dtsurv.fit("x ~ 1", data, u="u", v="v")
    assert results.cdf(0.5) == pytest.approx(npmle.cdf(0.5), abs=npmle.cdf_se(0.5))
    assert results.cdf_se(0.5) == pytest.approx(npmle.cdf_se(0.5), rel=0.3)
    with pytest.raises(dtsurv.DataError, match=r"one finite, positive width.*label 3"):
        NonIterativeEstimator(data.x, u=data.u, v=data.v + (data.index == 3))


def test_the_effective_size_by_cause_goes_with_the_error(dtda):
    data = dtda("child_cancer").eval("leukaemia = ICCGroup == 1")
    model = dtsurv.CompetingRisks.from_formula(
        "x ~ 1", data, u="u", v="v", cause="leukaemia", truncation="by_cause", censored=[]
    )
    results = model.fit()
    share, se = results.cif(np.inf)[True], results.cif_se(np.inf)[True]
    assert se == pytest.approx(0.21, abs=0.005)
    assert np.sqrt(share * (1 - share) / results.effective_nobs) == pytest.approx(se)
    assert f" {results.effective_nobs:.1f}" in str(results.summary())
