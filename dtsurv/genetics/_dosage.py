"""From genotype text to allele counts."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, listing
from .._findings import warn
from .._input.table._frames import as_frame, is_foreign_table

_NO_CALL = {"", ".", "-", "?", "N"}


def genotype_dosage(genotypes: Any, allele: str | Mapping[Any, str] | None = None) -> Any:
    """Count the copies of one allele in genotypes written as text.

    Parameters
    ----------
    genotypes : Series, DataFrame or array_like
        A variant a column. ``"AG"``, ``"A/G"``, ``"A|G"`` and ``"A G"`` are the same, in either
        case, and a lone ``"A"`` means ``"AA"``. ``"0/1"`` is read as in VCF files. Missing are NaN,
        ``""``, ``"NA"``, ``"NN"``, ``"--"``, ``"./."``, and PLINK's ``"0 0"`` or ``"00"`` among
        alleles that are letters, or numbered from 1. Where neither a column nor the others show
        whether 0 is an allele or a missing call, a `DataWarning` says how it was read.
    allele : str or mapping, optional
        The allele to count, for all variants or by column. By default the rarer one, and the
        later in the alphabet if they are equally common.

    Returns
    -------
    Series or DataFrame
        0, 1, 2 or NaN. ``attrs["allele"]`` says which allele was counted.

    Examples
    --------
    >>> import dtsurv
    >>> dosage = dtsurv.genotype_dosage(["AA", "A/G", "G", "A", None])
    >>> dosage.tolist(), dosage.attrs["allele"]
    ([0.0, 1.0, 2.0, 0.0, nan], 'G')
    """
    if np.ndim(genotypes) == 1:
        return _count_all([pd.Series(genotypes)], allele)[0]
    frame = as_frame(genotypes) if is_foreign_table(genotypes) else pd.DataFrame(genotypes)
    if isinstance(allele, Mapping) and (unknown := [k for k in allele if k not in frame]):
        raise DataError(f"allele names variants that are not columns: {listing(unknown)}.")
    counted = _count_all([calls for _, calls in frame.items()], allele)
    dosages = pd.DataFrame(np.column_stack(counted), frame.index, frame.columns)
    dosages.attrs["allele"] = {column.name: column.attrs["allele"] for column in counted}
    return dosages


def _count_all(columns: list[pd.Series], allele: str | Mapping[Any, str] | None) -> list[pd.Series]:
    """Count each variant. One that leaves the meaning of 0 open follows the others."""
    variants = [_Variant(calls) for calls in columns]
    verdicts = [variant.zero_is_allele() for variant in variants]
    shown_elsewhere = set(verdicts) - {None}
    counted, unclear = [], defaultdict(list)
    for variant, zero_is_allele in zip(variants, verdicts, strict=True):
        chosen = allele.get(variant.calls.name) if isinstance(allele, Mapping) else allele
        if zero_is_allele is None and "0" in variant.symbols:
            if chosen == "0":
                zero_is_allele = True
            elif len(shown_elsewhere) == 1:
                (zero_is_allele,) = shown_elsewhere
            else:
                zero_is_allele = variant.symbols <= {"0", "1"}
                unclear[zero_is_allele].append(variant.name)
        counted.append(_count(variant, chosen, bool(zero_is_allele)))
    for zero_is_allele, names in unclear.items():
        others = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
        warn(
            "ambiguous_zero",
            f"{names[0]}{others}: it is ambiguous whether 0 is an allele, as in VCF files, or a "
            f"missing call, as in PLINK's. It was read as "
            f"{'an allele' if zero_is_allele else 'missing'}. Write missing calls as NaN, or "
            'pass allele="0".',
        )
    return counted


class _Variant:
    """A column of calls, with each distinct text split into its two alleles."""

    def __init__(self, calls: pd.Series) -> None:
        self.calls = calls
        self.name = "the genotypes" if calls.name is None else f"the variant {calls.name!r}"
        self.texts = calls.dropna().unique().tolist()
        self.pairs = [_alleles(text, self.name) for text in self.texts]
        self.symbols = {part for pair in self.pairs for part in pair} - _NO_CALL

    def zero_is_allele(self) -> bool | None:
        """True for VCF's numbering, False where 0 marks a missing call, None if nothing tells."""
        numbered = self.symbols - {"0"}
        if not all(symbol.isdigit() for symbol in numbered):
            return False
        # PLINK's calls are missing whole or not at all, and have no phase and no dots.
        if any("0" in pair and numbered & set(pair) for pair in self.pairs):
            return True
        if any("|" in text or "./" in text for text in self.texts):
            return True
        called = [text for text, pair in zip(self.texts, self.pairs, strict=True) if any(pair)]
        if any("/" in text for text in called):
            return True if "0" in self.symbols and numbered <= {"1"} else None
        return False if numbered - {"1"} else None


def _count(variant: _Variant, allele: str | None, zero_is_allele: bool) -> pd.Series:
    calls, name, pairs = variant.calls, variant.name, variant.pairs
    codes = pd.factorize(calls)[0]  # in order of appearance, as the pairs are
    absent = _NO_CALL if zero_is_allele else _NO_CALL | {"0"}
    copies: Counter[str] = Counter()
    n_calls = np.bincount(codes[codes >= 0], minlength=len(pairs))
    for pair, times in zip(pairs, n_calls, strict=True):
        if not absent & set(pair):
            for part in pair:
                copies[part] += times
    if len(copies) > 2:
        raise DataError(
            f"{name}: there are more than two alleles, {listing(sorted(copies))}. Correct the "
            "calls, write missing ones as NaN, or split the variant."
        )
    if allele is None:
        rarest = min(sorted(copies, reverse=True), key=copies.__getitem__, default=None)
        allele = rarest if len(copies) == 2 else None
    elif len(copies) == 2 and allele.upper() not in copies:
        raise DataError(f"{name}: the alleles are {listing(sorted(copies))}, not {allele!r}.")
    counts = [
        np.nan if absent & set(pair) else pair.count((allele or "").upper()) for pair in pairs
    ]
    dosage = pd.Series(np.array([*counts, np.nan])[codes], calls.index, name=calls.name)
    dosage.attrs["allele"] = allele
    return dosage


def _alleles(text: Any, name: str) -> list[str]:
    if not isinstance(text, str) or re.fullmatch(r"[1-9]|\d\.\d+", text.strip()):
        raise DataError(
            f"{name}: {text!r} looks like a dosage already. Use it as it is, after "
            "pandas.to_numeric if it is text."
        )
    text = text.strip().upper()
    if text in ("", "NA", "N/A", "NAN"):
        return ["", ""]
    parts = re.split(r"\s*[/|:]\s*|\s+", text)
    if len(parts) == 1:
        parts = list(text) * (2 if len(text) == 1 else 1)
    if len(parts) != 2:
        raise DataError(f'{name}: cannot read {text!r} as two alleles. Write it as "A/G".')
    if parts.count("-") == 1:  # beside a called allele, a dash is a deletion
        return [part.replace("-", "DEL") for part in parts]
    return parts
