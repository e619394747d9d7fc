"""Least squares weighted by 1/G."""

from __future__ import annotations

from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from ..._engine.common import Bools
from ..._input.formula._syntax import names_in, split_formula
from ..._input.sample._options import CensoredSurveyOptions, PerRow
from ..._input.sample._reading import Input
from ..._input.table._table import Table
from ..._observation._response import exact_response
from ..._weighting import _function_bootstrap
from .. import _ipw_weights
from .._base import RegressionResults
from .._ipw import CONDITION_INSTEAD
from .._prediction import MeanPrediction, Prediction
from . import _outcome
from ._outcome import OutcomeModel


class IPWLinear(OutcomeModel, kind="linear"):
    r"""Linear regression of a truncated time, or of a function y of it.

    With G(t) the probability of being sampled for a time t, the coefficients minimise

    .. math:: \sum_i \frac{(y_i - \beta' z_i)^2}{G(x_i)}.

    ``"np.log(x) ~ z"`` is the accelerated failure time model. The limits are always those of the
    column inside the response, here x. The standard errors allow for G being estimated.

    It assumes that no time is censored, that the windows are independent of the time and the
    covariates, and that they can reach the whole range of x at every value of the covariates. The
    fit screens their independence of the covariates: see ``window_test`` on the results.

    Parameters
    ----------
    endog : array_like
        The times x.
    exog : array_like, optional
        The covariates, with a constant if one is wanted, as in statsmodels. By default a constant.
    response : array_like, optional
        What to regress, such as ``np.log(x)``; by default x. A formula sets it. Under
        ``rounding="floor"``, x and its logarithm are averaged over each step.
    sampling_prob
    status : array_like, optional
        Checked only: a censored row is an error.

    See Also
    --------
    IPWGLM : For an outcome other than the time.
    DoubleTruncParametric : For censoring, or windows that depend on the covariates.

    References
    ----------
    de Uña-Álvarez, J. and Van Keilegom, I. (2021). Efron–Petrosian integrals for doubly truncated
    data with covariates: an asymptotic analysis. *Bernoulli* 27, 249–273.

    Examples
    --------
    >>> import dtsurv
    >>> data = dtsurv.simulation.design("cox").sample(500, rng=0)
    >>> results = dtsurv.IPWLinear.from_formula("np.log(x) ~ z", data, u="u", v="v").fit()
    >>> results.params.round(1)["z"].item()
    -1.0
    """

    _saves = "_has_constant"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        response: PerRow = None,
        sampling_prob: PerRow = None,
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        super().__init__(
            endog, exog, options, sampling_prob, absorb_intercept=False, response=response
        )

    # Set when the rows are removed. In files that lack it, the names decide.
    _has_constant: bool | None = None

    def _spans_constant(self) -> bool:
        """Whether the terms include a constant, or add up to one as all levels of a factor do."""
        if self._stored_sample is not None:
            basis = np.linalg.qr(self._by_row["exog"])[0]
            return bool(np.allclose(basis @ basis.sum(axis=0), 1, rtol=1e-8))
        if self._has_constant is None:
            return not {"Intercept", "const"}.isdisjoint(self.exog_names)
        return self._has_constant

    def _without_data(self) -> Self:
        lean = super()._without_data()
        lean._has_constant = self._spans_constant()
        return lean

    def _keep_columns(self, read: Input) -> None:
        sample = read.sample
        self._by_row["response"] = sample.x
        if "response" in read.columns:
            self._read_response(read, "response")
        self._by_row["response"], findings = exact_response(
            sample.grid, sample.x, self._by_row["response"]
        )
        sample.findings += findings

    def _remedy(self) -> str:
        call = "(endog, exog"
        if self.formula is not None:
            formula = f"{self._sample.name} ~ {split_formula(self.formula)[1].strip()}"
            call = f".from_formula({formula!r}, data"
        options = '..., family="lognormal"'
        return f"{CONDITION_INSTEAD} dtsurv.DoubleTruncParametric{call}, {options}).fit()"

    @classmethod
    def _from_table(
        cls, formula: str, table: Table, rows: Bools | None, options: dict[str, Any]
    ) -> Self:
        response, terms = split_formula(formula)
        used = set() if table.has(response) else set(filter(table.has, names_in(response)))
        if len(used) != 1:
            return super()._from_table(formula, table, rows, options)
        if options.get("response") is not None:
            raise ValueError("the response is given twice: in the formula and as response=")
        model = super()._from_table(
            f"Q({used.pop()!r}) ~ {terms}", table, rows, {**options, "response": response}
        )
        model.formula = formula
        return model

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
    ) -> IPWLinearResults:
        """Estimate G and then the coefficients.

        Parameters
        ----------
        cov_type, on_failure, interval, n_boot, resample, rng, n_jobs, progress

        Returns
        -------
        IPWLinearResults

        Warns
        -----
        AssumptionWarning
            If the windows seem to depend on the covariates.
        """
        return self._fit(
            IPWLinearResults, cov_type, on_failure, interval, resample=resample, n_boot=n_boot,
            rng=rng, n_jobs=n_jobs, progress=progress,
        )  # fmt: skip


class IPWLinearResults(RegressionResults, kind="linear_results"):
    """Coefficients corrected for truncation, with statsmodels' inference on them.

    Attributes
    ----------
    nobs, n_dropped, cov_type, effective_nobs, n_boot, n_discarded, existence
    """

    _saves = "_weighting _uncorrected cov_type n_boot n_discarded _error_method"
    _title = "Linear regression under truncation"

    uncorrected_params = property(_outcome.uncorrected_params)
    fittedvalues = property(_outcome.fittedvalues)
    df_resid = property(_outcome.df_resid)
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
        """The number of parameters, less one if they span a constant, as in statsmodels' OLS."""
        return len(self._names) - self.model._spans_constant()

    def predict(self, newdata: Any = None) -> pd.Series:
        """The population's mean response for `newdata`, by default for the model's rows."""
        exog, frame = self._new_rows(newdata)
        return pd.Series(exog @ self._estimates, frame.index, name=self.model.endog_names)

    def get_prediction(self, newdata: Any = None) -> Prediction:
        """`predict`, with standard errors and confidence intervals for that mean.

        It has statsmodels' names for the mean too, as in `IPWGLMResults.get_prediction`. There is
        no interval for a new observation, since the model leaves the errors' distribution open.
        """
        exog, frame = self._new_rows(newdata)
        return MeanPrediction._of_linear(exog, self._estimates, self._cov, frame.index)

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`. Their mean is zero only when weighted by 1/G."""
        return _outcome.residuals(self)
