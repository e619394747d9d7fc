import io
import warnings

import numpy as np
import pandas as pd
import pytest

import dtsurv
from dtsurv.simulation import design


def samples():
    rng, aids = np.random.default_rng(0), dtsurv.datasets.load("aids")
    far = pd.DataFrame({"x": [200], "u": [150], "v": [204], "age": [50]})
    mixed = pd.concat(
        [design("interval", rho=rho, width=1).sample(400, rng) for rho in (2, 0.3)],
        keys=[0, 1],
        names=["z"],
    )
    x, u = rng.multivariate_normal([0, -1], [[1, 0.9], [0.9, 1]], 400).T
    men = dtsurv.datasets.load("channing").query("sex == 'male' and status == 1")
    sparse = design("interval", rho=1, width=0.02).sample(150, rng)
    return {
        "plain": ("x ~ 1", design("interval", rho=1, width=1).sample(300, rng), "ordinary methods"),
        "heavy": ("x ~ age", aids.assign(age=np.arange(295) % 2), "bootstrap"),
        "outlier": ("x ~ 1", pd.concat([aids, far], ignore_index=True), "largest_component"),
        "split": (
            "x ~ 1",
            design("interval", rho=1, width=0.1).sample(600, 0).query("abs(x - 0.5) > 0.06"),
            "Semiparametric",
        ),
        "sparse, widths vary": (
            "x ~ 1",
            sparse.assign(v=sparse.v + 1e-3 * sparse.x),
            "rank_families",
        ),
        "G by covariate": ("x ~ z", mixed.reset_index(), "model='conditional')"),
        "dependent": (
            "x ~ 1",
            pd.DataFrame({"x": x, "u": u}).query("u <= x"),
            "population_curve()",
        ),
        "hole": ("x ~ 1", men[["x", "u"]], "given=(781.0, None)"),
    }


@pytest.mark.parametrize("name", samples())
def test_the_advice_fits_and_runs(name):
    formula, data, expected = samples()[name]
    report = dtsurv.diagnose(
        formula, data, n_boot=99, **{limit: limit for limit in "uv" if limit in data}
    )
    text = str(report)
    assert expected in " ".join(text.split())
    assert "adds variance" in " ".join(text.split())
    _, call, *reason = text.rpartition("\n\n")[2].splitlines()
    assert (call.strip(), " ".join(reason).split()) == (report.next_call, report.reason.split())
    assert len(text.splitlines()) < 40
    assert eval(report.next_call, globals() | {"data": data}) is not None
    assert len(report.plot().axes) == 4


def awkward_samples():
    men = dtsurv.datasets.load("channing").query("sex == 'male' and status == 1")[["x", "u"]]
    aids, limits = dtsurv.datasets.load("aids"), {"u": "u", "v": "v"}
    days = aids[["x", "v"]].apply(pd.to_timedelta, unit="D")
    yield "x ~ 1", men.assign(v=np.inf), limits
    yield "x ~ 1", men, {"u": "u", "v": np.inf}
    yield "x ~ 1", -men.assign(v=np.inf).rename(columns={"u": "v", "v": "u"}), limits
    yield "x ~ 1", aids, {"u": np.float64(-1), "v": "v", "freq_weights": np.int64(2)}
    yield "x ~ 1", days, {"u": pd.Timedelta(-1, "D"), "v": "v", "unit": "weeks"}
    yield "x ~ I(x > 30)", aids, limits  # an infinite coefficient
    rng = np.random.default_rng(0)
    for _ in range(12):
        data = design("interval", rho=1, width=rng.choice([0.05, 0.3])).sample(25, rng)
        chosen = rng.choice(["u", "v", "uv"])
        yield rng.choice(["x ~ 1", "x ~ z"]), data.assign(z=rng.random(25)), {k: k for k in chosen}


@pytest.mark.filterwarnings("ignore::dtsurv.DataWarning", "ignore::dtsurv.WeightWarning")
@pytest.mark.parametrize(("formula", "data", "options"), list(awkward_samples()))
def test_every_suggested_call_runs(formula, data, options):
    call = dtsurv.diagnose(str(formula), data, n_boot=19, **options).next_call
    assert eval(call, globals() | {"data": data}) is not None


def test_one_panel_can_be_drawn_on_given_axes(aids):
    from matplotlib import pyplot

    report = dtsurv.diagnose("x ~ 1", aids, u="u", v="v", n_boot=20)
    figure, (left, right) = pyplot.subplots(1, 2)
    assert report.plot(ax=left) is report.plot(right, kind="G") is figure
    assert left.get_ylabel().startswith("Standard error")
    assert right.get_ylabel() == "Probability of being sampled"


def test_html_arrays_and_saving(aids):
    data = aids.rename(columns={"x": "<b>"}).assign(v=aids.v.mask(aids.index < 2))
    report = dtsurv.diagnose("<b> ~ 1", data, u=aids.u.to_numpy(), v="v", n_boot=20)
    assert "<b>" not in report._repr_html_()
    assert "u=u, v='v'" in report.next_call
    assert report.n_dropped == 2
    assert report.summary_frame().attention[["Existence", "Weights"]].tolist() == [False, True]
    file = io.BytesIO()
    report.save(file, remove_data=True)
    assert str(dtsurv.load(io.BytesIO(file.getvalue()))) == str(report)
    with pytest.raises(dtsurv.DataError, match="look swapped"):
        dtsurv.diagnose("x ~ 1", aids, u="v", v="u")


def test_without_limits_there_is_little_to_test(aids):
    assert "could not be tested" in str(dtsurv.diagnose("x ~ age", aids, n_boot=20))


def test_dependent_windows_get_a_parametric_distribution_if_the_conditional_fit_fails():
    data = samples()["G by covariate"][1].query("abs(x - 0.5) > 0.02")
    data = data.assign(
        u=data.u.mask(data.x > 0.5, data.u.clip(0.51)),
        v=data.v.mask(data.x < 0.5, data.v.clip(upper=0.49)),
    )
    report = dtsurv.diagnose("x ~ z", data, u="u", v="v", n_boot=99)
    assert "ConditionalCox has no estimate" in report.reason
    assert report.next_call.startswith("dtsurv.rank_families(")


def censored_samples():
    rng, residents = np.random.default_rng(0), dtsurv.datasets.load("channing")
    men, entry = residents.query("sex == 'male'"), {"u": "u"}
    x, u = rng.multivariate_normal([0, -1], [[1, 0.9], [0.9, 1]], 400).T
    stop = u + rng.exponential(3, 400)
    dependent = pd.DataFrame({"x": np.minimum(x, stop), "u": u, "status": x <= stop})
    both = design("interval", rho=1, width=0.5).sample(200, rng)
    lost = rng.random(200) < 0.2
    both = both.assign(x=both.x.mask(lost, (both.x + both.u) / 2), status=~lost, z=rng.random(200))
    far = both[:4].assign(x=both.x + 9, u=8.0, v=11.0, status=True)
    split, window = pd.concat([both, far], ignore_index=True), {"u": "u", "v": "v"}
    return {
        "curve": ("x ~ 1", residents, entry, "product-limit curve"),
        "no limits": ("x ~ 1", residents, {}, "could not be tested"),
        "covariates": ("x ~ sex", residents, entry, "model='conditional')"),
        "open": (
            "x ~ sex",
            residents.query("u < x"),
            entry | {"closed": "right"},
            "'right', model",
        ),
        "hole": ("x ~ 1", men, entry, "given=781.0"),
        "infinite": ("x ~ status", residents, entry, "dtsurv."),
        "dependent": ("x ~ 1", dependent.query("u <= x"), entry, "population_curve()"),
        "two limits": ("x ~ 1", both, window, "TurnbullNPMLE.from_formula"),
        "upper limit": ("x ~ 1", both, {"v": "v"}, "TurnbullNPMLE.from_formula"),
        "split": ("x ~ 1", split, window, "rank_families"),
        "split, covariates": ("x ~ z", split, window, "largest_component"),
    }


@pytest.mark.parametrize("name", censored_samples())
def test_censored_times_get_advice_that_runs_a_figure_and_a_file(name):
    formula, data, options, expected = censored_samples()[name]
    report = dtsurv.diagnose(formula, data, status="status", **options)
    assert expected in " ".join(str(report).split())
    assert f"{data.status.sum()} events" in report.summary_frame().result["Censoring"]
    with warnings.catch_warnings(action="ignore"):
        assert eval(report.next_call, globals() | {"data": data}) is not None
    assert report.plot().axes[-1].get_ylabel() == "Rows at risk"
    with pytest.raises(ValueError, match="kind"):
        report.plot(kind="G")
    for remove_data in (False, True):
        file = io.BytesIO()
        report.save(file, remove_data=remove_data)
        assert str(dtsurv.load(io.BytesIO(file.getvalue()))) == str(report)
    assert len(report.plot().axes) == 2 + (not name.startswith("split"))


def test_the_checks_of_censored_times_are_the_public_ones():
    data = dtsurv.datasets.load("channing").query("sex == 'female'")
    report = dtsurv.diagnose("x ~ 1", data, u="u", status="status")
    test = dtsurv.QuasiIndependenceTest(data.x, u=data.u, status=data.status).fit()
    assert report.results["quasi_independence"].pvalue == test.pvalue
    times, at_risk = report.plot(kind="check").axes[0].lines[0].get_data()
    assert at_risk.tolist() == [((data.u <= t) & (t <= data.x)).sum() for t in times]
    early = pd.DataFrame({"x": [700, 900], "u": 600, "status": [1, 0]})
    report = dtsurv.diagnose("x ~ 1", pd.concat([data, early]), u="u", status="status")
    assert "at x = 700 holds only 2" in report.summary_frame().note["Risk sets"]
    report = dtsurv.diagnose(
        "x ~ 1", pd.concat([data, early.assign(x=[650, 700])]), u="u", status="status"
    )
    assert "Nobody is at risk just after x = 700" in report.summary_frame().note["Existence"]
    with pytest.raises(dtsurv.DataError, match="every row is censored"):
        dtsurv.diagnose("x ~ 1", data, u="u", status=0 * data.x)


@pytest.mark.parametrize("formula", ["x ~ 1", "x ~ age"])
def test_a_status_without_censoring_changes_nothing(aids, formula):
    options = {"u": "u", "v": "v", "n_boot": 19}
    report = dtsurv.diagnose(formula, aids.assign(died=1), status="died", **options)
    assert str(report) == str(dtsurv.diagnose(formula, aids, **options))
    gaps = aids.assign(died=aids.x[3:] * 0 + 1)
    with pytest.warns(dtsurv.DataWarning, match="If missing means censored"):
        report = dtsurv.diagnose(formula, gaps, status="died", **options)
    assert "status='died'" in report.next_call


@pytest.mark.filterwarnings("ignore::dtsurv.DataWarning", "ignore::dtsurv.WeightWarning")
@pytest.mark.parametrize("seed", range(20))
def test_every_call_suggested_for_a_tiny_sample_runs(seed):
    rng = np.random.default_rng(seed)
    u, gone = rng.integers(12, size=14), rng.integers(1, 5, 14)
    data = pd.DataFrame({"x": u + gone, "u": u, "v": u + 5, "z": rng.random(14)})
    data["status"] = (np.arange(14) % 4 > 0) | (seed % 5 == 0)
    options = {limit: limit for limit in ("u", "uv", "v")[seed % 3]}
    if "u" in options:
        options["closed"] = rng.choice(["both", "right"])
    formula = ("x ~ 1", "x ~ z")[seed % 2]
    call = dtsurv.diagnose(formula, data, status="status", n_boot=19, **options).next_call
    assert eval(call, globals() | {"data": data}) is not None
