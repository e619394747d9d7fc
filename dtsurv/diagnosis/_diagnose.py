"""One call that checks a sample and says what to fit."""

from __future__ import annotations

from typing import Any

import patsy

from .._findings import held_warnings
from .._input.formula._syntax import parse_terms, split_formula
from .._input.sample._reading import read_input
from .._input.table._table import Table
from ..base._docstrings import documented
from ..base._keywords import checks_keywords
from ..base._model import Model
from ..distribution._product_limit import ProductLimit
from ..regression.conditional_cox._model import ConditionalCox
from ..stats.goodness_of_fit._ignorable_bias import IgnorableBiasTest
from ..stats.independence._covariate_truncation import CovariateTruncationTest
from ._advice import CensoredAdviser, UncensoredAdviser
from ._checks import CensoredChecks, UncensoredChecks
from ._diagnosis import Diagnosis


@checks_keywords
@documented
def diagnose(
    formula: str,
    data: Any,
    *,
    u: Any = None,
    v: Any = None,
    status: Any = None,
    censored_at: Any = None,
    closed: str | None = None,
    rounding: str | None = None,
    resolution: Any = None,
    freq_weights: Any = None,
    unit: str | None = None,
    missing: str = "drop",
    n_boot: int | None = None,
    rng: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    eval_env: int | patsy.EvalEnvironment = 0,
) -> Diagnosis:
    """Check a truncated sample, and suggest the call to make next.

    It runs the input checks, `check_existence`, the NPMLE for its weights, `QuasiIndependenceTest`,
    `IgnorableBiasTest` and, given covariates, `CovariateTruncationTest`. If the NPMLE does not
    exist, the checks that need it use the largest connected group.

    With censored rows there is no G to check. It then fits the curve without covariates, looks for
    holes and small risk sets, and runs `QuasiIndependenceTest` if there is no upper limit.

    Every check allows for `rounding`. If it is not given and the times look coarsely rounded, a
    finding says how to choose it.

    Parameters
    ----------
    formula, data, eval_env, u, v
    status, censored_at, closed, rounding, resolution, freq_weights, unit, missing
    n_boot, n_jobs, progress
    rng : int or numpy.random.Generator, optional
        The seed; by default a fixed one, so that the advice is repeatable.

    Returns
    -------
    Diagnosis

    Raises
    ------
    DataError
        If the input checks fail, since nothing else can then be trusted.

    Examples
    --------
    >>> import dtsurv
    >>> print(dtsurv.diagnose("x ~ 1", dtsurv.datasets.load("aids"), u="u", v="v").next_call)
    dtsurv.fit('x ~ 1', data, u='u', v='v')
    """
    table = Table(data, patsy.EvalEnvironment.capture(eval_env, reference=1), unit)
    inputs = {"u": u, "v": v, "status": status, "censored_at": censored_at, "closed": closed}
    inputs |= {"rounding": rounding, "resolution": resolution}
    inputs |= {"freq_weights": freq_weights, "unit": unit, "missing": missing}
    resampling = {"n_boot": n_boot, "rng": rng, "n_jobs": n_jobs, "progress": progress}
    has_covariates = bool(parse_terms(split_formula(formula)[1]))
    reader: Any = ConditionalCox if has_covariates else ProductLimit  # both take status
    (endog, *exog), options = reader._resolve(formula, table, None, inputs)
    read = read_input(endog, options, *exog)
    given = {name: value for name, value in inputs.items() if value is not None}
    if missing == "drop":
        del given["missing"]
    if resolution is not None and not isinstance(resolution, int):
        given["resolution"] = read.sample.grid.step  # a number, even if it came as a duration

    # A status that neither censors nor drops a row can be left out of the advice.
    is_uncensored = read.events().all() and (
        status is None or not read.columns["status"].missing().any()
    )
    model: Model
    if is_uncensored:
        given.pop("status", None)
        given.pop("censored_at", None)
        model = CovariateTruncationTest(read, *exog) if has_covariates else IgnorableBiasTest(read)
    else:
        model = ConditionalCox(read)
    model.formula = formula
    with held_warnings():  # the page says what these would
        checks = UncensoredChecks(model, resampling) if is_uncensored else CensoredChecks(read)
        adviser = UncensoredAdviser if is_uncensored else CensoredAdviser
        call, reason = adviser(formula, read, given, checks).advise()
    return Diagnosis(model, list(checks.found.values()), checks.results, call, reason)
