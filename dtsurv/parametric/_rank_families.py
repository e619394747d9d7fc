"""Rank parametric families by AIC."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
import patsy

from .._engine.common import ConvergenceError
from .._errors import DataError
from .._findings import warn
from .._input.formula._syntax import parse_terms, split_formula
from .._input.sample._intervals import read_times
from .._input.table._table import Table
from ..base._docstrings import documented
from ._parametric import DoubleTruncParametric
from ._time_distributions import SPECIAL
from ._time_families import FAMILIES

_ON_REQUEST = ("makeham", "genpareto")


def usual_families(has_covariates: bool) -> list[str]:
    """The families that are ranked when none are named."""
    usual = [name for name in FAMILIES if name not in _ON_REQUEST]
    return usual if has_covariates else [*usual, *SPECIAL]


@documented
def rank_families(
    formula: str,
    data: Any,
    *,
    families: Sequence[str] | None = None,
    eval_env: int | patsy.EvalEnvironment = 0,
    **options: Any,
) -> pd.DataFrame:
    """Fit several families with `DoubleTruncParametric`, and rank them by AIC.

    A ``sef`` family whose support is the range of the data has in effect two more parameters
    than the AIC counts. Pass `support` to put all families on one footing.

    Parameters
    ----------
    formula, data, eval_env
    families : list of str, optional
        By default all that take the formula, except ``"makeham"``, ``"genpareto"`` and
        ``"spline"``.
    **options
        The keyword arguments of ``DoubleTruncParametric.from_formula``, such as `u` and `v`.

    Returns
    -------
    DataFrame
        A row a family, best first: ``n_params``, ``llf``, ``aic``, ``delta_aic``, ``bic``, and a
        ``note`` with the reason if the family could not be fitted.

    See Also
    --------
    DistributionGOF : Whether the best family fits.

    Examples
    --------
    >>> import dtsurv
    >>> data = dtsurv.simulation.design("cox").sample(500, rng=0)
    >>> dtsurv.rank_families("x ~ z", data, u="u", v="v").index[0]
    'weibull'
    """
    table = Table(data, patsy.EvalEnvironment.capture(eval_env, reference=1), options.get("unit"))
    subset = options.pop("subset", None)
    chosen = None if subset is None else table.mask(subset, "subset")
    (endog, exog), options = DoubleTruncParametric._resolve(formula, table, chosen, options)
    read = read_times(endog, options.pop("right", None), options, exog)
    if hint := read.sample.grid.hint:
        warn("undeclared_rounding", hint)
    of_spline = {name: options.pop(name) for name in ("df", "knots") if name in options}
    if families is None:
        families = usual_families(bool(parse_terms(split_formula(formula)[1])))
    rows: dict[str, tuple[Any, ...]] = {}
    failures = []
    for family in [families] if isinstance(families, str) else families:
        try:
            own = options | of_spline if family == "spline" else options
            fit = DoubleTruncParametric(read, family=family, **own)._maximise()
            rows[family] = fit.df_model, fit.llf, fit.aic, fit.bic, ""
        except (ConvergenceError, DataError) as error:
            failures.append(error)
            note = "no interior maximum" if isinstance(error, ConvergenceError) else str(error)
            rows[family] = None, None, None, None, note
    if len(failures) == len(rows):
        raise failures[0] if failures else ValueError("families is empty")
    ranking = pd.DataFrame(rows.values(), list(rows), ["n_params", "llf", "aic", "bic", "note"])
    ranking.insert(3, "delta_aic", ranking["aic"] - ranking["aic"].min())
    return ranking.astype({"n_params": "Int64"}).sort_values("aic").rename_axis("family")
