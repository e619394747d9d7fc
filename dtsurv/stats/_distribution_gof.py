"""Test a parametric or given law of the time against its NPMLE."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from .._engine.common import Bools, Floats
from .._engine.maximise import RESAMPLE_TOLERANCE, NoInteriorMaximum
from .._engine.ranks import rank_sample
from .._engine.solver import Refitter
from .._errors import DataError, DataWarning, warn
from .._input._columns import in_unit
from .._input._options import SampleOptions
from .._input._reading import read_sample
from .._input._sample import Sample
from .._input._ties import describe_rounding, warn_of_rounding
from .._weighting._npmle_fit import connected_part, fit_npmle
from ..base._axes import new_axes
from ..base._model import Model
from ..base._resampling import Replicates, Resampling, Statistic, replicate, report_discards
from ..graphics._curves import draw_steps, label_axes
from ..parametric._parametric import DoubleTruncParametric
from ..parametric._parametric_results import DoubleTruncParametricResults
from ..parametric._time_likelihood import TimeLikelihood
from ..parametric._time_maxima import find_maxima
from ._results import HypothesisResults, resampled_table
from ._rounded_times_null import RoundedTimesNull, recorded_distances
from ._time_masses import Masses, fitted_masses, given_masses, inversion_knots, within_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SWEEPS = 10  # the cost of a null sample, in passes over its rows
_FAR = 1e6  # in ranges of the data: an upper limit that leaves out only those who never fail


class DistributionGOF(Model, kind="distribution_gof"):
    r"""Test a fitted or given law of the time against its NPMLE.

    With both cut to the observed range, the statistics are the distances of the NPMLE from the
    law's distribution function,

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
        In place of `family`: a fully specified law, or its CDF.

    See Also
    --------
    DoubleTruncParametric : The fit of a family.
    rank_families : Several families by AIC.

    Notes
    -----
    Every row has had the event, so a Gompertz law with a falling hazard is fitted and tested given
    that it happens.

    With `rounding`, the law is that of the exact time. Null samples are rounded as the data were,
    and the NPMLE is compared with the law of the record. Under "dates", origins are taken to be
    spread evenly over their step.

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
        raise ValueError("the null law is not saved with a model. Build the test again.")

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
        sample, _, notes = connected_part(self._sample, on_failure)
        npmle, times = fit_npmle(sample)[0], sample.ranks.times
        if len(times) < 3:
            raise DataError("the test needs at least 3 distinct times")
        parametric, bounded = None, sample
        if self.family is None:
            masses: Masses = partial(given_masses, self._null)
        else:
            latest = times[-1] + _FAR * np.ptp(times) if self.family == "gompertz" else np.inf
            latest = float(sample.grid.shifted(np.array(latest))) if sample.grid.step else latest
            bounded = sample._replace(v=np.where(np.isinf(sample.v), latest, sample.v))
            model = DoubleTruncParametric(bounded, family=self.family, support=self.support)
            parametric = model._maximise()
            if parametric._is_defective and np.isinf(sample.v).any():
                notes.append(
                    "The fitted hazard falls, so some never have the event. None of them can be "
                    "among these rows: the law was fitted and tested given that it happens."
                )
            masses = partial(fitted_masses, model._law, parametric._eta)
        if sample.grid.step:
            fit = (None, None) if parametric is None else (model._likelihood, parametric._eta)
            null: Statistic = (rounded := RoundedTimesNull(bounded, masses, *fit))
            _refuse_impossible(sample, rounded.impossible(bounded))
            steps = rounded.recorded_cdf(masses, times)
            law, observed, n_rows = steps[1], recorded_distances(npmle.mass, steps), sample.nobs
        else:
            null = exact = _exact_null(bounded, masses, parametric)
            law = within_range(masses, times)
            observed, n_rows = _distances(npmle.mass, law), len(exact.u)

        replicates = replicate(null, options, _SWEEPS * int(n_rows), keep=2)
        notes += report_discards(
            replicates, "had no NPMLE or no parametric fit", "Test on a shorter range of x."
        )
        ties = warn_of_rounding(describe_rounding(sample.name, sample.x, sample), sample)
        if parametric is not None and sample.grid.hint and not ties:
            warn(sample.grid.hint, DataWarning)  # as the family's own fit would
        curves = np.array([times, np.cumsum(npmle.mass), law])
        return DistributionGOFResults(
            self, sample, notes + ties, observed, curves, parametric, replicates
        )


def _refuse_impossible(sample: Sample, is_empty: Bools) -> None:
    if is_empty.any():
        lost = sample.name_rows(is_empty)
        raise DataError(f"the law gives the windows of {lost} no chance, so it is false outright.")


def _exact_null(
    sample: Sample, masses: Masses, parametric: DoubleTruncParametricResults | None
) -> _NullSample:
    order = np.lexsort([sample.v, sample.u])
    rows = np.repeat(order, sample.weight[order].astype(int))
    u, v, likelihood, eta = sample.u[rows], sample.v[rows], None, None
    if parametric is not None:
        model, eta = parametric.model, parametric._eta
        u, v = np.clip(u, *model.support), np.clip(v, *model.support)
        rows, u, v = (values[u < v] for values in (rows, u, v))  # the others fix their times
        ones = np.ones(len(rows))
        likelihood = TimeLikelihood(model._law, ones, u, v, ones > 0, ones, ones[:, None])
    null = _NullSample.of(u, v, sample.ranks.times, masses, likelihood, eta)
    empty = (null.cdf[null.hi] <= null.cdf[null.lo]) & (u < v)
    _refuse_impossible(sample, np.bincount(rows, empty, len(sample)) > 0)
    return null


def _distances(mass: Floats, law: Floats) -> Floats:
    after = np.cumsum(mass) - law
    before = after - mass
    # The integral of the squared gap over each jump of the NPMLE.
    return np.array([max(after.max(), -before.min()), mass @ (before * after + mass**2 / 3)])


@dataclass(frozen=True, eq=False)
class _NullSample:
    """Draws each time by inversion on a grid that holds every limit, and is fine between them."""

    u: Floats
    v: Floats
    knots: Floats
    cdf: Floats
    lo: Floats
    hi: Floats
    masses: Masses
    likelihood: TimeLikelihood | None
    eta: Floats | None

    @classmethod
    def of(cls, u: Floats, v: Floats, times: Floats, masses: Masses, *fit: Any) -> _NullSample:
        knots = inversion_knots(times, u, v)
        lo, hi = np.searchsorted(knots, u), np.searchsorted(knots, v, "right") - 1
        return cls(u, v, knots, within_range(masses, knots), lo, hi, masses, *fit)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        level = rng.uniform(self.cdf[self.lo], self.cdf[self.hi])
        x = np.clip(np.interp(level, self.cdf, self.knots), self.u, self.v)
        ranks, masses = rank_sample(x, self.u, self.v), self.masses
        refitted = Refitter(np.ones(len(ranks.times)))(
            ranks.rank, ranks.lo, ranks.hi, np.ones(len(x))
        )
        if refitted is None:
            return None
        if self.likelihood is not None:
            try:
                likelihood = replace(self.likelihood, x=x)
                eta = find_maxima(likelihood, self.eta, RESAMPLE_TOLERANCE)[0][0]
            except NoInteriorMaximum:
                return None
            masses = partial(fitted_masses, self.likelihood.law, eta)
        return _distances(refitted[0], within_range(masses, ranks.times))


class DistributionGOFResults(HypothesisResults, kind="distribution_gof_results"):
    """The outcome of `DistributionGOF`; `statistic` and `pvalue` are Series over KS and CvM.

    Attributes
    ----------
    parametric : DoubleTruncParametricResults or None
        The fit of the family.
    null_hypothesis : str
    nobs, n_dropped, n_boot, n_discarded : int
    """

    _title = "Goodness of fit of the distribution"
    _is_single = False

    def __init__(
        self,
        model: DistributionGOF,
        sample: Sample,
        notes: list[str],
        observed: Floats,
        curves: Floats,
        parametric: DoubleTruncParametricResults | None,
        replicates: Replicates,
    ) -> None:
        what = "the given law" if model.family is None else f"a law of the {model.family} family"
        table = resampled_table(["KS", "CvM"], observed, replicates)
        super().__init__(
            model,
            sample,
            notes,
            f"within its windows, the time follows {what}.",
            table,
            [],
            replicates,
        )
        self.parametric, self._curves = parametric, curves

    def _further_tables(self) -> list[pd.DataFrame]:
        return (
            [] if self.parametric is None else [self.parametric._parameter_table(0.05).iloc[:, :2]]
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the NPMLE against the law, within the observed range."""
        figure, ax = new_axes(ax)
        times, npmle, law = self._curves
        draw_steps(ax, times, npmle, 0, label="NPMLE")
        style = "steps-post" if self._grid.step else "default"  # the law of a record jumps too
        ax.plot(times, law, "--", color="0.3", lw=1, drawstyle=style, label="Under the null")
        label_axes(ax, self._time_label, "Cumulative probability")
        return figure

    def remove_data(self) -> None:
        """Discard the rows. The tests and their plot remain."""
        super().remove_data()
        if self.parametric is not None:
            self.parametric.remove_data()
