"""The simulation designs of the papers that dtsurv implements."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, stats

from .._errors import check_choice
from ._sampler import Design


def design(name: str, **parameters: Any) -> Design:
    """A design from the literature.

    Parameters
    ----------
    name : str
        With its parameters and their defaults:

        ``"interval"`` (``rho=0.5, width=0.25``)
            Uniform x and ``u = (1 + width) Z**rho - width`` for a uniform Z; G is flat at
            ``rho=1``. The timing design of de Uña-Álvarez (2020a), and Model 1 of 2023.
        ``"independent"`` (``rho=1, shift=1``)
            Uniform x, uniform u on ``(-shift, 1)`` and ``v = shift (Z**-rho - 1)``; G is flat at
            ``rho=1``. Model 2 of de Uña-Álvarez (2023).
        ``"cox"`` (``sigma=0.1, rho=0.5, width=0.25``)
            An exponential covariate ``z`` with log hazard ratio ``1 / sigma``, under the windows
            of ``"interval"``. De Uña-Álvarez (2020a).
        ``"moreira_1.1"``, ``"moreira_1.2"``, ``"moreira_2.1"``, ``"moreira_2.2"`` (``a=1``)
            The four models of Moreira et al. (2012), with u a Beta(1, a) on its support.
        ``"left_truncation"`` (``entry=(1, 1), lifetime=(3, 3), censored=0, follow_up="fixed"``)
            Beta distributions for u and x, and a "fixed" or "random" follow-up that censors the
            given share of the sample. Mandel and Betensky (2006); with ``lifetime=(1, 1)``, de
            Uña-Álvarez and Lago.
    **parameters

    Examples
    --------
    >>> import dtsurv
    >>> dtsurv.simulation.design("cox").sample(5, rng=0).columns.tolist()
    ['x', 'u', 'v', 'z']
    """
    check_choice("name", name, _DESIGNS)
    return _DESIGNS[name](**parameters)


def _opening(rho: float, width: float) -> Any:
    return stats.powerlaw(1 / rho, loc=-width, scale=1 + width)


def _interval(rho: float = 0.5, width: float = 0.25) -> Design:
    return Design(stats.uniform(), u=_opening(rho, width), width=width)


def _independent(rho: float = 1.0, shift: float = 1.0) -> Design:
    u, v = stats.uniform(-shift, 1 + shift), stats.lomax(1 / rho, scale=shift)
    return Design(stats.uniform(), u=u, v=v)


def _weibull_given_z(sigma: float, covariates: dict[str, Any]) -> Any:
    return stats.weibull_min(1 / sigma, scale=np.exp(-covariates["z"]))


def _cox(sigma: float = 0.1, rho: float = 0.5, width: float = 0.25) -> Design:
    target = partial(_weibull_given_z, sigma)
    return Design(target, u=_opening(rho, width), width=width, covariates={"z": stats.expon()})


def _moreira_independent(reach: float, a: float = 1.0) -> Design:
    u, v = stats.beta(1, a, scale=reach), stats.uniform(1 - reach, reach)
    return Design(stats.uniform(), u=u, v=v)


def _moreira_21(a: float = 1.0) -> Design:
    return Design(stats.uniform(), u=stats.beta(1, a, scale=0.75), width=0.25)


def _moreira_22(a: float = 1.0) -> Design:
    return Design(stats.beta(0.75, 1, loc=0.25, scale=0.75), u=stats.beta(1, a), width=0.25)


def _left_truncation(
    entry: tuple[float, float] = (1, 1),
    lifetime: tuple[float, float] = (3, 3),
    censored: float = 0.0,
    follow_up: str = "fixed",
) -> Design:
    check_choice("follow_up", follow_up, ("fixed", "random"))
    if not 0 <= censored < 1:
        raise ValueError(f"censored must be a share in [0, 1), not {censored!r}")
    u, x = stats.beta(*entry), stats.beta(*lifetime)
    if censored == 0:
        return Design(x, u=u)

    # The probability of outliving entry by r among those sampled, by the midpoint rule.
    levels = (np.arange(400) + 0.5) / 400
    r, entries = np.linspace(0, 1, 401), u.ppf(levels)
    outliving = np.array([x.sf(entries + gap).mean() for gap in r])
    outliving /= outliving[0]
    if follow_up == "fixed":
        return Design(x, u=u, censoring=np.interp(-censored, -outliving, r))

    def excess(power: float) -> float:
        return float(np.interp(levels ** (1 / power), r, outliving).mean()) - censored

    return Design(x, u=u, censoring=stats.powerlaw(optimize.brentq(excess, 1e-4, 1e4)))


_DESIGNS: dict[str, Callable[..., Design]] = {
    "interval": _interval,
    "independent": _independent,
    "cox": _cox,
    "moreira_1.1": partial(_moreira_independent, 0.5),
    "moreira_1.2": partial(_moreira_independent, 0.25),
    "moreira_2.1": _moreira_21,
    "moreira_2.2": _moreira_22,
    "left_truncation": _left_truncation,
}
