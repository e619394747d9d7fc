"""The base class of every results object."""

from __future__ import annotations

import copy
import os
import pickle
from collections.abc import Iterable
from typing import IO, Any

from .._errors import count
from .._findings import Finding
from .._input.sample._sample import Sample
from ._docstrings import complete
from ._model import Model
from ._storage import Stored, read_pickle


def save(self: Any, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
    """Write the results to a file that every later release of dtsurv can open.

    Parameters
    ----------
    fname : path or binary file
    remove_data : bool
        Leave the rows out of the file. These results keep them.
    """
    if remove_data:
        self = copy.copy(self)
        self.remove_data()
    content = pickle.dumps(self, protocol=4)  # first, so that a failure spoils no file
    if isinstance(fname, str | os.PathLike):
        with open(fname, "wb") as file:
            file.write(content)
    else:
        fname.write(content)


def load(cls: Any, fname: str | os.PathLike[str] | IO[bytes]) -> Any:
    """Read results written by `save`.

    The file is a pickle, and a pickle can run code: open only files that you trust.
    """
    if isinstance(fname, str | os.PathLike):
        with open(fname, "rb") as file:
            return load(cls, file)
    results = read_pickle(fname)
    if not (isinstance(results, cls) and hasattr(results, "save")):
        wanted = "dtsurv results" if cls is Stored else cls.__name__
        raise TypeError(f"the file holds {type(results).__name__}, not {wanted}")
    return results


class Results(Stored):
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

    _saves = "model nobs n_dropped _n_rows _time_label _grid _survey_facts _has_clusters _findings"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = complete(cls.__doc__)

    def __init__(self, model: Model, sample: Sample, findings: Iterable[Finding] = ()) -> None:
        self.model: Any = model
        self.nobs = sample.nobs
        self.n_dropped = sum(sample.dropped.values())
        self._n_rows = sample.n_rows
        self._time_label = sample.time_label
        self._grid, self._survey_facts, self._has_clusters = sample.grid, [], False
        self._findings = [*sample.findings, *findings]
        if sample.grid.hint:
            self._findings.append(sample.grid.suggestion(not model._needs_exact_times))
        if (survey := sample.survey) is not None:
            self._survey_facts = survey.facts(sample.weight)
            self._has_clusters = survey.n_clusters > 0
            n_params = len(getattr(model, "exog_names", ()))
            self._findings += survey.check_clusters(sample.weight, n_params)
        if sample.dropped:
            reasons = "; ".join(f"{count(n)} ({why})" for why, n in sample.dropped.items())
            self._findings.append(Finding("dropped_rows", f"Dropped: {reasons}."))

    @property
    def _is_survey(self) -> bool:
        """Whether there are survey weights or clusters."""
        return bool(self._survey_facts)

    save = save
    load = classmethod(load)

    def remove_data(self) -> None:
        """Discard the rows, keeping what the estimates and the summary need.

        Whatever has one value a row is no longer available. The model object that was fitted,
        and other results of it, are not affected.
        """
        self.model = self.model._without_data()
        for cached in vars(self).keys() - self._fields().keys():  # these may hold rows
            del vars(self)[cached]

    def _sample_facts(self) -> list[tuple[str, str]]:
        facts = [("Time variable", self._time_label), ("Rows used", f"{self._n_rows:,}")]
        if self.nobs != self._n_rows:
            facts.append(("Sum of freq_weights", f"{self.nobs:,.10g}"))
        facts.append(("Rows dropped", f"{self.n_dropped:,}"))
        return facts + self._grid.facts() + self._survey_facts

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: nobs={self.nobs}; see summary()>"
