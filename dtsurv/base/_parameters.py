"""Estimated parameters with statsmodels' inference on them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import statsmodels.formula
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

from .._engine.common import Floats
from .._errors import check_choice
from ._pointwise import normal_quantile
from ._summary import figure, interval_headers, pvalue

# The kinds of interval, with their names in a summary. All but the first need the bootstrap.
INTERVALS = {"wald": "Wald", "percentile": "percentile", "bc": "bias-corrected"}


@contextmanager
def _reading_patsy() -> Iterator[None]:
    """Our terms and names are patsy's, and statsmodels 0.15 has no switch but its global one."""
    options = getattr(statsmodels.formula, "options", None)
    if options is None or options.formula_engine == "patsy":
        yield
        return
    chosen, options.formula_engine = options.formula_engine, "patsy"
    try:
        yield
    finally:
        options.formula_engine = chosen


class ParameterInference:
    """Wald inference for a results class; tests are run by statsmodels' own code.

    Attributes
    ----------
    params : Series
        The estimates, by name.
    """

    _saves: ClassVar[str] = "_names _estimates _cov _draws _interval"

    nobs: float
    use_t = False

    def _set_parameters(
        self, names: list[str], estimates: Floats, cov: Floats, draws: Floats | None = None
    ) -> None:
        self._names, self._estimates, self._cov, self._draws = names, estimates, cov, draws
        self._interval = "wald"

    def _set_bootstrap_parameters(self, names: list[str], estimates: Floats, draws: Floats) -> None:
        centred = draws - draws.mean(axis=0)
        self._set_parameters(names, estimates, centred.T @ centred / (len(draws) - 1), draws)

    def _design_info(self) -> Any:
        return None

    @cached_property
    def _statsmodels(self) -> Any:
        # statsmodels 0.14 reads design_info, and 0.15 model_spec.
        names, info = self._names, self._design_info()
        data = SimpleNamespace(
            cov_names=names, param_names=names, xnames=names, design_info=info, model_spec=info
        )
        model = SimpleNamespace(data=data, exog_names=names)
        results = LikelihoodModelResults(model, self._estimates, self._cov)
        results.df_resid = self.df_resid
        return results

    def _labelled(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._names, dtype=float, copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._labelled(self._estimates)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._labelled(np.sqrt(np.diag(self._cov)))

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the z statistics."""
        return 2 * special.ndtr(-self.tvalues.abs())

    @property
    def df_model(self) -> int:
        """The number of parameters."""
        return len(self._names)

    @property
    def df_resid(self) -> float:
        """The number of rows less the number of parameters."""
        return self.nobs - self.df_model

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of `params`; arguments select from it as in statsmodels."""
        if args or kwargs:
            return self._statsmodels.cov_params(*args, **kwargs)
        return pd.DataFrame(self._cov, self._names, self._names, copy=True)

    def conf_int(
        self, alpha: float = 0.05, *, interval: str | None = None, method: str | None = None
    ) -> pd.DataFrame:
        """The ``1 - alpha`` confidence limits, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
        interval : {"wald", "percentile", "bc"}, optional
            By default as chosen in ``fit``. The last two need the bootstrap.
        method : optional
            Another name for `interval`.
        """
        if interval and method:
            raise ValueError("method is another name for interval: pass one of them")
        z, kind = normal_quantile(alpha), interval or method or self._interval
        check_choice("method" if method else "interval", kind, INTERVALS)
        if kind == "wald":
            return pd.DataFrame({0: self.params - z * self.bse, 1: self.params + z * self.bse})
        if self._draws is None:
            raise ValueError(f'{kind} intervals need a fit with cov_type="bootstrap"')
        levels = np.tile([alpha / 2, 1 - alpha / 2], (len(self._names), 1))
        if kind == "bc":  # Efron's: the bias that the resamples show is taken out, not added again
            below = (1 + np.sign(self._estimates - self._draws)).sum(axis=0) / 2
            shift = special.ndtri((below + 0.5) / (len(self._draws) + 1))
            levels = special.ndtr(2 * shift[:, None] + [-z, z])
        # A level p belongs to rank p (B + 1). NumPy's usual rule costs a point of coverage at 200.
        rule: Any = "weibull" if kind == "bc" else "linear"
        limits = [
            np.quantile(*pair, method=rule) for pair in zip(self._draws.T, levels, strict=True)
        ]
        return pd.DataFrame(limits, self._names, [0, 1])

    @_reading_patsy()
    def t_test(self, r_matrix: Any, **options: Any) -> Any:
        """Test linear restrictions one at a time, such as ``"age = 0"``; as in statsmodels."""
        return self._statsmodels.t_test(r_matrix, **options)

    @_reading_patsy()
    def t_test_pairwise(self, term_name: str, **options: Any) -> Any:
        """Compare all pairs of levels of a categorical term; as in statsmodels."""
        if self._design_info() is None:
            raise ValueError("t_test_pairwise needs a model with a categorical term in its formula")
        return self._statsmodels.t_test_pairwise(term_name, **options)

    @_reading_patsy()
    def wald_test(self, r_matrix: Any, *, scalar: bool = True, **options: Any) -> Any:
        """Test linear restrictions jointly; as in statsmodels."""
        return self._statsmodels.wald_test(r_matrix, scalar=scalar, **options)

    @_reading_patsy()
    def wald_test_terms(self, *, scalar: bool = True, **options: Any) -> Any:
        """Test each term of the formula, with all its columns; as in statsmodels."""
        return self._statsmodels.wald_test_terms(scalar=scalar, **options)

    def _parameter_frame(self, alpha: float) -> pd.DataFrame:
        limits = self.conf_int(alpha)
        columns = {"coef": self.params, "se": self.bse, "z": self.tvalues, "pvalue": self.pvalues}
        return pd.DataFrame({**columns, "lower": limits[0], "upper": limits[1]})

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        frame = self._parameter_frame(alpha)
        table = frame.map(figure).assign(z=frame["z"].map("{:.2f}".format))
        table["pvalue"] = frame["pvalue"].map(pvalue)
        return table.set_axis(["coef", "std err", "z", "P>|z|", *interval_headers(alpha)], axis=1)
