"""Generalised linear models for any outcome of a sample that was selected on its time."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..._engine.common import Floats
from ..._errors import DataError, check_choice, name_rows, number, refuse_unused
from ..._findings import warn
from ..._input.formula._syntax import split_response
from ..._input.sample._options import CensoredSurveyOptions, PerRow
from ..._input.sample._reading import Input
from ..._input.sample._sample import Sample
from ..._input.table._columns import Column, as_column
from ..._input.table._table import Table
from ..._observation._response import check_outcome
from ..._weighting import _function_bootstrap
from .. import _ipw_weights
from .._base import RegressionResults
from .._prediction import MeanPrediction, Prediction
from . import _outcome
from ._family import GLMFamily, range_of
from ._outcome import OutcomeModel
from ._scoring import Scoring

_SMALLEST_FOR_LOG = 1e-10


class IPWGLM(OutcomeModel, kind="glm"):
    r"""A generalised linear model for an outcome y of a sample that was selected on its time x.

    The population's mean μ of y follows :math:`g(\mu) = \beta' z + \text{offset}`. With h the
    family's variance, and G(t) the probability of being sampled for a time t, the coefficients
    solve

    .. math:: \sum_i \frac{1}{G(x_i)} \frac{y_i - \mu_i}{h(\mu_i) g'(\mu_i)} z_i = 0.

    The standard errors allow for G being estimated, and do not need h to be right.

    It assumes that no time is censored, that the windows are independent of the time, the outcome
    and the covariates, and that they can reach every time. The fit screens that independence: see
    ``window_test`` on the results.

    Parameters
    ----------
    endog : array_like
        The outcomes y: numbers or booleans.
    exog : array_like, optional
        The covariates, with a constant if one is wanted, as in statsmodels. By default a constant.
    time : array_like
        The times x on which the sample was selected.
    family : statsmodels family, optional
        Such as ``sm.families.Binomial()``, with any link. By default Gaussian. A link or a
        ``variance`` of your own is used as statsmodels uses it.
    offset : array_like, optional
        Added to the linear predictor.
    exposure : array_like, optional
        With a log link: its log is added too.
    sampling_prob
    status : array_like, optional
        Checked only: a censored row is an error.

    See Also
    --------
    IPWLinear : When the outcome is the time.
    DoubleTruncNPMLEResults.bootstrap : Standard errors for any other weighted model.

    References
    ----------
    de Uña-Álvarez, J. and Van Keilegom, I. (2021). Efron–Petrosian integrals for doubly truncated
    data with covariates: an asymptotic analysis. *Bernoulli* 27, 249–273.

    Examples
    --------
    Late times are sampled more often, and go with a relapse. Both true coefficients are 0:

    >>> import dtsurv
    >>> import numpy as np
    >>> import statsmodels.api as sm
    >>> rng = np.random.default_rng(0)
    >>> data = dtsurv.simulation.design("interval").sample(2000, rng)
    >>> data = data.assign(dose=rng.normal(size=2000), relapse=rng.random(2000) < data.x)
    >>> options = {"time": "x", "u": "u", "v": "v", "family": sm.families.Binomial()}
    >>> results = dtsurv.IPWGLM.from_formula("relapse ~ dose", data, **options).fit()
    >>> print(results.summary_frame()[["coef", "se"]].round(2))
               coef    se
    Intercept -0.18  0.13
    dose       0.01  0.06
    """

    _saves = "_family _offset_names"
    _screened_name = "covariates or the outcome"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        time: PerRow = None,
        family: Any = None,
        offset: PerRow = None,
        exposure: PerRow = None,
        sampling_prob: PerRow = None,
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        if time is None:
            raise TypeError("time is required: pass the times on which the sample was selected")
        self._family = GLMFamily(family)
        if type(self.family.link).__name__ != "Log":
            refuse_unused("it needs a log link. Use offset", exposure=exposure)
        super().__init__(
            time, exog, options, sampling_prob, absorb_intercept=False, outcome=endog,
            offset=offset, exposure=exposure,
        )  # fmt: skip

    @property
    def family(self) -> Any:
        """The family, as statsmodels' object."""
        return self._family.statsmodels

    @property
    def endog(self) -> Floats:
        """The outcomes of the rows used."""
        return self._sample.spread(self._by_row["response"])

    @classmethod
    def _positional(cls, response: str, terms: str, table: Table) -> list[tuple[str, str]]:
        if not table.has(response) and len(split_response(response)) > 1:
            raise DataError(
                f"IPWGLM takes one outcome, not {response!r}. For successes and failures, give "
                "each a row with its count in freq_weights."
            )
        return [(response, "outcome")]

    def _keep_columns(self, read: Input) -> None:
        self._read_response(read, "outcome")
        sample, y, name = read.sample, self._by_row["response"], type(self.family).__name__
        sample.findings += check_outcome(sample.grid, sample.x, y)
        lo, hi, takes_lo = range_of(self.family)
        if (bad := (y < lo) | (y > hi) | ((y == lo) & (not takes_lo))).any():
            allowed = "from 0 to 1" if hi == 1 else "0 or more" if takes_lo else "positive"
            raise DataError(
                f"{read.columns['outcome']} must be {allowed} for the {name} family, and is not in "
                f"{sample.name_rows(bad)}; the first is {number(y[bad][0])}. Recode it, as in "
                '"I(y == 2) ~ z", or change the family.'
            )
        if type(self.family.link).__name__ == "Log" and 0 < np.abs(y).max() < _SMALLEST_FOR_LOG:
            raise DataError(
                f"{read.columns['outcome']} is below {_SMALLEST_FOR_LOG:g} in every row, and "
                "statsmodels' log link clips means near that size. Multiply it by a power of ten."
            )
        # A Series keeps its name when it is transformed, so only a given name finds new values.
        self._offset_names = {
            role: column.name if column.is_looked_up else None
            for role, column in read.columns.items()
            if role in ("offset", "exposure")
        }
        self._by_row["offset"] = np.zeros(len(sample))
        for role in self._offset_names:
            offset = _offset_of(read.columns[role], role, sample.used_rows, sample.unit)
            self._by_row["offset"] += offset[sample.rows]

    def _scoring(self, basis: Floats, sample: Sample) -> Scoring:
        response, offset = (self._values(name, sample) for name in ("response", "offset"))
        return Scoring(basis, response, offset, self.family, self._family.is_standard)

    def _mean(self, sample: Sample, params: Floats) -> Floats:
        linear = super()._mean(sample, params) + self._values("offset", sample)
        return self.family.link.inverse(linear)

    def _facts(self) -> list[tuple[str, str]]:
        offsets = [(role.capitalize(), name or "yes") for role, name in self._offset_names.items()]
        return [*super()._facts(), *self._family.facts(), *offsets]

    def _screened(self, sample: Sample) -> Floats:
        return np.column_stack([self._values(name, sample) for name in ("exog", "response")])

    def _remedy(self) -> str:
        return (
            "If they depend on a group alone, fit G in each group and pass it as sampling_prob. "
            "If the time is the outcome, use ConditionalCox or DoubleTruncParametric."
        )

    def fit(
        self,
        *,
        cov_type: str = "influence",
        on_failure: str = "raise",
        interval: str = "wald",
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> IPWGLMResults:
        """Estimate G and then the coefficients.

        Parameters
        ----------
        cov_type, on_failure, interval, n_boot, resample, rng, n_jobs, progress

        Returns
        -------
        IPWGLMResults

        Raises
        ------
        ConvergenceError
            If a coefficient is infinite, or some rows' means run to the end of their range.

        Warns
        -----
        AssumptionWarning
            If the windows seem to depend on the covariates or the outcome.
        """
        return self._fit(
            IPWGLMResults, cov_type, on_failure, interval, resample=resample, n_boot=n_boot,
            rng=rng, n_jobs=n_jobs, progress=progress,
        )  # fmt: skip


def _offset_of(column: Column, role: str, used: Any, unit: str | None) -> Floats:
    """What an offset or an exposure adds to the linear predictor; NaN where it is missing."""
    values = column.numbers(unit)
    bad = np.isinf(values) | ((values <= 0) & (role == "exposure"))
    if bad[used].any():
        raise DataError(
            f"{column} must be {'positive and ' if role == 'exposure' else ''}finite, and is not "
            f"in {name_rows(column.values.index[used], bad[used])}. Correct or remove those rows."
        )
    return np.log(np.where(bad, np.nan, values)) if role == "exposure" else values


class IPWGLMResults(RegressionResults, kind="glm_results"):
    """Coefficients corrected for truncation, with statsmodels' inference on them.

    There is no deviance test or AIC: the weighted likelihood is not a likelihood.

    Attributes
    ----------
    nobs, n_dropped, cov_type, effective_nobs, n_boot, n_discarded, existence
    """

    _saves = "_weighting _uncorrected cov_type n_boot n_discarded _error_method"
    _title = "Generalised linear model under truncation"

    uncorrected_params = property(_outcome.uncorrected_params)
    fittedvalues = property(_outcome.fittedvalues)
    df_resid = property(_outcome.df_resid)
    resid_response = property(_outcome.residuals)
    summary = _outcome.summary

    weights = property(_ipw_weights.weights)
    effective_nobs = property(_ipw_weights.effective_nobs)
    existence = property(_ipw_weights.existence)
    window_test = property(_ipw_weights.window_test)
    bootstrap = _function_bootstrap.bootstrap
    _sampling_weights = _ipw_weights.sampling_weights
    remove_data = _ipw_weights.remove_data

    @property
    def df_model(self) -> int:
        """The number of parameters less one, with or without a constant, as in statsmodels' GLM."""
        return len(self._names) - 1

    def get_prediction(
        self, newdata: Any = None, *, which: str = "mean", offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """The population's mean outcome, with standard errors and intervals.

        Parameters
        ----------
        newdata : DataFrame, dict or array, optional
            By default the model's rows.
        which : {"mean", "linear"}
            Intervals for the mean are those of the linear predictor, transformed.
        offset, exposure : array_like, scalar or the name of a column, optional
            For `newdata`, unless the model's were given as names of columns that `newdata` has.

        Returns
        -------
        Prediction
            That of the mean also has the names of statsmodels' GLM: ``predicted_mean``,
            ``se_mean`` and ``var_pred_mean``, and in ``summary_frame`` the columns ``mean``,
            ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.
        """
        check_choice("which", which, ("mean", "linear"))
        model, given = self.model, {"offset": offset, "exposure": exposure}
        exog, frame = self._new_rows(newdata)
        if newdata is None:
            refuse_unused("the model's rows have their own: pass newdata", **given)
            shift = model._sample.spread(model._by_row["offset"])
        else:
            unused = {role: given[role] for role in given if role not in model._offset_names}
            refuse_unused("the model has none", **unused)
            shift = np.zeros(len(frame))
            for role, name in model._offset_names.items():
                values = given[role]
                if isinstance(values, str):
                    name, values = values, None
                if values is None and name is None:
                    raise DataError(f"pass {role}= for newdata: the model's is no plain column.")
                if values is None:
                    values = model._design.read(newdata, [name]).get(name)
                if values is None:
                    raise DataError(f"newdata needs the column {name!r}; or pass {role}=.")
                column = as_column(values, role, frame.index)
                shift += _offset_of(column, role, slice(None), model._design._unit)
        linear = exog, self._estimates, self._cov, frame.index, shift
        if which == "linear":
            return Prediction._of_linear(*linear)
        found = MeanPrediction._of_linear(*linear, model.family.link)
        self._warn_of_impossible(found)
        return found

    def _warn_of_impossible(self, found: Prediction) -> None:
        name, mean = type(self.model.family).__name__, found.predicted
        lo, hi, _ = range_of(self.model.family)
        if (bad := ~((lo <= mean) & (mean <= hi)) & ~np.isnan(found._linear)).any():
            warn(
                "impossible_mean",
                f"the link gives a mean that the {name} family cannot have in "
                f"{name_rows(found.row_labels, bad)}. The model does not reach that far; "
                f"a {'logit' if hi == 1 else 'log'} link would.",
            )

    def predict(
        self, newdata: Any = None, *, which: str = "mean", offset: Any = None, exposure: Any = None
    ) -> pd.Series:
        """The values of `get_prediction`, which describes the arguments."""
        found = self.get_prediction(newdata, which=which, offset=offset, exposure=exposure)
        return pd.Series(found.predicted, found.row_labels, name=self.model.endog_names)
