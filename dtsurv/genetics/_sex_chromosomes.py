"""Variants on X and Y, of which not every sample has two copies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._engine.common import Bools, Floats, Ints
from .._engine.scan.score_tests import MISSING_CALL
from .._errors import DataError, listing
from .._findings import warn
from ._plink import BedFile

_HUMAN_AUTOSOMES = 22
_FURTHER_CODES = 4  # PLINK numbers X, Y, XY and MT after the autosomes
_VARIANTS_TO_INSPECT = 50
_FEWEST_HETEROZYGOTES = 10
CHR_SET_ADVICE = "pass chr_set=, the number of autosomes: 22 in humans, 26 in sheep"


@dataclass(frozen=True, eq=False)
class SexChromosomes:
    """Which variants are on X and on Y, and which samples are male.

    The pseudo-autosomal regions have two copies in everyone, and MT the same number in everyone,
    so their frequencies are those of an autosome.
    """

    on_x: Bools
    on_y: Bools
    is_male: Bools

    @classmethod
    def find(
        cls, bed: BedFile, chromosome: pd.Series, is_male: Bools, chr_set: int | None
    ) -> SexChromosomes | None:
        """Read a .bim file's chromosome codes; None if none is X or Y."""
        codes, names = pd.factorize(chromosome)
        names = names.str.upper().str.removeprefix("CHR")
        numbers = pd.to_numeric(names.to_numpy(object), errors="coerce")
        on_x, on_y = names == "X", names == "Y"
        if chr_set is None:
            chr_set = _HUMAN_AUTOSOMES if _may_be_human(bed, numbers[codes], is_male) else None
        elif (beyond := numbers > chr_set + _FURTHER_CODES).any():
            raise DataError(
                f"with chr_set={chr_set} the last chromosome code is {chr_set + _FURTHER_CODES}, "
                f"and the .bim file has {listing(names[beyond], 3)}. chr_set is the number of "
                "autosomes: correct it."
            )
        if chr_set is not None:
            on_x, on_y = on_x | (numbers == chr_set + 1), on_y | (numbers == chr_set + 2)
        return cls(on_x[codes], on_y[codes], is_male) if (on_x | on_y).any() else None

    def of_samples(self, samples: Ints | slice) -> SexChromosomes:
        """The same for some of the samples."""
        return replace(self, is_male=self.is_male[samples])

    def correct(self, block: Floats, variants: slice) -> tuple[Floats, Floats]:
        """Set the calls in an int8 `block` that cannot be to missing, and count alleles.

        Returns
        -------
        frequency : ndarray
            Of the counted allele, among the copies there are. NaN off X and Y.
        n_discarded : ndarray
            How many calls of each variant were set to missing.
        """
        frequency, n_discarded = np.full(len(block), np.nan), np.zeros(len(block))
        for on_chromosome, copies_in_others in ((self.on_x, 2), (self.on_y, 0)):
            rows = np.flatnonzero(on_chromosome[variants])
            if len(rows) == 0:
                continue
            copies = np.where(self.is_male, 1, copies_in_others).astype(np.int8)
            calls = block[rows]
            impossible = ((copies == 0) & (calls >= 0)) | ((copies == 1) & (calls == 1))
            calls[impossible] = MISSING_CALL
            block[rows], n_discarded[rows] = calls, impossible.sum(axis=1)
            called_copies = (calls >= 0) * copies
            with np.errstate(invalid="ignore"):  # a variant with no calls has no frequency
                # A single copy is stored as a homozygote, so a call is twice the allele's share.
                frequency[rows] = (calls * called_copies).sum(axis=1) / (
                    2 * called_copies.sum(axis=1)
                )
        return frequency, n_discarded


def _may_be_human(bed: BedFile, number: Floats, is_male: Bools) -> bool:
    """Whether the variants' chromosome numbers, and the calls, allow 23 to be X and 24 to be Y."""
    if (number > _HUMAN_AUTOSOMES + _FURTHER_CODES).any():
        return False
    for code, name, samples in ((24, "Y", np.ones_like(is_male)), (23, "X", is_male)):
        if _is_diploid(bed, np.flatnonzero(number == code), samples):
            warn(
                "diploid_sex_chromosome",
                f"chromosome {code} has about as many heterozygous calls as an autosome"
                f"{' in males' * (name == 'X')}, so it is not taken for the human {name}: 23 and "
                f"24 were both read as autosomes. To state the coding, {CHR_SET_ADVICE}. If these "
                "are humans, check the sexes in the .fam file and the chromosome codes.",
            )
            return False
    return True


def _is_diploid(bed: BedFile, variants: Ints, samples: Bools) -> bool:
    """Whether `samples` have over half the heterozygous calls of Hardy-Weinberg equilibrium."""
    observed = expected = 0.0
    for variant in variants[:: len(variants) // _VARIANTS_TO_INSPECT + 1]:
        calls = bed.read(slice(None), slice(variant, variant + 1))[0][samples]
        if (calls >= 0).any():
            frequency = calls[calls >= 0].mean() / 2
            observed += np.sum(calls == 1)
            # Missing calls count too, or the stray calls of females on Y would pass.
            expected += 2 * frequency * (1 - frequency) * len(calls)
    return bool(observed > max(expected / 2, _FEWEST_HETEROZYGOTES))
