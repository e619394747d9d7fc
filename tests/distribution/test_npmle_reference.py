"""The NPMLE on real data and published examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtsurv

# R package double.truncation 1.8: NPMLE(u, x, v, epsilon=1e-13), incomplete rows dropped.
R_NPMLE = {
    "ChildCancer": {
        "nobs": 406,
        "t": [394.0, 940.0, 2064.0, 3817.0, 4892.0],
        "cdf": [0.1129035483, 0.26256391111, 0.50892019962, 0.76852318077, 0.91764044697],
        "cdf_se": [0.028523704353, 0.053742857475, 0.081726308245, 0.071345778707, 0.030970442304],
        "sampling_prob": [
            0.21819710116,
            0.26864455811,
            0.24282539037,
            0.21205924675,
            0.26438490097,
        ],
        "prob_observed": 0.24395156717,
    },
    "PDearly": {
        "nobs": 97,
        "t": [38.0, 43.0, 49.0, 52.0, 54.0],
        "cdf": [0.2866535544, 0.54954290795, 0.77743481246, 0.92383790324, 0.98172595859],
        "cdf_se": [0.12546559518, 0.13330613502, 0.094917081777, 0.039164320034, 0.012508150892],
        "sampling_prob": [
            0.14016978577,
            0.25055096366,
            0.41379045602,
            0.51710876506,
            0.65023404869,
        ],
        "prob_observed": 0.26460681563,
    },
    "PDlate": {
        "nobs": 100,
        "t": [66.0, 70.0, 76.0, 79.0, 82.0],
        "cdf": [0.84294198662, 0.97676978659, 0.98291112838, 0.98722360829, 0.99089477523],
        "cdf_se": [0.10657422092, 0.029353167358, 0.022129517539, 0.016956932259, 0.012530650235],
        "sampling_prob": [
            0.005515497513,
            0.16520498584,
            0.82414456125,
            0.80705660661,
            0.49372097998,
        ],
        "prob_observed": 0.015030858609,
    },
    "AIDS.DT": {
        "nobs": 295,
        "t": [11.0, 18.0, 29.0, 42.0, 60.0],
        "cdf": [0.026194695638, 0.063716002635, 0.1381854086, 0.26249467063, 0.44390241085],
        "cdf_se": [0.0084825749305, 0.018506833763, 0.037422258274, 0.066760418589, 0.10403947466],
        "sampling_prob": [
            0.82197885153,
            0.72833675675,
            0.5030996859,
            0.27940456945,
            0.097767350758,
        ],
        "prob_observed": 0.18909463403,
    },
    "Quasars": {
        "nobs": 210,
        "t": [
            -0.877316077452928,
            -0.0791649905404699,
            0.388264726317845,
            0.712933576584742,
            1.00285622181905,
        ],
        "cdf": [0.89411032934, 0.96209787819, 0.98420567001, 0.99265622725, 0.99694571216],
        "cdf_se": [0.085557124555, 0.031654972919, 0.013370747382, 0.006271442006, 0.0026616919613],
        "sampling_prob": [
            0.026824568272,
            0.16924306869,
            0.68300403534,
            0.9524039797,
            0.99179430297,
        ],
        "prob_observed": 0.028749515793,
    },
    "EqSRounded": {
        "nobs": 174,
        "t": [9.0, 12.0, 17.0, 22.0, 27.0],
        "cdf": [0.16518385186, 0.25328804938, 0.42025033799, 0.59960478019, 0.77971485185],
        "cdf_se": [0.041306474329, 0.051302935727, 0.064027998397, 0.068053802815, 0.064869873828],
        "sampling_prob": [0.52190936838, 0.6073593592, 0.67403645085, 0.59623218835, 0.32871279818],
        "prob_observed": 0.47598883538,
    },
}

# Efron and Petrosian (1999), as printed by de Uña-Álvarez and Lago.
SEVEN_X = [0.75, 1.05, 1.25, 1.5, 2.25, 2.4, 2.5]
SEVEN_V = [2, 1.4, 1.8, 2.3, 2.6, 3, 3.4]


def fit(data, **options):
    return dtsurv.fit("x ~ 1", u="u", v="v", data=data, **options)


@pytest.mark.parametrize("method", ["newton", "self_consistency"])
@pytest.mark.parametrize("name", R_NPMLE)
def test_agrees_with_r(dtda, name, method):
    expected, results = R_NPMLE[name], fit(dtda(name), method=method)
    t = expected["t"]
    assert results.nobs == expected["nobs"]
    assert_allclose(results.cdf(t), expected["cdf"], rtol=0, atol=1e-7)
    assert_allclose(results.sampling_prob(t), expected["sampling_prob"], rtol=0, atol=1e-7)
    assert_allclose(results.prob_observed, expected["prob_observed"], rtol=0, atol=1e-7)
    assert_allclose(results.cdf_se(t), expected["cdf_se"], rtol=1e-4)
    assert_allclose(
        results.summary_frame()["cdf_se"].asof(np.add(t, 1e-12)), expected["cdf_se"], rtol=1e-4
    )


@pytest.mark.parametrize("method", ["newton", "self_consistency"])
def test_narrow_windows_of_acs(dtda, method):
    # A dense Newton solve with a score below 1e-12. R's DTDA stops 0.087 away.
    expected = [0.00905521, 0.025844526, 0.335125905, 0.967573691]
    results = fit(dtda("acs_reduced"), method=method)
    assert results.nobs == 917
    assert_allclose(results.cdf([50, 60, 70, 80]), expected, rtol=0, atol=1e-7)


def test_shipped_aids_data(aids):
    # A dense Newton solve with a score below 1e-12.
    expected = [0.060845582, 0.132101716, 0.251297204, 0.426553283]
    assert_allclose(fit(aids).cdf([18, 29, 42, 60]), expected, rtol=0, atol=1e-7)


def test_largest_group_of_acs_is_acs_reduced(dtda):
    # Strong components of the dense graph.
    results = fit(dtda("acs"), on_failure="largest_component")
    assert results.existence.component_sizes.tolist() == [917, 8, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1]
    assert_allclose(results.summary_frame(), fit(dtda("acs_reduced")).summary_frame(), atol=1e-9)


def test_central_nervous_system_tumours_have_no_npmle(dtda):
    with pytest.raises(dtsurv.ExistenceError, match="1 row with x = 5438") as caught:
        fit(dtda("child_cancer"), subset="ICCGroup == 3")
    assert caught.value.existence.component_sizes.tolist() == [93, 1]


def test_seven_points_that_fit():
    # DTDA::shen, printed to five decimals after stopping at a change of 1e-6.
    results = dtsurv.DoubleTruncNPMLE(SEVEN_X, u=[0.4, 0.3, 0.8, 0, 1.3, 1.1, 2.3], v=SEVEN_V).fit()
    survival = [0.86286, 0.77234, 0.69131, 0.59650, 0.36479, 0.18239, 0]
    sampling = [0.44117, 0.66830, 0.74663, 0.63816, 0.26109, 0.33170, 0.33170]
    assert_allclose(results.surv_prob, survival, atol=3e-5)
    assert_allclose(results.sampling_prob(SEVEN_X), sampling, atol=3e-5)


def test_seven_points_that_are_refused():
    model = dtsurv.DoubleTruncNPMLE(SEVEN_X, u=[0.4, 0.3, 1.1, 1.2, 1.3, 1.1, 2.3], v=SEVEN_V)
    with pytest.raises(dtsurv.ExistenceError, match="does not exist") as caught:
        model.fit()
    assert caught.value.existence.labels.tolist() == [1, 1, 0, 0, 0, 0, 0]
    assert caught.value.existence.necessary_condition
