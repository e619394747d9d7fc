"""What the regression models and their results share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._findings import Finding
from .._input.formula._strata import StrataSource, strata_sources
from .._input.sample._reading import Input
from .._input.sample._sample import Sample
from ..base._model import Model
from ..base._parameters import INTERVALS, ParameterInference
from ..base._resampling import Replicates, resampling_facts
from ..base._results import Results
from ..base._table_makers import register_with_stargazer
from ..graphics._forest import plot_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COV_TYPES = {"information": "observed information", "influence": "influence function"}


class RegressionModel(Model):
    """A sample with a design matrix.

    Attributes
    ----------
    exog_names : list of str
        The names of the coefficients.
    """

    _saves = "_design exog_names"
    _takes_covariates = True

    def __init__(self, read: Input, absorb_intercept: bool = False) -> None:
        super().__init__(read.sample)
        assert read.covariates is not None
        exog, design = read.covariates.build(read.sample, absorb_intercept)
        read.finish_checks(exog)
        self._design, self.exog_names = design, list(design.names)
        self._by_row = {"exog": exog}

    @property
    def exog(self) -> Floats:
        """The design matrix of the rows used."""
        return self._sample.spread(self._by_row["exog"])

    def _values(self, name: str, sample: Sample) -> Floats:
        """A per-row array for `sample`, which is all or part of the model's own."""
        return self._by_row[name][self._sample.places_of(sample)]

    def _read_strata(self, read: Input) -> None:
        """For a Cox model: keep each row's stratum, the labels, and how new rows get theirs."""
        self._strata: pd.Index | None = None
        self._strata_sources: list[StrataSource] = []
        self._by_row["stratum"] = np.zeros(len(read.sample), np.int64)
        if "strata" in read.columns:
            self._by_row["stratum"], self._strata = read.labels("strata")
            self._strata_sources = strata_sources(read.columns["strata"])

    def _without_data(self) -> Self:
        lean = super()._without_data()
        n_rows = int(self.nobs) if self._stored_sample is None else self._stored_sample.n_rows
        lean._design = self._design.without_rows(n_rows)
        if sources := vars(self).get("_strata_sources"):
            lean._strata_sources = [source.without_rows(n_rows) for source in sources]
        return lean


class RegressionResults(ParameterInference, Results):
    """Coefficients, with predictions for new data and a forest plot."""

    _title: ClassVar[str]
    _plots_ratios: ClassVar[bool] = False

    def __init__(self, model: Any, sample: Sample, findings: Iterable[Finding] = ()) -> None:
        super().__init__(model, sample, findings)
        if sample.survey is not None and sample.survey.n_clusters:
            exog = model._values("exog", sample)
            self._findings += sample.survey.check_terms(sample.weight, exog, model.exog_names)

    def _set_covariance(self, estimates: Floats, cov: Floats, cov_type: str = "influence") -> None:
        self._set_parameters(self.model.exog_names, estimates, cov)
        self.cov_type, self.n_boot, self.n_discarded = cov_type, 0, 0
        self._error_method = _COV_TYPES[cov_type]

    def _set_replicates(self, estimates: Floats, replicates: Replicates, interval: str) -> None:
        self._set_bootstrap_parameters(self.model.exog_names, estimates, replicates.values)
        self.cov_type, self._interval = "bootstrap", interval
        self.n_boot, self.n_discarded = replicates.n_drawn, replicates.n_discarded
        self._error_method = f"{replicates.plan} bootstrap"

    def _covariance_facts(self) -> list[tuple[str, str]]:
        facts = [("Standard errors", self._error_method)]
        if self.n_boot:
            facts.append(("Intervals", INTERVALS[self._interval]))
        return facts + resampling_facts(self.n_boot, self.n_discarded)

    def _by_row_and_term(self, sample: Sample, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(sample.spread(values), sample.index, self._names)

    def _design_info(self) -> Any:
        return self.model._design.info()

    def _new_rows(self, newdata: Any, also: Sequence[str] = ()) -> tuple[Floats, pd.DataFrame]:
        """The design matrix of `newdata`, or of the model's rows, and the data as a frame."""
        if newdata is None:
            return self.model.exog, pd.DataFrame(index=self.model._sample.index)
        frame = self.model._design.read(newdata, also)
        return self.model._design.matrix(frame), frame

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row a coefficient: ``coef``, ``se``, ``z``, ``pvalue``, ``lower`` and ``upper``."""
        return self._parameter_frame(alpha)

    def _brief(self, alpha: float) -> pd.DataFrame:
        return self._parameter_table(alpha).rename_axis("term").reset_index()

    def _forest_rows(self, alpha: float) -> pd.DataFrame:
        return self._parameter_frame(alpha)

    def _forest(self, ax: Axes | None, alpha: float, **style: Any) -> Figure:
        frame = self._forest_rows(alpha)[["coef", "lower", "upper"]]
        quantity = "Hazard ratio" if self._plots_ratios else "Coefficient"
        axis_label = f"{quantity} with {100 * (1 - alpha):g}% interval"
        return plot_forest(frame, axis_label, self._plots_ratios, ax, **style)

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of the coefficients, with intervals of level ``1 - alpha``."""
        return self._forest(ax, alpha)

    def _plot_as_group(
        self, ax: Axes, label: str, place: int, n_groups: int, alpha: float = 0.05
    ) -> None:
        offset = 0.6 * ((place + 0.5) / n_groups - 0.5)
        self._forest(ax, alpha, label=label, offset=offset, color=f"C{place}")


register_with_stargazer(ParameterInference)
