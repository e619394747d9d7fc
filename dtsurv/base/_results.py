"""The base class of every results object."""

from __future__ import annotations

import copy
import os
import pickle
from collections.abc import Iterable
from typing import IO, Any, Self

from .._errors import count
from .._input._sample import Sample
from ._docstrings import complete
from ._model import Model
from ._storage import Stored, read_pickle


class Savable(Stored):
    """Saving and loading, for results and for collections of them."""

    def remove_data(self) -> None:
        """Discard the rows, keeping what the estimates and the summary need."""
        raise NotImplementedError

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the results to a file that every later release of dtsurv can open.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Leave the rows out of the file. These results keep them.
        """
        results = self
        if remove_data:
            results = copy.copy(self)
            results.remove_data()
        content = pickle.dumps(results, protocol=4)  # first, so that a failure spoils no file
        if isinstance(fname, str | os.PathLike):
            with open(fname, "wb") as file:
                file.write(content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | IO[bytes]) -> Self:
        """Read results written by `save`.

        The file is a pickle, and a pickle can run code: open only files that you trust.
        """
        if isinstance(fname, str | os.PathLike):
            with open(fname, "rb") as file:
                return cls.load(file)
        results = read_pickle(fname)
        if not isinstance(results, cls):
            wanted = "dtsurv results" if cls is Savable else cls.__name__
            raise TypeError(f"the file holds {type(results).__name__}, not {wanted}")
        return results


class Results(Savable):
    """What a fit found.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    nobs : int
        The number of rows used, each counted by its frequency weight.
    n_dropped : int
        The number of input rows left out; the summary says why.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = complete(cls.__doc__)

    def __init__(self, model: Model, sample: Sample, notes: Iterable[str] = ()) -> None:
        self.model: Any = model
        self.nobs = sample.nobs
        self.n_dropped = sum(sample.dropped.values())
        self._n_rows = sample.n_rows
        self._time_label = sample.time_label
        self._grid, self._survey_facts = sample.grid, []
        self._notes = [*sample.notes, *notes]
        if hint := sample.grid.hint:
            if model._needs_exact_times:
                hint = f"{hint.partition('. Pass')[0]}. This model cannot allow for that."
            self._notes.append(hint)
        if sample.survey is not None:
            self._survey_facts = sample.survey.facts(sample.weight)
            n_params = len(getattr(model, "exog_names", ()))
            self._notes += sample.survey.check_clusters(sample.weight, n_params)
        if sample.dropped:
            reasons = "; ".join(f"{count(n)} ({why})" for why, n in sample.dropped.items())
            self._notes.append(f"Dropped: {reasons}.")

    @property
    def _is_survey(self) -> bool:
        """Whether there are survey weights or clusters."""
        return bool(self._survey_facts)

    def remove_data(self) -> None:
        """Discard the rows, keeping what the estimates and the summary need.

        Whatever has one value a row is no longer available. The model object that was fitted,
        and other results of it, are not affected.
        """
        self.model = self.model._without_data()

    def _sample_facts(self) -> list[tuple[str, str]]:
        facts = [("Time variable", self._time_label), ("Rows used", f"{self._n_rows:,}")]
        if self.nobs != self._n_rows:
            facts.append(("Sum of weights", f"{self.nobs:,.10g}"))
        facts.append(("Rows dropped", f"{self.n_dropped:,}"))
        return facts + self._grid.facts() + self._survey_facts

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: nobs={self.nobs}; see summary()>"
