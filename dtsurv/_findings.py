"""What a fit has to tell its user. Warnings, the notes of a summary and `diagnose` come from it."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from ._errors import AssumptionWarning, DataWarning, ResamplingWarning, WeightWarning
from .base._storage import Stored

_CATEGORIES = {
    category.__name__: category
    for category in (DataWarning, AssumptionWarning, WeightWarning, ResamplingWarning)
}
_PACKAGE = os.path.dirname(__file__) + os.sep
_HELD: ContextVar[list[Finding] | None] = ContextVar("held_findings", default=None)


@dataclass(frozen=True)
class Finding(Stored, kind="finding"):
    """One fact about a sample or a fit. Code goes by `code` and `severity`, never by `message`.

    Attributes
    ----------
    code : str
        What kind of fact, such as "few_clusters". It is "saved" in files older than format 6.
    message : str
    severity : str
        "note", which only a summary shows, or the name of a warning's category.
    size : float
        Of findings with one code, the largest matters most.
    """

    _saves = "code message severity size"

    code: str
    message: str
    severity: str = "note"
    size: float = 0.0

    @property
    def is_warning(self) -> bool:
        """Whether it is more than a note."""
        return self.severity != "note"

    def issue(self) -> Finding:
        """If it is a warning, give it at the line of the user's code that called the package."""
        if not self.is_warning:
            return self
        if (held := _HELD.get()) is not None:
            held.append(self)
            return self
        frame, level = sys._getframe(), 1
        while frame.f_back is not None and (
            frame.f_code.co_filename.startswith(_PACKAGE)
            or frame.f_globals.get("__name__", "") == "functools"
        ):
            frame, level = frame.f_back, level + 1
        warnings.warn(self.message, _CATEGORIES[self.severity], stacklevel=level)
        return self

    def __str__(self) -> str:
        return self.message


def warn(
    code: str, message: str, category: type[Warning] = DataWarning, size: float = 0.0
) -> Finding:
    """Give a warning, and return its finding for the results to keep."""
    return Finding(code, message, category.__name__, float(size)).issue()


@contextmanager
def held_warnings() -> Iterator[list[Finding]]:
    """Collect the warnings of this thread, and show none of them.

    ``warnings.catch_warnings`` would change the filters of every thread, perhaps for good.
    """
    held: list[Finding] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def largest_of_each(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each code, in the order in which the codes first appear."""
    kept: dict[str, Finding] = {}
    for finding in findings:
        if finding.code not in kept or finding.size > kept[finding.code].size:
            kept[finding.code] = finding
    return list(kept.values())
