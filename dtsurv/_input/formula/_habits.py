"""What users of R, Stata and lifelines write in a formula, and what it is here."""

from __future__ import annotations

import ast

import numpy as np
import pandas as pd

from ..._findings import Finding, warn
from ..table._columns import Column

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


def check_own_predictor(times: list[Column], inputs: pd.DataFrame) -> list[Finding]:
    """Warn if the covariates read all that a response in `times` is made of; return the note."""
    for time in times:
        names = set(time.inputs or [time.name])
        if not names <= set(inputs.columns):
            continue
        if time.inputs or time.is_looked_up or time.values.equals(inputs[time.name]):
            note = (
                f"The time {time.name} is also among the covariates, so it predicts itself and the "
                "coefficients mean nothing. For an effect that changes with time, split follow-up "
                'into (start, stop] rows, and use the start: "stop ~ z + z:start", u="start", '
                'closed="right".'
            )
            return [warn("time_among_covariates", note)]
    return []
