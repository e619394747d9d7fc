"""What is kept in tests/saved. `python -m tests.saving` writes the current format's missing files.

Files of a released format are never rewritten or removed.
"""

import copy
import datetime
import decimal
import importlib.util
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
from scipy import stats

import dtsurv
from dtsurv.base import _storage

from .catalogue import CASES, contract_data

SAVED = Path(__file__).parent / "saved"


def without_rows(results):
    lean = copy.copy(results)
    lean.remove_data()
    return lean


def in_arrow(values):
    return pd.Index(pd.arrays.ArrowExtensionArray(values))


def odd_labels():
    days = pd.date_range("2020-03-01", periods=120)
    return {
        "text": pd.Index([f"id{k}" for k in range(120)], name="id", dtype=object),
        "nullable": pd.Index([None, *range(119)], dtype="Int64"),
        "mixed": pd.Index([None, (1, 2), *"ab" * 59], dtype=object),
        "string": pd.Index([None, *["a"] * 119], dtype="string"),
        "zone": days.as_unit("ns").tz_localize("Europe/Lisbon"),
        "offset": days.as_unit("ns").tz_localize(datetime.timezone(datetime.timedelta(hours=9))),
        "periods": pd.period_range("2020-01", periods=120, freq="M"),
        "intervals": pd.interval_range(0, 120),
        "categories": pd.CategoricalIndex(list("ab" * 60), ["b", "a"], ordered=True),
        "two levels": pd.MultiIndex.from_product([days[:2].tz_localize("Asia/Tokyo"), range(60)]),
        "decimals": in_arrow(pyarrow.array([decimal.Decimal(k) / 4 for k in range(120)])),
        "dictionary": in_arrow(pyarrow.array(list("ab" * 60)).dictionary_encode()),
    }


def odd_groups():
    z = contract_data().z
    days = pd.Series(pd.to_datetime(np.where(z > 0, "2020-01-01", "2021-07-01")))
    return {
        "bins": pd.cut(z, [-4, 0, 4]),
        "periods": days.dt.to_period("Y"),
        "zoned dates": days.dt.tz_localize("Europe/Lisbon"),
        "durations": days - days.min(),
    }


def labelled_results(labels):
    """Labels as groups, as levels of a term, and as causes."""
    data, limits = contract_data().assign(label=labels), {"u": "u", "v": "v"}
    return [
        dtsurv.fit("x ~ 1", data, by="label", on_failure="largest_component", **limits),
        dtsurv.fit("x ~ C(label)", data.astype({"label": "category"}), **limits),
        dtsurv.CompetingRisks.from_formula("x ~ 1", data, cause="label", **limits).fit(),
    ]


def results_with_odd_labels():
    data = contract_data()
    fits = {
        ("rows", name): dtsurv.fit("x ~ 1", data.set_axis(index), u="u", v="v")
        for name, index in odd_labels().items()
    }
    return fits | {("groups", k): labelled_results(labels) for k, labels in odd_groups().items()}


def other_results():
    """One of every stored kind that the catalogue's results do not contain."""
    data = contract_data()
    npmle = dtsurv.fit("x ~ 1", data, u="u", v="v")
    limits = {"u": stats.norm, "v": dtsurv.families.Law(stats.norm, scale=5)}
    family = dtsurv.families.IndependentLimits(**limits)
    dist = dtsurv.DoubleTruncSemiparametric(data.x, u=data.u, v=data.v, family=family).fit()
    others = [
        dtsurv.fit("x ~ 1", data, u="u", v="v", by="g"),
        dtsurv.fit("x ~ z", data, u="u", v="v", sampling_prob=dist),
        dtsurv.fit("x ~ z", data, sampling_prob=0.5),
        dtsurv.diagnose("x ~ z", data, u="u", v="v", n_boot=20),
        npmle.density(),
    ]
    return [
        *others,
        without_rows(npmle),
        *([npmle.compare()] if importlib.util.find_spec("lifelines") else []),
    ]


def results_with_special_dists():
    data, limits = contract_data(), {"u": "u", "v": "v"}
    moving = dtsurv.families.IntervalSampling(stats.genextreme)
    models = {
        "gompertz": (dtsurv.DoubleTruncParametric, "z", {"family": "gompertz"}),
        "exponential": (dtsurv.DoubleTruncParametric, "1", {"family": "exponential", "v": None}),
        "moving ends": (dtsurv.DoubleTruncSemiparametric, "1", {"family": moving}),
    }
    limits["rounding"] = "none"
    return {
        name: model.from_formula(f"x ~ {terms}", data, **limits | options).fit()
        for name, (model, terms, options) in models.items()
    }


def results_of_cox_models():
    data, limits = contract_data(), {"u": "u - 1", "v": "v", "closed": "right"}
    tailed = dtsurv.fit("x ~ z + g", data, model="conditional", beyond=0.2, **limits)
    curve = tailed.population_curve()
    weighted = dtsurv.fit("x ~ z + g", data, beyond=0.2, **limits)
    return [tailed, curve, without_rows(curve), tailed.sensitivity(), weighted]


def results_of_registers():
    """Rounded records, surveys, intervals and the families that came with them."""
    data, limits = contract_data(), {"u": "u", "v": "v"}
    survey = limits | {"survey_weights": "z + 4", "cluster": np.arange(120) % 60}
    dates = limits | {"rounding": "dates", "growth": 0.1}
    bathtub = pd.DataFrame({"x": [1, 2, 4, 6, 9, 12, 14, 15, 15, 16, 16, 17, 18]})
    return [
        dtsurv.fit("x ~ 1", data, rounding="floor", **survey),
        dtsurv.fit("x ~ z", data, rounding="floor", model="conditional", **survey),
        dtsurv.fit("x ~ z", data, family="spline", df=2, **dates),
        dtsurv.fit("I(x - 1) + x ~ z", data, family="weibull", rounding="dates", **survey),
        dtsurv.DoubleTruncSemiparametric.from_formula(
            "x ~ 1", data, rounding="floor", **limits
        ).fit(),
        dtsurv.fit("x ~ 1", bathtub, family="makeham"),
        dtsurv.fit("np.exp(x / 5) ~ 1", data, family="genpareto", support=(7, None)),
    ]


def results_of_pipelines():
    data = contract_data()
    npmle = dtsurv.fit("x ~ 1", data, u="u", v="v")
    test = dtsurv.EfronPetrosianTest.from_formula("x ~ z", data, u="u", correct_ties=True).fit()
    return [
        npmle.bootstrap(lambda rows, weights: weights @ rows.z, n_boot=20, rng=0),
        test.sensitivity([0, 1]),
    ]


def results_with_merged_rows():
    register = pd.concat([contract_data()] * 84, ignore_index=True)
    return dtsurv.fit("x ~ g", register, u="u", v="v")


def write_missing_files():
    version = _storage.FORMAT_VERSION
    collections = {
        "others": other_results,
        "lean": lambda: {str(case): without_rows(case.fit(contract_data())) for case in CASES},
        "labels": results_with_odd_labels,
        "laws": results_with_special_dists,
        "cox": results_of_cox_models,
        "registers": results_of_registers,
        "pipelines": results_of_pipelines,
        "merged": results_with_merged_rows,
    }
    for suffix, make in collections.items():
        if not (path := SAVED / f"{version}.{suffix}").exists():
            path.write_bytes(pickle.dumps(make(), protocol=4))
    for case in CASES:
        if not (path := SAVED / f"{version}-{case}.pickle").exists():
            results = case.fit(contract_data())
            results.save(path)
            path.with_suffix(".json").write_text(json.dumps(case.flat(results).tolist()) + "\n")


if __name__ == "__main__":
    write_missing_files()
