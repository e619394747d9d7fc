"""Test whether a truncated time depends on a covariate, when its limits do too."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Unpack

import numpy as np

from ..._errors import DataError, check_range, listing
from ..._input.sample._options import SampleOptions
from ..._input.sample._reading import read_input
from ...regression._base import RegressionModel
from ._results import EfronPetrosianResults
from ._slope_estimate import estimate_slope
from ._tau_curve import TauCurve


class EfronPetrosianTest(RegressionModel, kind="efron_petrosian"):
    r"""Test whether x depends on a covariate w when its limits do too, and estimate the slope.

    In a flux-limited survey, x is the log luminosity and w is ``log(1 + redshift)``. The model is

    .. math:: x = k w + y,

    and the null hypothesis is k = 0. Take k w from each x and from both its limits. A pair of
    rows is *comparable* if each y then lies in both windows, and

    .. math:: \tau(k) = \sum \operatorname{sign}((y_i - y_j)(w_i - w_j)) / \sigma

    over those pairs is about standard normal at the true k. Under left or right truncation, σ² is
    the sum of ``(N**2 - 1) / 3`` over the rows, where N rows are at risk at a row's y. Under double
    truncation it is the variance of a U-statistic. The slope solves τ(k) = 0.

    It assumes that rows are independent; that y is independent of w and of the moved limits, so
    that w shifts the distribution of x and does not change its shape; and that every row inside its
    limits had the same probability of being observed. The slope is very sensitive to the last: see
    `EfronPetrosianResults.sensitivity`. If y is exponential, as under a pure power law of
    luminosities, a shift is not identifiable and the data do not determine the slope.

    Parameters
    ----------
    endog
    exog : array_like
        The one covariate, w.
    correct_ties : bool
        Under left or right truncation, whether σ allows for ties in x and w. The published σ does
        not, and ties make it too large; there is a warning if by more than 10%. Under double
        truncation σ always does.

    See Also
    --------
    QuasiIndependenceTest : Whether x depends on its limits.
    ConditionalCox : Hazard ratios for several covariates, when the limits depend on them.
    DoubleTruncParametric : Slopes for several covariates, under a parametric distribution.

    References
    ----------
    Efron, B. and Petrosian, V. (1992). A simple test of independence for truncated data with
    applications to redshift surveys. *The Astrophysical Journal* 399, 345.

    Efron, B. and Petrosian, V. (1999). Nonparametric methods for doubly truncated data. *Journal of
    the American Statistical Association* 94, 824–834.

    Examples
    --------
    The true slope is 1. The limit rises faster, which misleads least squares:

    >>> import dtsurv
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> w = rng.uniform(0, 2, 1000)
    >>> x, u = w + rng.normal(size=1000), 2 * w - 1.5
    >>> x, w, u = x[x >= u], w[x >= u], u[x >= u]
    >>> print(f"{np.polyfit(w, x, 1)[0]:.2f}")
    1.47
    >>> results = dtsurv.EfronPetrosianTest(x, w, u=u).fit()
    >>> round(results.statistic, 2), round(results.slope, 2)
    (4.27, 0.85)
    >>> [round(end, 2) for end in results.conf_int()]
    [0.54, 1.12]
    """

    _saves = "correct_ties"
    _needs_exact_times = (
        "it shifts x by any fraction of a step, so x must be exact. Use ConditionalCox, or "
        "DoubleTruncParametric for a slope."
    )

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        correct_ties: bool = False,
        **options: Unpack[SampleOptions],
    ) -> None:
        if not isinstance(correct_ties, bool | np.bool_):
            raise ValueError(f"correct_ties must be True or False, not {correct_ties!r}")
        read = read_input(endog, options, exog)
        read.sample.require_whole_weights("counting pairs")
        super().__init__(read, absorb_intercept=True)
        if len(self.exog_names) != 1:
            found = f"there are {listing(self.exog_names)}" if self.exog_names else "there is none"
            raise DataError(
                f'EfronPetrosianTest takes one covariate, as in "x ~ w", and {found}. For several, '
                "use ConditionalCox or DoubleTruncParametric."
            )
        self.correct_ties = bool(correct_ties)

    @cached_property
    def _curve(self) -> TauCurve:
        return TauCurve(self._sample, self._by_row["exog"][:, 0], self.correct_ties)

    def fit(self, *, bounds: tuple[float, float] | None = None) -> EfronPetrosianResults:
        """Run the test, and find the slope and its interval.

        Parameters
        ----------
        bounds : (float, float), optional
            The slopes to search. Far from the data's own slope few pairs are comparable, and tau
            fades to 0 in any sample. So by default the search runs between the highest and the
            lowest value of tau if these pass 2.5 and -2.5, and otherwise on until tau has faded.

        Returns
        -------
        EfronPetrosianResults

        Raises
        ------
        DataError
            If w is constant, or no pair is comparable at any slope.

        Warns
        -----
        DataWarning
            If tau has no root or several, or the interval is unbounded or not connected.
        """
        if bounds is not None:
            lo, hi = check_range("bounds", bounds)
            if not -np.inf < lo < hi < np.inf:
                raise ValueError(f"bounds must be two different finite slopes, not {bounds!r}")
            bounds = lo, hi
        return EfronPetrosianResults(self, estimate_slope(self._curve, bounds), bounds)
