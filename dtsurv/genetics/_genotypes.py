"""Genotypes from arrays, frames and PLINK files, to be read in blocks."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._engine.scan.score_tests import MISSING_CALL
from .._errors import DataError, check_whole, count, refuse_unused
from .._input.table._columns import kind_of
from .._input.table._frames import as_frame, is_foreign_table
from ._plink import open_plink
from ._sample_ids import SampleIds, given_ids
from ._sex_chromosomes import SexChromosomes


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


@dataclass(frozen=True, eq=False)
class Genome:
    """Calls, with what is known of their samples and variants.

    Attributes
    ----------
    calls : Genotypes
    n_samples : int
    ids : SampleIds or None
        None for an array without ids.
    variants : DataFrame
        A row a variant: its name, and from a PLINK file its place and alleles.
    sex_chromosomes : SexChromosomes or None
        None if no variant is known to be on one.
    """

    calls: Genotypes
    n_samples: int
    ids: SampleIds | None
    variants: pd.DataFrame
    sex_chromosomes: SexChromosomes | None = None


def open_genotypes(genotypes: Any, sample_ids: Any, variant_ids: Any, chr_set: Any) -> Genome:
    """Check the `genotypes` of a scan, without reading their calls."""
    if isinstance(genotypes, str | os.PathLike):
        refuse_unused(
            "a PLINK file has ids, and those of the data go in ids=",
            sample_ids=sample_ids,
            variant_ids=variant_ids,
        )
        chr_set = None if chr_set is None else check_whole("chr_set", chr_set, 1)
        bed, fam, bim = open_plink(Path(genotypes))
        sex_chromosomes = SexChromosomes.find(
            bed, bim["chromosome"], fam["is_male"].to_numpy(), chr_set
        )
        return Genome(bed, len(fam), given_ids(fam[["FID", "IID"]]), bim, sex_chromosomes)
    refuse_unused("only a PLINK file has chromosomes", chr_set=chr_set)
    if is_foreign_table(genotypes):
        genotypes = as_frame(genotypes)
        if sample_ids is None:
            raise DataError(
                "this table has no index to match samples by. Pass sample_ids=, the name of "
                "its column of ids or the ids themselves."
            )
    if isinstance(genotypes, pd.Series):
        genotypes = genotypes.to_frame()
    if isinstance(genotypes, pd.DataFrame):
        genotypes, ids = _split_frame(genotypes, sample_ids)
        variant_ids = genotypes.columns if variant_ids is None else variant_ids
        return _in_memory(genotypes, ids, variant_ids)
    values = np.asanyarray(genotypes)
    if values.dtype.kind not in "iufb":
        raise _not_dosages("genotypes")
    values = values[:, None] if values.ndim == 1 else values
    return _in_memory(values, None if sample_ids is None else given_ids(sample_ids), variant_ids)


def _split_frame(frame: pd.DataFrame, sample_ids: Any) -> tuple[pd.DataFrame, SampleIds]:
    """The columns that hold calls, and the ids: the index, some columns, or those given."""
    names = [sample_ids] if isinstance(sample_ids, str) else sample_ids
    if sample_ids is None:
        ids = SampleIds.from_index(frame.index)
    elif (
        isinstance(names, list | tuple)
        and len(names) in (1, 2)
        and all(isinstance(name, str) and name in frame.columns for name in names)
    ):
        ids, frame = given_ids(frame[list(names)]), frame.drop(columns=list(names))
    else:
        ids = given_ids(sample_ids)
    for k in np.flatnonzero([dtype.kind not in "iufb" for dtype in frame.dtypes]):
        if kind_of(frame.iloc[:, k]) != "number":
            raise _not_dosages(f"the variant {frame.columns[k]!r}")
    return frame, ids


def _in_memory(values: Any, ids: SampleIds | None, variant_ids: Any) -> Genome:
    if values.ndim != 2 or 0 in values.shape:
        raise DataError(f"genotypes must be samples by variants, not of shape {values.shape}")
    n_samples, n_variants = values.shape
    for part in [] if ids is None else ids.parts:
        if len(part) != n_samples:
            raise DataError(f"there are {len(part):,} sample_ids for {count(n_samples, 'sample')}.")
    variants = np.arange(n_variants) if variant_ids is None else list(variant_ids)
    if len(variants) != n_variants:
        raise DataError(
            f"there are {len(variants):,} variant_ids for {count(n_variants, 'variant')}."
        )
    return Genome(_InMemory(values), n_samples, ids, pd.DataFrame({"variant": variants}))


def _not_dosages(what: str) -> DataError:
    return DataError(
        f"{what} is not numeric. Convert genotype text with dtsurv.genotype_dosage, and name a "
        "column of ids in sample_ids=."
    )
