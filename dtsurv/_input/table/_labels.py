"""Per-row labels, such as strata, causes, groups and the levels of a covariate."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..._engine.common import Ints
from ..._errors import DataError, listing, name_rows
from ..._findings import Finding, warn
from ..formula._expression import Expression, column_of
from ._columns import Column

_GENOTYPE = re.compile(r"([a-z])[/|]?\1")  # in AA, Aa and aa the case is the allele
_MOST_SHOWN = 3
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+−]?\d+)?"
# As typesetters and accountants write a negative number.
_NEGATIVE = rf"[−–‐‑‒—﹣－-]\s*{_DIGITS}|\(\s*{_DIGITS}\s*\)|{_DIGITS}\s*[−–-]"
# With separators, a currency, a percent sign or a bound, as labels such as "<65" have too.
_DECORATED = r"[-−–+(<>≤≥=~$€£¥\s]*\d[\d\s.,'’]*(?:[eE][-+−]?\d+)?[-−–)%$€£¥\s]*"
_BLANKS = ["", ".", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null"]
_MOST_LABELS = 12


def read_labels(column: Column, rows: Ints) -> tuple[Ints, pd.Index]:
    """Number the labels of `rows` in their natural order, and return the codes and the labels."""
    codes, labels = pd.factorize(column.values.iloc[rows], sort=True)
    return codes, pd.Index(labels.tolist(), name=column.name, tupleize_cols=False)


def check_spelling(name: str, labels: Iterable[Any]) -> list[Finding]:
    """Warn of distinct labels that look like one, or are blank."""
    labels = list(labels)
    if labels and all(isinstance(label, tuple) for label in labels):  # of several columns
        parts = (dict.fromkeys(part) for part in zip(*labels, strict=False))
        return [finding for part in parts for finding in check_spelling(name, part)]
    if not any(isinstance(label, str) for label in labels):
        return []
    alike = defaultdict(list)
    for label in labels:
        alike[_plain_spelling(label)].append(label)
    blank = [label for label in alike.pop("", []) if str(label).strip() in ("", ".")]
    clashes = [listing(group) for group in alike.values() if len(group) > 1]
    findings = []
    if clashes:
        note = (
            f"{name} has labels that differ only in case, spacing, punctuation or Unicode form: "
            f"{'; '.join(clashes[:_MOST_SHOWN])}. Each is taken as a category of its own. If they "
            "mean the same, spell them alike, as .str.strip().str.lower() may."
        )
        findings.append(warn("similar_labels", note))
    if blank:
        note = (
            f"{name} has the blank label {listing(blank)}, which is taken as a category. If it "
            "means that the value is missing, replace it by None."
        )
        findings.append(warn("blank_label", note))
    return findings


def check_comparisons(text: str, term: Expression) -> None:
    """Warn if an expression compares a column with text that it also spells otherwise."""
    sought: dict[str, set[str]] = defaultdict(set)
    for node in ast.walk(term.tree):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                name, others = column_of(left) or column_of(right), [left, right]
            case ast.Call(ast.Attribute(owner, "isin"), [ast.List(others) | ast.Tuple(others)]):
                name = column_of(owner)
            case _:
                continue
        for other in others:
            if name and isinstance(other, ast.Constant) and isinstance(other.value, str):
                sought[name].add(other.value)
    for name, wanted in sought.items():
        spellings = set(map(_plain_spelling, wanted))
        found = (label for label in term.columns[name].dropna().unique() if label not in wanted)
        if missed := [label for label in found if _plain_spelling(label) in spellings]:
            warn(
                "unmatched_spelling",
                f"{text} does not match {listing(missed)} in {name}, which differs only in case, "
                "spacing, punctuation, Unicode form or type. If it means the same, spell it alike.",
            )


def _plain_spelling(label: Any) -> str:
    text = unicodedata.normalize("NFKC", str(label))
    text = "".join(c for c in text if not c.isspace() and unicodedata.category(c) != "Cf")
    text = text.rstrip(".,;:!?")
    return text if _GENOTYPE.fullmatch(text.lower()) else text.casefold()


def refuse_numbers_as_text(values: pd.Series, name: str, code: str) -> None:
    """Refuse a text covariate whose cells are mostly numbers, which would each be a category."""
    levels = pd.Series(values.unique(), dtype=object).dropna().reset_index(drop=True)
    text = levels.astype(str).str.strip()
    readable = pd.to_numeric(levels, errors="coerce").notna()
    numeric = readable | text.str.fullmatch(_NEGATIVE)
    if len(levels) > _MOST_LABELS or text.str.fullmatch(r"[-−]?\d+,\d+").sum() > 2:
        numeric |= text.str.fullmatch(_DECORATED)
    elif not (readable.any() or text.str.contains(r"[−.]").any()):
        return  # grades such as "1-" and "(2)"
    filled = ~text.str.lower().isin(_BLANKS)
    if numeric.sum() <= max(filled.sum(), 1) / 2:
        return
    found = f"{listing(levels.to_numpy(), 3)}. Convert"
    if not readable.all():
        rows = name_rows(values.index, values.isin(levels[~readable]).to_numpy())
        cells = listing(levels[~readable].to_numpy(), 3)
        found = f"{cells} cannot be read, in {rows}. Correct these, then convert"
    raise DataError(
        f"the covariate {name!r} holds numbers as text: {found} it with pandas.to_numeric, or "
        f"write C({code}) for categories."
    )
