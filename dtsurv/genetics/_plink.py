"""PLINK's .bed, .bim and .fam files."""

from __future__ import annotations

import codecs
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._engine.scan.score_tests import MISSING_CALL
from .._errors import DataError, count, listing
from .._findings import warn

_MAGIC = b"\x6c\x1b"
_SAMPLE_MAJOR, _VARIANT_MAJOR = b"\x00", b"\x01"
_HEADER_BYTES = 3
_RECORDS_TO_INSPECT = 200
# The four calls in each possible byte, lowest bits first, as copies of the first allele.
_CALLS_OF_BYTE = np.array([2, MISSING_CALL, 1, 0], np.int8)[
    (np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3
]
_MALE_CODES = {"1", "1.0", "M", "MALE"}
_SEX_CODES = _MALE_CODES | {"2", "2.0", "F", "FEMALE", "0", "0.0", "-9", "NA", "U", "UNKNOWN", "."}
_FAM_FIELDS = ["FID", "IID", "father", "mother", "sex", "phenotype"]
_BIM_FIELDS = ["chromosome", "variant", "morgans", "position", "allele", "other_allele"]


@dataclass(frozen=True)
class BedFile:
    """The calls of a .bed file, which is opened for each read so that workers can share it."""

    path: Path
    n_samples: int
    n_variants: int
    is_sample_major: bool
    bytes_per_call = 1

    def read(self, samples: Ints | slice, variants: slice) -> Floats:
        """A new int8 block with a row a variant."""
        if self.is_sample_major:
            return self._read_across_samples(samples, variants)
        from bed_reader import open_bed

        with open_bed(self.path, self.n_samples, self.n_variants, num_threads=1) as bed:
            return bed.read(np.s_[samples, variants], dtype="int8", order="F").T

    def _read_across_samples(self, samples: Ints | slice, variants: slice) -> Floats:
        # Not every version of bed-reader opens this layout.
        shape = self.n_samples, _packed_size(self.n_variants)
        packed = np.memmap(self.path, np.uint8, "r", _HEADER_BYTES, shape)
        first_byte, skipped = divmod(variants.start, 4)
        chosen = packed[:, first_byte : _packed_size(variants.stop)][samples]
        calls = _CALLS_OF_BYTE[chosen].reshape(len(chosen), -1)
        return np.ascontiguousarray(calls[:, skipped : skipped + variants.stop - variants.start].T)


def open_plink(path: Path) -> tuple[BedFile, pd.DataFrame, pd.DataFrame]:
    """The calls, a row on each sample and a row on each variant.

    Samples have ``FID``, ``IID`` and ``is_male``. Variants have ``variant``, ``chromosome``,
    ``position``, the counted ``allele`` and the ``other_allele``.
    """
    try:
        import bed_reader  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "PLINK files need the package bed-reader: pip install bed-reader"
        ) from error
    path = (path if path.suffix == ".bed" else Path(f"{path}.bed")).absolute()
    is_sample_major = _read_layout(path) == _SAMPLE_MAJOR
    fam, bim = _read_fam(path.with_suffix(".fam")), _read_bim(path.with_suffix(".bim"))
    n_records, n_calls = (len(fam), len(bim)) if is_sample_major else (len(bim), len(fam))
    if path.stat().st_size != _HEADER_BYTES + n_records * _packed_size(n_calls):
        raise DataError(
            f"{path.name} does not have the size of {count(len(fam), 'sample')} by "
            f"{count(len(bim), 'variant')}, which its .fam and .bim files list. Check that the "
            "three belong together, are complete and have no header lines."
        )
    if _has_calls_in_padding(path, n_records, n_calls):
        listed = path.with_suffix(".bim" if is_sample_major else ".fam").name
        warn(
            "calls_in_padding",
            f"{path.name} seems to hold more calls than {listed} has lines. If a line was removed "
            "from that file, all that follow it get the wrong calls: restore it, and filter with "
            "PLINK.",
        )
    return BedFile(path, len(fam), len(bim), is_sample_major), fam, bim


def _packed_size(n_calls: int) -> int:
    return -(-n_calls // 4)


def _has_calls_in_padding(path: Path, n_records: int, n_calls: int) -> bool:
    """Whether the spare bits of the records vary. The size hides up to three lines too few."""
    if n_calls % 4 == 0:
        return False
    packed = np.memmap(path, np.uint8, "r", _HEADER_BYTES, (n_records, _packed_size(n_calls)))
    padding = packed[:_RECORDS_TO_INSPECT, -1] >> 2 * (n_calls % 4)
    return len(np.unique(padding)) > 1


def _read_layout(path: Path) -> bytes:
    with path.open("rb") as file:
        magic, layout = file.read(2), file.read(1)
    if magic != _MAGIC or layout not in (_SAMPLE_MAJOR, _VARIANT_MAJOR):
        raise DataError(
            f"{path.name} is not a PLINK 1 .bed file: its first bytes are "
            f"[{(magic + layout).hex(' ')}], not the magic number [6c 1b 01] or [6c 1b 00]. If it "
            "is compressed, unpack it; convert other formats with plink --make-bed."
        )
    return layout


def _read_fam(path: Path) -> pd.DataFrame:
    fam = _read_fields(path, _FAM_FIELDS)
    # Up to three lines too many fit in a .bed's padding, where its size does not show them.
    first, sexes = fam.iloc[0], fam["sex"].str.upper()
    has_strange_sex = sexes.iloc[0] not in _SEX_CODES and sexes.iloc[0] not in set(sexes.iloc[1:])
    if first["IID"].upper() == "IID" or has_strange_sex:
        raise DataError(
            f"{path.name} starts with {' '.join(first)[:80]!r}, which looks like a header and "
            "would give each sample the next one's genotypes. Remove that line; if it is a "
            "sample, write its sex, the fifth field, as 1, 2 or 0."
        )
    return fam[["FID", "IID"]].assign(is_male=sexes.isin(_MALE_CODES))


def _read_bim(path: Path) -> pd.DataFrame:
    bim = _read_fields(path, _BIM_FIELDS)
    position = pd.to_numeric(bim["position"], errors="coerce")
    if (bad := position % 1 != 0).any():
        raise DataError(
            f"{path.name} has positions that are not whole numbers: "
            f"{listing(bim['position'][bad].to_numpy(), 3)}. Write them as plain integers, with "
            "no header line."
        )
    bim["position"] = position.astype(np.int64)
    return bim[["variant", "chromosome", "position", "allele", "other_allele"]]


def _read_fields(path: Path, names: list[str]) -> pd.DataFrame:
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
    fields = fields.iloc[:, :6].set_axis(names, axis=1)
    quoted = [name for name in names if fields[name].iloc[0].startswith('"')]  # as R writes text
    return fields.assign(**{name: fields[name].str.strip('"') for name in quoted})
