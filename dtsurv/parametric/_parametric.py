"""Parametric models for a truncated, and perhaps censored, time."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from statsmodels.base.data import handle_data
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools import numdiff

from .._engine.common import Bools, Floats
from .._engine.optimize.maximise import NoInteriorMaximum, jacobian
from .._errors import DataError, check_choice, check_range, refuse_unused
from .._findings import warn
from .._input.formula._identifiability import check_full_rank
from .._input.formula._syntax import split_formula, split_response
from .._input.sample._intervals import read_times
from .._input.sample._options import CensoredSurveyOptions, PerRow
from .._input.table._columns import in_unit
from .._input.table._table import Table
from .._observation._follow_up import halves_survived
from .._observation._recording import Recording, read_growth
from ..base._pointwise import read_points
from ..regression._base import RegressionModel
from ._no_maximum import explain
from ._parametric_results import DoubleTruncParametricResults
from ._profiles import Profiles
from ._recorded_times import FAMILY_NAMES, RecordedTimes
from ._spline import SplineDistribution
from ._time_distributions import SPECIAL, GenParetoDistribution, LocationDistribution
from ._time_families import FAMILIES
from ._time_likelihood import TimeLikelihood
from ._time_maxima import find_maxima


class DoubleTruncParametric(RegressionModel, LikelihoodModel, kind="parametric"):
    r"""A parametric distribution for a truncated time, with or without covariates z.

    For a family with density f, it maximises the probability of the times given their windows,

    .. math:: L = \prod_i \frac{f(x_i \mid z_i)}{P(u_i \le X \le v_i \mid z_i)}.

    A censored or rounded time has the probability of its interval in place of the density.

    It assumes the family, and that the time is independent of its window and of censoring given the
    covariates. It needs no NPMLE. But beyond the windows the curve is the family's extrapolation,
    not evidence.

    Parameters
    ----------
    endog : array_like
        The times x; or with `right`, the left ends of their intervals.
    exog : array_like, optional
        The covariates, with a constant, as in statsmodels. By default a constant.
    family : str
        ``"weibull"``, ``"lognormal"``, ``"loglogistic"``
            ``log x = exog @ coefficients + sigma * error``: accelerated failure time.
        ``"exponential"``, ``"gamma"``
            The log of the mean is linear; the gamma has a ``shape``.
        ``"normal"``
            The mean is linear, with standard deviation ``sigma``.
        ``"gompertz"``
            The hazard is ``exp(exog @ coefficients + slope * x)``: proportional hazards. With a
            negative slope there is a cure fraction, ``sf(inf)``, that never has the event. A window
            with no upper limit holds those rows too, as censored ones.
        ``"makeham"``
            The Gompertz hazard plus a ``constant``, on which the covariates do not act.
        ``"genpareto"``
            ``S = (1 + shape * y / sigma) ** (-1 / shape)`` for the time y since the start of the
            support. Covariates act on the log of ``sigma``. A negative shape gives an endpoint.
        ``"spline"``
            The hazard is ``exp(exog @ coefficients + s(x))`` for a natural cubic spline s.
        ``"sef1"``, ``"sef2"``, ``"sef3"``
            The density is proportional to ``exp(eta1 x + eta2 x**2 + ...)``. No covariates.
    support : (float, float), optional
        The distribution is cut to this range; None leaves an end open. For the ``sef`` families it
        is by default the range of x, and for the spline the range that the windows reach.
    right : array_like, optional
        The right ends, for times known only to lie in ``(left, right]``; the formula
        ``"left + right ~ z"`` sets it. Equal ends are an exact time, and an infinite end is open.
    growth : float
        With ``rounding="dates"``: origins within one step have a density proportional to
        ``exp(growth * t)``, as in an epidemic that grows at this rate for a unit of x.
    df : int, optional
        The spline's parameters besides the intercept, 4 by default; 1 is the Gompertz distribution.
        Its knots are at even quantiles of the event times, from the first to the last.
    knots : array_like, optional
        In place of `df`: the knots between those two.
    status : array_like, optional
        1 or True for an event, 0 or False for a right-censored time.
    u, v, freq_weights, unit, missing

    See Also
    --------
    rank_families : Several families by AIC.
    DistributionGOF : The test of a family.
    ConditionalCox : Hazard ratios with no family.

    References
    ----------
    Dörre, A. and Emura, T. (2019). *Analysis of Doubly Truncated Data: An Introduction*. Springer.

    Goldstein, J. R., Osborne, M., Atherwood, S. and Breen, C. F. (2023). Mortality modeling of
    partially observed cohorts using administrative death records. *Population Research and Policy
    Review*, doi:10.1007/s11113-023-09785-z.

    Examples
    --------
    >>> import dtsurv
    >>> residents = dtsurv.datasets.load("channing")  # ages in months
    >>> options = {"u": "u", "status": "status", "family": "gompertz"}
    >>> results = dtsurv.DoubleTruncParametric.from_formula("x ~ sex", residents, **options).fit()
    >>> print(results.life_expectancy(840, {"sex": ["female", "male"]}).round())
       estimate    se  lower  upper
    0     191.0   8.0  176.0  207.0
    1     161.0  12.0  138.0  187.0
    """

    _saves = "family growth _is_plain _plain_row _support_from_data support _dist=_law"

    # Plain attributes here; in statsmodels they are properties without a setter.
    endog_names: Any = None
    exog_names: Any = None
    k_constant = 1  # a model without an intercept is refused

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        family: str = "weibull",
        support: tuple[float | None, float | None] | None = None,
        right: PerRow = None,
        growth: float = 0,
        df: int | None = None,
        knots: Any = None,
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        check_choice("family", family, FAMILY_NAMES)
        if family != "spline":
            refuse_unused('pass family="spline"', df=df, knots=knots)
        read = read_times(endog, right, options, exog)
        super().__init__(read)
        sample, matrix = read.sample, self._by_row["exog"]
        self.family, self.growth = family, read_growth(growth, sample.grid)
        self._is_plain = matrix.shape[1] == 1 and np.ptp(matrix) == 0
        self._plain_row = matrix[0].copy() if self._is_plain else None
        if family in SPECIAL and not self._is_plain:
            raise DataError(f'{family} takes no covariates: write "x ~ 1", or change the family.')
        times = RecordedTimes(sample, *read.ends(), family)
        self._by_row["event"] = times.left == times.right
        if read.intervals is not None:
            self._by_row |= {"left": times.left, "right": times.right}
        support = in_unit(support, "support", sample.unit)
        self._support_from_data = family not in FAMILIES and support is None
        self.support = times.support(support)
        times.check(self._recording)
        given = check_range("support", support or (None, None))
        if message := self._recording.describe_support(sample.x, *given):
            finding = warn("support_cuts_dates", message)
            if finding not in sample.findings:  # several families may share one sample
                sample.findings.append(finding)
        check_full_rank(Profiles.of(matrix).distinct, self.exog_names)
        inner = None if knots is None else read_points(knots, "knots", sample.unit)
        self._dist = times.distribution(matrix, self.support, df, inner)
        self.exog_names = self._parameter_names()

    def _parameter_names(self) -> list[str]:
        dist, names = self._dist, list(self.exog_names)
        if not isinstance(dist, LocationDistribution):
            return [f"eta{k + 1}" for k in range(SPECIAL[self.family])]
        if isinstance(dist, GenParetoDistribution):
            names[dist.sigma_at] = "sigma"
        names += dist.family.shapes
        if twice := [name for name in names if names.count(name) > 1]:
            raise DataError(f"the family has a parameter {twice[0]!r} too. Rename that column.")
        return names

    @classmethod
    def _resolve(
        cls, formula: str, table: Table, rows: Bools | None, options: dict[str, Any]
    ) -> tuple[list[Any], dict[str, Any]]:
        response, terms = split_formula(formula)
        ends = [response] if table.has(response) else split_response(response)
        if len(ends) == 2:
            if options.get("right") is not None:
                raise ValueError("the right ends are given twice: in the formula and as right=")
            formula, options = f"{ends[0]} ~ {terms}", {**options, "right": ends[1]}
        return super()._resolve(formula, table, rows, options)

    @property
    def knots(self) -> Floats | None:
        """All the knots of a spline, the outer two included; None for another family."""
        return self._dist.knots.copy() if isinstance(self._dist, SplineDistribution) else None

    @property
    def _recording(self) -> Recording:
        return Recording(self._sample.grid, self.growth, self.support, self._sample.is_left_open)

    @cached_property
    def _likelihood(self) -> TimeLikelihood:
        sample, own = self._sample, self._by_row
        return TimeLikelihood(
            self._dist, own.get("left", sample.x), sample.u, sample.v, own["event"], sample.weight,
            own["exog"], own.get("right"), self._recording, halves_survived(sample, own["event"]),
        )  # fmt: skip

    @cached_property
    def data(self) -> Any:
        """The rows as statsmodels holds them, for its tools that take any ``LikelihoodModel``.

        It is made when first used, where statsmodels' constructor would copy every row at once.
        After ``remove_data`` it has the names alone, which tables need.
        """
        if self._stored_sample is None:
            return SimpleNamespace(param_names=self.exog_names)
        endog = self._sample.by_row(self._sample.x, self.endog_names)
        exog = pd.DataFrame(self.exog, endog.index, self._design.names)
        data = handle_data(endog, exog, "none", hasconst=True)
        data.param_names = self.exog_names
        return data

    def loglikeobs(self, params: Any) -> Floats:
        """Each row's log-likelihood at `params`, without its weight."""
        return self._sample.spread(self._terms_at(params))

    def _terms_at(self, params: Any) -> Floats:
        params, dist, likelihood = np.asarray(params, float), self._dist, self._likelihood
        with np.errstate(all="ignore"):
            if isinstance(dist, LocationDistribution):
                terms = likelihood.located_terms(*dist.split(params, likelihood.exog))
                return terms + likelihood.jacobian
            to_raw = np.column_stack([dist.natural(unit) for unit in np.eye(len(params))])
            return likelihood.terms(np.linalg.solve(to_raw, params))

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`, which are in the order of ``exog_names``."""
        return float(self._sample.weight @ self._terms_at(params))

    def _steps(self, params: Any) -> Floats:
        """For differences: a change in each parameter that is small on its own scale."""
        if self.family == "sef1" and np.isinf(self.support).any():
            return 1e-4 * np.abs(np.asarray(params, float))  # there is no distribution beyond 0
        to_eta = np.linalg.inv(jacobian(self._dist.natural, self._dist.start()))
        return 1e-4 / np.abs(to_eta).max(axis=0)

    def score(self, params: Any) -> Floats:
        """The gradient of `loglike`, by central differences."""
        point = np.asarray(params, float)
        return numdiff.approx_fprime(point, self.loglike, self._steps(point), centered=True).ravel()

    def hessian(self, params: Any) -> Floats:
        """The second derivatives of `loglike`, by central differences."""
        return numdiff.approx_hess(np.asarray(params, float), self.loglike, self._steps(params))

    def information(self, params: Any) -> Floats:
        """The observed information, minus `hessian`."""
        return -self.hessian(params)

    def fit(self) -> DoubleTruncParametricResults:
        """Maximise the likelihood by Newton's method, on a scale that is free of the time's unit.

        Returns
        -------
        DoubleTruncParametricResults

        Raises
        ------
        ConvergenceError
            If the likelihood has no interior maximum.

        Warns
        -----
        DataWarning
            If the times look rounded, coarsely enough to matter, and `rounding` was not given.
        """
        if hint := self._sample.grid.hint:
            warn("undeclared_rounding", hint)
        return self._maximise()

    def _maximise(self) -> DoubleTruncParametricResults:
        try:
            (eta, information), *others = find_maxima(self._likelihood)
        except NoInteriorMaximum as error:
            raise explain(self, error) from None
        return DoubleTruncParametricResults(self, eta, information, [other for other, _ in others])
