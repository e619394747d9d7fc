"""Refuse an option that a call does not take, and say what takes it."""

from __future__ import annotations

import difflib
import inspect
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, TypeVar

_Call = TypeVar("_Call", bound=Callable[..., Any])
_TAKERS: dict[str, list[str]] = defaultdict(list)  # for each option, the calls that have it
_IN_OTHER_LIBRARIES = {
    "weights": "freq_weights= for counts of rows, or survey_weights=",
    "weights_col": "freq_weights= for counts of rows, or survey_weights=",
    **dict.fromkeys(["entry", "entry_col", "enter"], "u="),
    **dict.fromkeys(["event", "event_col", "event_observed", "failure"], "status="),
    **dict.fromkeys(["id", "id_col", "cluster_col", "robust"], "cluster="),
}


def register_options(name: str, call: Callable[..., Any]) -> None:
    """Let `advice_on_option` send users to the model `name` for the options of `call`."""
    for option, parameter in inspect.signature(call).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            _TAKERS[option].append(name)


def checks_keywords(call: _Call, signature: inspect.Signature | None = None) -> _Call:
    """`call`, made to take and to show just the options of `signature`, by default its own."""
    signature = signature or inspect.signature(call)
    taken = signature.parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values()):
        return call

    @wraps(call)
    def checked(*arguments: Any, **options: Any) -> Any:
        if unknown := [option for option in options if option not in taken]:
            owner = f"{type(arguments[0]).__name__}." if "self" in taken else ""
            advice = advice_on_option(unknown[0], taken)
            if owner[:-1] in _TAKERS.get(unknown[0], ()):
                advice = "Pass it when you build the model."
            raise TypeError(
                f"{(owner + call.__name__).removesuffix('.__init__')}() got an unexpected keyword "
                f"argument {unknown[0]!r}. {advice}".rstrip()
            )
        return call(*arguments, **options)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked  # type: ignore[return-value]


def advice_on_option(option: str, taken: Collection[str]) -> str:
    """Where `option` belongs, for a call that has only those in `taken`; or nothing."""
    if option in ("by", "model"):
        return "It is an option of dtsurv.fit."
    if option == "subset":
        return "It is an option of dtsurv.fit and of from_formula; or filter the data first."
    if option in _TAKERS:
        groups = " For one fit a group, pass by= to dtsurv.fit." if option == "strata" else ""
        return f"It is an option of {', '.join(sorted(_TAKERS[option]))}.{groups}"
    if option in _IN_OTHER_LIBRARIES:
        return f"Here that is {_IN_OTHER_LIBRARIES[option]}."
    close = difflib.get_close_matches(option, taken, 1)
    return f"Did you mean {close[0]!r}?" if close else ""
