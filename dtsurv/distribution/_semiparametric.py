"""F under a parametric distribution for the windows."""

from __future__ import annotations

from typing import Any, ClassVar, Unpack

from .._curves._resampled import CurveChange, Refits, bootstrap_variance
from .._errors import check_choice, refuse_unused
from .._input.sample._options import SampleOptions
from .._input.sample._reading import read_sample
from .._weighting._window_fit import WindowFit
from .._weighting._window_rounding import place_windows
from .._weighting._window_weights import WindowWeights
from ..base._model import Model
from ..base._resampling import Resampling
from ._semiparametric_results import DoubleTruncSemiparametricResults

_SWEEPS = 10  # the cost of a refit, in passes over the rows


class WindowDistributionModel(Model):
    """A sample with a parametric distribution for its windows."""

    _saves = "_dist=_law"
    _counts_rows: ClassVar[bool] = False

    def __init__(
        self,
        endog: Any,
        *,
        family: Any = "beta",
        support: tuple[float | None, float | None] | None = None,
        **options: Unpack[SampleOptions],
    ) -> None:
        super().__init__(read_sample(endog, options))
        if self._counts_rows:
            self._sample.require_whole_weights("drawing samples")
        self._dist = place_windows(family, support, self._sample)

    @property
    def exog_names(self) -> list[str]:
        """The names of the distribution's free parameters."""
        return self._dist.names


class DoubleTruncSemiparametric(WindowDistributionModel, kind="semiparametric"):
    r"""The distribution F of a truncated time, when its windows follow a parametric distribution.

    The windows have a density k with parameters θ, which give the probability G(t) that a window
    holds the time t. θ maximises the probability of the windows given the times,

    .. math:: L(\theta) = \prod_i \frac{k_\theta(u_i, v_i)}{G_\theta(x_i)},

    and F is the ECDF with each row weighted by 1/G.

    It assumes that x is independent of its window and is not censored. It is steadier than the
    NPMLE and exists where that does not, but is biased if the distribution is wrong. The
    distribution is continuous, so pass `rounding` unless the limits are recorded very finely.

    Parameters
    ----------
    endog, u, v, freq_weights, unit, missing
    family : {"beta", "uniform"} or an object from `dtsurv.families`
        A name gives the distribution of u for windows of one width, or of the only limit there is.
    support : (float, float), optional
        The range of that limit in the population. By default it is taken from the data.

    See Also
    --------
    TruncationGOF : The test of the distribution.
    DoubleTruncNPMLE : With no distribution for the windows.

    Notes
    -----
    With `rounding`, the distribution and its support are those of the exact limits. A recorded
    limit represents the step that starts at it, but under "dates" u represents the step that ends
    at it, so the exact window is a step longer than ``v - u``. G and K are those of the records.

    Under "floor" the time's density within a step is a straight line, whose slope comes from the
    steps beside it. A common width that is no whole number of steps is recorded as two, one step
    apart, and is estimated as ``width``.

    References
    ----------
    Moreira, C. and de Uña-Álvarez, J. (2010). A semiparametric estimator of survival for doubly
    truncated data. *Statistics in Medicine* 29, 3147–3159.

    Examples
    --------
    >>> import dtsurv
    >>> aids = dtsurv.datasets.load("aids")
    >>> model = dtsurv.DoubleTruncSemiparametric(aids.x, u=aids.u, v=aids.v, support=(-54, 48))
    >>> results = model.fit()
    >>> results.params.round(2).to_dict(), round(results.cdf(36), 2)
    ({'a': 1.22, 'b': 3.19}, 0.17)
    """

    def fit(
        self,
        *,
        cov_type: str = "information",
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DoubleTruncSemiparametricResults:
        """Maximise the likelihood of the windows given the times, and weight each row by 1/G.

        Parameters
        ----------
        cov_type : {"information", "bootstrap"}
            Both allow for the error in the distribution's parameters.
        resample, n_boot, rng, n_jobs, progress

        Returns
        -------
        DoubleTruncSemiparametricResults

        Raises
        ------
        ConvergenceError
            If a parameter runs to a boundary.
        """
        check_choice("cov_type", cov_type, ("information", "bootstrap"))
        resampling: dict[str, Any] = {"resample": resample, "n_boot": n_boot, "rng": rng}
        resampling |= {"n_jobs": n_jobs, "progress": progress}
        if cov_type == "information":
            refuse_unused('pass cov_type="bootstrap"', **resampling)
            return DoubleTruncSemiparametricResults(self, WindowFit(self._dist, self._sample), None)
        options = Resampling.read(("simple", "weighted"), **resampling)
        fit = WindowFit(self._dist, self._sample)
        weights = WindowWeights(fit)
        rows = weights.bootstrap(options.plan, [], [])
        resampled = bootstrap_variance(
            Refits(options.plan, rows.cases, weights.reweigher(rows.rows).masses, _SWEEPS),
            CurveChange(self._sample.ranks.times, fit.mass),
            options,
            n_params=len(fit.eta),
            cause="had parameters on a boundary",
            remedy="Choose a simpler family.",
        )
        return DoubleTruncSemiparametricResults(self, fit, resampled)
