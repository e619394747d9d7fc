import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import dtsurv
from dtsurv import DataError, snp_scan
from dtsurv._input.sample import _merging
from dtsurv.genetics._cells import find_cells
from dtsurv.genetics._null import read_null

DEATHS, FOLLOWED = {"u": "u", "v": "v"}, {"u": "u", "status": "status"}


def register(options, n=1500, effect=0.0, end=2005, step=None):
    """Gompertz lifetimes of people born from 1900 to 1960, observed from 1988."""
    rng = np.random.default_rng(0)
    born, z = rng.uniform(1900, 1960, 10 * n), rng.normal(size=10 * n)
    snp = rng.binomial(2, 0.3 + (born - 1930) / 200)
    x = 10 * np.log1p(rng.exponential(size=10 * n) * np.exp(8.2 - 0.3 * z - effect * snp))
    data = pd.DataFrame({"born": born, "z": z, "snp": snp, "x": x, "u": 1988 - born})
    data = data.assign(v=end - born, site=rng.integers(2, size=10 * n))
    if step:  # before sampling, so that the model holds for the rounded times
        data = data.assign(z=z > 0, **data[["x", "u", "v"]] // step)
    data = data.query("u <= x")
    if "v" in options:
        data = data.query("x <= v")
    stop = data.v if "v" not in options else data.u + rng.uniform(0, 60, len(data))
    if step and "v" in options:
        stop = np.floor(data.u + (stop - data.u) / step)
    if "status" in options:
        data = data.assign(x=np.minimum(data.x, stop), status=data.x <= stop)
    return data[:n].reset_index(drop=True)


def draw(frequency, n_variants):
    draws = np.random.default_rng(1).random((n_variants, len(frequency)), dtype=np.float32)
    p = np.asarray(frequency)
    return ((draws < p**2).astype(np.int8) + (draws < p * (2 - p))).T


def fit(terms, data, options):
    return dtsurv.fit(f"x ~ {terms}", data, model="conditional", **options)


@pytest.mark.parametrize("is_rounded", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        DEATHS,
        FOLLOWED,
        DEATHS | FOLLOWED,
        DEATHS | {"beyond": 0.05},
        FOLLOWED | {"strata": "site"},
    ],
)
def test_a_planted_effect_is_found_and_refitted(options, is_rounded, monkeypatch):
    monkeypatch.setattr(_merging, "FEWEST_ROWS", 0)
    data = register(options, 3000, effect=0.35, step=3 if is_rounded else None)
    null = fit("z", data, options)
    assert not is_rounded or null.model._sample.merged is not None
    calls = np.column_stack([data.snp, draw(np.full(len(data), 0.3), 50)])
    hit, full = snp_scan(null, calls, refit=1).iloc[0], fit("z + snp", data, options)
    expected = [full.params["snp"], full.bse["snp"], full.pvalues["snp"]]
    assert_allclose([hit.beta_exact, hit.se_exact, hit.pvalue_exact], expected, rtol=1e-4)
    assert hit.beta == pytest.approx(hit.beta_exact, rel=0.2)
    assert hit.beta / hit.z == pytest.approx(hit.se_exact, rel=0.2)  # se before the saddlepoint


def test_agrees_with_a_plain_score_test_and_saddlepoint_in_cells():
    data = register(FOLLOWED, 1000, effect=0.4)
    null = fit("z", data, FOLLOWED)
    calls = np.column_stack([data.snp, draw(np.full(1000, 0.02), 200)])
    scan, inner = snp_scan(null, calls), read_null(null)
    cell, e = inner._cells(), null.martingale_residuals
    assert cell.max() > 2
    live = data.status.groupby(cell).transform("any").to_numpy()
    data, calls, e, cell = data[live], calls[live], e[live], cell[live]
    s = e.groupby(cell).transform("std").to_numpy()[:, None]
    design = s * np.column_stack([data.z, cell[:, None] == np.unique(cell)])
    g = s * calls - design @ np.linalg.lstsq(design, s * calls, rcond=None)[0]
    g /= np.linalg.norm(g, axis=0)
    z = e.to_numpy() @ (g / s) * np.sqrt(1 - 1 / (len(cell) - len(set(cell))))
    assert_allclose(scan.z, z, atol=1e-8)

    def tail(g, score):
        parts = [np.outer(g[cell == k], stats.zscore(e[cell == k])) for k in np.unique(cell)]

        def cumulant(t):
            return sum(special.logsumexp(t * part, 1, 1 / len(part)).sum() for part in parts)

        t = optimize.minimize_scalar(lambda t: cumulant(t) - t * score, bounds=(0, 20)).x
        curvature = (cumulant(t + 0.01) - 2 * cumulant(t) + cumulant(t - 0.01)) / 0.01**2
        w = np.sqrt(2 * (t * score - cumulant(t)))
        return stats.norm.sf(w + np.log(t * np.sqrt(curvature) / w) / w)

    for k in [0, scan.z[1:].abs().idxmax()]:
        expected = tail(g[:, k], abs(z[k])) + tail(-g[:, k], abs(z[k]))
        assert scan.pvalue[k] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("options", [DEATHS, FOLLOWED])
@pytest.mark.parametrize("is_rare", [False, True])
def test_the_level_holds_when_genotypes_go_by_cohort(options, is_rare):
    # A quick version of benchmarks/calibration/level_scan.py: 40 rejections are expected.
    data = register(options)
    is_old = data.born < data.born.quantile(0.1)
    frequency = 0.03 * is_old if is_rare else 0.3 + (data.born - 1930) / 200
    scan = snp_scan(fit("z", data, options), draw(frequency, 40_000))
    assert (scan.pvalue < 1e-3).mean() / 1e-3 < 1.5
    assert (scan.z**2).mean() == pytest.approx(1, abs=0.15 if is_rare else 0.05)


def test_rows_without_an_event_give_no_evidence():
    # The residuals of the young are a smooth function of their windows, and so are these dosages.
    rng = np.random.default_rng(0)
    data = register(FOLLOWED, 3000, end=1995)
    young = data.born > 1945
    data.loc[young, ["x", "status"]] = data.loc[young, ["v"]].assign(s=False).to_numpy()
    data = data.astype({"x": float, "status": bool})
    dosages = np.outer(young * np.exp((1945 - data.born.clip(1945)) / 5), rng.uniform(1, 2, 3))
    assert not (snp_scan(fit("1", data, FOLLOWED), dosages).pvalue < 1e-3).any()


def test_a_censored_product_limit_null_is_the_fit_without_covariates():
    data = register(FOLLOWED, 600).round()
    calls = draw(np.full(600, 0.2), 100)
    curve = dtsurv.fit("x ~ 1", data, **FOLLOWED)
    expected = snp_scan(fit("1", data, FOLLOWED), calls, refit=2)
    pd.testing.assert_frame_equal(snp_scan(curve, calls, refit=2), expected)
    late, kept = dtsurv.fit("x ~ 1", data, given=60, **FOLLOWED), data.x > 60
    assert_allclose(
        snp_scan(late, calls).z, snp_scan(fit("1", data[kept], FOLLOWED), calls[kept]).z
    )


def test_neither_order_nor_dropped_rows_nor_processes_matter():
    data = register(DEATHS, 900).rename(index="s{}".format)
    calls = pd.DataFrame(draw(np.full(900, 0.2), 200), data.index)
    expected = snp_scan(fit("z", data[10:], DEATHS), calls[10:])
    shuffled = data.assign(z=data.z[10:]).sample(frac=1, random_state=0)
    scan = snp_scan(fit("z", shuffled, DEATHS), calls.sample(frac=1, random_state=1), n_jobs=2)
    assert_allclose(scan[["z", "pvalue", "se"]], expected[["z", "pvalue", "se"]], rtol=1e-5)


def test_variants_without_a_test_get_a_note():
    data = register(FOLLOWED, 500)
    data.loc[:29, ["u", "x", "status"]] = 0.0, 1.0, False  # gone before the first death
    odd = np.column_stack([stats.rankdata(data.site) / 500, data.index < 30, data.snp])
    assert snp_scan(fit("site", data, FOLLOWED), odd).note.tolist() == [
        "collinear with the covariates",
        "constant within the windows that have events",
        "",
    ]


def test_nulls_that_cannot_serve_are_refused():
    data, calls = register(DEATHS | FOLLOWED, 200), np.ones((200, 1))
    with pytest.raises(DataError, match="freq_weights"):
        snp_scan(fit("z", data, FOLLOWED | {"freq_weights": 2}), calls)
    with pytest.raises(TypeError, match='model="conditional"'):
        snp_scan(dtsurv.TurnbullNPMLE(data.x, status=data.status).fit(), calls)
    with pytest.warns(dtsurv.DataWarning):
        flat = dtsurv.fit("x ~ 1", data, status=0 * data.z)
    with pytest.raises(DataError, match="every row is censored"):
        snp_scan(flat, calls)
    lean = fit("z", data, FOLLOWED)
    lean.remove_data()
    with pytest.raises(ValueError, match="remove"):
        snp_scan(lean, calls)


def test_cells_keep_ties_and_set_a_small_cohort_apart():
    rng = np.random.default_rng(0)
    u = rng.integers(100, size=5000).astype(float)
    variance = rng.exponential(size=5000) * np.where(u == 40, 20, 1)
    cell = find_cells([u], [], variance, np.ones(5000, bool))
    assert (pd.Series(cell).groupby(u).nunique() == 1).all()
    assert set(u[cell == cell[u == 40][0]]) == {40}


def test_the_weighted_scan_warns_of_inflation_beyond_chance():
    data = register(DEATHS)
    null = dtsurv.fit("x ~ z", data, **DEATHS)
    drifting = draw(0.3 + (data.born - 1930) / 500, 1000)
    with pytest.warns(dtsurv.AssumptionWarning, match="inflation.*'x ~ z'.*model='conditional'"):
        snp_scan(null, drifting)
    with warnings.catch_warnings(action="error", category=dtsurv.AssumptionWarning):
        snp_scan(null, drifting[:, :20])
        snp_scan(null, np.eye(1500, dtype=np.int8))
        for part in np.split(draw(np.full(1500, 0.3), 3000), 30, axis=1):
            snp_scan(null, part)
