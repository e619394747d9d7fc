"""Which row of the genotypes belongs to each row of the null model."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Bools, Ints
from .._errors import DataError, count, listing
from .._findings import warn
from .._input.sample._sample import Sample
from ..base._model import Model
from ._sample_ids import Id, SampleIds, as_text, data_ids, subset_of

# As 7 is written with leading zeros, after a spell as a float, and by R when it is 100000.
_NUMBER = re.compile(r"[0-9]+(\.0*)?|[0-9](\.[0-9]+)?[eE]\+[0-9]{2}")
_NAME_THE_IDS = 'Say which column of the data holds the sample ids, as in ids="IID".'
_GENOTYPE_ROW_NUMBERS = (
    "The genotypes' index is unnamed integers, which may be row numbers, and was taken for the "
    "same ids as the data's (ids=). Pass their ids as sample_ids=, or name the index."
)


def match_samples(
    model: Model, sample: Sample, ids: Any, genotyped: SampleIds | None, n_genotyped: int
) -> Ints:
    """The genotype row of each row of `sample`, which is all or part of the sample of `model`."""
    subset = subset_of(model)
    in_order = _rows_in_order(sample, subset, n_genotyped)
    if genotyped is None:
        if ids is not None:
            raise DataError("the genotypes have no ids to match ids= with. Pass sample_ids= too.")
        if in_order is None:
            raise DataError(
                f"the genotypes have {count(n_genotyped)} and no ids, and the null model was "
                f"given {len(sample.input_index):,}. Pass sample_ids= and ids=, or one row for "
                "each row of its data."
            )
        return in_order

    data = data_ids(ids, model, sample.input_index)
    comparison = _Comparison(data, genotyped, sample)
    rows = comparison.genotype_rows()
    # On the data's own index, labels say no more than positions do: it is as for an array.
    is_by_position = (
        in_order is not None
        and np.array_equal(rows, in_order)
        and _is_own_index(genotyped.index, sample.input_index, subset)
    )
    _warn_of_uncertain_match(comparison, is_by_position)
    return rows


def _rows_in_order(sample: Sample, subset: Bools | None, n_genotyped: int) -> Ints | None:
    """The match by position, if the genotypes have as many rows as the data or its subset."""
    if n_genotyped == len(sample.input_index):
        return sample.rows
    if subset is not None and n_genotyped == len(subset):
        return np.flatnonzero(subset)[sample.rows]
    return None


def _is_own_index(index: pd.Index | None, data_index: pd.Index, subset: Bools | None) -> bool:
    if index is None:
        return False
    if subset is None:
        # Not `equals`: a column of ids 0, 1, 2 made into an index is no RangeIndex.
        return bool(index.identical(data_index))
    return bool((index[subset] if len(index) == len(subset) else index).equals(data_index))


class _Comparison:
    """The ids of the two sides, reduced to keys that are equal for the same sample."""

    def __init__(self, data: SampleIds, genotyped: SampleIds, sample: Sample) -> None:
        self.data, self.genotyped, self.sample = data, genotyped, sample
        widths = len(data.parts), len(genotyped.parts)
        if widths[0] != widths[1] and max(widths) > 2:
            raise DataError(
                f"the data's ids have {count(widths[0], 'part')} and the genotypes' {widths[1]}. "
                "Pass one column or a (family, individual) pair as ids= and as sample_ids=."
            )
        self.width = min(widths)
        ours, theirs = ([as_text(part) for part in ids.parts] for ids in (data, genotyped))
        self.data_texts: list[Id] = list(zip(*(texts for texts, _ in ours), strict=True))
        self.genotype_texts: list[Id] = list(zip(*(texts for texts, _ in theirs), strict=True))
        ours, theirs = ours[-self.width :], theirs[-self.width :]
        self.data_keys, self.genotype_keys = _keys(ours, theirs), _keys(theirs, ours)

    def genotype_rows(self) -> Ints:
        """The one genotype row of each row of the sample."""
        wanted = [self.data_keys[row] for row in self.sample.rows.tolist()]
        if (no_id := np.array([None in key for key in wanted])).any():
            raise DataError(
                f"the sample id is missing in {self.sample.name_rows(no_id)} of the null "
                "model's data. Fill in what ids= names, or fit the model without those rows."
            )
        self._refuse_repeats_in_data(wanted)
        found = _rows_by_key(self.genotype_keys, range(len(self.genotype_keys)))
        if repeats := [found[key] for key in wanted if len(found.get(key, ())) > 1]:
            raise self._repeated(repeats, self.genotyped, self.genotype_texts, "the genotypes")
        rows = np.array([found[key][0] if key in found else -1 for key in wanted])
        if (rows < 0).any():
            raise self._not_genotyped(self.sample.rows[rows < 0])
        return rows

    def left_out(self) -> list[int]:
        """The genotype rows whose ids are not in the data."""
        known = set(self.data_keys)
        return [row for row, key in enumerate(self.genotype_keys) if key not in known]

    def _refuse_repeats_in_data(self, wanted: list[Id]) -> None:
        repeats = []
        if len(set(self.data_keys)) < len(self.data_keys):
            used = _rows_by_key(wanted, self.sample.rows.tolist())
            every = _rows_by_key(self.data_keys, range(len(self.data_keys)))
            for key, rows in used.items():
                # A dropped row matters only if it is someone else, who may own the genotypes.
                if len(rows) > 1 or len({self.data_texts[row] for row in every[key]}) > 1:
                    repeats.append(every[key])
        if repeats:
            raise self._repeated(repeats, self.data, self.data_texts, "the null model's data")

    def _repeated(
        self, repeats: list[list[int]], ids: SampleIds, texts: list[Id], owner: str
    ) -> DataError:
        spellings = {texts[row] for row in repeats[0]}
        examples = listing(ids.shown(repeats[0]))
        if len({text[-self.width :] for text in spellings}) > 1:
            return DataError(
                f"a sample id is ambiguous: {examples} in {owner} are the same number, and the "
                "other side has its ids as numbers. Read those as text, as with dtype=str, and "
                "pass them as ids= or sample_ids=."
            )
        if len(spellings) > 1:
            fix = 'ids=("FID", "IID")' if ids is self.genotyped else "sample_ids=(family, ids)"
            return DataError(
                f"{count(len(repeats), 'individual id')} repeated in different families of "
                f"{owner}, and so ambiguous: {examples}. Match on both, with {fix}."
            )
        return DataError(
            f"{count(len(repeats), 'sample id')} repeated in {owner}: "
            f"{listing(ids.shown([rows[0] for rows in repeats]))}. Give each sample its own id; "
            "ids= and sample_ids= take a column, or a (family, individual) pair."
        )

    def _not_genotyped(self, rows: Ints) -> DataError:
        advice = []
        as_numbers = {tuple(map(_as_number, key)) for key in self.genotype_keys}
        if tuple(map(_as_number, self.data_keys[rows[0]])) in as_numbers:
            advice.append("As text they differ, if only in zeros: write them alike.")
        if self.data.index is not None:
            advice.append(f"The data's index was taken for its ids. {_NAME_THE_IDS}")
        elif self.width == 2:
            advice.append("Check that ids= has the family first, and the genotypes' families.")
        else:
            advice.append("Check that ids= holds the same kind of id.")
        if self.genotyped.may_be_row_numbers:
            advice.append("If the genotypes' index is row numbers, pass their ids as sample_ids=.")
        first = self.genotyped.shown(np.arange(min(len(self.genotype_keys), 4)))
        return DataError(
            f"{len(rows):,} of the null model's {count(len(self.sample), 'sample')} have no "
            f"genotypes: {listing(self.data.shown(rows[:6]))}. The genotypes' ids are "
            f"{listing(first, 3)}. {' '.join(advice)} Fit the null model to genotyped samples only."
        )


def _keys(
    parts: list[tuple[list[str | None], set[str]]], other: list[tuple[list[str | None], set[str]]]
) -> list[Id]:
    """Ids as text, respelled where the other side has a number, which cannot keep its zeros."""
    columns = []
    for (texts, _), (_, numbers) in zip(parts, other, strict=True):
        if numbers:
            texts = [
                text if text in numbers or _as_number(text) not in numbers else _as_number(text)
                for text in texts
            ]
        columns.append(texts)
    return list(zip(*columns, strict=True))


def _as_number(text: str | None) -> str | None:
    """The plain digits of a text that spells a whole number; any other text as it is."""
    if text is None or not _NUMBER.fullmatch(text):
        return text
    value = Decimal(text)
    return str(int(value)) if value == int(value) else text


def _rows_by_key(keys: Sequence[Id], rows: Iterable[int]) -> dict[Id, list[int]]:
    grouped = defaultdict(list)
    for key, row in zip(keys, rows, strict=True):
        grouped[key].append(row)
    return dict(grouped)


def _warn_of_uncertain_match(comparison: _Comparison, is_by_position: bool) -> None:
    """One warning, for an index that may be row numbers and for genotypes that were left out."""
    data, genotyped, left_out = comparison.data, comparison.genotyped, comparison.left_out()
    problems = []
    if left_out:
        problems.append(
            f"{count(len(left_out), 'genotyped sample')} not in the null model's data, and left "
            f"out: {listing(genotyped.shown(left_out[:6]))}."
        )
    # Row numbers do not agree with the other side's families by coincidence.
    if comparison.width == 1 and not is_by_position:
        if data.may_be_row_numbers:
            problems.insert(
                0,
                "The data's index is unnamed integers, and was taken for the sample ids. If it is "
                f"row numbers, samples may get each other's genotypes. {_NAME_THE_IDS} If the "
                "index does hold them, name it or pass ids=data.index.",
            )
        # Labels with no row 0 that are exactly the data's ids are those ids.
        elif genotyped.may_be_row_numbers and (left_out or ("0",) in comparison.genotype_keys):
            problems.append(_GENOTYPE_ROW_NUMBERS)
    if problems:
        warn("uncertain_match", " ".join(problems))
