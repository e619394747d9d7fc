"""Curves that are conditional on a range of times: their values, notes and plots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, ProductLimit, TurnbullNPMLE
from dtsurv._input.sample._given import Range, condition_notes
from dtsurv.simulation import design

from .. import dense
from .dense_turnbull import HAZARD, panel, suggested

BOOTSTRAP = {"n_boot": 20, "rng": 0, "resample": "weighted"}


def text(results):
    return " ".join(str(results.summary()).split())


@pytest.fixture
def men():
    return dtsurv.datasets.load("channing").query("sex == 'male'")


@pytest.mark.parametrize("given", [781, 782, 869, 900.5, (1000, None)])
def test_turnbull_equals_the_product_limit(men, given):
    options = {"u": men.u, "status": men.status, "given": given}
    results, expected = (model(men.x, **options).fit() for model in (TurnbullNPMLE, ProductLimit))
    assert_allclose(results.sf(men.x), expected.sf(men.x), atol=1e-7)
    assert (results.nobs, results.n_dropped) == (expected.nobs, expected.n_dropped)


def test_exact_times_give_the_npmle_within_the_range(aids):
    results = TurnbullNPMLE(aids.x, u=aids.u, v=aids.v, given=(10, 60)).fit(**BOOTSTRAP)
    expected = dtsurv.DoubleTruncNPMLE(aids.x, u=aids.u, v=aids.v, within=(10.5, 59.5)).fit()
    assert_allclose(results.cdf(aids.x), expected.cdf(aids.x), atol=1e-7)
    assert f"Dropped: {expected.n_dropped} rows (outside the condition)" in text(results)
    assert "conditional on 10 < x < 60." in text(results)


def test_straddling_intervals_are_shared_between_the_sides():
    # The masses of (0, 1], (1, 2] and (2, 3] are 2/3 * 3/4, 1/3 * 3/4 and 1/4. Dropping the
    # straddlers would give F(2 | x > 1) = 1/3, and clipping them 2/3.
    left, right, weight = [0, 1, 0, 2], [1, 2, 2, 3], [2, 1, 3, 2]
    results = TurnbullNPMLE(left, right, freq_weights=weight, given=1).fit(**BOOTSTRAP)
    assert_allclose(results.intervals, [[1, 2, 0.5], [2, 3, 0.5]], atol=1e-7)
    assert "either side of a bound in 3 rows" in text(results)
    assert "also uses 2 rows outside" in text(results)
    below = TurnbullNPMLE([0, 1, 1, 2], [1, 2, 3, 3], freq_weights=[2, 1, 3, 2], given=(None, 2))
    assert below.fit().cdf(1) == pytest.approx(0.5)


def test_the_conditional_curve_is_consistent():
    # Dropping or clipping the straddlers is off by about 0.05; the standard error is 0.002.
    rng = np.random.default_rng(0)
    data = panel(rng, 100_000, entry=rng.integers(60, 66, 100_000), gap=rng.integers(2, 4, 100_000))
    results = dtsurv.fit("left + right ~ 1", data, u="u", given=66)
    assert_allclose(results.sf([66, 68, 72]), np.exp(-HAZARD * np.array([0, 2, 6])), atol=0.01)


def test_a_hole_before_the_bound_does_not_matter():
    data = panel(np.random.default_rng(1), 300)
    holed = data.copy()
    holed.loc[300] = 59, 61, 59
    with pytest.raises(dtsurv.ExistenceError):
        dtsurv.fit("left + right ~ 1", holed, u="u")
    results, expected = (
        dtsurv.fit("left + right ~ 1", rows, u="u", given=64, **BOOTSTRAP) for rows in (holed, data)
    )
    assert_allclose(results.intervals, expected.intervals, atol=1e-6)
    assert results.n_dropped == expected.n_dropped + 1
    assert "cut off from the condition by a hole" in text(results)


def test_a_bound_inside_an_interval_widens_the_bounds():
    left, right = [0, 2, 4, 6], [2, 4, 6, 8]
    with pytest.warns(dtsurv.DataWarning, match="bound 3 cuts an interval with 33.3%"):
        results = TurnbullNPMLE(left, right, given=3).fit()
    assert_allclose(results.cdf_bounds([3, 4, 6]), [[0, 0, 1 / 2], [0, 1 / 3, 2 / 3]], atol=1e-7)
    with pytest.warns(dtsurv.DataWarning, match="bound 5 cuts"):
        results = TurnbullNPMLE(left, right, given=(None, 5)).fit()
    assert_allclose(results.cdf_bounds([2, 4]), [[1 / 3, 2 / 3], [1 / 2, 1]], atol=1e-7)
    with pytest.raises(dtsurv.ExistenceError, match="not unique.*cuts"):
        TurnbullNPMLE(left, right, given=7).fit()
    with pytest.raises(DataError, match="no row is left"):
        TurnbullNPMLE(left, right, given=8)
    with pytest.raises(dtsurv.ExistenceError, match="no probability in that range"):
        TurnbullNPMLE([1, 0], [1, 5], given=2).fit()


def test_a_thin_start_is_pointed_out_with_a_bound_that_helps():
    data = panel(np.random.default_rng(0), 1000)
    data.loc[:1] = [[61.0, 63.0, 59.0], [59.01, 61.01, 59.01]]
    note = text(dtsurv.fit("left + right ~ 1", data, u="u", **BOOTSTRAP))
    assert "Very few windows hold much of the probability" in note
    given = suggested(note)
    helped = dtsurv.fit("left + right ~ 1", data, u="u", given=given, **BOOTSTRAP)
    assert "Very few" not in text(helped)
    assert abs(helped.sf(70) - np.exp(-HAZARD * (70 - given))) < 3 * helped.cdf_se(70)


def test_ordinary_data_get_no_such_note(aids):
    rng, women = np.random.default_rng(0), dtsurv.datasets.load("channing").query("sex != 'male'")
    common = panel(rng, 300, entry=rng.integers(60, 66, 300), gap=rng.integers(1, 3, 300))
    late = design("left_truncation", entry=(1, 3), censored=0.25).sample(200, rng)
    x, u, v = dense.connected_sample(rng, 12)
    for model in (
        TurnbullNPMLE(common.left, common.right),
        TurnbullNPMLE(common.left, common.right, u=common.u),
        TurnbullNPMLE(late.x, u=late.u, status=late.status),
        TurnbullNPMLE(women.x, u=women.u, status=women.status),
        TurnbullNPMLE(aids.x, u=aids.u, v=aids.v),
        TurnbullNPMLE(x, u=u, v=v),
    ):
        assert "Very few" not in text(model.fit(**BOOTSTRAP))


@pytest.mark.parametrize("model", [ProductLimit, TurnbullNPMLE])
def test_the_note_states_the_range_that_was_seen(model, aids, men):
    def note(x, **options):
        return text(model(x, **options).fit(**(BOOTSTRAP if model is TurnbullNPMLE else {})))

    for given in (None, (None, 200)):
        assert "conditional on x <= 99: no window passes 99." in note(aids.x, v=aids.v, given=given)
    assert "conditional on 20 < x <= 99:" in note(aids.x, v=aids.v, given=(20, 200))
    assert "conditional on x < 60." in note(aids.x, v=aids.v, given=(None, 60))
    assert "conditional" not in note(aids.x)
    later = men.query("x > 781")
    for given in (None, 500):
        stated = note(later.x, u=later.u, status=later.status, given=given)
        assert "conditional on x >= 782: no window starts before 782." in stated
    stated = note(men.x, u=men.u, status=men.status, given=781)
    assert "conditional on x > 781. In effect that is x >= 782," in stated


def test_the_note_for_a_closed_range():
    (note,) = condition_notes("x", (10, 200), Range(0, 99), closed=True)
    assert str(note) == "This result is conditional on 10 <= x <= 99: no window passes 99."


@pytest.mark.parametrize("model", [ProductLimit, TurnbullNPMLE])
@pytest.mark.parametrize("band", ["simultaneous", "pointwise"])
@pytest.mark.parametrize(("kind", "start"), [("cdf", 0), ("sf", 1)])
def test_the_curve_is_drawn_from_the_bound(model, band, kind, start, men):
    fitted = model(men.x, u=men.u, status=men.status, given=782)
    results = fitted.fit(**(BOOTSTRAP if model is TurnbullNPMLE else {}))
    results.remove_data()
    ax = results.plot(kind=kind, band=band).axes[0]
    for line in ax.lines:
        assert (line.get_xdata()[:2].tolist(), line.get_ydata()[0]) == ([782, 869], start)
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() == 782


def test_the_curve_is_drawn_no_further_than_the_windows_reach(aids, men):
    for hi, end in [(95, 95), (200, 99)]:
        results = dtsurv.fit("x ~ 1", aids, v="v", given=(None, hi))
        assert results.plot().axes[0].lines[0].get_xdata()[-1] == end
    results = dtsurv.fit("x ~ 1", men.query("x > 781"), u="u", status="status", given=500)
    assert results.plot().axes[0].lines[0].get_xdata()[0] == 782
