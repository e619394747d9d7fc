"""statsmodels' families and links, kept as plain values so that saved results outlive them."""

from __future__ import annotations

import copy
import inspect
from functools import cached_property
from typing import Any

import numpy as np

from ...base._storage import THIS_PYTHON, Stored, dump_state, load_state

_SETTINGS = ("alpha", "var_power", "power", "n")  # all that statsmodels' own constructors need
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
    """The name and the settings of one of `module`'s classes; None for any other object."""
    name = type(item).__name__
    if getattr(module, name, None) is not type(item):
        return None
    if name.islower() or name == "inverse_power":  # a deprecated alias of its base class
        name = type(item).__mro__[1].__name__
    takes = inspect.signature(getattr(module, name)).parameters
    return name, {key: float(getattr(item, key)) for key in _SETTINGS if key in takes}


def _describe_part(item: Any, module: Any) -> Any:
    """The same for a link or a variance function, and None too if it was altered."""
    found = _describe(item, module)
    if found is None:
        return None
    own = {key: value for key, value in vars(item).items() if key != "__doc__"}
    return found if own == vars(_build(found, module)) else None


def _build(description: Any, module: Any, **further: Any) -> Any:
    return getattr(module, description[0])(**description[1], **further)


def _check(family: Any, families: Any) -> None:
    """Refuse a family that is more than a link and a variance, the same for every row."""
    if not isinstance(family, families.Family):
        raise TypeError(
            "family must be one of statsmodels', such as sm.families.Binomial() with the "
            f"brackets, not {family!r}"
        )
    for name, part in (("weights", "variance"), ("fitted", "link")):
        if getattr(getattr(family, name), "__func__", None) is not getattr(families.Family, name):
            raise ValueError(
                f"family has a {name}() of its own, and IPWGLM would not use it: it reads only "
                f"the link and the variance. Make that change in family.{part}."
            )
    for part, function in (("link", family.link.inverse), ("variance", family.variance)):
        with np.errstate(all="ignore"):
            if np.size(function(np.array([0.5]))) != 1:
                raise ValueError(
                    f"family.{part} has a value for each row, and IPWGLM merges and resamples "
                    "rows. Give what differs by row as offset= or exposure=."
                )


class GLMFamily(Stored, kind="glm_family"):
    """A variance function and a link.

    Those made of statsmodels' own parts are kept as names and settings. Any other is kept whole,
    as a formula's functions are, and opened only when it is needed.
    """

    _saves = "_family _link"

    def __init__(self, family: Any) -> None:
        from statsmodels.genmod import families

        family = families.Gaussian() if family is None else family
        _check(family, families)
        self._family = _describe(family, families)
        self._link = _describe_part(family.link, families.links)
        variance = _describe_part(family.variance, families.varfuncs)
        if self._family and self._link and variance:
            if variance != _describe(self.statsmodels.variance, families.varfuncs):
                self._family += (variance,)
                del self.statsmodels
            return
        facts = [*_names(family), ("Variance function", _label(variance))]
        self._family = {"facts": facts, "content": dump_state(family), "python": THIS_PYTHON}
        if self._family["content"] is None:
            self._family = family  # it can be fitted, though not saved
        else:
            self.statsmodels = copy.deepcopy(family)

    @property
    def is_standard(self) -> bool:
        """Whether the family's deviance and derivatives are known to go with its parts."""
        parts = self._family, self._link
        return all(isinstance(part, tuple) for part in parts) and len(self._family) == 2

    def facts(self) -> list[tuple[str, str]]:
        """The summary's lines."""
        if isinstance(self._family, dict):
            return self._family["facts"]
        changed = self._family[2:] if isinstance(self._family, tuple) else ()
        return [*_names(self.statsmodels), *(("Variance function", _label(v)) for v in changed)]

    @cached_property
    def statsmodels(self) -> Any:
        """As statsmodels' object."""
        from statsmodels.genmod import families

        if isinstance(self._family, dict):
            try:
                return load_state(self._family["content"], self._family["python"])
            except Exception as error:
                raise ValueError(
                    f"the customised family of these results cannot be restored: {error}. "
                    "Refit the model to predict from it."
                ) from error
        if not isinstance(self._family, tuple):
            return self._family
        link = _build(self._link, families.links) if isinstance(self._link, tuple) else self._link
        family = _build(self._family, families, link=link, check_link=False)
        if len(self._family) > 2:
            family.variance = _build(self._family[2], families.varfuncs)
        return family


def _names(family: Any) -> list[tuple[str, str]]:
    return [("Family", type(family).__name__), ("Link", type(family.link).__name__)]


def _label(variance: Any) -> str:
    if variance is None:
        return "user-defined"
    settings = ", ".join(f"{key}={value:g}" for key, value in variance[1].items())
    return f"{variance[0]}({settings})" if settings else "constant"
