"""The input rules: from what the user passed to a model, to one checked and merged sample."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.common import Bools, Floats, Ints
from ..._engine.ranks import DOUBLE_ROUNDING, SINGLE_ROUNDING, rank_and_snap
from ..._errors import DataError, check_choice, count, name_rows, refuse_unused
from ..._findings import Finding, warn
from ..._observation._grid import Grid
from ..formula._covariates import Covariates
from ..formula._habits import check_copy_of_time, check_own_predictor
from ..table._columns import Column, as_column, check_units, common_index, has_labels
from ..table._labels import check_spelling, read_labels
from ._censoring import check_usual_censoring, read_censored_at, read_events
from ._closed import is_left_open, open_on_the_left, read_closed, refuse_times_at_entry
from ._grid_checks import (
    check_default_resolution,
    hint_of_grid,
    read_grid,
    settle_floored_limits,
    settle_floored_pieces,
    snap_to_grid,
)
from ._merging import merge_rows
from ._missingness import check_missingness
from ._options import DEFAULTS
from ._outside import outside_window
from ._pieces import check_pieces
from ._sample import Sample
from ._scale import check_scale
from ._survey import Survey

NO_COVARIATES: Any = object()
_NO_LIMIT = {"u": -np.inf, "v": np.inf}
_WEIGHTS = {
    "freq_weights": "the number of times each row occurs",
    "survey_weights": "how many of the population each row represents",
}


@dataclass(eq=False)
class Input:
    """A sample with its further per-row inputs. A model can be built on one in place of `endog`.

    Attributes
    ----------
    sample : Sample
    columns : dict
        The further inputs that were given, by role, on all input rows. Rows that were merged
        agree in them.
    covariates : Covariates or None
        Evaluated on the sample's rows.
    intervals : ndarray or None
        Rows of left and right ends, if the times were given so.
    event : ndarray or None
        Which rows are not censored, if there is a status.
    unchecked : list
        Checks that wait for the design matrix; each gives findings.
    """

    sample: Sample
    columns: dict[str, Column] = field(default_factory=dict)
    covariates: Covariates | None = None
    intervals: Floats | None = None
    event: Bools | None = None
    unchecked: list[Callable[[Floats | None], list[Finding]]] = field(default_factory=list)

    def finish_checks(self, exog: Floats | None = None) -> None:
        """Run the checks that are left, once however many models are built on these rows."""
        while self.unchecked:
            self.sample.findings += self.unchecked.pop()(exog)

    def ends(self) -> tuple[Floats, Floats]:
        """The interval ``(left, right]`` of each row's time; equal ends mean that it is known."""
        if self.intervals is not None:
            return self.intervals[0], self.intervals[1]
        return self.sample.x, np.where(self.events(), self.sample.x, np.inf)

    def events(self) -> Bools:
        """True for each row of the sample that is an event, and False for a censored one."""
        return np.ones(len(self.sample), bool) if self.event is None else self.event

    def refuse_censoring(self, model: str, others: str) -> None:
        """Refuse censored rows for a model that weights by 1/G; `others` take them."""
        if not (events := self.events()).all():
            raise DataError(
                f"{self.columns['status']} marks {self.sample.name_rows(~events)} as censored. "
                f"{model} needs every time to be an event, since weighting by 1/G does not "
                f"correct for censoring. {others} do."
            )

    def labels(self, role: str) -> tuple[Ints, pd.Index]:
        """The code of each row's label in the column `role`, and the labels."""
        if role not in self.columns:
            raise TypeError(f"{role} is required: pass a label for each row")
        codes, labels = read_labels(self.columns[role], self.sample.rows)
        self.sample.findings += check_spelling(str(self.columns[role]), labels)
        return codes, labels

    def numbers(self, role: str, unit: str | None = None, allow_bool: bool = False) -> Floats:
        """Each row's number in the column `role`."""
        return self.columns[role].numbers(unit, allow_bool, copy=False)[self.sample.rows]


def read_sample(endog: Any, options: Mapping[str, Any]) -> Sample:
    """`read_input` for a model that has no further inputs."""
    return read_input(endog, options).sample


def read_input(
    endog: Any,
    options: Mapping[str, Any],
    exog: Any = NO_COVARIATES,
    *,
    merge: bool = True,
    **further: Any,
) -> Input:
    """Apply the input rules.

    Parameters
    ----------
    endog : array_like, Sample or Input
        The times. The last two have been read already, so that one model can build another.
    options : mapping
        Those of `CensoredSurveyOptions` that the user gave.
    exog : optional
        The covariates, for a model that has them; None for none.
    merge : bool
        Whether equal rows may be merged.
    **further
        The model's own per-row inputs; None for one that was not given.
    """
    if isinstance(endog, Sample):
        endog = Input(endog)
    if isinstance(endog, Input):
        if exog is not NO_COVARIATES and endog.covariates is None:
            return replace(endog, covariates=Covariates.constant(endog.sample))
        return endog
    options = DEFAULTS | dict(options)
    check_choice("missing", options["missing"], ("drop", "raise"))
    closed = read_closed(options)
    given = {"x": endog, **{role: options[role] for role in ("u", "v", *_WEIGHTS, "cluster")}}
    further = {"status": options["status"], **further}
    inputs = endog, exog, *given.values(), *further.values(), options["censored_at"]
    index = common_index(*inputs)
    columns = {
        role: as_column(value, role, index)
        for role, value in (given | further).items()
        if value is not None or role == "x"
    }
    covariates = None if exog is NO_COVARIATES else Covariates.from_values(exog, index)
    reader = _Reader(index, columns, covariates, options["unit"], options["missing"])
    findings = reader.check_as_given(options["unit"])
    grid = read_grid(options, reader.unit)
    censored_at = read_censored_at(options, grid, index)
    if censored_at is not None and not censored_at.is_scalar:
        reader.codes["censored_at"] = censored_at.comparable()
    sample = reader.sample(merge, is_left_open(closed, grid), grid)
    read = Input(sample, {role: columns[role] for role in further if role in columns}, covariates)
    sample.has_labels = has_labels(*inputs)
    sample.findings += findings + reader.check_as_read()
    has_covariates = bool(columns.keys() & {"strata", "groups"}) or (
        covariates is not None and covariates.frame.shape[1] > 0
    )
    if "status" in columns:
        read.event = read_events(
            sample, columns["status"], censored_at, closed == "right", has_covariates
        )
    if grid.is_floor:
        if closed == "right":
            sample.findings += settle_floored_pieces(sample, read.events(), has_covariates)
        sample.grid, findings = settle_floored_limits(sample, columns, read.events())
        sample.findings += findings
    if "u" in columns and "left" not in columns and columns.keys() & {"status", "cluster"}:
        sample.findings += check_pieces(sample, read.events(), closed)
    if grid.step and censored_at is None and not read.events().all():
        read.unchecked.append(
            partial(check_usual_censoring, sample, read.events(), closed == "right")
        )
    if covariates is None:
        read.finish_checks()
    if not sample.grid.is_declared:
        sample.grid = replace(sample.grid, hint=hint_of_grid(sample, read.events()))
    elif sample.grid.step and options["resolution"] is None and "left" not in columns:
        sample.findings += check_default_resolution(sample)
    return read


class _Reader:
    """The steps of `read_input`. None of them copies a column unless it must."""

    def __init__(
        self,
        index: pd.Index,
        columns: dict[str, Column],
        covariates: Covariates | None,
        unit: str | None,
        missing: str,
    ) -> None:
        self.index, self.columns, self.covariates = index, columns, covariates
        self.missing = missing
        self.times = [columns[role] for role in "xuv" if role in columns]
        self.unit = (unit or "days") if any(c.is_duration() for c in self.times) else None
        if self.unit is None:
            refuse_unused("it converts timedeltas, and x, u and v are plain numbers", unit=unit)
        self.values: dict[str, Floats] = {
            role: columns[role].numbers(unit, allow_bool=role in _WEIGHTS, copy=False)
            for role in ("x", "u", "v", *_WEIGHTS)
            if role in columns
        }
        self.codes = {
            role: c.comparable() for role, c in columns.items() if role not in self.values
        }
        self.lacking: dict[str, Bools] = {}

    def sample(self, merge: bool, opens_left: bool, grid: Grid) -> Sample:
        """The usable rows, merged and ranked."""
        for role, column in self.columns.items():
            absent = np.isnan(self.values[role]) if role in self.values else column.missing()
            self._lacks(str(column), absent)
        for name, absent in self.covariates.missing() if self.covariates else ():
            self._lacks(name, absent)
        rows, dropped = self._usable_rows()
        keys = []
        if self.covariates is not None:
            counts = _at(self.values.get("freq_weights"), rows)
            undefined = self.covariates.evaluate(rows, counts, self.unit)
            for name, absent in undefined.items():
                self._lacks(name, absent)
            rows, dropped = self._usable_rows() if undefined else (rows, dropped)
            keys = self.covariates.keys(rows)

        values = {role: _at(array, rows) for role, array in self.values.items()}
        keys += [*values.values(), *(_at(codes, rows) for codes in self.codes.values())]
        merged = None
        if merge and (found := merge_rows(keys, rows, len(self.index))):
            merged, first = found
            rows, values = merged.first, {role: array[first] for role, array in values.items()}
        elif rows is None:  # these may be the caller's own
            rows = np.arange(len(self.index))
            values = {role: array.copy() for role, array in values.items()}
        weight = values.get("freq_weights", np.ones(len(rows)))
        u, v = (values[k] if k in values else np.full(len(rows), _NO_LIMIT[k]) for k in "uv")
        precision = _precision(self.times, values["x"])
        sample = Sample(
            values["x"], u, v, weight if merged is None else weight * merged.copies, rows,
            self.index, self.columns["x"].name, self.unit, precision, dropped, merged=merged,
            grid=grid,
        )  # fmt: skip
        self._weigh(sample, values.get("survey_weights"))
        self._rank_and_check(sample)
        if opens_left:
            refuse_times_at_entry(sample, str(self.columns["x"]), str(self.columns["u"]))
            sample = open_on_the_left(sample)
        sources = {
            source.name: source.numbers(self.unit, copy=False)[sample.rows]
            for source in self.columns["x"].untransformed
        }
        sample.findings += check_scale(sample, sources)
        if self.covariates is not None:
            self.covariates.keep(rows)
        return sample

    def check_as_given(self, given_unit: str | None) -> list[Finding]:
        """Warn of input that was probably meant otherwise, before it can lead to an error."""
        columns = self.columns
        responses = [columns[k] for k in ("left", "right") if k in columns] or [columns["x"]]
        findings = [] if given_unit else check_units([*responses, *self.times[1:]])
        if self.covariates is not None and "outcome" not in columns:  # which the time may predict
            inputs, strata = self.covariates.frame, columns.get("strata")
            findings += check_own_predictor(responses, inputs, strata) or check_copy_of_time(
                columns["x"].name, self.values, inputs
            )
        return findings

    def check_as_read(self) -> list[Finding]:
        """The same for the rows that were dropped and the terms that were computed."""
        findings = [] if self.covariates is None else list(self.covariates.findings)
        status = self.columns.get("status")
        if self.lacking and (right := self.columns.get("right")):
            is_bounded = right.numbers(self.unit, copy=False) != np.inf
            status = replace(right, role="status", values=pd.Series(is_bounded, self.index))
        if status:
            frequency = self.values.get("freq_weights")
            findings += check_missingness(status, str(self.columns["x"]), self.lacking, frequency)
        return findings

    def _lacks(self, name: str, absent: Bools) -> None:
        if not absent.any():
            return
        if self.missing == "raise":
            raise DataError(
                f"{name} is missing in {name_rows(self.index, absent)}. Fill those in, or pass "
                'missing="drop". For "no limit", use an infinite value rather than NaN.'
            )
        self.lacking[name] = absent

    def _usable_rows(self) -> tuple[Ints | None, dict[str, int]]:
        """The rows to use, or None for all; and how many are dropped, by reason."""
        keep, dropped = np.ones(len(self.index), bool), {}
        for absent in self.lacking.values():
            keep &= ~absent
        if self.lacking:
            dropped[f"missing {', '.join(self.lacking)}"] = int((~keep).sum())
        for role in filter(self.values.__contains__, _WEIGHTS):
            weight = self.values[role]
            _check_weights(self.columns[role], weight, keep)
            if unweighted := int(np.count_nonzero(keep & (weight == 0))):
                dropped["zero weight"] = dropped.get("zero weight", 0) + unweighted
                keep &= weight != 0
        if not keep.any():
            reasons = "; ".join(f"{count(n)}: {reason}" for reason, n in dropped.items())
            raise DataError(f"there are no rows to fit ({reasons or 'the data are empty'})")
        return np.flatnonzero(keep) if dropped else None, dropped

    def _weigh(self, sample: Sample, survey_weight: Floats | None) -> None:
        """Give the sample its survey weights and clusters."""
        if "freq_weights" in self.columns and (fractional := sample.fractional).any():
            warn(
                "fractional_freq_weights",
                f"{self.columns['freq_weights']} is fractional in {sample.name_rows(fractional)}, "
                f"the first being {sample.own_weight[fractional][0]:.6g}. freq_weights count rows, "
                "and standard errors shrink as they grow. If these say how many of the population "
                "a row represents, pass them as survey_weights=.",
            )
        cluster = None
        if "cluster" in self.columns:
            cluster = read_labels(self.columns["cluster"], sample.rows)[0]
        if survey_weight is not None or cluster is not None:
            sample.survey = Survey(sample.weight, cluster, survey_weight is not None)
            if survey_weight is not None:
                sample.survey.scale = largest = float(survey_weight.max())
                sample.weight = sample.weight * (survey_weight / largest)
                sample.rescale()

    def _rank_and_check(self, sample: Sample) -> None:
        names = {role: str(self.columns.get(role, role)) for role in "xuv"}
        if (infinite := np.isinf(sample.x)).any():
            raise DataError(
                f"{self.columns['x']} is infinite in {sample.name_rows(infinite)}. Only limits "
                "may be infinite: remove those rows, or set x to NaN there."
            )
        if sample.grid.step:
            sample.x, sample.u, sample.v = (
                snap_to_grid(sample, names[role], getattr(sample, role)) for role in "xuv"
            )
        ranks, sample.x, sample.u, sample.v = rank_and_snap(
            sample.x, sample.u, sample.v, sample.precision
        )
        if ((ranks.rank < ranks.lo) | (ranks.rank >= ranks.hi)).any():
            raise outside_window(sample, names)
        vars(sample)["ranks"] = ranks


def _at(values: Any, rows: Ints | None) -> Any:
    return values if rows is None or values is None else values[rows]


def _precision(columns: list[Column], x: Floats) -> float:
    if any(column.is_single() for column in columns):
        return SINGLE_ROUNDING
    # Whole numbers this large, such as microseconds since 1970, are exact to the last digit.
    is_exact = 1e13 < max(x.max(), -x.min()) < 2**53 and (x == np.rint(x)).all()
    return 0.0 if is_exact else DOUBLE_ROUNDING


def _check_weights(column: Column, weight: Floats, keep: Bools) -> None:
    remedy = f"Pass {_WEIGHTS[column.role]}."
    if column.is_duration():
        raise DataError(f"{column} holds durations. {remedy}")
    bad = keep & ((weight < 0) | np.isinf(weight))
    if bad.any():
        raise DataError(
            f"{column} is negative or infinite in {name_rows(column.values.index, bad)}. {remedy}"
        )
    if keep.any() and not (keep & (weight > 0)).any():
        raise DataError(
            f"there are no rows to fit: {column} is zero in all {count(keep.sum())}. {remedy}"
        )
