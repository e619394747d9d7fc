"""Rewrite the saved state of one format as that of the next.

A state is a graph of plain values. A stored object in it is ``{"kind": ..., "fields": {...}}``,
and a dict is ``{"kind": "dict", "items": [(key, value), ...]}``.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ._plain_values import from_plain

State = dict[str, Any]
Change = Callable[[dict[str, Any]], None]  # alters the fields of one object


def added(**values: Any) -> Change:
    """Give an object new attributes."""
    return lambda fields: fields.update(values)


def renamed(**new_names: str) -> Change:
    """Rename attributes, as in ``renamed(old="new")``."""

    def change(fields: dict[str, Any]) -> None:
        fields.update({new: fields.pop(old) for old, new in new_names.items()})

    return change


def removed(*names: str) -> Change:
    """Take attributes away."""

    def change(fields: dict[str, Any]) -> None:
        for name in names:
            del fields[name]

    return change


def renamed_keys(attribute: str, **new_names: str) -> Change:
    """Rename those of the keys that the dict in `attribute` has."""

    def change(fields: dict[str, Any]) -> None:
        items = fields[attribute]["items"]
        items[:] = [(new_names.get(key, key), value) for key, value in items]

    return change


def migration(changes: Mapping[str, Sequence[Change]]) -> Callable[[State], State]:
    """The migration that applies `changes` to every object of their kind, once; "*" is any."""

    def migrate(state: State) -> State:
        for node in list(_objects(state["object"], set())):
            for change in [*changes.get(node["kind"], ()), *changes.get("*", ())]:
                change(node["fields"])
        return state

    return migrate


def _objects(node: Any, visited: set[int]) -> Iterator[dict[str, Any]]:
    if type(node) in (list, tuple):
        for item in node:
            yield from _objects(item, visited)
    elif isinstance(node, dict) and id(node) not in visited:
        visited.add(id(node))
        if "fields" in node:
            yield node
            yield from _objects(list(node["fields"].values()), visited)
        elif node["kind"] == "dict":
            yield from _objects(node["items"], visited)


class _ReadColumnsByCall(ast.NodeTransformer):
    def __init__(self, columns: list[str]) -> None:
        self.columns = columns

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self.columns or not isinstance(node.ctx, ast.Load):
            return node
        return ast.Call(ast.Name("_column", ast.Load()), [ast.Constant(node.id)], [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name) and node.func.id == "Q":
            return ast.Call(ast.Name("_column", ast.Load()), node.args, [])
        return self.generic_visit(node)


def _bind_design(fields: dict[str, Any]) -> None:
    """Format 1 has patsy's code, which reads columns as variables and needs them all."""
    fields.update(_required=list(fields["inputs"]), _dtypes={"kind": "dict", "items": []})
    for _, factor in fields["_factors"]["items"]:
        about = dict(factor["items"])
        code = _ReadColumnsByCall(fields["inputs"]).visit(ast.parse(about["eval_code"]))
        factor["items"] = [*(about | {"eval_code": ast.unparse(code), "fitted_to": None}).items()]


def _give_own_model(fields: dict[str, Any]) -> None:
    """In format 1 the semiparametric fit inside a test had the test for its model."""
    fit = fields["semiparametric"]["fields"]
    shared = {name: fit["model"]["fields"][name] for name in ("_by_row", "formula", "endog_names")}
    sample = fit["_fit"] and fit["_fit"]["fields"]["sample"]
    own = {"_data": sample, "nobs": fit["nobs"], "_law": fit["_law"], "exog_names": fit["_names"]}
    fit["model"] = {"kind": "semiparametric", "fields": shared | own}


def _count_discards_as_computed(fields: dict[str, Any]) -> None:
    n_discarded = fields.pop("n_discarded")
    if fields["n_boot"]:
        fields["_computed"]["items"].append(("n_discarded", n_discarded))


def _settle_plan(fields: dict[str, Any]) -> None:
    """Format 2 leaves `n_boot` at 0, and the plan open, until the resamples are drawn."""
    fields["n_boot"] = fields.pop("_planned")
    model = fields["model"]["fields"]
    if sample := model.get("_data") or model.get("_stored_sample"):
        weight = sample["fields"]["weight"]
        if (weight != np.rint(weight)).any():
            fields["_plan"] = "weighted"


def _note_source_of_weights(fields: dict[str, Any]) -> None:
    """A known G is not screened, since format 3 does not say if it was given row by row."""
    fields["_assumes_one_law"] = "inverse_prob" not in dict(fields["_by_row"]["items"])


def _add_grid(name: str) -> Change:
    """Before format 5 all times were taken as exact."""
    about = {"rounding": None, "step": 0.0, "exact_limits": "", "hint": None}
    return lambda fields: fields.update({name: {"kind": "grid", "fields": dict(about)}})


def _find_strata_by_name(fields: dict[str, Any]) -> None:
    """Format 5 has only the name of the strata, which a computed Series takes from its source."""
    fields["_strata_sources"] = []
    if fields["_strata"] is not None:
        labels = from_plain(fields["_strata"])
        other_kind = "number" if labels.dtype == bool else None
        source = {"name": labels.name, "design": None, "other_kind": other_kind}
        fields["_strata_sources"].append({"kind": "strata_source", "fields": source})


def _as_findings(old: str, new: str) -> Change:
    """Format 5 has the text of each note, without its code or its severity."""

    def change(fields: dict[str, Any]) -> None:
        about = {"code": "saved", "severity": "note", "size": 0.0}
        notes = fields.pop(old)
        fields[new] = [{"kind": "finding", "fields": about | {"message": note}} for note in notes]

    return change


def _update_any_results(fields: dict[str, Any]) -> None:
    if "_survey_facts" in fields:
        fields["_has_clusters"] = "Clusters" in dict(fields["_survey_facts"])
        _as_findings("_notes", "_findings")(fields)


def _gather_curve(fields: dict[str, Any]) -> None:
    """Format 5 has the attributes of a step curve on the results themselves."""
    names = "times", "mass", "unit", "precision", "horizon", "mass_before", "uncorrected"
    curve = {name: fields.pop(f"_{name}") for name in names}
    curve.update(count=fields.pop("_observed"), mass_beyond=fields.pop("mass_beyond"))
    kind, curve["grid"], curve["last_exit"] = "step_curve", fields["_grid"], np.inf
    if "_intervals" in fields:
        kind = "interval_curve"
        curve.update(intervals=fields.pop("_intervals"), split=fields.pop("_split"))
    fields["_curve"] = {"kind": kind, "fields": curve}


def _gather_baseline(fields: dict[str, Any]) -> None:
    """Format 5 has the baseline hazard on the results themselves, without the end of follow-up."""
    baseline = {
        "curves": fields.pop("_baselines"),
        "centre": fields.pop("_centre"),
        "precision": fields.pop("_precision"),
        "follow_up_ends": None,
        "labels": fields["model"]["fields"]["_strata"],
        "grid": fields["_grid"],
    }
    fields["_baseline"] = {"kind": "baseline_hazard", "fields": baseline}


def _gather_weighting(fields: dict[str, Any]) -> None:
    """Format 5 has the weights 1/G and their diagnostics on the results themselves."""
    names = "existence", "effective_nobs", "_concentration", "_is_screened", "_window_test"
    weighting = {name.lstrip("_"): fields.pop(name) for name in names}
    weighting["stored"] = fields.pop("_stored_weights")
    weighting["description"] = fields.pop("_weights_description")
    fields["_weighting"] = {"kind": "weighting", "fields": weighting}


_CURVES = "length_biased noniterative npmle product_limit semiparametric turnbull"
_UNSCREENED = added(_is_screened=False, _window_test=None)
_MODELS = (
    "competing_risks covariate_truncation cox distribution_gof group_comparison ignorable_bias "
    "length_biased linear noniterative npmle parametric product_limit quasi_independence "
    "truncation_gof turnbull uniform_truncation"
)
_SAMPLE = renamed(_data="_stored_sample")
_ERRORS = renamed(_errors="_error_method")
_CURVE = [
    renamed(_kept="_computed"),
    renamed_keys("_computed", variance="cdf_variance"),
    _count_discards_as_computed,
]
_IPW = [renamed(_data="_stored_weights", _source="_weights_description"), _ERRORS]
_EVERYWHERE = (float("-inf"), float("inf"))
_TESTS = (
    "covariate_truncation distribution_gof group_comparison ignorable_bias log_rank "
    "quasi_independence truncation_gof uniform_truncation"
)
_WITH_TIMES = (
    "competing_risks conditional_cox cox length_biased noniterative npmle product_limit "
    "semiparametric turnbull"
)
_PRECISION = renamed(_rounding="_precision")
_UNROUNDED = [_add_grid("_grid"), added(_survey_facts=[])]
# MIGRATIONS[k] rewrites the state of format k as that of format k + 1.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: migration(
        {
            "sample": [added(notes=[])],
            "design": [_bind_design],
            "competing_risks_results": [renamed(effective_nobs="_kish_size")],
            "product_limit": [added(_reach=_EVERYWHERE)],
            "turnbull": [added(given=None, _reach=_EVERYWHERE)],
            "turnbull_results": [added(_split=(0.0, 0.0))],
            "truncation_gof_results": [_give_own_model],
        }
    ),
    2: migration(
        {
            **{kind: [_SAMPLE] for kind in [*_MODELS.split(), "existence"]},
            "sample": [added(merged=None)],
            "semiparametric": [_SAMPLE, removed("exog_names")],
            "npmle_results": [*_CURVE, _SAMPLE],
            "semiparametric_results": [*_CURVE, _SAMPLE, _ERRORS],
            "product_limit_results": _CURVE,
            "turnbull_results": [*_CURVE, _settle_plan],
            "length_biased_results": [*_CURVE, _settle_plan],
            "noniterative_results": [*_CURVE, _settle_plan],
            "cox_results": _IPW,
            "linear_results": _IPW,
            "competing_risks_results": [renamed(_data="_weights_and_cause"), _ERRORS],
        }
    ),
    3: migration(
        {
            "cox": [added(beyond=0.0), _note_source_of_weights],
            "linear": [_note_source_of_weights],
            "cox_results": [_UNSCREENED, added(_conditional=None)],
            "linear_results": [_UNSCREENED],
        }
    ),
    4: migration(
        {
            **{
                kind: [renamed(rounding="precision"), _add_grid("grid"), added(survey=None)]
                for kind in ("sample", "left_open_sample")
            },
            **{f"{kind}_results": _UNROUNDED for kind in [*_TESTS.split(), "linear", "parametric"]},
            **{f"{kind}_results": [*_UNROUNDED, _PRECISION] for kind in _WITH_TIMES.split()},
            "population_curve": [*_UNROUNDED, _PRECISION],
            "diagnosis": _UNROUNDED,
            "comparison": [_PRECISION, _add_grid("_grid")],
            "parametric": [added(growth=0.0)],
            **{kind: [added(step=0.0)] for kind in ("limit_law", "moving_limit_law")},
            "family_choice": [added(rounding=None)],
        }
    ),
    5: migration(
        {
            **{
                kind: [added(has_labels=True, censored_at=None), _as_findings("notes", "findings")]
                for kind in ("sample", "left_open_sample")
            },
            **{kind: [_find_strata_by_name] for kind in ("cox", "conditional_cox")},
            "design": [added(_python=None)],
            **{f"{kind}_results": [_gather_curve] for kind in _CURVES.split()},
            "product_limit": [_as_findings("_condition", "_condition")],
            "product_limit_results": [_gather_curve, removed("_backwards")],
            "population_curve": [_gather_curve],
            **{
                kind: [_as_findings("_notes", "_findings")]
                for kind in ("smooth_curve", "tail_sensitivity", "limit_sensitivity")
            },
            "diagnosis": [renamed(_findings="_checks")],
            "*": [_update_any_results],
            "cox_results": [_gather_baseline, _gather_weighting],
            "conditional_cox_results": [
                _gather_baseline,
                removed("_holes"),
                added(_has_pieces=None),
            ],
            "glm_results": [_gather_weighting],
            "linear_results": [_gather_weighting],
            "survey": [added(scale=np.nan)],
        }
    ),
}
