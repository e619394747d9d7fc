"""The base class of every model and test."""

from __future__ import annotations

import inspect
from functools import cached_property
from typing import Any, ClassVar, Self

import pandas as pd
import patsy

from .._engine.common import Bools, Floats
from .._errors import DataError, removed_data_error
from .._input.formula._covariates import FormulaCovariates
from .._input.formula._syntax import parse_terms, split_formula, split_response
from .._input.sample._censoring import is_censoring_word
from .._input.sample._options import read_signature
from .._input.sample._sample import Sample
from .._input.table._columns import Column, as_column, refuse_labels
from .._input.table._table import Table
from ._docstrings import complete, documented
from ._keywords import checks_keywords, register_options
from ._storage import Stored


class Model(Stored):
    """A validated sample with options; `fit` returns a separate results object.

    Attributes
    ----------
    formula : str or None
        The formula, if the model was built from one.
    endog_names : str
        The name of x.
    nobs : int
        The number of rows used, each counted by its frequency weight.
    """

    _saves = "_stored_sample _by_row formula endog_names nobs"
    _takes_covariates: ClassVar[bool] = False
    # Why the model can take no rounded times, or none of which it knows only part of a step.
    _needs_exact_times: ClassVar[str | None] = None
    _needs_whole_steps: ClassVar[str | None] = None
    _per_row_options: ClassVar[set[str]] = set()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not cls.__module__.startswith("dtsurv."):  # a user's subclass inherits it all
            return
        if "__init__" in vars(cls):
            signature, per_row = read_signature(cls.__init__)
            cls.__init__ = checks_keywords(cls.__init__, signature)  # type: ignore[method-assign]
            cls._per_row_options = cls._per_row_options | per_row
        cls.__doc__ = complete(cls.__doc__, inspect.signature(cls).parameters)
        if "fit" in vars(cls):
            cls.fit = checks_keywords(documented(vars(cls)["fit"]))  # type: ignore[attr-defined]
            register_options(cls.__name__, cls)
            register_options(f"{cls.__name__}.fit", vars(cls)["fit"])

    def __init__(self, sample: Sample) -> None:
        why = self._needs_exact_times if sample.grid.step else None
        if why := why or (self._needs_whole_steps if sample.grid.has_partial_steps else None):
            raise ValueError(
                f'{type(self).__name__} does not take rounding="{sample.grid.rounding}": {why}'
            )
        self._stored_sample: Sample | None = sample
        self._by_row: dict[str, Any] = {}
        self.formula: str | None = None
        self.endog_names = sample.name
        self.nobs = sample.nobs

    @classmethod
    @documented
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a formula and a data frame.

        Formulas and expressions are Python code, as in statsmodels: never take one from a source
        you do not trust. A string that is the name of a column is never evaluated.

        Parameters
        ----------
        formula : str
            ``"x ~ 1"``, or ``"x ~ terms"`` where the model has covariates.
        data
        subset : str or array_like of bool, optional
            The rows to use, such as ``"age > 50"``.
        eval_env
        **options
            The keyword arguments of the class. `u`, `v` and other per-row options may also be a
            column name or an expression, such as ``"v - 8"``.
        """
        env = patsy.EvalEnvironment.capture(eval_env, reference=1)
        table = Table(data, env, options.get("unit"))
        rows = None if subset is None else table.mask(subset, "subset")
        return cls._from_table(formula, table, rows, options)

    @classmethod
    def _from_table(
        cls, formula: str, table: Table, rows: Bools | None, options: dict[str, Any]
    ) -> Self:
        arguments, options = cls._resolve(formula, table, rows, options)
        model = cls(*arguments, **options)
        model.formula = formula
        vars(model)["_origin"] = table.snapshot(), rows
        return model

    @classmethod
    def _resolve(
        cls, formula: str, table: Table, rows: Bools | None, options: dict[str, Any]
    ) -> tuple[list[Any], dict[str, Any]]:
        """The constructor's arguments, with the formula and the per-row options looked up."""
        response, terms = split_formula(formula)
        positional = cls._positional(response, terms, table)
        arguments: list[Any] = [table.column(spec, role, rows) for spec, role in positional]
        if cls._takes_covariates:
            arguments.append(FormulaCovariates(terms, table, rows))
        resolved = {
            role: table.column(spec, role, rows)
            for role, spec in options.items()
            if role in cls._per_row_options
            and not (spec is None or callable(spec) or isinstance(spec, Stored))
            and not (role == "censored_at" and is_censoring_word(spec))
        }
        return arguments, options | resolved

    @cached_property
    def _origin(self) -> tuple[Table, Bools | None] | None:
        """The table that the model was built from, and the subset of it. It is never saved."""
        return None

    def _per_row(self, spec: Any, role: str) -> Column:
        """A column of that table, an expression or values, for the sample's ``input_index``."""
        if self._origin is not None:
            table, rows = self._origin
            return table.column(spec, role, rows)
        index = self._sample.input_index
        names = spec if isinstance(spec, list) and len(spec) != len(index) else [spec]
        if any(isinstance(name, str) for name in names):
            raise DataError(
                f"{role}={spec!r} names a column, but this model has no data frame: it was built "
                f"from arrays, or loaded from a file. Pass the values, as in data[{spec!r}]."
            )
        if not self._sample.has_labels:
            refuse_labels(spec, index, role)
        return as_column(spec, role, index)

    def _input_column(self, name: str, role: str) -> pd.Series:
        """The column of that name, which is never evaluated."""
        if self._origin is not None and not self._origin[0].has(name):
            raise self._origin[0].no_such_column(name, role)
        return self._per_row(name, role).values

    @classmethod
    def _positional(cls, response: str, terms: str, table: Table) -> list[tuple[str, str]]:
        """The column or expression of each positional argument before `exog`, with its role."""
        cls._refuse_terms(terms)
        return [cls._one_response(response, table)]

    @classmethod
    def _refuse_terms(cls, terms: str) -> None:
        if not cls._takes_covariates and parse_terms(terms):
            raise DataError(
                f'{cls.__name__} takes no covariates: write "... ~ 1". For one fit a '
                "group, use dtsurv.fit(..., by=)."
            )

    @classmethod
    def _one_response(cls, response: str, table: Table) -> tuple[str, str]:
        if not table.has(response) and len(split_response(response)) > 1:
            raise DataError(
                f"{cls.__name__} takes one response, not {response!r}. For a sum write "
                f"I({response}); censoring goes in status=, and intervals to TurnbullNPMLE or, "
                'with covariates, to a family, as in dtsurv.fit(..., family="weibull").'
            )
        return response, "x"

    @property
    def _sample(self) -> Sample:
        if self._stored_sample is None:
            raise removed_data_error("this")
        return self._stored_sample

    @property
    def endog(self) -> Floats:
        """The times of the rows used."""
        return self._sample.spread(self._sample.x)

    @property
    def u(self) -> Floats:
        """The lower limits of the rows used."""
        return self._sample.spread(self._sample.u)

    @property
    def v(self) -> Floats:
        """The upper limits of the rows used."""
        return self._sample.spread(self._sample.v)

    def _without_data(self) -> Self:
        return self._replace(_stored_sample=None, _by_row={})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula or self.endog_names}, nobs={self.nobs}>"
