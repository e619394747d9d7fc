"""Genotypes from arrays, frames and PLINK files: matched to a sample, and read in blocks."""

from __future__ import annotations

import codecs
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._engine.scan import MISSING_CALL
from ..base._columns import is_polars, kind_of
from ..base._errors import DataError, DataWarning, count, listing, refuse_unused, warn
from ..base._formula import as_frame
from ..base._sample import Sample


class Genotypes(Protocol):
    """A samples-by-variants table."""

    @property
    def bytes_per_call(self) -> int:
        """The size of an entry of a block."""

    def read(self, samples: Ints | slice, variants: slice) -> Floats:
        """A C-ordered block with a row a variant: int8 with `MISSING_CALL`, or float with NaN."""


@dataclass(frozen=True, eq=False)
class _InMemory:
    values: Any
    bytes_per_call = 8

    def read(self, samples: Ints | slice, variants: slice) -> Floats:
        if isinstance(self.values, pd.DataFrame):
            block = self.values.iloc[:, variants].to_numpy(dtype=float, na_value=np.nan)[samples]
        else:
            block = self.values[:, variants][samples]
        dtype, absent = (np.int8, MISSING_CALL) if block.dtype == np.int8 else (float, np.nan)
        if np.ma.isMaskedArray(block):
            block = np.ma.filled(block.astype(dtype), absent)
        return np.array(block.T, dtype, order="C")


@dataclass(frozen=True)
class _BedFile:
    path: Path
    n_samples: int
    n_variants: int
    bytes_per_call = 1

    def read(self, samples: Ints | slice, variants: slice) -> Floats:
        from bed_reader import open_bed

        with open_bed(self.path, self.n_samples, self.n_variants, num_threads=1) as bed:
            return bed.read(np.s_[samples, variants], dtype="int8", order="F").T


def open_genotypes(
    genotypes: Any, sample_ids: Any, variant_ids: Any
) -> tuple[Genotypes, int, pd.Index | None, pd.DataFrame]:
    """The table, its number of samples, their ids if it has any, and a row on each variant."""
    if isinstance(genotypes, str | os.PathLike):
        refuse_unused("a PLINK file has ids", sample_ids=sample_ids, variant_ids=variant_ids)
        return _open_bed(Path(genotypes))
    if is_polars(genotypes):
        genotypes = as_frame(genotypes)
        if sample_ids is None:
            raise DataError("a Polars frame has no index to match samples by. Pass sample_ids=.")
    if isinstance(genotypes, pd.Series):
        genotypes = genotypes.to_frame()
    if isinstance(genotypes, pd.DataFrame):
        for k in np.flatnonzero([dtype.kind not in "iufb" for dtype in genotypes.dtypes]):
            if kind_of(genotypes.iloc[:, k]) != "number":
                raise _not_dosages(f"the variant {genotypes.columns[k]!r}")
        sample_ids = genotypes.index if sample_ids is None else sample_ids
        variant_ids = genotypes.columns if variant_ids is None else variant_ids
    else:
        genotypes = np.asanyarray(genotypes)
        if genotypes.dtype.kind not in "iufb":
            raise _not_dosages("genotypes")
        genotypes = genotypes[:, None] if genotypes.ndim == 1 else genotypes
    if genotypes.ndim != 2 or 0 in genotypes.shape:
        raise DataError(f"genotypes must be samples by variants, not of shape {genotypes.shape}")
    for name, ids, size in zip(
        ("sample", "variant"), (sample_ids, variant_ids), genotypes.shape, strict=True
    ):
        if ids is not None and len(ids) != size:
            raise DataError(f"there are {len(ids):,} {name}_ids for {count(size, name)}.")
    variants = np.arange(genotypes.shape[1]) if variant_ids is None else list(variant_ids)
    ids = None if sample_ids is None else pd.Index(sample_ids)
    return _InMemory(genotypes), len(genotypes), ids, pd.DataFrame({"variant": variants})


def _not_dosages(what: str) -> DataError:
    return DataError(f"{what} is not numeric. Convert genotype text with dtsurv.genotype_dosage.")


def _open_bed(path: Path) -> tuple[Genotypes, int, pd.Index, pd.DataFrame]:
    try:
        import bed_reader  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "PLINK files need the package bed-reader: pip install bed-reader"
        ) from error
    path = (path if path.suffix == ".bed" else Path(f"{path}.bed")).absolute()
    size = path.stat().st_size
    ids = pd.Index(_read_fields(path.with_suffix(".fam"))[1])
    bim = _read_fields(path.with_suffix(".bim"))
    if size != 3 + len(bim) * -(-len(ids) // 4):
        raise DataError(
            f"{path.name} does not have the size of {count(len(ids), 'sample')} by "
            f"{count(len(bim), 'variant')}, which its .fam and .bim files list. Check that the "
            "three belong together and have no header lines."
        )
    position = pd.to_numeric(bim[3], errors="coerce")
    if (bad := position % 1 != 0).any():
        raise DataError(
            f"{path.with_suffix('.bim').name} has positions that are not whole numbers: "
            f"{listing(bim[3][bad].to_numpy(), 3)}. Write them as plain integers."
        )
    position = position.astype(np.int64)
    columns = {"variant": bim[1], "chromosome": bim[0], "position": position, "allele": bim[4]}
    return _BedFile(path, len(ids), len(bim)), len(ids), ids, pd.DataFrame(columns)


def _read_fields(path: Path) -> pd.DataFrame:
    """The six columns of a .fam or .bim file, as text."""
    # bed-reader's own parser wants one fixed separator, and PLINK allows any white space.
    with path.open("rb") as file:
        is_utf16 = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    try:
        fields = pd.read_csv(
            path,
            sep=r"\s+",
            header=None,
            dtype=str,
            na_filter=False,
            encoding="utf-16" if is_utf16 else "utf-8-sig",
            quoting=3,
        )
    except (UnicodeError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise DataError(f"{path.name} is not UTF-8 text with six fields a line: {error}") from None
    if (bad := (fields != "").sum(axis=1) != 6).any():
        raise DataError(
            f"{path.name} must have six fields a line, separated by spaces or tabs, and has the "
            f"line {' '.join(fields.loc[bad.idxmax()]).strip()[:80]!r}."
        )
    return fields


def match_samples(sample: Sample, n_genotyped: int, ids: pd.Index | None) -> Ints:
    """The genotype row of each row of `sample`."""
    if ids is None:
        if n_genotyped == len(sample.input_index):
            return sample.rows
        raise DataError(
            f"the genotypes have {count(n_genotyped)} and no ids, and the null model was given "
            f"{len(sample.input_index):,}. Pass sample_ids=, or one row for each row of its data."
        )
    wanted, known = sample.index, sample.input_index
    if "string" in (ids.inferred_type, wanted.inferred_type):  # ids in files are always text
        ids, wanted, known = (_as_text(labels) for labels in (ids, wanted, known))
    for labels, owner in ((ids, "the genotypes"), (wanted, "the null model's data")):
        if not labels.is_unique:
            repeated = labels[labels.duplicated()].unique()
            raise DataError(
                f"{count(len(repeated), 'sample id')} repeated in {owner}: {listing(repeated)}. "
                "Give each sample its own id."
            )
    rows = ids.get_indexer(wanted)
    if (rows < 0).any():
        raise DataError(
            f"{(rows < 0).sum():,} of the null model's {count(len(rows), 'sample')} have no "
            f"genotypes: {listing(wanted[rows < 0])}. The genotypes' ids are {listing(ids, 3)}. "
            "Make the ids the index of the data, and fit the null model to genotyped samples only."
        )
    if len(extra := ids[~ids.isin(known)]):
        warn(
            f"{count(len(extra), 'genotyped sample')} not in the null model's data, and left "
            f"out: {listing(extra)}.",
            DataWarning,
        )
    return rows


def _as_text(labels: pd.Index) -> pd.Index:
    return pd.Index([str(label) for label in labels], dtype=object)
