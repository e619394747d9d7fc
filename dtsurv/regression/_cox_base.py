"""What the results of both Cox models can do, given coefficients and a baseline hazard."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._curves._follow_up import NEGLIGIBLE, warn_past_follow_up
from .._engine.common import Bools, Floats, Ints
from .._errors import DataError, check_choice, listing, refuse_unused
from .._input._sample import Sample
from .._input._strata import new_strata
from .._observation._follow_up import last_survived
from ..base._pointwise import read_points, shaped_like, steps_taken
from ..base._summary import figure, interval_headers
from ._base import RegressionResults
from ._sensitivity import TailSensitivity, analyse_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CoxResults(RegressionResults):
    """Log hazard ratios, and the survival curves that follow from them."""

    _plots_ratios = True
    # By stratum: the times, and the log cumulative hazard at `_centre` after 0, 1, ... of them.
    _baselines: dict[int, tuple[Floats, Floats]]
    _follow_up_ends: Floats | None  # by stratum; None in files of earlier formats
    _centre: Floats
    _unit: str | None
    _precision: float

    @property
    def hazard_ratios(self) -> pd.Series:
        """``exp(params)``."""
        with np.errstate(over="ignore"):
            return np.exp(self.params)

    @property
    def uncorrected_params(self) -> pd.Series:
        """The coefficients of the ordinary Cox model, which ignores truncation."""
        raise NotImplementedError

    def _refit_beyond(self, beyond: float) -> tuple[Floats, Floats]:
        """The coefficients and their covariance under another tail."""
        raise NotImplementedError

    def sensitivity(
        self, beyond: Sequence[float] = (0, 0.05, 0.1, 0.2, 0.3, 0.5)
    ) -> TailSensitivity:
        """Refit under several assumptions about the times that no window could hold.

        Parameters
        ----------
        beyond : sequence of float
            Chances, at the sample's mean covariates, of a time later than every window.

        Returns
        -------
        TailSensitivity
        """
        return analyse_tail(self._refit_beyond, beyond, self._names, self._title)

    def _drift_tests(self, score: Floats, cov: Floats) -> pd.DataFrame:
        """The score tests of each term and of all."""
        spread, rows = np.sqrt(np.maximum(np.diag(cov), 0)), {}
        if len(self._event_times) < 2:
            raise DataError(
                "proportional hazards cannot be tested: all events are at one time, so no effect "
                "can be seen to change with time."
            )
        if not spread.all() or (np.linalg.eigvalsh(cov / np.outer(spread, spread)) < 1e-12).any():
            raise DataError(
                "proportional hazards cannot be tested: there are too few distinct event times or "
                "clusters for these terms. Test a model with fewer."
            )
        for term, at in {**self.model._design.term_columns(), "GLOBAL": slice(None)}.items():
            statistic, df = score[at] @ np.linalg.solve(cov[at, at], score[at]), len(score[at])
            rows[term] = {"statistic": statistic, "df": df, "pvalue": special.chdtrc(df, statistic)}
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def _event_times(self) -> Floats:
        return np.unique(np.concatenate([times for times, _ in self._baselines.values()]))

    def _keep_follow_up(self, sample: Sample, stratum: Ints, event: Bools) -> None:
        # Without censoring, an event would have been observed as far as the upper limits reach.
        is_complete = np.bincount(stratum, ~event)[stratum] == 0
        reach = np.where(
            is_complete & np.isfinite(sample.v), sample.v, last_survived(sample, event)
        )
        self._follow_up_ends = np.full(stratum.max() + 1, -np.inf)
        np.maximum.at(self._follow_up_ends, stratum, reach)

    def _follow_up(self, stratum: int) -> float:
        """The last time at which a stratum could show an event."""
        times = self._baselines[stratum][0]
        if self._follow_up_ends is not None:
            return times.max(initial=self._follow_up_ends[stratum])
        return times[-1] if len(times) else np.inf

    def _name_stratum(self, stratum: int) -> str:
        labels = self.model._strata
        return "" if labels is None else f" in the stratum {listing(labels[[stratum]])}"

    def _check_follow_up(self, points: Floats, linear: Floats, codes: Ints) -> None:
        """Warn of times past the end of the curves with these centred predictors and strata."""
        ends = {}
        for k in np.unique(codes[codes >= 0]):
            log_cumhaz = linear[codes == k] + self._baselines[k][1][-1]
            if (log_cumhaz < np.log(-np.log(NEGLIGIBLE))).any():
                ends[self._name_stratum(k)] = self._grid.end_of(self._follow_up(k))
        warn_past_follow_up(points, ends, self._precision)

    def _log_cumhaz(self, stratum: int, points: Floats) -> Floats:
        times, levels = self._baselines[stratum]
        return np.where(
            np.isnan(points), np.nan, levels[steps_taken(times, points, self._precision)]
        )

    def baseline_cumhaz(self, t: Any) -> Any:
        """The population's cumulative hazard at `t` when every covariate is zero.

        Returns
        -------
        float, ndarray or DataFrame
            In the shape of `t`; with strata, a frame with a row a time and a column a stratum.
        """
        points, at_zero = read_points(t, "t", self._unit), self._centre @ self._estimates
        # A finite cumulative hazard is too low past the end, however little survival it leaves.
        finite = [k for k, (_, levels) in self._baselines.items() if levels[-1] < np.inf]
        self._check_follow_up(points, np.full(len(finite), -np.inf), np.array(finite, int))
        curves = {k: np.exp(self._log_cumhaz(k, points) - at_zero) for k in self._baselines}
        if self.model._strata is None:
            return shaped_like(t, points, curves[0])
        frame = pd.DataFrame(curves, pd.Index(points, name="t"))
        return frame.set_axis(self.model._strata[list(curves)], axis=1)

    def predict(self, newdata: Any = None, *, which: str = "linear") -> pd.Series:
        """The log hazard ratio of each row against covariates of zero.

        Parameters
        ----------
        newdata : DataFrame, dict or array, optional
            By default the model's rows. A row that lacks a covariate gets NaN.
        which : {"linear", "hazard_ratio"}
        """
        check_choice("which", which, ("linear", "hazard_ratio"))
        exog, frame = self._new_rows(newdata)
        linear = pd.Series(exog @ self._estimates, frame.index, name=which)
        return linear if which == "linear" else np.exp(linear)

    def predict_survival(self, newdata: Any, t: Any = None, *, strata: Any = None) -> pd.DataFrame:
        """The population's survival function for given covariates.

        Parameters
        ----------
        newdata : DataFrame, dict or array
        t : array_like, optional
            By default the observed times.
        strata : array_like or label, optional
            Each row's stratum, if `newdata` lacks the column by which the model was stratified.

        Returns
        -------
        DataFrame
            A row for each row of `newdata`, and a column for each time.
        """
        exog, index, codes = self._profiles(newdata, strata)
        points = self._event_times if t is None else read_points(t, "t", self._unit)
        survival = np.full((len(index), len(points)), np.nan)
        linear = (exog - self._centre) @ self._estimates
        if t is not None:
            self._check_follow_up(points, linear, codes)
        for k in np.unique(codes[codes >= 0]):
            log_cumhaz = linear[codes == k, None] + self._log_cumhaz(k, points)
            survival[codes == k] = np.exp(-np.exp(np.minimum(log_cumhaz, 700)))
        return pd.DataFrame(survival, index, pd.Index(points, name="t"))

    def _profiles(self, newdata: Any, strata: Any) -> tuple[Floats, pd.Index, Ints]:
        """The design matrix, the labels and the strata of the rows for which curves are wanted."""
        if newdata is None:
            raise ValueError("newdata must hold the covariates of the curves that you want")
        named = [name for source in self.model._strata_sources for name in source.columns]
        given = strata if isinstance(strata, list | tuple) else [strata]
        exog, frame = self._new_rows(newdata, [*named, *(k for k in given if isinstance(k, str))])
        return exog, frame.index, self._new_strata(frame, strata)

    def _new_strata(self, frame: pd.DataFrame, strata: Any) -> Ints:
        labels = self.model._strata
        if labels is None:
            refuse_unused("the model has no strata", strata=strata)
            return np.zeros(len(frame), int)
        given = new_strata(self.model._strata_sources, frame, strata)
        codes = labels.get_indexer(pd.Index(given.values, dtype=object, tupleize_cols=False))
        unknown = ~np.isin(codes, list(self._baselines)) & ~given.missing()
        if unknown.any():
            raise DataError(
                f"the fit has no stratum {listing(given.values[unknown].unique())}. "
                f"Use one of {listing(labels[list(self._baselines)], 10)}."
            )
        return codes

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row a coefficient.

        The columns are ``coef``, ``se``, ``z``, ``pvalue``, ``lower``, ``upper``; the same on the
        ratio scale as ``hazard_ratio``, ``hr_lower``, ``hr_upper``; and the ``uncorrected``
        coefficient.
        """
        frame = self._parameter_frame(alpha)
        with np.errstate(over="ignore"):
            frame[["hazard_ratio", "hr_lower", "hr_upper"]] = np.exp(
                frame[["coef", "lower", "upper"]]
            )
        return frame.assign(uncorrected=self.uncorrected_params)

    def _tables(self, alpha: float, **others: pd.Series) -> list[pd.DataFrame]:
        """The summary's coefficients, beside those of `others`, and its hazard ratios."""
        frame, coefficients = self.summary_frame(alpha), self._parameter_table(alpha).iloc[:, :4]
        for name, values in {"uncorrected": frame["uncorrected"], **others}.items():
            coefficients[name if others else f"{name} coef"] = values.map(figure)
        ratios = frame[["hazard_ratio", "hr_lower", "hr_upper"]].map(figure)
        ratios.columns = ["hazard ratio", *interval_headers(alpha)]
        return [coefficients, ratios] if self._names else []

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of the hazard ratios, beside the uncorrected ones."""
        return self._forest(ax, alpha, label="Corrected", uncorrected=self.uncorrected_params)
