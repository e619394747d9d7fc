"""The options that say what the sample is. Each is declared here, once, for all models.

A constructor takes them as ``**options: Unpack[SampleOptions]`` and hands them to `read_input`.
Its signature and its docstring are completed from these declarations, and ``from_formula`` looks
up whatever is `PerRow` in the data. An option of one model alone is a parameter of type `PerRow`.
"""

import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any, TypedDict, Unpack, get_args, get_origin, get_type_hints

_PER_ROW = "a column's name, an expression, or a value a row"
PerRow = Annotated[Any, _PER_ROW]


class EntryOptions(TypedDict, total=False):
    """For a sample with at most left truncation.

    Attributes
    ----------
    u : array_like or scalar, optional
        The lower limit of each row's window. None or -inf means no limit; NaN is missing. A Series
        is aligned by its index.
    closed : {"both", "right"}, optional
        The ends that a window holds: "both", the default, or "right" for ``(u, v]``, as in R's
        ``Surv(start, stop)``. If it is not given, rows that look like (start, stop] pieces of
        follow-up give a warning.
    rounding : {"dates", "floor", "none"}, optional
        How x and its limits were rounded. "dates": origin and event were each recorded to a day,
        month or year, x is their difference, and sampling went by the recorded date of the event.
        "floor": sampling went by exact times, and x, u and v were then rounded down, as completed
        years are. "none": they are exact, though they look rounded.
    resolution : float, optional
        With `rounding`: that day, month or year in the unit of x; by default 1.
    freq_weights : array_like, optional
        How many times each row occurs.
    unit : str, optional
        The unit into which timedeltas are converted: "days" by default, or "years", "months",
        "weeks", "hours", "minutes", "seconds".
    missing : {"drop", "raise"}
        What to do with rows that lack a value. The summary counts dropped rows.
    """

    u: PerRow
    closed: str | None
    rounding: str | None
    resolution: Any
    freq_weights: PerRow
    unit: str | None
    missing: str


class SampleOptions(EntryOptions, total=False):
    """For a doubly truncated sample.

    Attributes
    ----------
    v : array_like or scalar, optional
        The upper limit of each row's window, which holds it. None or inf means no limit; NaN is
        missing.
    """

    v: PerRow


class CensoredEntryOptions(EntryOptions, total=False):
    """For a sample with left truncation and right censoring.

    Attributes
    ----------
    status : array_like, optional
        1 or True for an event, 0 or False for a right-censored time.
    censored_at : {"start", "anywhere", "end"} or array_like, optional
        With `rounding` and `status`: how much of its last step a censored row was followed. None of
        it, as when follow-up ends at an exact age under "floor"; any part, as in dropout (the
        default under "floor") or at an exact age under "dates"; or all of it (the default under
        "dates"). One value, or one a row. If it is not given and would matter, the fit warns.
    """

    status: PerRow
    censored_at: PerRow


class CensoredOptions(SampleOptions, CensoredEntryOptions, total=False):
    """For a sample with double truncation and right censoring."""


class CensoredSurveyOptions(CensoredOptions, total=False):
    """For such a sample whose covariance can be a sandwich estimate.

    Attributes
    ----------
    survey_weights : array_like, optional
        How many of the population each row represents. Their scale changes nothing, and standard
        errors come from the sandwich estimator.
    cluster : array_like, optional
        Labels of rows that are not independent, such as families. Standard errors are
        cluster-robust, and resampling draws whole clusters.
    """

    survey_weights: PerRow
    cluster: PerRow


def _declarations(options: Any) -> dict[str, Any]:
    hints = get_type_hints(options, include_extras=True)
    return dict(sorted(hints.items(), key=lambda item: item[0] not in ("u", "v")))


def read_entries(text: str | None) -> dict[str, str]:
    """The numpydoc entries in `text`, each whole, by name."""
    found = re.finditer(r"^(\w+) : .*(\n .*)+", inspect.cleandoc(text or ""), re.MULTILINE)
    return {entry[1]: entry[0] for entry in found}


DEFAULTS: dict[str, Any] = dict.fromkeys(_declarations(CensoredSurveyOptions)) | {"missing": "drop"}
ABOUT = dict.fromkeys(DEFAULTS, "")  # which stay empty under python -OO
for _group in EntryOptions, SampleOptions, CensoredEntryOptions, CensoredSurveyOptions:
    ABOUT |= read_entries(_group.__doc__)


def read_signature(constructor: Callable[..., Any]) -> tuple[inspect.Signature, set[str]]:
    """A constructor's signature with its shared options spelt out, and its per-row options."""
    signature = inspect.signature(constructor)
    hints: dict[str, Any] = {}
    parameters = []
    for name, parameter in signature.parameters.items():
        hint = parameter.annotation
        if isinstance(hint, str) and hint.startswith(("PerRow", "Unpack[")):
            hint = eval(hint, constructor.__globals__)  # the others may name what is not imported
        if get_origin(hint) is Unpack:
            shared = _declarations(get_args(hint)[0])
            hints |= shared
            parameters += [
                inspect.Parameter(option, parameter.KEYWORD_ONLY, default=DEFAULTS[option])
                for option in shared
            ]
        else:
            hints[name] = hint
            parameters.append(parameter)
    per_row = {name for name, hint in hints.items() if _PER_ROW in get_args(hint)[1:]}
    return signature.replace(parameters=parameters), per_row
