"""Life expectancies for given covariates, and differences between them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import DataError
from ..base._expectancy import by_row_and_time, expectancy_frame, read_ages
from ..base._once import once_a_call


class ProfileExpectancy:
    """For results whose curve depends on a profile of covariates."""

    _unit: str | None

    def _time_left(
        self, newdata: Any, ages: Floats, until: float
    ) -> tuple[pd.Index | None, Floats, Floats]:
        """The profiles' labels; the estimates by profile and age; and their gradients, likewise.

        The labels are None if `newdata` is, for a model without covariates.
        """
        raise NotImplementedError

    def _gradient_variances(self, gradients: Floats) -> Floats:
        """The variance that goes with each row of `gradients`."""
        raise NotImplementedError

    @once_a_call
    def life_expectancy(
        self,
        at: Any,
        newdata: Any = None,
        until: Any = None,
        versus: Any = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean time left to those with given covariates whose time exceeds `at`.

        Parameters
        ----------
        at : float or array_like
        newdata : DataFrame, dict or array
            A profile of covariates in each row, with its stratum if the model has strata.
        until : float, optional
            Count no time after this.
        versus : DataFrame, dict or array, optional
            One profile, or one for each row of `newdata`. The estimates are then the differences
            from it, and their errors allow for the fit that both share.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``. There is a row for each profile, or for
            each profile and time if `at` is several.

        Warns
        -----
        DataWarning
            If the answer needs times that lie before or beyond what the model covers.
        """
        ages, end = read_ages(at, until, self._unit)
        index, estimates, gradients = self._time_left(newdata, ages, end)
        most: Floats | None = np.tile(end - ages, len(estimates))
        if versus is not None:
            _, others, their_gradients = self._time_left(versus, ages, end)
            if len(others) not in (1, len(estimates)):
                raise DataError(
                    f"versus has {len(others):,} rows. Pass one, or one for each of the "
                    f"{len(estimates):,} in newdata."
                )
            with np.errstate(invalid="ignore"):
                estimates, gradients, most = estimates - others, gradients - their_gradients, None
        if index is None:
            index = pd.Index(ages, name="at")
        elif np.ndim(at):
            index = by_row_and_time(index, ages, "at")
        known = np.isfinite(estimates := estimates.ravel())
        variances = np.full(len(estimates), np.nan)
        variances[known] = self._gradient_variances(gradients.reshape(len(known), -1)[known])
        return expectancy_frame(estimates, variances, index, alpha, most)
