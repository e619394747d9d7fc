"""The event indicator."""

import numpy as np

from .._engine.common import Bools
from ._columns import Column, kind_of
from ._errors import DataError, listing, number
from ._sample import Sample


def read_status(column: Column, sample: Sample) -> Bools:
    """True for each row of `sample` that is an event, and False for one that is censored."""
    used = column.take(sample.rows)
    if kind_of(used.values) in ("number", "bool"):
        values = used.numbers(allow_bool=True)
        if ((values == 0) | (values == 1)).all():
            return values == 1
        distinct = np.unique(values)
        seen = ", ".join(map(number, distinct[:6])) + ", ..." * (len(distinct) > 6)
    else:
        seen = listing(np.asarray(used.values.unique(), dtype=object), 6)
    raise DataError(
        f"{column} must be 1 or True for an event and 0 or False for a censored time, but it "
        f'holds {seen}. Say which value is the event, as in status="code == 2".'
    )
