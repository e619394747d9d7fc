"""What users of R, Stata and lifelines write gives the right number, a warning or a clear error."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, DataWarning


def cohort(seed=0, n=400):
    rng = np.random.default_rng(seed)
    z, u = rng.integers(0, 2, n), rng.uniform(0, 1, n)
    t, c = rng.exponential(2 * np.exp(-0.7 * z)), rng.uniform(0.5, 4, n)
    return pd.DataFrame(
        {
            "x": u + np.minimum(t, c),
            "u": u,
            "died": (t <= c).astype(int),
            "z": z,
            "k": rng.integers(1, 5, n),
            "sex": rng.choice(["male", "female"], n).astype(object),
        }
    )


@pytest.fixture
def data():
    return cohort()


def fit(formula, data, **options):
    return dtsurv.fit(formula, data, **{"u": "u", "status": "died", "eval_env": 1} | options)


def summary_of(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("options", [{}, {"family": "weibull"}])
@pytest.mark.parametrize("terms", ["z + z:np.log(x)", "I(z * (x > 2))", "z:I(x - u)", "z:data.x"])
def test_the_time_among_the_covariates_warns(data, terms, options):
    with pytest.warns(DataWarning, match="predicts itself.*split follow-up"):
        assert "predicts itself" in summary_of(fit(f"x ~ {terms}", data, **options))


def test_other_ways_for_the_time_to_predict_itself(data):
    with pytest.warns(DataWarning, match="predicts itself"):
        dtsurv.ConditionalCox(data.x, data[["z", "x"]], status=data.died)
    with pytest.warns(DataWarning, match="predicts itself"):
        dtsurv.IPWLinear.from_formula("np.log(x) ~ z:x", data, u="u")
    with pytest.warns(DataWarning, match="predicts itself"):
        dtsurv.DoubleTruncParametric.from_formula("u + x ~ x", data)
    # The origin may be a covariate, and the time may predict another outcome.
    dtsurv.ConditionalCox.from_formula("x - u ~ u", data, status="died")
    dtsurv.IPWGLM.from_formula("z ~ x", data, time="x", u="u")
    dtsurv.ConditionalCox(data.x, data[["u"]].rename(columns={"u": "x"}))


def test_a_time_that_only_events_have_warns(data):
    holed = data.assign(x=data.x.where(data.died == 1))
    for formula in ("x ~ 1", "x ~ z"):
        with pytest.warns(DataWarning, match="100.0% of the censored rows and 0.0%.*follow-up"):
            assert "biases" in summary_of(fit(formula, holed))
    with pytest.warns(DataWarning, match="If missing means censored"):
        fit("x ~ 1", data.assign(died=data.died.where(data.died == 1)))


def test_a_covariate_whose_gaps_go_with_the_status_warns(data):
    lost = (data.died == 1) & (data.index % 3 == 0)
    with pytest.warns(DataWarning, match="z is missing in 0.0% of the censored rows and 3"):
        fit("x ~ z", data.assign(z=data.z.mask(lost)))


def test_gaps_at_random_seldom_warn():
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(200):
            data = cohort(seed, n=[30, 300][seed % 2])
            lost = np.random.default_rng([1, seed]).random(len(data)) < 0.15
            dtsurv.ProductLimit(data.x.mask(lost), u=data.u, status=data.died)
    assert len(caught) <= 4


def recurrent_events(n=300):
    """Whole months from entry to each event, and on to the end of follow-up."""
    rng, rows = np.random.default_rng(0), []
    for subject in range(n):
        start, end, z = rng.integers(0, 6), rng.integers(12, 30), subject % 2
        while start < end:
            stop = start + rng.geometric(0.1 + 0.1 * z)
            rows.append((subject, start, min(stop, end), int(stop <= end), z))
            start = stop
    return pd.DataFrame(rows, columns=["id", "u", "x", "died", "z"])


@pytest.mark.parametrize("options", [{}, {"model": "conditional"}, {"family": "weibull"}])
def test_recurrent_events_need_windows_that_are_open_on_the_left(options):
    rows = recurrent_events()
    options = {"rounding": "none"} | options
    for data, cluster in ((rows.sample(frac=1, random_state=0), "id"), (rows, None)):
        with pytest.warns(DataWarning, match='closed="right"'):
            fit("x ~ z", data, cluster=cluster, **options)
    fit("x ~ z", rows, cluster="id", closed="right", **options)
    assert fit("x ~ 1", rows, cluster="id", closed="right").at_risk.max() <= 300


def test_relatives_on_a_grid_are_not_taken_for_pieces():
    for seed in range(50):
        data = cohort(seed, n=200)
        whole = data.assign(u=np.floor(8 * data.u), x=np.floor(8 * data.x) + 1)
        dtsurv.ProductLimit(whole.x, u=whole.u, status=whole.died, cluster=whole.index // 2)


def split_by_year(data):
    """Cut at each new calendar year, which comes at another age for each subject."""
    born, rows = np.random.default_rng(0).random(len(data)), []
    for subject, row in enumerate(data.itertuples()):
        cuts = born[subject] + np.arange(6)
        ends = [row.u, *cuts[(row.u < cuts) & (cuts < row.x)], row.x]
        for start, stop in pairwise(ends):
            rows.append((subject, start, stop, row.died * (stop == row.x), row.z, 5 - 4 * row.died))
    return pd.DataFrame(rows, columns=["id", "u", "x", "died", "z", "w"])


@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize("closed", [None, "right"])
def test_weighted_pieces_need_their_subjects(data, closed, is_shuffled):
    pieces = split_by_year(data)
    pieces = pieces.sample(frac=1, random_state=0) if is_shuffled else pieces
    for formula in ("x ~ 1", "x ~ z"):
        with pytest.warns(DataWarning, match="too small.*cluster="):
            fit(formula, pieces, survey_weights="w", closed=closed)
    whole = fit("x ~ z", data, survey_weights="5 - 4 * died")
    results = fit("x ~ z", pieces, survey_weights="w", cluster="id", closed="right")
    assert_allclose(results.bse, whole.bse, rtol=1e-6)
    with pytest.warns(DataWarning, match="pieces of follow-up"):
        results.fitted_counts()


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("offset(k)", "offset="),
        ("offset(np.log(k))", "offset="),
        ("strata(sex)", "strata="),
        ("cluster(k)", "cluster="),
        ("factor(k)", r"C\(\)"),
        ("log(k)", r"np\.log"),
        ("tt(z)", "split follow-up"),
    ],
)
def test_a_function_of_r_names_its_counterpart(data, term, advice):
    for table in (data, data.assign(**{term.partition("(")[0]: 1})):
        with pytest.raises(DataError, match=advice):
            fit(f"x ~ z + {term}", table)


def test_a_caret_is_no_power(data):
    with pytest.warns(DataWarning, match=r"I\(k \*\* 2\)"):
        fit("x ~ k + I(k^2)", data)


@pytest.mark.parametrize("typo", ["Male", "male ", "male.", "ｍale", "\ufeffmale", "male\xa0"])
def test_labels_that_look_alike_warn(data, typo):
    data.loc[:30, "sex"] = typo
    message = "differ only in case.*'male'"
    for table in (data, data.astype({"sex": "category"})):
        with pytest.warns(DataWarning, match=message):
            assert "differ only in case" in summary_of(fit("x ~ z + sex", table))
    for options in ({"by": "sex"}, {"strata": "sex"}, {"strata": ["z", "sex"]}):
        with pytest.warns(DataWarning, match=message):
            fit("x ~ k", data, **options)
    with pytest.warns(DataWarning, match=message):
        fit("x ~ z", data).fitted_counts(by="sex")
    with pytest.warns(DataWarning, match=message):
        dtsurv.CompetingRisks(data.x, cause=data.sex, u=data.u)
    with pytest.warns(DataWarning, match=message):
        dtsurv.GroupComparisonTest(data.x, data.sex, u=data.u, status=data.died)
    for formula, options in (("x ~ I(sex == 'male')", {}), ("x ~ z", {"subset": "sex != 'male'"})):
        with pytest.warns(DataWarning, match="does not match"):
            fit(formula, data, **options)


def test_labels_that_only_seem_alike_do_not_warn(data):
    for labels in (["AA", "Aa", "aa"], ["A+", "A-", "A"], ["<5", "5", ">5", "5+"]):
        fit("x ~ C(g)", data.assign(g=np.resize(labels, len(data))))
    data.loc[:30, "sex"] = "Male"
    for term in ("sex.str.lower()", "sex.isin(['male', 'Male'])"):
        assert len(fit(f"x ~ {term}", data).params) == 1
    fit("x ~ C(sex, levels=['male', 'Male', 'female'])", data)


def test_a_blank_label_warns(data):
    data.loc[:30, "sex"] = " "
    with pytest.warns(DataWarning, match="blank label ' '"):
        fit("x ~ sex", data)


@pytest.fixture
def followed():
    rng = np.random.default_rng(0)
    time = rng.exponential(10, 400)
    data = pd.DataFrame({"x": time.clip(max=5), "s": 1.0 * (time < 5), "z": rng.normal(size=400)})
    return data.assign(cause=data.s * rng.integers(1, 3, 400), stage=rng.integers(1, 4, 400))


def test_the_time_predicts_itself_under_other_names(followed):
    data = followed.assign(log_time=np.log(followed.x))
    with pytest.warns(DataWarning, match="log_time is a function of the time"):
        dtsurv.fit("x ~ z + z:log_time", data, status="s")
    with pytest.warns(DataWarning, match="strata are computed from the time"):
        dtsurv.fit("x ~ z", data, status="s", strata="x > 2")


def test_other_ways_to_lose_the_censored_rows(followed):
    data = followed.assign(known=followed.stage.where((followed.s == 1) | (followed.index < 40)))
    with pytest.warns(DataWarning, match="of the censored rows"):
        dtsurv.fit("x ~ 1", data, status="s", by="known")
    data["right"] = data.x.where(data.s == 1, np.inf)
    with pytest.warns(DataWarning, match="of the censored rows"):
        dtsurv.fit("x + right ~ known", data, family="weibull")
    with pytest.warns(DataWarning, match="If missing means censored"):
        dtsurv.fit("x ~ z", data, status=data.s.where(data.known.notna()))


def test_a_missing_cause(followed):
    blank = followed.cause.where(followed.s == 1)
    with pytest.warns(DataWarning, match="censored=np.nan"):
        dtsurv.fit("x ~ 1", followed, cause=blank)
    unknown = followed.cause.mask((followed.s == 1) & (followed.stage == 1))
    with pytest.warns(DataWarning, match="0.0% of the censored rows"):
        dtsurv.fit("x ~ 1", followed, cause=unknown, censored=0)


def test_computed_strata_that_the_fit_could_not_check(followed):
    strata = followed.stage // 2
    model = dtsurv.ConditionalCox(followed.x, followed[["z"]], status=followed.s, strata=strata)
    with pytest.warns(DataWarning, match="wrong strata"):
        model.fit().predict_survival({"z": [0], "stage": [1]}, [2])


def test_groups_share_one_warning(followed):
    data = followed.assign(sex=np.resize(["male", "Male", "female"], 400))
    with pytest.warns(DataWarning, match="stage = 1: .* Other groups that warn: 2, 3") as given:
        dtsurv.fit("x ~ sex", data, status="s", by="stage", cause=None)
    assert len(given) == 1


def test_a_difference_of_decimals_is_on_the_scale_of_its_limit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"onset": rng.integers(0, 30, 2000) / 10})
    data["report"] = (data.onset + rng.poisson(4, 2000) / 10).round(1)
    results = dtsurv.fit("I(report - onset) ~ 1", data.query("report <= 2.9"), v="2.9 - onset")
    assert "more closely" not in str(results.summary())
