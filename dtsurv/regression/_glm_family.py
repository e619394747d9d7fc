"""statsmodels' families and links, kept as plain values so that saved results outlive them."""

from __future__ import annotations

import inspect
from functools import cached_property
from typing import Any

import numpy as np

from ..base._storage import Stored

_SETTINGS = ("alpha", "var_power", "power")  # all that statsmodels' own constructors need
_RANGES: dict[str, tuple[float, float, bool]] = {
    "Binomial": (0, 1, True),
    "Gamma": (0, np.inf, False),
    "InverseGaussian": (0, np.inf, False),
    **dict.fromkeys(("Poisson", "NegativeBinomial", "Tweedie"), (0, np.inf, True)),
}


def range_of(family: Any) -> tuple[float, float, bool]:
    """The least and the greatest outcome or mean, and whether an outcome may equal the least.

    statsmodels' own ``valid`` is the whole line for several families that have bounds.
    """
    known = (_RANGES[kind.__name__] for kind in type(family).__mro__ if kind.__name__ in _RANGES)
    return next(known, (family.valid[0], family.valid[1], True))


def _describe(item: Any, module: Any) -> Any:
    """The name and the settings of one of `module`'s classes; any other object as it is."""
    name = type(item).__name__
    if getattr(module, name, None) is not type(item) or name == "CDFLink":
        return item
    if name.islower() or name == "inverse_power":  # a deprecated alias of its base class
        name = type(item).__mro__[1].__name__
    takes = inspect.signature(getattr(module, name)).parameters
    return name, {key: float(getattr(item, key)) for key in _SETTINGS if key in takes}


class GLMFamily(Stored, kind="glm_family"):
    """A variance function and a link."""

    def __init__(self, family: Any) -> None:
        from statsmodels.genmod import families

        family = families.Gaussian() if family is None else family
        if not isinstance(family, families.Family):
            raise TypeError(
                "family must be one of statsmodels', such as sm.families.Binomial() with the "
                f"brackets, not {family!r}"
            )
        self._family = _describe(family, families)
        self._link = _describe(family.link, families.links)

    @cached_property
    def statsmodels(self) -> Any:
        """As statsmodels' object."""
        from statsmodels.genmod import families

        if not isinstance(self._family, tuple):
            return self._family
        link = self._link
        if isinstance(link, tuple):
            link = getattr(families.links, link[0])(**link[1])
        return getattr(families, self._family[0])(link, **self._family[1], check_link=False)
