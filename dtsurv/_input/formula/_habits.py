"""What users of R, Stata and lifelines write in a formula, and what it is here."""

from __future__ import annotations

import ast
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._engine.common import Floats
from ..._findings import Finding, warn
from ..table._columns import Column

_ROWS_COMPARED, _FEWEST_TIMES = 500, 20
_FUNCTIONS = {
    "Surv": "The response is the time alone, as in 'x ~ z'. Pass the limits as u= and v=, and "
    "censoring as status= where the model takes it.",
    "strata": "Pass strata= to a Cox model, or by= for one fit a group.",
    "cluster": "Pass cluster= to the model.",
    "frailty": "There are no frailties; cluster= gives robust standard errors.",
    "offset": "Pass offset= to a model that takes it, as IPWGLM does.",
    "tt": "For an effect that changes with time, split follow-up into (start, stop] rows.",
    "factor": "Write C() for a categorical term.",
    "relevel": "Write C(g, Treatment('level')) to choose the reference level.",
    "ifelse": "Write np.where().",
    "poly": "Write the powers, as in z + I(z ** 2).",
    **dict.fromkeys(["ns", "rcs", "pspline"], "Write cr(z, df=4, constraints='center')."),
}


def advice_on_function(name: str) -> str | None:
    """What to write in place of a function that a formula calls, and that is not defined."""
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    return f"Write np.{name}()." if callable(vars(np).get(name)) else None


def check_caret(tree: ast.expr) -> None:
    """Warn of ``z ^ 2``, which for whole numbers is valid Python, and no power."""
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(left, ast.BitXor(), ast.Constant(int(power))) if power > 1:
                warn(
                    "caret_as_power",
                    f"^ is Python's exclusive or, not a power. For a power write ** {power}, as in "
                    f"I({ast.unparse(ast.BinOp(left, ast.Pow(), ast.Constant(power)))}).",
                )


def check_own_predictor(
    times: list[Column], inputs: pd.DataFrame, strata: Column | None
) -> list[Finding]:
    """Warn if the covariates, or the strata, read all that a response in `times` is made of."""
    for time in times:
        names = set(time.inputs or [time.name])
        if strata is not None and names <= {n for s in strata.parts or [strata] for n in s.inputs}:
            return _warn_of_own_predictor(f"The strata are computed from the time {time.name}")
        if not names <= set(inputs.columns):
            continue
        if time.inputs or time.is_looked_up or time.values.equals(inputs[time.name]):
            return _warn_of_own_predictor(f"The time {time.name} is also among the covariates")
    return []


def check_copy_of_time(
    name: str, values: Mapping[str, Floats], inputs: pd.DataFrame
) -> list[Finding]:
    """Warn of a covariate that is a strictly monotone function of the time, such as its log."""
    rows = np.arange(0, len(inputs), 1 + len(inputs) // _ROWS_COMPARED)
    if inputs.empty or len(np.unique(time := values["x"][rows])) < _FEWEST_TIMES:
        return []
    rows = rows[np.argsort(time)]
    rises = np.diff(values["x"][rows]) > 0

    def follows(column: Floats) -> bool:
        change = np.sign(column[1:] - column[:-1])
        is_known = ~np.isnan(change) & ~np.isnan(values["x"][rows[1:]])
        agrees = any((change == sign * rises)[is_known].all() for sign in (1, -1))
        return agrees and rises[is_known].sum() >= _FEWEST_TIMES

    with np.errstate(invalid="ignore"):
        if "u" in values and follows(values["u"][rows]):  # rows of one step each, as we advise
            return []
        for label, column in inputs.items():
            is_numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
            if is_numeric and follows(column.to_numpy()[rows].astype(float)):
                return _warn_of_own_predictor(f"{label} is a function of the time {name}")
    return []


def _warn_of_own_predictor(fact: str) -> list[Finding]:
    note = (
        f"{fact}, so it predicts itself and the coefficients mean nothing. For an effect that "
        "changes with time, split follow-up into (start, stop] rows, and use the start: "
        '"stop ~ z + z:start", u="start", closed="right".'
    )
    return [warn("time_among_covariates", note)]
