"""From genotype text to allele counts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..base._errors import DataError, listing

_NO_CALL = {"", ".", "-", "?", "N"}


def genotype_dosage(genotypes: Any, allele: str | Mapping[Any, str] | None = None) -> Any:
    """Count the copies of one allele in genotypes written as text.

    Parameters
    ----------
    genotypes : Series, DataFrame or array_like
        A variant a column. ``"AG"``, ``"A/G"``, ``"A|G"`` and ``"A G"`` are the same, in either
        case, and a lone ``"A"`` means ``"AA"``. ``"0/1"`` is read as in VCF files. Missing are NaN,
        ``""``, ``"NA"``, ``"NN"``, ``"--"``, ``"./."``, and ``"00"`` among lettered alleles.
    allele : str or mapping, optional
        The allele to count, for all variants or by column. By default the rarer one, and the
        later in the alphabet if they are equally common.

    Returns
    -------
    Series or DataFrame
        0, 1, 2 or NaN. ``attrs["allele"]`` says which allele was counted.

    Examples
    --------
    >>> dosage = genotype_dosage(["AA", "A/G", "G", "A", None])
    >>> dosage.tolist(), dosage.attrs["allele"]
    ([0.0, 1.0, 2.0, 0.0, nan], 'G')
    """
    if np.ndim(genotypes) == 1:
        calls = pd.Series(genotypes)
        return _count(calls, allele.get(calls.name) if isinstance(allele, Mapping) else allele)
    frame = pd.DataFrame(genotypes)
    if isinstance(allele, Mapping) and (unknown := [k for k in allele if k not in frame]):
        raise DataError(f"allele names variants that are not columns: {listing(unknown)}.")
    counted = [genotype_dosage(calls, allele) for _, calls in frame.items()]
    dosages = pd.DataFrame(np.column_stack(counted), frame.index, frame.columns)
    dosages.attrs["allele"] = {column.name: column.attrs["allele"] for column in counted}
    return dosages


def _count(calls: pd.Series, allele: str | None) -> pd.Series:
    name = "the genotypes" if calls.name is None else f"the variant {calls.name!r}"
    codes, texts = pd.factorize(calls)
    pairs = [_alleles(text, name) for text in texts]
    absent = _NO_CALL
    if any(part not in _NO_CALL | {"0", "1"} for pair in pairs for part in pair):
        absent = _NO_CALL | {"0"}
    copies: Counter[str] = Counter()
    for pair, times in zip(
        pairs, np.bincount(codes[codes >= 0], minlength=len(pairs)), strict=True
    ):
        if not absent & set(pair):
            for part in pair:
                copies[part] += times
    if len(copies) > 2:
        raise DataError(
            f"{name}: there are more than two alleles, {listing(sorted(copies))}. Correct the "
            "calls, or split the variant."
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
