import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dtsurv
from dtsurv import DataError, DistributionGOF, GroupComparisonTest
from dtsurv.simulation import Design, design


def compare(data, formula="x ~ g", **options):
    model = GroupComparisonTest.from_formula(formula, data, **{"u": "u", "v": "v", **options})
    return model.fit(resample="weighted", n_boot=300, rng=0)


def test_without_truncation_it_is_the_two_sample_ks_test():
    rng, sizes = (
        np.random.default_rng(0),
        [199, 211],
    )  # unequal, so that the exact distribution is smooth
    data = pd.DataFrame(
        {"x": rng.normal(np.repeat([0, 0.2], sizes)), "g": np.repeat(["a", "b"], sizes)}
    )
    oracle, results = stats.ks_2samp(data.x[:199], data.x[199:]), compare(data, u=None, v=None)
    pair = results.pairwise.loc["a", "b"]
    assert_allclose(
        [pair.difference, results.statistic],
        [oracle.statistic * oracle.statistic_sign, np.sqrt(199 * 211 / 410) * oracle.statistic],
    )
    assert results.pvalue == pytest.approx(oracle.pvalue, abs=3 * results.pvalue_se + 0.01)


def test_different_windows_are_no_difference_when_fitted_by_group():
    parts = {
        name: design("interval", rho=rho, width=1).sample(1500, rng=k)
        for k, (name, rho) in enumerate({"a": 0.5, "b": 2}.items())
    }
    data = pd.concat(parts, names=["g"]).reset_index()
    results = compare(data, truncation="by_group")
    assert compare(data).pvalue < 0.01 < results.pvalue
    fits = dtsurv.fit("x ~ 1", data, u="u", v="v", by="g")
    pair = results.pairwise.iloc[0]
    assert pair.difference == pytest.approx(fits["a"].cdf(pair.t) - fits["b"].cdf(pair.t))


def test_three_groups(aids):
    data = aids.assign(g=pd.cut(aids.age, [0, 4, 59, 99], labels=["child", "adult", "old"]))
    results = compare(data, "x ~ C(g)")
    assert results.pairwise.index.tolist() == [
        ("child", "adult"),
        ("child", "old"),
        ("adult", "old"),
    ]
    assert results.pvalue == results.pairwise.pvalue.min() < 0.01
    assert "child minus adult" in str(results.summary())
    for formula, message in [
        ("x ~ age", "2 to 30 groups"),
        ("x ~ age > 84", "True has 1 row"),
        ("x ~ g + age", "one grouping"),
    ]:
        with pytest.raises(DataError, match=message):
            compare(data, formula)


def test_without_truncation_the_fit_tests_are_the_usual_ones_on_the_range():
    x = np.sort(np.random.default_rng(0).normal(size=200))
    results = DistributionGOF(x, null=stats.norm()).fit(rng=0)
    inside = stats.truncnorm(x[0], x[-1]).cdf
    expected = [stats.kstest(x, inside), stats.cramervonmises(x, inside)]
    assert_allclose(results.statistic * [1, 200], [test.statistic for test in expected])
    assert_allclose(results.pvalue, [test.pvalue for test in expected], atol=0.08)


@pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")
def test_the_right_family_passes_and_a_wrong_one_fails():
    data = Design(stats.lognorm(0.6), u=stats.expon(-2, 2), width=3).sample(1500, rng=0)
    right, wrong = (
        DistributionGOF(data.x, u=data.u, v=data.v, family=family).fit(
            n_boot=59, rng=0, on_failure="largest_component"
        )
        for family in ("lognormal", "weibull")
    )
    assert wrong.pvalue.max() < 0.02 < right.pvalue.min()
    assert "sigma" in str(right.summary())
    with pytest.raises(ValueError, match="either family"):
        DistributionGOF(data.x)
    with pytest.raises(DataError, match="no probability"):
        DistributionGOF(data.x, u=data.u, v=data.v, null=stats.uniform(0, 0.5)).fit(
            on_failure="largest_component"
        )
    with pytest.raises(ValueError, match="must be a CDF"):
        DistributionGOF(data.x, null=stats.norm().pdf).fit()
