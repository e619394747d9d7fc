"""The one summary builder. Labels come from users' data, so they are escaped in every format."""

from __future__ import annotations

import csv
import html
import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._findings import Finding

_WIDTH = 78
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': "''",
    }
)


def figure(value: float, digits: int = 4) -> str:
    """A number with at least `digits` significant digits, in fixed notation where that is short."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    size = math.floor(math.log10(abs(value)))
    if not -4 <= size < 12:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - size, 0)}f}"


def probability(value: float) -> str:
    """A probability to four decimals, unless that would show a positive one as zero."""
    return f"{value:.1e}" if 0 < value < 1e-4 else f"{value:.4f}"


def pvalue(value: float) -> str:
    """A p-value to three decimals, or in scientific notation when it is smaller."""
    if value < 1e-300:
        return "<1e-300"
    return f"{value:.1e}" if value < 1e-3 else f"{value:.3f}"


def interval_headers(alpha: float) -> list[str]:
    """The headers statsmodels gives to the two ends of an interval."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _latex(text: str) -> str:
    escaped = text.translate(_LATEX)
    # After a row's \\ these would be read as its arguments.
    return "{}" + escaped if escaped[:1] in ("[", "*") else escaped


class _Table(SimpleTable):
    """Rows of text. SimpleTable escapes no HTML and only some LaTeX, so this renders its own."""

    def __init__(
        self, rows: list[list[str]], aligns: str, has_header: bool, title: str = ""
    ) -> None:
        rows = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
        super().__init__(rows, title=title)
        self._rows, self._aligns, self._has_header = rows, aligns, has_header

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._rows, self._aligns, self._has_header, self.title)

    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self._rows, strict=True)]

    def natural_width(self) -> int:
        """The fewest characters that a row needs."""
        return sum(self._widths()) + 2 * (len(self._aligns) - 1)

    def as_text(self, width: int = _WIDTH, **_: Any) -> str:
        widths, width = self._widths(), max(width, self.natural_width())
        stretched = [k for k, align in enumerate(self._aligns) if align == "r"] or [-1]
        for extra in range(width - self.natural_width()):
            widths[stretched[extra % len(stretched)]] += 1
        lines = [
            "  ".join(
                cell.ljust(size) if align == "l" else cell.rjust(size)
                for cell, size, align in zip(row, widths, self._aligns, strict=True)
            ).rstrip()
            for row in self._rows
        ]
        if self._has_header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width).rstrip()] if self.title else []
        return "\n".join([*title, "=" * width, *lines, "=" * width])

    def as_html(self, **_: Any) -> str:
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{_html(self.title)}</caption>")
        for number, row in enumerate(self._rows):
            header = self._has_header and number == 0
            tags = ["th" if header or align == "l" else "td" for align in self._aligns]
            cells = (f"<{tag}>{_html(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        rows = [" & ".join(map(_latex, row)) + r" \\" for row in self._rows]
        if self._has_header:
            rows.insert(1, r"\midrule")
        lines = [rf"\begin{{tabular}}{{{self._aligns}}}"]
        if self.title:
            lines.append(rf"\multicolumn{{{len(self._aligns)}}}{{c}}{{{_latex(self.title)}}} \\")
        lines += [r"\toprule", *rows, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        text = io.StringIO()
        title = [[self.title]] if self.title else []
        csv.writer(text, lineterminator="\n").writerows(title + self._rows)
        return text.getvalue().rstrip("\n")


def _html(text: str) -> str:
    # Notebooks hand text between dollar signs to MathJax, but not across elements.
    return html.escape(text).replace("$", "<span>$</span>")


class Advice(NamedTuple):
    """A line of code that is never wrapped, between its heading and its reason."""

    heading: str
    code: str
    reason: str


class _Summary(Summary):
    def __init__(self, tables: list[_Table], notes: list[str], advice: Advice | None) -> None:
        super().__init__()
        self.tables, self._advice = tables, advice
        self.extra_txt = "\n".join(notes) or None

    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        own = [table.natural_width() for table in self.tables if isinstance(table, _Table)]
        width = max(_WIDTH, *own)
        lines: list[str] = []
        for table in self.tables:
            text = table.as_text(width) if isinstance(table, _Table) else str(table)
            rows = text.splitlines()
            if lines:  # two tables share a rule, or else stand a line apart
                rows = rows[1:] if rows[0] == lines[-1] else ["", *rows]
            lines += rows
        for note in self._notes():
            lines += textwrap.wrap(note, width, subsequent_indent="  ", break_on_hyphens=False)
        if self._advice is not None:
            heading, code, reason = self._advice
            lines += ["", heading, f"    {code}", *textwrap.wrap(reason, width)]
        return "\n".join(lines)

    def as_html(self) -> str:
        parts = [table.as_html() for table in self.tables]
        parts += [f"<p>{_html(note)}</p>" for note in self._notes()]
        if self._advice is not None:
            heading, code, reason = map(_html, self._advice)
            parts += [f"<p>{heading}</p>", f"<pre>{code}</pre>", f"<p>{reason}</p>"]
        return "\n".join(parts)

    def as_latex(self) -> str:
        parts = [table.as_latex_tabular() for table in self.tables]
        parts += map(_latex, self._notes())
        if self._advice is not None:
            heading, code, reason = map(_latex, self._advice)
            parts += [heading, rf"\texttt{{{code}}}", reason]
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.as_text()


def build_summary(
    title: str,
    facts: Sequence[tuple[str, str]],
    tables: Iterable[pd.DataFrame] = (),
    notes: Iterable[Finding | str] = (),
    advice: Advice | None = None,
) -> Summary:
    """Lay out `facts` in two columns, then `tables`, a paragraph for each note, and `advice`.

    A fact is a label and a value. A table holds formatted text, with row labels in its index.
    """
    cells = [[f"{label}:", value] for label, value in facts]
    cells += [["", ""]] * (len(cells) % 2)
    half = len(cells) // 2
    top = [left + right for left, right in zip(cells[:half], cells[half:], strict=True)]
    built = [_Table(top, "lrlr", has_header=False, title=title)]
    for frame in tables:
        rows = [[frame.index.name or "", *frame.columns], *frame.itertuples()]
        text = [[str(cell) for cell in row] for row in rows]
        built.append(_Table(text, "l" + "r" * frame.shape[1], has_header=True))
    return _Summary(built, [" ".join(str(note).splitlines()) for note in notes], advice)
