"""One warning of each kind a call, however many profiles or strata give cause for it."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from .._errors import DataWarning, held_warnings, warn

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Findings = dict[str, tuple[tuple[float, ...], str]]  # by code: the severity and the message
_WORST: ContextVar[_Findings | None] = ContextVar("worst_findings", default=None)


def once_a_call(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """Give equal warnings once, and of those from `warn_of_worst` one for each code."""

    @wraps(method)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        worst: _Findings = {}
        token = _WORST.set(worst)
        try:
            with held_warnings() as held:
                result = method(*args, **kwargs)
        finally:
            _WORST.reset(token)
        held += [DataWarning(message) for _, message in worst.values()]
        for message, category in dict.fromkeys((str(each), type(each)) for each in held):
            warn(message, category)
        return result

    return wrapped


def warn_of_worst(code: str, severity: tuple[float, ...], message: str) -> None:
    """Warn; inside `once_a_call`, only if no finding with this code is more severe."""
    if (worst := _WORST.get()) is None:
        warn(message, DataWarning)
    else:
        worst[code] = max(worst.get(code, (severity, message)), (severity, message))
