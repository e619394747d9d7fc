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
from ._cuts import Cuts
from ._pieces import continued_rows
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


def read_events(
    sample: Sample,
    status: Column,
    censored_at: Column | None,
    is_in_pieces: bool,
    has_covariates: bool,
) -> Bools:
    """Which rows are events. The sample is given `censored_at`, and notes on it and on any cuts."""
    event = _read_status(status, sample)
    if not sample.grid.step or event.all():
        return event
    usual = sample.grid.usual_censoring
    if censored_at is None:
        halves = np.full(len(sample), CENSORED_AT[usual])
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
    is_by_row = censored_at is not None and not censored_at.is_scalar
    continued = Cuts(sample, event, halves, is_by_row, is_in_pieces, has_covariates).settle()
    if not (event | continued).all():
        which = "A censored row that no other continues" if continued.any() else "A censored row"
        note = f"{which} is taken to have been followed {how}."
        sample.findings.append(Finding("censored_at", note))
    elif censored_at is not None and not is_by_row:
        note = "censored_at applies to no row, since every censored row ends at a cut."
        sample.findings.append(Finding("censored_at", note))
    return event | _ends_with_its_window(sample, event, continued)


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


def _ends_with_its_window(sample: Sample, event: Bools, continued: Bools) -> Bools:
    """The rows censored inside the last step of their window, which must have the event there."""
    is_last = ~event & (sample.x == sample.v) & (halves_survived(sample, event) < 2)
    if not is_last.any():
        return is_last
    # Dropout is no more common in that step than in the one before. The end of a study is.
    censored = sample.frequency * (~event & ~continued & (sample.u < sample.v))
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
    is_in_pieces |= sample.censored_at is not None  # which only exact cuts can have set
    shift = CensoringShift(sample, event, is_in_pieces if continued is None else continued)
    of_curve, of_coefficient = shift.largest(exog)
    if (size := max(of_curve, of_coefficient)) <= 1:
        return []
    what = "the curve" if of_curve >= of_coefficient else "a coefficient"
    other = ""
    if (less := min(of_curve, of_coefficient)) > 1:
        other = f", and {'a coefficient' if what == 'the curve' else 'the curve'} by {less:,.1f}"
    # A difference of dates spreads one exact time over two records, as it does dropout.
    if sample.grid.is_floor:
        advice = (
            'Pass "anywhere" if rows drop out at any time, or follow-up closed on a date; "start" '
            'if it closed at an exact age, or after a whole number of steps; "end" if it lasted '
            "through the recorded step"
        )
    else:
        advice = (
            'Pass "anywhere" if rows drop out at any time, or follow-up closed at an exact age or '
            'after a fixed time; "end" if it closed with the end of a recorded day or year; '
            '"start" if it closed as that day or year began'
        )
    note = (
        f"censored_at was not given, and another value would move {what} by about {size:,.1f} "
        f"standard errors{other}. {advice}; or a column with one of those for each row."
    )
    if n_censored := shift.censored_in_empty_last_step():
        note += (
            f" The last step has {count(n_censored, 'censored row')} and no event, which "
            'suggests censored_at="start".'
        )
    return [warn("censored_at_matters", note, AssumptionWarning)]
