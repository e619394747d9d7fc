import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, DoubleTruncNPMLE, ProductLimit, TurnbullNPMLE

from .. import dense

# The toy examples of de Uña-Álvarez and Lago.
X = [0.75, 1.05, 1.25, 1.5, 2.25, 2.4, 2.5]
ENTRY = [0.4, 0.3, 1.1, 1.2, 1.3, 1.1, 2.3]


@pytest.fixture
def men():
    return dtsurv.datasets.load("channing").query("sex == 'male'")


def test_kaplan_meier_toy():
    # R package survival: summary(survfit(Surv(X, d) ~ 1)).
    results = ProductLimit(X, status=[1, 1, 0, 1, 1, 1, 0]).fit()
    assert_allclose(results.surv_prob, [0.857, 0.714, 0.536, 0.357, 0.179], atol=5e-4)
    assert_allclose(results.surv_prob_se, [0.132, 0.171, 0.201, 0.198, 0.160], atol=5e-4)
    assert results.at_risk.tolist() == [7, 6, 4, 3, 2]
    assert results.mass_beyond == pytest.approx(5 / 28)
    assert results.quantile([0.5, 0.9]).tolist() == [2.25, np.inf]
    with pytest.warns(dtsurv.DataWarning, match="restricted to 2.5"):
        area = 0.75 + np.diff([0.75, 1.05, 1.5, 2.25, 2.4, 2.5]) @ results.surv_prob
        assert results.mean() == pytest.approx(area)
    assert "0.1786 lies beyond 2.5" in str(results.summary())
    assert results.plot(kind="sf").axes[0].lines[0].get_xdata()[-1] == 2.5


def test_the_hole_and_its_remedies():
    with pytest.raises(
        dtsurv.ExistenceError, match=r'x = 1.05.*given=1.05.*holes="adjust"'
    ) as caught:
        ProductLimit(X, u=ENTRY).fit()
    assert caught.value.existence.status == "nonexistent"
    assert_allclose(
        ProductLimit(X, u=ENTRY, given=1.05).fit().surv_prob, [2 / 3, 4 / 9, 2 / 9, 1 / 9, 0]
    )
    kept, adjusted = (ProductLimit(X, u=ENTRY, holes=way).fit() for way in ("keep", "adjust"))
    assert_allclose(kept.surv_prob, [0.5, 0, 0, 0, 0, 0, 0])
    at_risk = np.array([2, 1, 3, 3, 2, 2, 1])
    assert_allclose(adjusted.surv_prob, np.cumprod(1 - 7 / (8 * at_risk)))
    for results in (kept, adjusted):
        assert (results.holes.tolist(), results.at_risk.tolist()) == ([1.05], at_risk.tolist())
        assert "hole at x = 1.05" in str(results.summary())
    with pytest.raises(DataError, match="hole"):
        kept.truncation_cdf(1)


def test_a_hole_under_right_truncation():
    x, v = -np.array(X), -np.array(ENTRY)
    with pytest.raises(dtsurv.ExistenceError, match=r"earlier times.*given=\(None, -1.05\)"):
        ProductLimit(x, v=v).fit()
    assert_allclose(
        ProductLimit(x, v=v, given=(None, -1.05)).fit().cdf([-1.3, -2.3]), [2 / 3, 2 / 9]
    )
    mirror = ProductLimit(X, u=ENTRY, holes="adjust").fit()
    assert_allclose(
        ProductLimit(x, v=v, holes="adjust").fit().cdf([-9, -2, -1]), mirror.sf([2.5, 2, 1])
    )


def test_channing_house(men):
    # R package survival, with entries moved back half a month to close the windows.
    results = dtsurv.fit("x ~ 1", men, u="u", status="status", given=781)
    assert_allclose(
        results.sf([900, 1000, 1100]), [0.808091562, 0.504897726, 0.151931125], atol=1e-9
    )
    assert_allclose(
        results.cdf_se([900, 1000, 1100]), [0.0711222649, 0.0728198474, 0.0523946571], atol=1e-9
    )
    with pytest.raises(dtsurv.ExistenceError, match="hole at x = 781"):
        dtsurv.fit("x ~ 1", men, u="u", status="status")


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("side", ["u", "v"])
def test_agrees_with_the_npmle_and_turnbull(seed, side):
    x, u, v = dense.connected_sample(np.random.default_rng(seed), 50)
    limit = {side: {"u": u, "v": v}[side]}
    results, npmle = ProductLimit(x, **limit).fit(), DoubleTruncNPMLE(x, **limit).fit()
    assert_allclose(results.summary_frame(), npmle.summary_frame(), atol=1e-7)
    assert_allclose([results.mean(), results.mean_se()], [npmle.mean(), npmle.mean_se()], atol=1e-6)
    assert_allclose(results.conf_band(), npmle.conf_band(), atol=0.02)
    assert_allclose(results.truncation_cdf(x), npmle.truncation_cdf(**{side: x}), atol=1e-8)
    assert_allclose(TurnbullNPMLE(x, **limit).fit().cdf(x), results.cdf(x), atol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_lifelines_and_turnbull_under_censoring(seed):
    lifelines = pytest.importorskip("lifelines")
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 15, 80).astype(float)
    u, status = np.maximum(x - rng.integers(0, 12, 80), 0), rng.random(80) < 0.7
    results, t = ProductLimit(x, u=u, status=status).fit(), np.arange(15.0)
    oracle = lifelines.KaplanMeierFitter().fit(x + 1, status, entry=u + 0.5)
    assert_allclose(results.sf(t), oracle.predict(t + 1), atol=1e-12)
    turnbull = TurnbullNPMLE(x, np.where(status, x, np.inf), u=u).fit()
    assert_allclose(
        [*turnbull.sf(t), turnbull.mass_beyond], [*results.sf(t), results.mass_beyond], atol=1e-7
    )


def test_entry_at_an_event_time_is_at_risk_and_may_equal_exit():
    results = ProductLimit([1, 2, 1], u=[0, 1, 1], status=[1, 1, 0]).fit()
    assert (results.at_risk[1], results.n_events[1], results.sf(1)) == (3, 1, pytest.approx(2 / 3))


def test_all_censored_gives_a_flat_curve():
    with pytest.warns(dtsurv.DataWarning, match="Every row is censored"):
        results = ProductLimit([1, 2, 3], status=False).fit()
    assert (results.sf(3), results.cdf_se(2), results.mass_beyond) == (1, 0, 1)
    assert "inf" in str(results.summary())
    results.plot()


def test_censoring_with_an_upper_limit_is_left_to_turnbull(men):
    options = {"v": 2000, "status": "status"}
    with pytest.raises(DataError, match="TurnbullNPMLE"):
        ProductLimit.from_formula("x ~ 1", men, **options)
    assert isinstance(dtsurv.fit("x ~ 1", men, **options).model, dtsurv.TurnbullNPMLE)


def test_a_stretch_with_nobody_at_risk_warns():
    with pytest.warns(dtsurv.DataWarning, match="Nobody is at risk just after x = 2"):
        ProductLimit([1, 2, 6, 7], u=[0, 0, 5, 5], status=[1, 0, 1, 1]).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"status": "status + 1"}, "holds 1, 2"),
        ({"status": "sex"}, "holds 'male'"),
        ({"u": "x + 1"}, "outside its window"),
        ({"status": "status", "given": (0, 900)}, "upper end"),
        ({"given": 5000}, "no row is left"),
    ],
)
def test_bad_input(men, options, message):
    with pytest.raises(DataError, match=message):
        dtsurv.fit("x ~ 1", men, **options)


def test_status_types_and_groups():
    data = dtsurv.datasets.load("channing")
    expected = ProductLimit(data.x, status=data.status).fit().surv_prob
    for status in (
        data.status.astype("boolean"),
        pd.Categorical(data.status),
        data.status.astype(float),
    ):
        assert_allclose(ProductLimit(data.x, status=status).fit().surv_prob, expected)
    holed = data.assign(status=data.status.mask(data.index < 3))
    assert dtsurv.fit("x ~ 1", holed, status="status == 1").n_dropped == 3
    assert "female" in str(
        dtsurv.fit("x ~ 1", data, u="u", status="status", given=800, by="sex").summary()
    )
    with pytest.raises(DataError, match="one limit"):
        ProductLimit(data.x, u=0, v=5000)


def test_compare(aids):
    pytest.importorskip("lifelines")
    results = dtsurv.fit("x ~ 1", aids, u="u", v="v")
    comparison, t = results.compare(), [-1, 4, 18, 60, 89]
    expected = [
        results,
        *(ProductLimit(aids.x, **limit).fit() for limit in ({}, {"u": aids.u}, {"v": aids.v})),
    ]
    assert_allclose(comparison.summary_frame(t).T, [fit.cdf(t) for fit in expected], atol=1e-12)
    assert comparison.holes == {}
    assert "max gap to NPMLE" in repr(comparison)
    assert len(comparison.plot(kind="sf").axes[0].lines) == 4


def test_compare_marks_a_hole():
    pytest.importorskip("lifelines")
    # A comparator's windows contain the NPMLE's, so it has no hole where that exists. The report
    # is tested directly on a sample that has one on each side.
    sample = DoubleTruncNPMLE([1, 2, 3, 4], u=[0, 2, 2, 2], v=[3, 3, 3, 4])._sample
    comparison = dtsurv.Comparison(sample, np.arange(1, 5) / 4)
    assert comparison.holes == {"left_only": 1, "right_only": 4}
    assert comparison.summary_frame([2])[["left_only", "right_only"]].values.tolist() == [[1, 0]]
    assert "left trunc. only (hole)" in str(comparison.summary())
