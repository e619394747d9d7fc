"""Test a parametric or given distribution of the time against its NPMLE."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ..._engine.common import Floats
from ..._errors import DataError
from ..._findings import Finding, warn
from ..._input.sample._options import SampleOptions
from ..._input.sample._reading import read_sample
from ..._input.sample._sample import Sample
from ..._input.sample._ties import describe_rounding, warn_of_rounding
from ..._input.table._columns import in_unit
from ..._weighting._npmle_fit import connected_part, fit_npmle
from ...base._axes import new_axes
from ...base._model import Model
from ...base._resampling import Resampling, replicate, report_discards
from ...graphics._curves import draw_steps, label_axes
from ...parametric._parametric import DoubleTruncParametric
from ...parametric._parametric_results import DoubleTruncParametricResults
from .._results import NULL_STYLE, HypothesisResults, Outcome, resampled
from ._rounded_times_null import RoundedTimesNull
from ._times_null import ExactTimesNull, Masses, distances, fitted_masses, given_masses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SWEEPS = 10  # the cost of a null sample, in passes over its rows
_FAR = 1e6  # in ranges of the data: an upper limit that leaves out only the cure fraction
_LEGEND = Finding("legend", "KS: Kolmogorov-Smirnov; CvM: Cramér-von Mises.")
_CURE_FRACTION = Finding(
    "cure_fraction",
    "The fitted hazard falls, so some never have the event (a cure fraction). None of them can be "
    "among these rows: the distribution was fitted and tested given that it happens.",
)


class DistributionGOF(Model, kind="distribution_gof"):
    r"""Test a fitted or given distribution of the time against its NPMLE.

    With both cut to the observed range, the statistics are the distances of the NPMLE from the
    null's distribution function,

    .. math:: \mathrm{KS} = \max_t |\hat F(t) - F_0(t)|, \qquad
       \mathrm{CvM} = \int (\hat F - F_0)^2 \, d\hat F.

    The integral runs through each jump. Null samples keep every window and draw a new time inside
    it, and both estimates are then refitted. It assumes that x is independent of its window and is
    not censored, and that the windows connect the sample.

    Parameters
    ----------
    endog, u, v, freq_weights, unit, missing
    family : str, optional
        One of the families of `DoubleTruncParametric`, to be fitted and tested.
    support : (float, float), optional
        The range to which that family is cut; None leaves an end open.
    null : SciPy distribution or callable, optional
        In place of `family`: a fully specified distribution, or its CDF.

    See Also
    --------
    DoubleTruncParametric : The fit of a family.
    rank_families : Several families by AIC.

    Notes
    -----
    Every row has had the event, so a Gompertz distribution with a falling hazard is fitted and
    tested given that it happens.

    With `rounding`, the distribution is that of the exact time. Null samples are rounded as the
    data were, and the NPMLE is compared with the distribution of the record. Under "dates", origins
    are taken to be spread evenly over their step.

    References
    ----------
    Emura, T., Konno, Y. and Michimae, H. (2015). Statistical inference based on the nonparametric
    maximum likelihood estimator under double-truncation. *Lifetime Data Analysis* 21, 397–418.

    Dörre, A. and Emura, T. (2019). *Analysis of Doubly Truncated Data: An Introduction*. Springer.

    Examples
    --------
    These times are Weibull, and not exponential:

    >>> import dtsurv
    >>> from scipy import stats
    >>> from dtsurv.simulation import Design
    >>> data = Design(stats.weibull_min(2), u=stats.uniform(-2, 3), width=2).sample(1000, rng=0)
    >>> test = dtsurv.DistributionGOF(data.x, u=data.u, v=data.v, family="exponential")
    >>> test.fit(n_boot=99, rng=0).pvalue.round(2).to_dict()
    {'KS': 0.01, 'CvM': 0.01}
    """

    _saves = "family support"

    def __init__(
        self,
        endog: Any,
        *,
        family: str | None = None,
        support: tuple[float | None, float | None] | None = None,
        null: Any = None,
        **options: Unpack[SampleOptions],
    ) -> None:
        if (family is None) == (null is None) or (null is not None and support is not None):
            raise ValueError("give either family, with or without support, or null")
        super().__init__(read_sample(endog, options))
        self._sample.require_whole_weights("drawing samples")
        self.family, self.support = family, in_unit(support, "support", self._sample.unit)
        # A function need not be picklable, and only fit() uses it.
        vars(self)["_null"] = getattr(null, "cdf", null)

    @cached_property
    def _null(self) -> Any:
        raise ValueError("the null distribution is not saved with a model. Build the test again.")

    def fit(
        self,
        *,
        on_failure: str = "raise",
        n_boot: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DistributionGOFResults:
        """Run the tests.

        Parameters
        ----------
        on_failure, n_boot, rng, n_jobs, progress

        Returns
        -------
        DistributionGOFResults
        """
        options = Resampling.read(("parametric",), None, n_boot, rng, n_jobs, progress)
        sample, _, findings = connected_part(self._sample, on_failure)
        npmle, times = fit_npmle(sample)[0], sample.ranks.times
        if len(times) < 3:
            raise DataError("the test needs at least 3 distinct times")
        parametric, likelihood, eta, bounded = None, None, None, sample
        if self.family is None:
            masses: Masses = partial(given_masses, self._null)
        else:
            latest = times[-1] + _FAR * np.ptp(times) if self.family == "gompertz" else np.inf
            latest = float(sample.grid.shifted(np.array(latest))) if sample.grid.step else latest
            bounded = sample._replace(v=np.where(np.isinf(sample.v), latest, sample.v))
            model = DoubleTruncParametric(bounded, family=self.family, support=self.support)
            parametric = model._maximise()
            if parametric._fitted.is_defective and np.isinf(sample.v).any():
                findings.append(_CURE_FRACTION)
            likelihood, eta = model._likelihood, parametric._eta
            masses = partial(fitted_masses, model._dist, eta)
        source = RoundedTimesNull if sample.grid.step else ExactTimesNull
        null = source(bounded, masses, likelihood, eta)
        before, at = null.cdf_around(masses, times)
        replicates = replicate(null, options, _SWEEPS * null.n_rows, keep=2)
        findings += report_discards(
            replicates, "had no NPMLE or no parametric fit", "Test on a shorter range of x."
        )
        ties = warn_of_rounding(describe_rounding(sample.name, sample.x, sample), sample)
        if parametric is not None and sample.grid.hint and not ties:
            warn("undeclared_rounding", sample.grid.hint)  # as the family's own fit would
        observed = distances(npmle.mass, before, at)
        outcome = resampled(["KS", "CvM"], observed, replicates, [_LEGEND, *findings, *ties])
        curves = np.array([times, np.cumsum(npmle.mass), at])
        return DistributionGOFResults(self, sample, curves, parametric, outcome)


class DistributionGOFResults(HypothesisResults, kind="distribution_gof_results"):
    """The outcome of `DistributionGOF`; `statistic` and `pvalue` are Series over KS and CvM.

    Attributes
    ----------
    parametric : DoubleTruncParametricResults or None
        The fit of the family.
    null_hypothesis : str
    nobs, n_dropped, n_boot, n_discarded : int
    """

    _saves = "parametric _curves"
    _title = "Goodness of fit of the distribution"
    _is_single = False

    def __init__(
        self,
        model: DistributionGOF,
        sample: Sample,
        curves: Floats,
        parametric: DoubleTruncParametricResults | None,
        outcome: Outcome,
    ) -> None:
        what = "given distribution" if model.family is None else f"{model.family} family"
        null = f"within its windows, the time follows the {what}."
        super().__init__(model, sample, null, outcome)
        self.parametric, self._curves = parametric, curves

    def _further_tables(self) -> list[pd.DataFrame]:
        fit = self.parametric
        return [] if fit is None else [fit._parameter_table(0.05).iloc[:, :2]]

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the NPMLE against the distribution, within the observed range."""
        figure, ax = new_axes(ax)
        times, npmle, dist = self._curves
        draw_steps(ax, times, npmle, 0, label="NPMLE")
        style = "steps-post" if self._grid.step else "default"  # the CDF of a record jumps too
        ax.plot(times, dist, drawstyle=style, **NULL_STYLE)
        label_axes(ax, self._time_label, "Cumulative probability")
        return figure
