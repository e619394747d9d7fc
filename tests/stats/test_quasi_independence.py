import numpy as np
import pytest
from numpy.testing import assert_allclose

from dtsurv import DataError, DataWarning, QuasiIndependenceTest
from dtsurv.simulation import design

from .. import dense

pytestmark = pytest.mark.filterwarnings("ignore:.*equal a limit")


# R package SurvTrunc 0.2.0: indeptestDT(x, u, v), to three decimals. It always takes df as 2.
@pytest.mark.parametrize(
    ("name", "tau", "statistic", "df"),
    [
        ("ChildCancer", [-0.012, -0.012], 0.144, 1),
        ("PDlate", [0.158, 0.158], 4.537, 1),
        ("AIDS.DT", [0.072, 0.072], 3.784, 1),
        ("Quasars", [0.047, 0.066], 3.354, 2),
        ("EqSRounded", [0.081, 0.081], 2.214, 1),
    ],
)
def test_agrees_with_r(dtda, name, tau, statistic, df):
    results = QuasiIndependenceTest.from_formula("x ~ 1", dtda(name), u="u", v="v").fit()
    assert_allclose([*results.tau, results.statistic, results.df], [*tau, statistic, df], atol=5e-4)


def by_all_pairs(x, u, v, strict=False):
    n, inside = len(x), dense.coverage(x, u + strict / 2, v - strict / 2)
    comparable = inside & inside.T & ~np.eye(n, dtype=bool) & np.outer(*[inside.diagonal()] * 2)
    order = lambda a: (a[:, None] > a) * 1.0 - (a[:, None] < a)  # noqa: E731
    signs = np.array([order(x) * order(limit) * comparable for limit in (u, v)])
    tau = signs.sum(axis=(1, 2)) / comparable.sum()
    if not (signs[0] * signs[1] < 0).any():
        signs = signs.mean(axis=0, keepdims=True)
    mean, rows = signs.sum(axis=(1, 2)) / (n * (n - 1)), signs.sum(axis=2)
    variance = (rows @ rows.T - np.einsum("aik,bik->ab", signs, signs)) / (n * (n - 1) * (n - 2))
    return tau, n / 4 * mean @ np.linalg.solve(variance, mean), len(mean)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("rounded", [False, True])
def test_agrees_with_the_sum_over_all_pairs(seed, rounded):
    rng = np.random.default_rng(seed)
    x = rng.integers(-5, 10, 80).astype(float)
    u, v = x - rng.integers(0, 9, 80), x + rng.integers(0, 9, 80)
    u[:2] = -np.inf
    if seed % 3 == 1:
        v = np.full(80, np.inf)
    tau, statistic, df = by_all_pairs(x, u, v, rounded)
    results = QuasiIndependenceTest(x, u=u, v=v, rounded=rounded).fit()
    assert_allclose([*results.tau.fillna(0), results.statistic, results.df], [*tau, statistic, df])
    assert np.isnan(results.tau["v"]) == (df == 1)


def test_one_width_up_to_rounding_has_one_degree_of_freedom():
    data = design("interval", width=0.254).sample(300, rng=0)
    for limits in (
        data.round(2),
        data.round(2).assign(v=lambda d: d.u + 0.26),
        data.astype("float32"),
    ):
        assert QuasiIndependenceTest(limits.x, u=limits.u, v=limits.v).fit().df == 1


def test_dependence_is_found_and_rounding_is_pointed_out():
    rng = np.random.default_rng(0)
    x = rng.random(300)
    assert QuasiIndependenceTest(x, v=x + 0.3 * rng.random(300) ** 0.3).fit().pvalue < 1e-3
    years = np.floor(design("interval", rho=1, width=0.4).sample(5000, rng) * 20)
    with pytest.warns(DataWarning, match='rounding="floor"|or "floor"'):
        closed = QuasiIndependenceTest(years.x, u=years.u, v=years.v).fit()
    assert (
        closed.pvalue
        < 1e-3
        < QuasiIndependenceTest(years.x, u=years.u, v=years.v, rounded=True).fit().pvalue
    )
    assert " ".join(map(str, closed._findings)).count('"floor"') == 1


def test_too_few_comparable_pairs():
    x = np.arange(10.0)
    for options in ({"u": x, "v": x + 0.5}, {}, {"u": x, "rounded": True}):
        with pytest.raises(DataError, match="no comparable pairs"):
            QuasiIndependenceTest(x, **options).fit()
    with pytest.raises(DataError, match="too few"):
        QuasiIndependenceTest([1, 2, 9], u=[0, 1, 8], v=[3, 4, 10]).fit()
