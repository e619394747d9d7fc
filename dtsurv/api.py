"""The short way in: one call that picks the model."""

from __future__ import annotations

import inspect
import os
from typing import IO, Any

import numpy as np
import patsy

from ._engine.common import Bools
from ._errors import check_choice
from ._input.formula._syntax import parse_terms, split_formula, split_response
from ._input.sample._censoring import is_censoring_word
from ._input.table._table import Table
from ._observation._follow_up import CENSORED_AT
from ._observation._grid import Grid
from .base import _results
from .base._docstrings import documented
from .base._grouped import fit_groups
from .base._keywords import advice_on_option
from .base._storage import Stored
from .distribution._competing_risks import CompetingRisks
from .distribution._npmle import DoubleTruncNPMLE
from .distribution._product_limit import ProductLimit
from .distribution._turnbull import TurnbullNPMLE
from .parametric._parametric import DoubleTruncParametric
from .regression.conditional_cox._model import ConditionalCox
from .regression.glm._glm import IPWGLM
from .regression.ipw_cox._model import IPWCox

_COX_MODELS: dict[str, Any] = {"ipw": IPWCox, "conditional": ConditionalCox}


@documented
def fit(
    formula: str,
    data: Any,
    *,
    u: Any = None,
    v: Any = None,
    model: str | None = None,
    by: Any = None,
    subset: Any = None,
    eval_env: int | patsy.EvalEnvironment = 0,
    **options: Any,
) -> Any:
    """Fit the usual model for a time that is sampled only when ``u <= x <= v``.

    Formulas and expressions are Python code, as in statsmodels: never take one from a source you
    do not trust. A string that is the name of a column is never evaluated.

    Parameters
    ----------
    formula : str
        ``"x ~ 1"`` fits `DoubleTruncNPMLE` if both limits are given, and else `ProductLimit`.
        ``"x ~ terms"`` fits `IPWCox`, and ``"left + right ~ 1"`` fits `TurnbullNPMLE`.
        With censored rows in `status`, terms go to `ConditionalCox`, and an upper limit without
        terms to `TurnbullNPMLE`; or, if that cannot take the rounding or the survey design, to the
        ``population_curve()`` of `ConditionalCox`.
        With the option `family`, such as ``family="gompertz"``, it is `DoubleTruncParametric`.
        With the option `time`, the left side is another outcome, and the model `IPWGLM`.
        With the option `cause`, it is `CompetingRisks`, with censored rows in `censored` or
        `status`.
    data
    u, v : str, array_like or scalar, optional
        The window of each row, closed by default: a column name, an expression such as ``"v - 8"``,
        or values. None or an infinite value means no limit; NaN is missing.
    model : {"ipw", "conditional"}, optional
        The Cox model: `IPWCox`, or `ConditionalCox`, which lets windows depend on covariates.
    by : str, list of str or array_like, optional
        Fit each group by itself.
    subset : str or array_like of bool, optional
        The rows to use, such as ``"age > 50"``.
    eval_env
    **options
        Each goes to the model or to its ``fit``, whichever takes it.

    Returns
    -------
    results
        The model's results or, with `by`, a `GroupedResults` mapping of them.

    See Also
    --------
    diagnose : Checks a sample, and suggests the call.
    interval_sampling : Makes x, u and v from a registry's dates.

    Examples
    --------
    >>> import dtsurv
    >>> aids = dtsurv.datasets.load("aids")
    >>> results = dtsurv.fit("x ~ 1", u="v - 54", v="v", data=aids)
    >>> round(results.cdf(60), 4)
    0.4266
    """
    table = Table(data, patsy.EvalEnvironment.capture(eval_env, reference=1), options.get("unit"))
    for name in "status", "cause", "family", "time":  # these pick the model, unless they are None
        if options.get(name) is None:
            options.pop(name, None)
    rows = None if subset is None else table.mask(subset, "subset")
    if model is not None:
        check_choice("model", model, _COX_MODELS)
    chosen = _COX_MODELS[model] if model else _pick_model(formula, table, rows, u, v, options)
    is_curve = chosen is ConditionalCox and not (model or parse_terms(split_formula(formula)[1]))
    model_options, fit_options = _route(chosen, options)
    model_options |= {"u": u, "v": v}

    def fit_rows(member: Bools | None) -> Any:
        results = chosen._from_table(formula, table, member, model_options).fit(**fit_options)
        return results.population_curve() if is_curve else results

    if by is None:
        return fit_rows(rows)
    return fit_groups(fit_rows, table, rows, by, options)


def _pick_model(
    formula: str, table: Table, rows: Bools | None, u: Any, v: Any, options: dict[str, Any]
) -> Any:
    response, terms = split_formula(formula)
    if "cause" in options:
        return CompetingRisks
    if "time" in options or not isinstance(options.get("family", ""), str | None):
        return IPWGLM
    if "family" in options:
        return DoubleTruncParametric
    if parse_terms(terms):
        return ConditionalCox if _is_censored(table, rows, options.get("status")) else IPWCox
    if not table.has(response) and len(split_response(response)) == 2:
        return TurnbullNPMLE
    if v is not None and _is_censored(table, rows, options.get("status")):
        is_bounded = np.isfinite(table.column(v, "v", rows).numbers(table.unit)).any()
        if not is_bounded:
            return ProductLimit
        return ConditionalCox if _is_beyond_turnbull(options) else TurnbullNPMLE
    two_limits = u is not None and v is not None
    if two_limits and options.keys() & {"status", "given", "holes"}:
        # These are ProductLimit's, which serves if u or v is infinite throughout.
        limits = table.column(u, "u"), table.column(v, "v")
        two_limits = all(np.isfinite(limit.numbers(table.unit)).any() for limit in limits)
    if two_limits and "status" in options and _suits_turnbull(options):
        return TurnbullNPMLE  # with no row censored, its estimate is the NPMLE
    return DoubleTruncNPMLE if two_limits else ProductLimit


def _suits_turnbull(options: dict[str, Any]) -> bool:
    is_taken = options.keys() <= {*_keywords(TurnbullNPMLE), *_keywords(TurnbullNPMLE.fit)}
    return is_taken and not _is_beyond_turnbull(options)


def _is_beyond_turnbull(options: dict[str, Any]) -> bool:
    """Whether there may be parts of steps, or a sandwich covariance is needed."""
    censored_at = options.get("censored_at")
    in_whole_steps = censored_at is None or (
        is_censoring_word(censored_at) and CENSORED_AT[censored_at] != 1
    )
    is_survey = any(options.get(name) is not None for name in ("survey_weights", "cluster"))
    return is_survey or Grid(options.get("rounding")).has_partial_steps or not in_whole_steps


def _keywords(call: Any) -> list[str]:
    parameters = inspect.signature(call).parameters
    return [name for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY]


def _is_censored(table: Table, rows: Bools | None, status: Any) -> bool:
    if status is None:
        return False
    values = table.column(status, "status", rows).values.dropna()
    return not (values == 1).all()


def _route(model: Any, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split keywords between a model and its ``fit``."""
    for_model, for_fit = _keywords(model), _keywords(model.fit)
    if unknown := [name for name in options if name not in for_model + for_fit]:
        raise TypeError(
            f"{model.__name__}, the model for this call, has no option {unknown[0]!r}. "
            f"{advice_on_option(unknown[0], for_model + for_fit)} {model.__name__} takes "
            f"{', '.join(for_model + for_fit)}."
        )
    return (
        {name: value for name, value in options.items() if name in for_model},
        {name: value for name, value in options.items() if name not in for_model},
    )


def load(fname: str | os.PathLike[str] | IO[bytes]) -> Any:
    """Read results that were written by their ``save`` method, in this or any earlier release.

    The file is a pickle, and a pickle can run code: open only files that you trust.

    Parameters
    ----------
    fname : path or binary file
    """
    return _results.load(Stored, fname)
