"""Read ``status=`` and ``censored_at=``, and check what they say against the rounding."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.common import Bools, Floats
from ..._errors import AssumptionWarning, DataError, count, listing, number, refuse_unused
from ..._findings import Finding, warn
from ..._observation._censoring_shift import CensoringShift
from ..._observation._follow_up import CENSORED_AT, halves_survived
from ..._observation._grid import Grid
from ..table._columns import Column, as_column, kind_of
from ._pieces import continued_rows, looks_like_pieces
from ._sample import Sample

_FOLLOWED = {
    "start": "for none of its last step",
    "anywhere": "to any point of its last step, as in dropout",
    "end": "to the end of its last step",
}
_MOST_SHOWN = 6
_FEWEST_AT_LIMIT = 5
_SIGNIFICANT_EXCESS = 3  # in standard deviations


def is_censoring_word(value: Any) -> bool:
    """Whether `value` is one of the option's own values, which never name a column."""
    return isinstance(value, str) and value in CENSORED_AT


def read_censored_at(options: Mapping[str, Any], grid: Grid, index: pd.Index) -> Column | None:
    """The option as halves of a step, with -1 for any other value: an event needs none."""
    given = options["censored_at"]
    if not grid.step:
        refuse_unused(
            'it is about rounded times: pass rounding="dates" or "floor"', censored_at=given
        )
    if options["status"] is None:
        refuse_unused("it is about the rows that status marks as censored", censored_at=given)
    if given is None:
        return None
    if is_censoring_word(given):
        return as_column(CENSORED_AT[given], "censored_at", index)
    if np.ndim(given) == 0 and not isinstance(given, Column):
        raise ValueError(
            f"censored_at must be one of {listing(list(CENSORED_AT))}, or one of those for each "
            f"row, not {given!r}"
        )
    column = as_column(given, "censored_at", index)
    halves = pd.Index(list(CENSORED_AT), object).get_indexer(column.values.astype(object))
    return replace(column, values=pd.Series(halves, index), is_scalar=False)


def read_events(sample: Sample, status: Column, censored_at: Column | None) -> Bools:
    """Which rows are events. The sample is given `censored_at`, and a note on it."""
    event = _read_status(status, sample)
    if not sample.grid.step or event.all():
        return event
    usual = sample.grid.usual_censoring
    if censored_at is None:
        how = f'{_FOLLOWED[usual]} (censored_at="{usual}", the default)'
    else:
        halves = censored_at.values.to_numpy()[sample.rows]
        if (unknown := ~event & (halves < 0)).any():
            raise DataError(
                f"{censored_at} must be one of {listing(list(CENSORED_AT))} for every censored "
                f"row, and is not in {sample.name_rows(unknown)}."
            )
        how = f"as {censored_at} says"
        if censored_at.is_scalar:
            word = list(CENSORED_AT)[halves[0]]
            how = f'{_FOLLOWED[word]} (censored_at="{word}")'
            if word != usual:
                halves = np.where(_continued(sample, event), CENSORED_AT[usual], halves)
        sample.censored_at = np.where(event, 0, halves).astype(np.int8)
    note = f"A censored row is taken to have been followed {how}."
    sample.findings.append(Finding("censored_at", note))
    return event | _ends_with_its_window(sample, event)


def _read_status(column: Column, sample: Sample) -> Bools:
    """True for each row of `sample` that is an event, and False for one that is censored."""
    used = column.take(sample.rows)
    if kind_of(used.values) in ("number", "bool"):
        values = used.numbers(allow_bool=True)
        if ((values == 0) | (values == 1)).all():
            return values == 1
        distinct = np.unique(values)
        held = ", ".join(map(number, distinct[:_MOST_SHOWN]))
        if len(distinct) > _MOST_SHOWN:
            held += ", ..."
    else:
        held = listing(np.asarray(used.values.unique(), dtype=object), _MOST_SHOWN)
    raise DataError(
        f"{column} must be 1 or True for an event and 0 or False for a censored time, but it "
        f'holds {held}. Say which value is the event, as in status="code == 2".'
    )


def _continued(sample: Sample, event: Bools) -> Bools:
    """The rows that are cut off only for another to go on: their follow-up does not end."""
    if (continued := continued_rows(sample)) is not None:
        return continued
    if looks_like_pieces(sample, event):
        note = (
            "The rows look like pieces of follow-up, and censored_at is applied to every piece, "
            "which loses or adds time at each cut. Pass each subject's id as cluster=, or a value "
            f'for each row, with "{sample.grid.usual_censoring}" for those that another continues.'
        )
        sample.findings.append(warn("censored_at_on_pieces", note, AssumptionWarning))
    return np.zeros(len(sample), bool)


def _ends_with_its_window(sample: Sample, event: Bools) -> Bools:
    """The rows censored inside the last step of their window, which must have the event there."""
    is_last = ~event & (sample.x == sample.v) & (halves_survived(sample, event) < 2)
    if not is_last.any():
        return is_last
    # Dropout is no more common in that step than in the one before. The end of a study is.
    censored = sample.frequency * (~event & (sample.u < sample.v))
    n_last = censored @ is_last
    n_before = censored @ (sample.x == sample.grid.shifted(sample.v, -1))
    is_most = n_last >= _FEWEST_AT_LIMIT and n_last > censored.sum() / 2
    if is_most or n_last - n_before > _SIGNIFICANT_EXCESS * np.sqrt(n_last + n_before):
        raise DataError(
            f"{sample.name} is censored at its upper limit in {sample.name_rows(is_last)}, but no "
            "later time could have been sampled. If follow-up merely ended there, leave v out; "
            "if those rows are known to have had the event by v, mark them as events."
        )
    return is_last


def check_usual_censoring(
    sample: Sample, event: Bools, is_in_pieces: bool, exog: Floats | None
) -> list[Finding]:
    """Warn if another value of ``censored_at`` than the default would matter."""
    continued = continued_rows(sample)
    shift = CensoringShift(sample, event, is_in_pieces if continued is None else continued)
    if (size := shift.largest(exog)) <= 1:
        return []
    note = (
        f"censored_at was not given, and another value would move an estimate by about "
        f'{size:,.1f} standard errors. Pass "anywhere" if rows drop out at any time; "end" if '
        'follow-up closed with the end of a recorded day or year; "start" if it closed as the '
        "step began, as at an exact age; or a column with one of those for each row."
    )
    if n_censored := shift.censored_in_empty_last_step():
        note += (
            f" The last step has {count(n_censored, 'censored row')} and no event, which "
            'suggests censored_at="start".'
        )
    return [warn("censored_at_matters", note, AssumptionWarning)]
