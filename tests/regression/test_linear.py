import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, IPWLinear

from ..catalogue import contract_data


def fit(data, formula="np.log(x) ~ z + g", fit=None, **options):
    return IPWLinear.from_formula(formula, data, u="u", v="v", **options).fit(**(fit or {}))


def test_is_least_squares_weighted_by_the_npmle():
    data = contract_data()
    results, npmle = fit(data), dtsurv.fit("x ~ 1", data, u="u", v="v")
    oracle = smf.wls("np.log(x) ~ z + g", data, weights=npmle.weights).fit(cov_type="HC0")
    assert_allclose(results.params, oracle.params)
    assert_allclose(results.resid, oracle.resid)
    assert_allclose(results.predict(data[:3]), oracle.predict(data[:3]))
    assert_allclose(results.uncorrected_params, smf.ols("np.log(x) ~ z + g", data).fit().params)
    assert_allclose(fit(data, sampling_prob=npmle.sampling_prob).bse, oracle.bse)
    assert results.model.endog_names == "np.log(x)"
    assert_allclose(IPWLinear(data.x, u=data.u, v=data.v).fit().params["Intercept"], npmle.mean())
    arrays = IPWLinear(data.x, oracle.model.exog, u=data.u, v=data.v, response=np.log(data.x)).fit()
    assert_allclose(arrays.bse, results.bse)


def test_errors_are_those_of_the_infinitesimal_jackknife():
    data = contract_data()

    def params(weight):
        return (
            IPWLinear(data.x, np.c_[np.ones(120), data.z], u=data.u, v=data.v, freq_weights=weight)
            .fit()
            .params
        )

    slopes = np.array(
        [(params(1 + nudge) - params(1 - nudge)) / 2e-3 for nudge in 1e-3 * np.eye(120)]
    )
    results = fit(data, "x ~ z")
    assert_allclose(results.cov_params(), slopes.T @ slopes, rtol=1e-4)
    assert_allclose(
        fit(data, "x ~ z", {"cov_type": "bootstrap", "rng": 0}).bse, results.bse, rtol=0.15
    )


def test_bad_input(aids):
    with pytest.raises(DataError, match=r"np.log\(x\).*infinite in 1 row"):
        fit(aids, "np.log(x) ~ age")
    with pytest.raises(DataError, match="collinear"):
        fit(aids, "x ~ age + I(age + 1)")
    with pytest.raises(ValueError, match="twice"):
        fit(aids, "np.sqrt(x) ~ age", response="x")


def test_a_transformed_response_that_keeps_the_name_of_the_time():
    data = contract_data()
    model = IPWLinear(data.x, u=data.u, v=data.v, response=np.log(data.x), rounding="floor")
    assert "mean of the logarithm over each" in " ".join(str(model.fit().summary()).split())
