"""The nonparametric maximum likelihood estimator under double truncation."""

from __future__ import annotations

from typing import Any, Unpack

from .._curves._resampled import CurveChange, bootstrap_variance, jackknife_variance
from .._engine.npmle.solver import MAX_ITERATIONS, TOLERANCE
from .._errors import DataError, check_choice, check_range, check_whole, number, refuse_unused
from .._findings import Finding
from .._input.sample._given import condition_notes, window_reach
from .._input.sample._options import CensoredSurveyOptions
from .._input.sample._reading import read_input
from .._input.sample._sample import Sample
from .._input.table._columns import in_unit
from .._weighting._npmle_fit import connected_part, fit_npmle
from ..base._model import Model
from ..base._resampling import Resampling
from ._npmle_results import DoubleTruncNPMLEResults


class DoubleTruncNPMLE(Model, kind="npmle"):
    r"""The distribution F of a time x that is sampled only when ``u <= x <= v``.

    This is the nonparametric maximum likelihood estimator. It puts a mass f on each observed time,
    so as to maximise the probability of the times given their windows,

    .. math:: L = \prod_i \frac{f(x_i)}{P(u_i \le X \le v_i)}.

    That is the ECDF with each row weighted by 1/G, where G(t) is the probability of being sampled
    for a time t. G is estimated along with F.

    It assumes that x is independent of its window and is not censored. It covers only the range
    that the windows reach, and exists only if they connect the sample; if not, the fit raises.

    Parameters
    ----------
    endog, u, v, freq_weights
    within : (float, float), optional
        Estimate the distribution given ``lo <= x <= hi``, from the rows in that range. Either
        end may be None.
    status : array_like, optional
        Checked only: a censored row is an error.

    See Also
    --------
    DoubleTruncSemiparametric : Steadier, given a distribution for the windows.
    DoubleTruncParametric : Given a distribution for the time; it needs no connected sample.
    IgnorableBiasTest : Whether any correction is needed.
    check_existence : Whether the estimate exists.

    References
    ----------
    Efron, B. and Petrosian, V. (1999). Nonparametric methods for doubly truncated data. *Journal of
    the American Statistical Association* 94, 824–834.

    Emura, T., Konno, Y. and Michimae, H. (2015). Statistical inference based on the nonparametric
    maximum likelihood estimator under double-truncation. *Lifetime Data Analysis* 21, 397–418.

    Xiao, J. and Hudgens, M. G. (2019). On nonparametric maximum likelihood estimation with double
    truncation. *Biometrika* 106, 989–996.

    Examples
    --------
    The example of Efron and Petrosian (1999):

    >>> import dtsurv
    >>> x = [0.75, 1.05, 1.25, 1.5, 2.25, 2.4, 2.5]
    >>> u = [0.4, 0.3, 0.8, 0.0, 1.3, 1.1, 2.3]
    >>> v = [2.0, 1.4, 1.8, 2.3, 2.6, 3.0, 3.4]
    >>> results = dtsurv.DoubleTruncNPMLE(x, u=u, v=v).fit()
    >>> round(results.cdf(1.5), 4), results.quantile(0.5)
    (0.4035, 2.25)
    """

    _saves = "within"

    def __init__(
        self,
        endog: Any,
        *,
        within: tuple[float | None, float | None] | None = None,
        **options: Unpack[CensoredSurveyOptions],
    ) -> None:
        read = read_input(endog, options)
        read.refuse_censoring(type(self).__name__, "TurnbullNPMLE and DoubleTruncParametric")
        sample = read.sample
        within = in_unit(within, "within", sample.unit)
        self.within = None if within is None else check_range("within", within)
        if self.within is not None:
            inside = sample.between(*self.within)
            if not inside.any():
                raise DataError(
                    f"no row has {sample.name} within {within}: it runs from "
                    f"{number(sample.x.min())} to {number(sample.x.max())}. Widen the range."
                )
            sample = sample.take(inside, "outside the range")
        super().__init__(sample)

    def fit(
        self,
        *,
        method: str = "newton",
        cov_type: str = "information",
        on_failure: str = "raise",
        tol: float = TOLERANCE,
        maxiter: int | None = None,
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DoubleTruncNPMLEResults:
        """Maximise the likelihood.

        Parameters
        ----------
        method : {"newton", "self_consistency"}
            Both reach the same maximum; the second, the iteration of the literature, is slower.
            Resamples always use Newton's method.
        cov_type : {"information", "bootstrap", "jackknife"}
            The source of standard errors. The jackknife refits once for each distinct row, or for
            each cluster.
        on_failure : {"raise", "largest_component"}
            If the NPMLE does not exist or is not unique: raise, or estimate the distribution
            conditional on the largest connected group of rows.
        tol : float
            The largest score, relative to its count, at which to stop.
        maxiter : int, optional
            By default 200 Newton steps, or a million self-consistency sweeps. It and `tol` hold
            for each resample too, and one that does not converge is discarded and counted.
        n_boot
        resample : {"simple", "obvious", "weighted"}, optional
            Draw rows with replacement (the default); draw x from F and windows from K; or give
            rows exponential weights, which never loses a resample.
        rng, n_jobs, progress

        Returns
        -------
        DoubleTruncNPMLEResults

        Raises
        ------
        ExistenceError
            If the NPMLE does not exist or is not unique.
        ConvergenceError
            If the solver stops short of the maximum.
        """
        check_choice("method", method, MAX_ITERATIONS)
        check_choice("cov_type", cov_type, ("information", "bootstrap", "jackknife"))
        if not 0 < tol <= 1e-4:
            raise ValueError(f"tol must be above 0 and at most 1e-4, not {tol!r}")
        maxiter = None if maxiter is None else check_whole("maxiter", maxiter, 1)
        if cov_type != "bootstrap":
            refuse_unused('pass cov_type="bootstrap"', n_boot=n_boot, resample=resample, rng=rng)
        if cov_type == "information":
            refuse_unused("nothing is resampled", n_jobs=n_jobs, progress=progress)
        plans = ("simple", "obvious", "weighted")
        options = Resampling.read(plans, resample, n_boot, rng, n_jobs, progress)

        survey = self._sample.survey
        if cov_type == "jackknife" and not (survey and survey.n_clusters):
            self._sample.require_whole_weights("the jackknife", 'Use cov_type="information".')

        sample, existence, findings = connected_part(self._sample, on_failure)
        if self.within is not None:
            reach = window_reach(self._sample.u, self._sample.v)
            condition = condition_notes(
                sample.name, self.within, reach, closed=True, left_open=sample.is_left_open
            )
            findings = [*condition, *findings]
        fit, solution = fit_npmle(sample, method, float(tol), maxiter)
        resampled = None
        if cov_type != "information":
            source = fit.bootstrap(options.plan, float(tol), maxiter)
            change = CurveChange(sample.ranks.times, fit.mass)
            variance = bootstrap_variance if cov_type == "bootstrap" else jackknife_variance
            resampled = variance(source, change, options)
        return DoubleTruncNPMLEResults(self, fit, solution, method, existence, findings, resampled)


def fit_plain_npmle(
    sample: Sample, on_failure: str
) -> tuple[DoubleTruncNPMLEResults, list[Finding]]:
    """The default fit of a sample that a test has read, and the findings on its existence."""
    results = DoubleTruncNPMLE(sample).fit(on_failure=on_failure)
    existence = results.existence
    return results, [] if existence.status == "unique" else [existence._condition()]
