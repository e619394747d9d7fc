"""Where in its step a cut of rounded follow-up lies. Both pieces must agree on that.

Under "floor" a cut is anywhere in its step or exactly at its start. The grid can say that only of
all starts at once, so whatever needs both kinds is refused.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._engine.common import Bools, Floats, Ints
from ..._errors import AssumptionWarning, DataError, count, number
from ..._findings import Finding, warn
from ..._observation._follow_up import CENSORED_AT, halves_survived, step_hazards
from ..._observation._within_step import looked_up
from ._pieces import (
    continued_rows,
    continuing_rows,
    count_at,
    fixed_cuts,
    looks_like_pieces,
    starts_late,
)
from ._sample import Sample

_RARE = 0.1
_SIGNIFICANT = 3  # in standard deviations
_NEARER_TO_DOUBLE = np.sqrt(2)
_MOST_SHOWN = 4
_SAY_EXACT = 'pass censored_at a column with "start" for every row that another continues'
_DELAY_ENTRY = (
    "If entries were rounded down, first move each to the next whole step, and leave out the rows "
    "that end before it."
)


@dataclass(frozen=True, eq=False)
class Cuts:
    """The cuts in a sample whose ``censored_at`` is still as the caller gave it.

    Attributes
    ----------
    sample : Sample
    event : ndarray
    halves : ndarray
        How many halves of its last step each row was followed, if it is censored.
    is_by_row : bool
        Whether the caller gave those a row at a time, and so for the cuts too.
    is_in_pieces : bool
        Whether the caller said that these are (start, stop] rows.
    has_covariates : bool
        Whether the pieces of a subject can have different hazards.
    """

    sample: Sample
    event: Bools
    halves: Ints
    is_by_row: bool
    is_in_pieces: bool
    has_covariates: bool

    def settle(self) -> Bools:
        """Give the sample its ``censored_at``, its grid and notes. Returns the continued rows."""
        sample, usual = self.sample, CENSORED_AT[self.sample.grid.usual_censoring]
        known, fixed = continued_rows(sample), fixed_cuts(sample, self.event)
        at_fixed = ~self.event & (sample.u < sample.x) & np.isin(sample.x, fixed)
        continued = at_fixed if known is None else at_fixed | (known & ~self.event)
        if not continued.any():
            self._settle_unknown(usual)
            return continued
        is_stated = self.is_by_row and not self.halves[continued].any() and sample.grid.is_floor
        if self.is_by_row and not is_stated:
            if sample.grid.is_dates and not sample.is_left_open:  # both pieces hold that step
                self._keep(self.halves)
                return continued
            self._refuse_others(continued & ~at_fixed & (self.halves != usual))
        if is_stated:
            self._keep(self.halves)
            self._take_as_exact("as censored_at says")
        elif len(fixed) and self._are_all_starts(fixed):
            self._keep(np.where(continued, CENSORED_AT["start"], self.halves))
            self._take_as_exact(f"since nearly every row that reaches {_shown(fixed)} is cut there")
        else:
            self._keep(np.where(continued, usual, self.halves))
            where = "anywhere in" if sample.grid.is_floor else "at the end of"
            note = f"Where one row continues another, the cut is taken to lie {where} its step."
            sample.findings.append(Finding("cuts", note))
            self._check_first_steps(continuing_rows(sample), continued)
        return continued

    def _settle_unknown(self, usual: int) -> None:
        """There are no ids and no fixed times that tell which rows are continued."""
        sample, halves, censored = self.sample, self.halves, ~self.event
        self._keep(halves)
        is_unusual = (halves[censored] != usual).any()
        may_matter = is_unusual or (self.is_in_pieces and self.has_covariates)
        if not (may_matter and looks_like_pieces(sample, self.event)):
            return
        if self.is_in_pieces and sample.grid.is_floor and self._continue_from_start():
            self._take_as_exact("as censored_at says")
        elif self.is_in_pieces:
            self._check_first_steps(starts_late(sample), censored)
        if is_unusual and not self.is_by_row:
            harm = "loses or adds time at each cut"
            if "u" in sample.grid.exact_limits:
                harm = "is right only if every cut is at the start of its step"
            note = (
                "The rows look like pieces of follow-up, and censored_at is applied to every "
                f"piece, which {harm}. Pass each subject's id as cluster=, or a value for each "
                f'row, with "{sample.grid.usual_censoring}" for those that another continues.'
            )
            sample.findings.append(warn("censored_at_on_pieces", note, AssumptionWarning))

    def _keep(self, halves: Ints) -> None:
        if self.is_by_row or (halves != CENSORED_AT[self.sample.grid.usual_censoring]).any():
            self.sample.censored_at = np.where(self.event, 0, halves).astype(np.int8)

    def _entries(self) -> Bools:
        """The late starts that continue no row; without ids, all in a step that has such."""
        sample, late = self.sample, starts_late(self.sample)
        if continued_rows(sample) is not None:
            return late & ~continuing_rows(sample)
        ending = count_at(sample, ~self.event, sample.x, sample.u)
        return late & (count_at(sample, late, sample.u, sample.u) > ending * (1 + 1e-9))

    def _continue_from_start(self) -> bool:
        """Without ids: whether the rows that go on can only be those censored at "start"."""
        sample, late = self.sample, starts_late(self.sample)
        steps = np.unique(sample.u[late])
        at_start, otherwise = (
            count_at(sample, ~self.event & rows, sample.x, steps)
            for rows in (self.halves == 0, self.halves > 0)
        )
        if not at_start.any() or (not self.is_by_row and self._entries().any()):
            return False
        return not otherwise.any() or np.allclose(at_start, count_at(sample, late, sample.u, steps))

    def _are_all_starts(self, fixed: Floats) -> bool:
        """Whether every late start is one of those cuts. If not, and that matters, an error."""
        sample = self.sample
        others = self._entries() | (starts_late(sample) & ~np.isin(sample.u, fixed))
        # Where both pieces have one hazard, any position that they share gives the same fit.
        if others.any() and self.has_covariates:
            raise DataError(
                f"follow-up was cut at exactly {_shown(fixed)}, but some rows start otherwise, the "
                f'earliest at {number(sample.u[others].min())}. With rounding="floor" the starts '
                f"must be all exact or all rounded down. If all are exact, {_SAY_EXACT}. "
                f"{_DELAY_ENTRY} If other cuts were rounded down, use times that are not rounded."
            )
        return not others.any()

    def _refuse_others(self, rows: Bools) -> None:
        if not rows.any():
            return
        grid = self.sample.grid
        exact = ', or "start" for all of them if every start is exact' if grid.is_floor else ""
        raise DataError(
            f"censored_at makes {self.sample.name_rows(rows)} end at another point of the step "
            "than the one where the subject's next row starts, which loses or adds time. Pass "
            f'"{grid.usual_censoring}" for every row that another continues{exact}.'
        )

    def _take_as_exact(self, reason: str) -> None:
        sample, entries = self.sample, self._entries()
        sample.grid = replace(sample.grid, exact_limits="u")
        note = f"Cuts are taken to be exact, {reason}: the later piece has the whole of that step."
        if entries.any():
            note += " Delayed entries are then taken to be exact too."
            self._check_exact_entries(entries)
        sample.findings.append(Finding("exact_cuts", note))

    def _check_exact_entries(self, entries: Bools) -> None:
        """Refuse entries that have the events of half of their first step."""
        sample = self.sample
        if continued_rows(sample) is None:  # in the step of a cut, they are lost among the pieces
            entries = entries & ~np.isin(sample.u, sample.x[~self.event & (self.halves == 0)])
        exact = 'rows that another continues are censored at "start", which makes every start exact'
        if not entries.any():
            note = (
                f"The {exact}. That includes delayed entries, which cannot be checked without each "
                f"subject's id as cluster=. {_DELAY_ENTRY}"
            )
            sample.findings.append(warn("entries_taken_as_exact", note, AssumptionWarning))
            return
        observed, expected = self._events_in_first_step(entries)
        if observed < expected:
            raise DataError(
                f"the {exact}. But delayed entries have {count(observed, 'event')} in their first "
                f"step, where about {expected:,.0f} are then expected. {_DELAY_ENTRY}"
            )

    def _check_first_steps(self, later: Bools, continued: Bools) -> None:
        """Warn if the `later` pieces have the events of a whole first step, and not of half."""
        sample = self.sample
        if self.is_by_row or not (sample.grid.is_floor and self.has_covariates and later.any()):
            return
        is_cut_again = later & continued & (sample.x == sample.u)  # so not both cuts are exact
        if sample.frequency @ is_cut_again > _RARE * (sample.frequency @ later):
            return
        observed, expected = self._events_in_first_step(later)
        if observed > expected:
            note = (
                f"Later pieces have {count(observed, 'event')} in the step of their start, where "
                f"about {expected:,.0f} are expected if a cut lies anywhere in its step. If the "
                f"cuts are at exact whole steps, the coefficients are biased: {_SAY_EXACT}. If "
                'the hazard is high just after a cut, pass such a column with "anywhere".'
            )
            sample.findings.append(warn("cuts_look_exact", note, AssumptionWarning))

    def _events_in_first_step(self, rows: Bools) -> tuple[float, float]:
        """The events of `rows` in the step of their start, and what their next step suggests.

        The two are returned equal unless they differ significantly, and by nearer a factor of 2
        than of 1.
        """
        sample, event = self.sample, self.event
        # On a copy, as the limits are not yet settled and the sample would keep its coverage.
        events, survivors = step_hazards(sample._replace(), event).table
        hazard = events / np.maximum(events + survivors, 1e-300)
        u, x, weight = sample.u[rows], sample.x[rows], sample.frequency[rows]
        last = np.where(event, 1, halves_survived(sample, event) / 2)[rows]
        observed, exposure = [], []
        first_share = 0.5 if sample.grid.splits_step("u") else 1.0
        for step, share in ((u, first_share), (sample.grid.shifted(u, 1), 1.0)):
            followed = share * np.where(x == step, last, x > step)
            observed.append(float(weight @ (event[rows] & (x == step))))
            exposure.append(weight @ (followed * looked_up(sample.ranks.times, hazard, step)))
        first, second = observed
        if not min(exposure):
            return first, first
        odds = float(exposure[0] / exposure[1])
        expected = second * odds
        is_far = max(first, expected) > _NEARER_TO_DOUBLE * min(first, expected)
        is_significant = abs(first - expected) > _SIGNIFICANT * np.sqrt((first + second) * odds)
        return first, expected if is_far and is_significant else first


def _shown(times: Floats) -> str:
    return ", ".join([*map(number, times[:_MOST_SHOWN]), *["..."] * (len(times) > _MOST_SHOWN)])
