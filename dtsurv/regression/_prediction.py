"""Predictions with their standard errors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from ..base._pointwise import normal_quantile


class _Survival:
    """The link from survival to the log of the cumulative hazard."""

    def inverse(self, linear: Floats) -> Floats:
        return np.exp(-np.exp(np.minimum(linear, 700)))

    def inverse_deriv(self, linear: Floats) -> Floats:
        return -self.inverse(linear) * np.exp(np.minimum(linear, 600))


SURVIVAL = _Survival()
_MEAN_COLUMNS = {
    "mean": "predicted",
    "mean_se": "se",
    "mean_ci_lower": "ci_lower",
    "mean_ci_upper": "ci_upper",
}


def linear_se(rows: Floats, cov: Floats) -> Floats:
    """The standard errors of ``rows @ estimates``."""
    return np.sqrt(np.maximum(((rows @ cov) * rows).sum(axis=1), 0))


def _breaks_at_zero(link: Any) -> bool:
    """Whether the inverse of one of statsmodels' links has a pole or a fold at 0."""
    return getattr(link, "power", 1) != 1 or type(link).__name__ == "NegativeBinomial"


class Prediction:
    """Predicted values with intervals, in the shape of statsmodels'; from ``get_prediction``.

    Attributes
    ----------
    row_labels : Index
        What each value is for: a row of the new data, or a row and a time.
    """

    def __init__(self, linear: Floats, se: Floats, labels: pd.Index, link: Any = None) -> None:
        # Intervals are symmetric in `linear`, which `link` takes to the predicted values.
        self._linear, self._se, self._link = linear, se, link
        self.row_labels = labels

    @classmethod
    def _of_linear(
        cls,
        exog: Floats,
        params: Floats,
        cov: Floats,
        labels: pd.Index,
        offset: Floats | float = 0.0,
        link: Any = None,
    ) -> Prediction:
        """From the linear predictor of each row of `exog`."""
        return cls(exog @ params + offset, linear_se(exog, cov), labels, link)

    def _transformed(self, linear: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return linear.copy() if self._link is None else self._link.inverse(linear)

    @property
    def predicted(self) -> Floats:
        """The predicted values."""
        return self._transformed(self._linear)

    @property
    def se(self) -> Floats:
        """Their standard errors."""
        slope = 1.0 if self._link is None else self._link.inverse_deriv(self._linear)
        return self._se * np.abs(slope)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Lower and upper limits of level ``1 - alpha``, in two columns."""
        margin = normal_quantile(alpha) * self._se
        ends = self._linear[:, None] + np.outer(margin, [-1, 1])
        if _breaks_at_zero(self._link):  # the limit is then the mean as 0 is approached
            side = np.sign(self._linear)[:, None]
            ends = side * np.maximum(side * ends, 0.0)
        limits = self._transformed(ends)
        if type(self._link).__name__ == "NegativeBinomial":  # its inverse loses the sign of 0
            limits[ends == 0] = np.inf
        return np.sort(limits, axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, on `row_labels`."""
        lower, upper = self.conf_int(alpha).T
        columns = {"predicted": self.predicted, "se": self.se, "ci_lower": lower, "ci_upper": upper}
        return pd.DataFrame(columns, self.row_labels)

    def __repr__(self) -> str:
        return f"<Prediction: {len(self.row_labels):,} values; see summary_frame()>"


class MeanPrediction(Prediction):
    """A `Prediction` of the population's mean outcome, under statsmodels' names too."""

    @property
    def se(self) -> Floats:
        """The standard errors of the predicted values."""
        if self._link is None or type(self._link).__module__.startswith("statsmodels."):
            return super().se
        # A link of the user's may have inherited the derivative of another inverse.
        below, above = (self._transformed(self._linear + h * self._se) for h in (-1e-4, 1e-4))
        return np.abs(above - below) / 2e-4

    @property
    def predicted_mean(self) -> Floats:
        """Another name for `predicted`."""
        return self.predicted

    @property
    def se_mean(self) -> Floats:
        """Another name for `se`."""
        return self.se

    @property
    def var_pred_mean(self) -> Floats:
        """The square of `se`."""
        return self.se**2

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The four columns of `Prediction`, and the same again under statsmodels' names."""
        frame = super().summary_frame(alpha)
        return frame.assign(
            **{name: frame[same].to_numpy() for name, same in _MEAN_COLUMNS.items()}
        )
