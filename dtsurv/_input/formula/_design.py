"""The recipe for a design matrix, which also serves new data after pickling."""

from __future__ import annotations

import ast
import pickle
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._engine.common import Floats
from ..._errors import DataError, listing
from ..._findings import warn
from ...base._storage import THIS_PYTHON, Stored, dump_state, load_state
from ..table._columns import Column, is_missing
from ..table._frames import Frame
from ._expression import Expression
from ._factors import Factor, check_finite, evaluate_factor, fingerprint
from ._learning import TRANSFORM
from ._state import longest_harmless, may_hold_rows
from ._syntax import parse_term
from ._term_inputs import like_fitted

_KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])


class Design(Stored, kind="design"):
    """The recipe for a design matrix, in a form that can be saved, unlike patsy's own.

    Attributes
    ----------
    names : list of str
        The columns of the matrix.
    inputs : list of str
        The columns of the data that it is made from.
    """

    _saves = "names inputs _required _dtypes _unit _factors _terms _state _python"

    def __init__(self, names: list[str]) -> None:
        if len(set(names)) < len(names):
            raise DataError(f"exog has repeated column names: {listing(names)}. Rename them.")
        self.names, self.inputs = names, names
        self._required = names  # the inputs without which a row has no prediction
        self._dtypes: dict[str, Any] = {}
        self._unit: str | None = None
        self._factors: dict[str, dict[str, Any]] = {}
        self._terms: list[dict[str, Any]] | None = None
        self._state: bytes | None = None
        self._python: str | None = THIS_PYTHON  # which compiled any functions in the state

    @classmethod
    def of_factors(
        cls,
        factors: Mapping[str, Factor],
        dtypes: dict[str, Any],
        required: list[str],
        unit: str | None,
    ) -> Design:
        """Keep what new data need of `factors`, and nothing else of the caller's.

        `dtypes` has the result of `describe_dtype` for each input. There is no matrix until
        `code_terms` is called.
        """
        design = cls([])
        design.inputs, design._dtypes, design._terms = list(dtypes), dtypes, []
        design._required, design._unit = required, unit
        variables, transforms = {}, {code: dict[str, Any]() for code in factors}
        for code, factor in factors.items():
            design._factors[code] = {
                "type": "numerical" if factor.levels is None else "categorical",
                "eval_code": ast.unparse(factor.term.tree),
                "fitted_to": factor.fitted_to,
            }
            for name, value in factor.term.own_variables.items():
                if name.startswith(TRANSFORM):  # patsy refuses to pickle it whole
                    transforms[code][name] = type(value), vars(value)
                else:
                    variables[name] = value
        vars(design)["_live_state"] = variables, transforms
        design._state = dump_state((variables, transforms))
        return design

    def code_terms(
        self, terms: list[patsy.Term], factors: Mapping[str, Factor], drop: bool
    ) -> None:
        """Let patsy choose the columns for `terms`; without the intercept if `drop`."""
        examples = {code: factor.example() for code, factor in factors.items()}
        lookups = [patsy.Term([patsy.LookupFactor(f.code) for f in term.factors]) for term in terms]
        try:
            (info,) = patsy.design_matrix_builders(
                [lookups], lambda: iter([examples]), patsy.EvalEnvironment([]), _KEEP_ALL_ROWS
            )
        except patsy.PatsyError as error:
            raise DataError(f"cannot evaluate the formula: {error}") from error
        self.names = info.column_names[drop:]
        self._terms = [
            {
                "factors": [factor.name() for factor in term.factors],
                "parts": [_describe_part(part) for part in parts],
            }
            for term, parts in list(info.term_codings.items())[drop:]
        ]
        for factor, about in info.factor_infos.items():
            sizes = {"num_columns": about.num_columns, "categories": about.categories}
            self._factors[factor.name()] |= sizes

    @cached_property
    def _live_state(self) -> Any:
        if self._state is None:
            raise ValueError(
                "the formula uses a variable that could not be saved, or that held rows and went "
                "with remove_data, so these results cannot read new data. Fit again with that "
                "term computed as a column."
            )
        try:
            return load_state(self._state, self._python)
        except (pickle.UnpicklingError, ImportError, AttributeError) as error:
            raise ValueError(
                f"these results cannot read new data, since the formula cannot be restored here: "
                f"{error}. Refit the model. With that term computed as a column, the saved file "
                "predicts on every Python."
            ) from error

    def without_rows(self, n_rows: int) -> Design:
        """The recipe, less any of the caller's values that could hold rows of the data."""
        sizes = [len(dtype[0]) for dtype in self._dtypes.values() if isinstance(dtype, tuple)]
        is_harmless = max(sizes, default=0) <= longest_harmless(n_rows)
        if is_harmless and not (self._state and may_hold_rows(self._state, self._python, n_rows)):
            return self
        warn(
            "formula_holds_rows",
            "the formula refers, perhaps through a function, to a table or a long collection that "
            "may hold rows. It is left out, so a saved file cannot predict for new data. To keep "
            "that, compute the term as a column.",
        )
        if not is_harmless:
            return self._replace(_state=None, _dtypes={})
        lean = self._replace(_state=None)
        if "_live_state" in vars(self):  # never saved, and it lets this process still predict
            vars(lean)["_live_state"] = self._live_state
        return lean

    def info(self, numbered: bool = False) -> Any:
        """The recipe as patsy's ``DesignInfo``, its levels perhaps `numbered`; or else None."""
        if not self._terms:
            return None
        factors = {code: patsy.LookupFactor(code) for code in self._factors}
        infos = {}
        for code, about in self._factors.items():
            levels = about["categories"]
            levels = tuple(range(len(levels))) if numbered and levels is not None else levels
            sizes = about["num_columns"], levels
            infos[factors[code]] = patsy.FactorInfo(factors[code], about["type"], {}, *sizes)
        codings = OrderedDict(
            (
                patsy.Term([factors[code] for code in term["factors"]]),
                [
                    patsy.SubtermInfo(
                        [factors[code] for code in codes],
                        {factors[k]: patsy.ContrastMatrix(*v) for k, v in contrasts.items()},
                        size,
                    )
                    for codes, contrasts, size in term["parts"]
                ],
            )
            for term in self._terms
        )
        return patsy.DesignInfo(self.names, infos, codings)

    def term_columns(self) -> dict[str, slice]:
        """The columns of each term."""
        if info := self.info():
            return dict(info.term_name_slices)
        return {name: slice(k, k + 1) for k, name in enumerate(self.names)}

    def read(self, newdata: Any, also: Sequence[str] = ()) -> pd.DataFrame:
        """The inputs from new data, and those of the columns `also` that are there."""
        if isinstance(newdata, pd.Series):
            is_row = set(self.inputs) <= set(newdata.index)
            newdata = newdata.to_dict() if is_row else newdata.to_frame(self.inputs[0])
        if isinstance(newdata, dict) and not any(map(np.ndim, newdata.values())):
            newdata = {name: [value] for name, value in newdata.items()}
        if self._terms is None and isinstance(newdata, np.ndarray | list | tuple):
            values = np.asarray(newdata)
            values = (
                values[:, None] if values.ndim == 1 == len(self.names) else np.atleast_2d(values)
            )
            if values.shape[1] != len(self.names):
                raise DataError(f"newdata needs {len(self.names)} columns, not {values.shape[1]}.")
            return pd.DataFrame(values, columns=self.names)
        frame = Frame(newdata)
        labels = {str(label): label for label in frame.names}
        if lacking := [name for name in self.inputs if name not in labels]:
            raise DataError(f"newdata lacks the columns {listing(lacking)}. Add them.")
        wanted = [name for name in dict.fromkeys([*self.inputs, *also]) if name in labels]
        columns = {name: frame.column(labels[name], "newdata").array for name in wanted}
        return pd.DataFrame(columns, frame.index)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """The matrix for the rows of `frame`, with NaN in rows for which a term has no value."""
        complete = np.ones(len(frame), bool)
        for name in self._required:
            complete &= ~is_missing(frame[name])
        rows, matrix = frame[complete], np.full((len(frame), len(self.names)), np.nan)
        if self._terms is None:
            for k, name in enumerate(self.names):
                numbers = Column("exog", name, rows[name]).numbers(allow_bool=True)
                check_finite(name, np.isinf(numbers), rows.index)
                matrix[complete, k] = numbers
        elif len(rows):
            factors, known = self._evaluate(rows), np.ones(len(rows), bool)
            for factor in factors.values():
                known &= ~factor.missing()
            matrix[np.flatnonzero(complete)[known]] = self.assemble(
                {code: factor.take(known) for code, factor in factors.items()}, rows.index[known]
            )
        return matrix

    def labels(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The levels of each factor for the rows of `frame`, with None where they are missing."""
        return [pd.Series(f.labels(), frame.index, object) for f in self._evaluate(frame).values()]

    def _evaluate(self, frame: pd.DataFrame) -> dict[str, Factor]:
        columns = {
            k: like_fitted(frame[k], k, self._unit, self._dtypes.get(k)) for k in self.inputs
        }
        factors = {}
        for code, about in self._factors.items():
            shared, transforms = self._live_state
            variables = dict(shared)
            for name, (kind, attributes) in transforms[code].items():
                variables[name] = object.__new__(kind)  # as pickle would, if patsy let it
                vars(variables[name]).update(attributes)
            term = Expression(parse_term(about["eval_code"]), variables, columns, frame.index)
            if about["fitted_to"] is not None and about["fitted_to"] != fingerprint(term):
                warn(
                    "term_depends_on_rows",
                    f"the term {code} depends on the other rows of its column, so its value for "
                    "new data is not on the scale of the fit. Compute it as a column, for all "
                    "rows.",
                )
            is_categorical = about["type"] == "categorical"
            try:
                factors[code] = evaluate_factor(code, term, self._unit, is_categorical)
            except DataError:
                raise
            except Exception as error:
                raise DataError(
                    f"cannot evaluate the term {code} on these rows: {error}"
                ) from error
        return factors

    def assemble(self, factors: Mapping[str, Factor], index: pd.Index) -> Floats:
        """The matrix from the factors' values on the rows `index`, none of them missing."""
        if not (self.names and self._factors and len(index)):
            return np.ones((len(index), len(self.names)))
        data = {}
        for code, factor in factors.items():
            levels = self._factors[code]["categories"]
            data[code] = factor.values if levels is None else factor.numbered(levels, code, index)
        try:
            with np.errstate(all="ignore"):
                (built,) = patsy.build_design_matrices(
                    [self.info(numbered=True)], data, _KEEP_ALL_ROWS
                )
        except patsy.PatsyError as error:
            raise DataError(f"cannot evaluate the formula on these rows: {error}") from error
        matrix = np.asarray(built)
        for name, column in zip(self.names, matrix.T, strict=True):
            check_finite(name, ~np.isfinite(column), index)
        return matrix


def _describe_part(part: Any) -> tuple[Any, ...]:
    contrasts = {
        factor.name(): (contrast.matrix, list(contrast.column_suffixes))
        for factor, contrast in part.contrast_matrices.items()
    }
    return [factor.name() for factor in part.factors], contrasts, part.num_columns
