"""Totals over the groups that ``by=`` names, for results whose rows may have been merged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.sample._sample import Sample
from .._input.table._labels import check_spelling
from ._model import Model


def weights_by_group(model: Model, sample: Sample, by: Any) -> tuple[sparse.csr_array, pd.Index]:
    """The weight that each group has of each row of `sample`, and the groups' labels.

    Rows without a label form a group of their own, so the groups always add up to the whole.
    """
    if by is None:
        return sparse.csr_array(sample.weight[None, :]), pd.Index(["all"])
    column = model._per_row(by, "by")
    codes, labels = pd.factorize(column.values.iloc[sample.used_rows], sort=True)
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.remove_unused_categories()
    check_spelling(str(column), labels)
    labels = pd.Index(labels.astype(object) if column.parts else labels, name=column.name)
    if (codes < 0).any():
        codes, labels = codes % (len(labels) + 1), labels.astype(object).insert(len(labels), pd.NA)
    places = codes, sample.spread(np.arange(len(sample)))
    each = sample.spread(sample.weight / sample.copies)
    return sparse.coo_array((each, places), (len(labels), len(sample))).tocsr(), labels
