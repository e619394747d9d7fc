"""Parametric distributions for the windows, for `DoubleTruncSemiparametric` and `TruncationGOF`.

Examples
--------
>>> from scipy import stats
>>> from dtsurv.families import IndependentLimits, IntervalSampling, Law
>>> births = IntervalSampling(Law(stats.beta, support=(-54, 48)))
>>> limits = IndependentLimits(u=Law(stats.beta, (0, 0.5), b=1), v=stats.norm)
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from scipy import stats

from ._errors import check_range
from .base._storage import Stored

__all__ = ["IndependentLimits", "IntervalSampling", "Law"]


class Law(Stored, kind="law"):
    """A SciPy distribution for a truncation limit, with some of its parameters fixed.

    Parameters
    ----------
    distribution : scipy.stats.rv_continuous
        Such as ``scipy.stats.beta``. A frozen one, such as ``beta(2, 3)``, has nothing to fit.
    support : (float, float), optional
        The range of the limit; either end may be None. Where the distribution has a finite end,
        this places it, and so settles ``loc`` (and ``scale`` if both ends are finite); by default
        it is then taken from the data. Where it has none, the distribution is cut off there.
    start : mapping, optional
        Starting values by name, in place of 1 for shapes and the data's centre and spread.
    **fixed : float
        Parameters to hold, by their SciPy names. All others are estimated.

    Notes
    -----
    Where shapes are the ends themselves (``truncnorm``, ``truncexpon``, ``truncpareto``,
    ``loguniform``), the support places those ends too. It settles ``loc`` and ``scale`` or, if
    they are fixed, the shapes.

    An end that is a function of the shapes (``genextreme``, ``genpareto``) is estimated with them,
    and the support cuts the distribution. That needs a density that fades into the end faster than
    in a straight line, and a fit that finds otherwise raises. If the shapes in `start` or `fixed`
    give such an abrupt end, it is placed by the support instead.
    """

    _saves = "_shapes _source _support _fixed _start"

    def __init__(
        self,
        distribution: Any,
        support: tuple[float | None, float | None] | None = None,
        *,
        start: Mapping[str, float] | None = None,
        **fixed: float,
    ) -> None:
        frozen, distribution = distribution, getattr(distribution, "dist", distribution)
        if not isinstance(distribution, stats.rv_continuous):
            raise TypeError(
                "a Law needs a continuous SciPy distribution such as scipy.stats.beta, "
                f"not {distribution!r}"
            )
        self._shapes = (distribution.shapes or "").replace(",", " ").split()
        names = [*self._shapes, "loc", "scale"]
        if frozen is not distribution:
            given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
            fixed = {"loc": 0.0, "scale": 1.0, **given, **fixed}
        if unknown := [name for name in [*fixed, *(start or {})] if name not in names]:
            raise ValueError(
                f"{distribution.name} has no parameter {unknown[0]!r}; it has {', '.join(names)}"
            )
        # SciPy's own are kept by name, since their pickles depend on its version.
        is_scipys = type(getattr(stats, str(distribution.name), None)) is type(distribution)
        self._source = distribution.name if is_scipys else distribution
        self._support = None if support is None else check_range("support", support)
        self._fixed = {name: float(value) for name, value in fixed.items()}
        self._start = {name: float(value) for name, value in (start or {}).items()}

    @property
    def _distribution(self) -> Any:
        return getattr(stats, self._source) if isinstance(self._source, str) else self._source

    def __repr__(self) -> str:
        held = ", ".join(f"{name}={value:g}" for name, value in self._fixed.items())
        return self._distribution.name + (f"({held})" if held else "")


def _as_dist(dist: Any) -> Law:
    return dist if isinstance(dist, Law) else Law(dist)


class IntervalSampling(Stored, kind="interval_sampling"):
    """Windows of one width, read from the data, with a distribution for their lower limit.

    Parameters
    ----------
    u : Law or SciPy distribution
    """

    _saves = "_dists=_laws"

    def __init__(self, u: Any) -> None:
        self._dists = {"u": _as_dist(u)}

    def __repr__(self) -> str:
        return f"IntervalSampling({self._dists['u']})"


class IndependentLimits(Stored, kind="independent_limits"):
    """Limits that are independent of each other in the population.

    Parameters
    ----------
    u, v : Law or SciPy distribution, optional
        Leave one out for one-sided truncation.
    """

    _saves = "_dists=_laws"

    def __init__(self, u: Any = None, v: Any = None) -> None:
        self._dists = {
            name: _as_dist(dist) for name, dist in (("u", u), ("v", v)) if dist is not None
        }
        if not self._dists:
            raise ValueError("IndependentLimits needs a distribution for u, for v, or for both")

    def __repr__(self) -> str:
        return f"IndependentLimits({', '.join(f'{k}={dist}' for k, dist in self._dists.items())})"
