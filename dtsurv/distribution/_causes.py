"""Read each row's cause, and which rows are censored: ``cause=``, ``censored=`` and ``status=``."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Bools, Ints
from .._errors import DataError, count, listing
from .._findings import Finding, warn
from .._input.sample._reading import Input, read_input
from .._input.table._columns import Column, as_column, common_index, kind_of
from .._input.table._labels import check_spelling, read_labels

CENSORED = -1  # the code of a censored row

# Matched against a label's letters and digits, in lower case.
_ZERO = re.compile(r"0+|false")
_NO_EVENT = re.compile(
    r"(?!un|no).*censor.*|cens|(still)?(alive|living|atrisk).*|surviv(ed|or|ing)|ongoing|no|none"
    r"|noevents?|eventfree|lost|los[st](to)?(follow.*|fu)|lt?fu|withdr[ae]w(n|al)?|drop(ped)?out"
    r"|endof(study|followup)|\d+(alive|living).*|not(dead|died|failed)"
)


def read_causes(
    endog: Any, options: Mapping[str, Any], cause: Any, censored: Any
) -> tuple[Input, Ints, pd.Index]:
    """The input, the code of each row's cause or `CENSORED`, and the causes' labels."""
    status = options.get("status")
    if cause is None or (censored is None and status is None):
        read = read_input(endog, options, cause=cause)
        read.sample.findings += _check_missing_causes(read)
        return read, *read.labels("cause")
    if censored is not None and status is not None:
        raise ValueError("censored= and status= both say which rows are censored. Pass one.")
    index = common_index(endog, *options.values(), cause)
    column = as_column(cause, "cause", index)
    codes, labels = pd.factorize(column.values)
    codes = np.where(column.missing(), np.nan, codes)
    if status is None:
        listed = _listed(censored)
        is_censored = np.isin(codes, [k for k, label in enumerate(labels) if label in listed])
        if any(map(pd.isna, listed)):
            is_censored |= np.isnan(codes)
        status = replace(column, values=pd.Series(1.0 * ~is_censored, index))
    else:
        status = as_column(status, "status", index)
        is_censored = _is_zero(status)
    # A censored row needs no cause, and must not be dropped for lack of one.
    filled = replace(column, values=pd.Series(np.where(is_censored, CENSORED, codes), index))
    read = read_input(endog, {**options, "status": status}, cause=filled)
    read.events()  # refuses a status that is not 0 or 1
    rows = read.sample.rows
    if not (is_event := ~is_censored[rows]).any():
        raise DataError(f"every row is censored, so there is no incidence. Check {status}.")
    of_rows = np.full(len(rows), CENSORED)
    of_rows[is_event], causes = read_labels(column, rows[is_event])
    read.sample.findings += check_spelling(str(column), causes)
    read.columns["cause"] = column
    return read, of_rows, causes


def _check_missing_causes(read: Input) -> list[Finding]:
    """A blank cause of death is usual for the living, who are in no sample with upper limits."""
    column = read.columns.get("cause")
    if column is None or np.isfinite(read.sample.v).any() or not (n := column.missing().sum()):
        return []
    message = (
        f"{column} is missing in {count(n)}, which are dropped. If that marks censored rows, the "
        "incidences are wrong: pass censored=np.nan."
    )
    return [warn("missing_cause", message)]


def check_causes(read: Input, causes: pd.Index, censored: Any) -> list[Finding]:
    """Warn if censored rows seem to be taken for events."""
    column, listed = read.columns["cause"], [] if censored is None else _listed(censored)
    if "status" in read.columns and not listed:  # the caller has said that these are events
        return []
    unused = []
    if listed:  # a group or a subset may lack a code that the whole column has
        present = list((column.values if column.whole is None else column.whole).dropna().unique())
        unused = [code for code in listed if not pd.isna(code) and code not in present]
    # Once another code has marked the censored rows, 0 is just a number.
    suspects = [c for c in causes if _suggests_censoring(c, zero=len(unused) == len(listed))]
    if suspects:
        meant = [code for code in listed if code not in unused] + suspects
        remedy = "status= in place of censored=" if len(meant) > len(suspects) else "censored=[]"
        message = (
            f"{column} has {listing(suspects)}, which is taken as a cause of its own. If it marks "
            "censored rows, the incidences are wrong: pass "
            f"censored={meant if len(meant) > 1 else meant[0]!r}. If it is a true cause, say so "
            f"with {remedy}."
        )
        return [warn("censoring_as_cause", message)]
    if len(unused) == len(listed) and not all(map(_suggests_censoring, unused)):
        message = (
            f"censored={censored!r} matches no value of {column}, which has {listing(causes)}, so "
            "every row is taken as an event. A column of event indicators goes in status=."
        )
        return [warn("unused_censoring_code", message)]
    return []


def _suggests_censoring(label: Any, zero: bool = True) -> bool:
    text = re.sub(r"[\W_]", "", str(label).casefold())
    return bool(_NO_EVENT.fullmatch(text) or (zero and _ZERO.fullmatch(text)))


def _listed(censored: Any) -> list[Any]:
    codes = list(censored) if isinstance(censored, list | tuple | set) else [censored]
    if any(map(np.ndim, codes)) or len(set(codes)) < len(codes):
        raise TypeError(
            "censored= is the value of cause that marks a censored row, such as 0, or a list of "
            "distinct ones. An indicator for each row goes in status=, with 1 for an event."
        )
    return [np.nan if pd.isna(code) else code for code in codes]


def _is_zero(status: Column) -> Bools:
    if kind_of(status.values) not in ("number", "bool"):  # refused when it is read
        return np.zeros(len(status.values), bool)
    return status.numbers(allow_bool=True) == 0
