"""A predicted mean, under the names that statsmodels' linear models and GLM give it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._engine.common import Floats
from ._prediction import Prediction

_COLUMNS = {
    "mean": "predicted",
    "mean_se": "se",
    "mean_ci_lower": "ci_lower",
    "mean_ci_upper": "ci_upper",
}


class MeanPrediction(Prediction):
    """A `Prediction` of the population's mean outcome."""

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
        return frame.assign(**{name: frame[same].to_numpy() for name, same in _COLUMNS.items()})
