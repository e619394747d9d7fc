"""Notice follow-up that was cut into (start, stop] rows, which closed windows count twice."""

from __future__ import annotations

import numpy as np

from ..._engine.common import Bools, Floats, Ints
from ..._engine.ranks import locate
from ..._engine.sweeps import cover_sums
from ..._findings import Finding, warn
from ..._observation._within_step import looked_up
from ._sample import Sample

_FEWEST_JOINS = 3
_MOST = 0.5  # the share of rows that a pattern must explain
_RARE = 0.1
_FAIR = 0.25  # the share of a cluster's successive rows that must join
_MANY_JOINS = 20
_NEARLY_ALL = 0.9
# If a cut lay anywhere in its step, either piece would get an event there with even odds.
_FEWEST_EVENTS = 7
_FEWEST_IN_ONE_STEP = 20
_NEARLY_NONE = 0.05
_BEYOND_CHANCE = 5  # in standard deviations of a Poisson count


def check_pieces(sample: Sample, event: Bools, closed: str | None) -> list[Finding]:
    """Warn if pieces of one subject seem to be taken for several."""
    survey, findings = sample.survey, []
    needs_cluster = survey is not None and survey.cluster is None and np.ptp(sample.relative_weight)
    # Where a limit splits its step, two pieces share the step of their cut.
    needs_closed = closed is None and not sample.grid.has_partial_steps
    if not ((needs_closed or needs_cluster) and looks_like_pieces(sample, event)):
        return []
    # Only an entry at an event time changes a risk set that counts.
    if needs_closed and np.isin(sample.u, sample.x[event]).any():
        note = (
            "The rows look like (start, stop] pieces of follow-up: some end just where others "
            "start. Windows are closed by default, so a risk set at such a time holds both pieces, "
            'and a hazard counted from it is too low. Pass closed="right" if they are pieces, or '
            'closed="both" if each row is a subject who is at risk on entry.'
        )
        findings.append(warn("pieces_in_closed_windows", note))
    if needs_cluster:
        note = (
            "The rows look like pieces of follow-up, and with survey_weights the standard errors "
            "take each for a subject who was sampled separately, so they are too small. Pass each "
            "subject's id as cluster=. If each row is a subject, the standard errors are right, "
            "and the row numbers as cluster= say so."
        )
        findings.append(warn("pieces_without_cluster", note))
    return findings


def warn_of_pieces(sample: Sample, event: Bools | None, consequence: str) -> list[Finding]:
    """For an answer that takes each row for a subject: warn if they are not."""
    if event is None or not looks_like_pieces(sample, event):
        return []
    note = f"The rows look like pieces of follow-up, but {consequence}"
    return [warn("pieces_as_subjects", note)]


def looks_like_pieces(sample: Sample, event: Bools) -> bool:
    """Whether rows go on from where others end, in a way that a grid does not explain."""
    if _joined(sample) is not None:
        return True
    # Without a subject's id: on a grid many entries meet an exit by chance, so the number of such
    # joins shows nothing. One of the patterns below must hold too.
    # A piece has a length, though rounding down can hide it. A row without one shows no join.
    is_brief = sample.x == sample.u
    if event.all() or (is_brief.any() and not sample.grid.is_floor):
        return False
    times, weight = sample.ranks.times, sample.weight * (event | ~is_brief)
    start = locate(times, sample.u, "left")
    on_a_time = times[start] == sample.u
    if not on_a_time.any():
        return False
    stop = sample.ranks.to_input_order(sample.ranks.rank)
    # Rounding down makes joins of short follow-up, so they must be more, and explain more.
    is_floor = sample.grid.is_floor
    fewest, most = (_MANY_JOINS, _NEARLY_ALL) if is_floor else (_FEWEST_JOINS, _MOST)
    # Each subject's rows follow one another in the table: after cuts, or after events too.
    starts = sample.spread(np.where(on_a_time, start, -1))
    ends = (np.where(is_left_out, -1, stop) for is_left_out in (event | is_brief, is_brief))
    if any(_follow_on(starts, sample.spread(at), fewest) for at in ends):
        return True
    ending = np.bincount(stop, weight * ~event, len(times))
    starting = np.bincount(start, weight * on_a_time, len(times))
    joins = np.minimum(ending, starting)
    if joins.sum() < fewest:
        return False
    is_long = sample.x - sample.u > 1.5 * sample.grid.step
    if is_floor and weight @ is_long < _MOST * joins.sum():  # such rows fit both patterns below
        return len(fixed_cuts(sample, event)) > 0

    # All subjects start together: each later row continues one, and few others end meanwhile.
    n_late = weight @ (sample.u > sample.u.min())
    n_ended = ending[times <= sample.u.max()].sum()
    if np.isclose(joins.sum(), n_late, rtol=1e-9) and joins.sum() > most * n_ended:
        return True
    # All subjects are cut at the same times, so that no row runs across one.
    across = cover_sums(np.ones(len(sample)), np.minimum(start + on_a_time, stop), stop, len(times))
    if joins[across == 0].sum() >= max(_MOST * joins.sum(), fewest):
        return True
    # The times are exact: joins have times of their own, at which events do not fall.
    is_joined, n_times = starting[stop] > 0, np.count_nonzero(joins)
    return bool(
        n_times >= max(_MOST * sample.copies[is_joined & ~event].sum(), _MANY_JOINS)
        and event.any()
        and is_joined[event].mean() < _RARE * is_joined[~event].mean()
        and is_joined[~event].mean() > _RARE
    )


def starts_late(sample: Sample) -> Bools:
    """The rows whose start is neither the origin nor before every time."""
    return (sample.u != 0) & (sample.u >= sample.ranks.times[0])


def count_at(sample: Sample, rows: Bools, values: Floats, at: Floats) -> Floats:
    """How many of the `rows` have their entry of `values` equal to each of `at`."""
    if not rows.any():
        return np.zeros(len(at))
    distinct, place = np.unique(values[rows], return_inverse=True)
    return looked_up(distinct, np.bincount(place, sample.frequency[rows]), at)


def fixed_cuts(sample: Sample, event: Bools) -> Floats:
    """Under "floor", the steps at whose very start follow-up was evidently cut.

    Nearly no row runs across one, and nearly all its events are in rows that start there.
    """
    if not (sample.grid.is_floor and (late := starts_late(sample)).any()):
        return np.empty(0)
    u, x, steps = sample.u, sample.x, np.unique(sample.u[late])
    has_length = u < x

    def up_to(values: Floats, last: Floats) -> Floats:
        order = np.argsort(values)
        totals = np.r_[0, np.cumsum((sample.frequency * has_length)[order])]
        return totals[np.searchsorted(values[order], last, "right")]

    across = up_to(u, sample.grid.shifted(steps, -1)) - up_to(x, steps)
    ending, earlier, later = (
        count_at(sample, rows, x, steps)
        for rows in (has_length & ~event, has_length & event, ~has_length & event)
    )
    is_cut = across < _NEARLY_NONE * ending
    n_later = later[is_cut].sum()
    if n_later >= _FEWEST_EVENTS and earlier[is_cut].sum() <= _NEARLY_NONE * n_later:
        return steps[is_cut]
    return steps[is_cut & (later >= _FEWEST_IN_ONE_STEP) & (earlier <= _NEARLY_NONE * later)]


def continued_rows(sample: Sample) -> Bools | None:
    """Which rows end where another of their subject starts; None if subjects are not known."""
    return None if (joined := _joined(sample)) is None else joined[0]


def continuing_rows(sample: Sample) -> Bools:
    """Which rows are known to start where another of their subject ends."""
    return np.zeros(len(sample), bool) if (joined := _joined(sample)) is None else joined[1]


def _joined(sample: Sample) -> Bools | None:
    """Both of those, if the rows of a cluster often follow on, and hardly ever overlap."""
    if sample.survey is None or (cluster := sample.survey.cluster) is None:
        return None
    order = np.lexsort((sample.x, sample.u, cluster))
    is_same = np.diff(cluster[order]) == 0
    entry, last_exit = sample.u[order][1:], sample.x[order][:-1]
    is_join = is_same & (entry == last_exit)
    n_joins, n_overlaps = np.count_nonzero(is_join), np.count_nonzero(is_same & (entry < last_exit))
    if n_joins < max(_FEWEST_JOINS, _FAIR * is_same.sum()) or n_overlaps >= _RARE * n_joins:
        return None
    joined = np.zeros((2, len(sample)), bool)
    joined[0, order[:-1]] = joined[1, order[1:]] = is_join
    return joined


def _follow_on(start: Ints, stop: Ints, fewest: int) -> bool:
    """Whether most rows that could continue another stand right after it.

    Both arguments are ranks of times, with -1 for a row that cannot be joined at that end.
    """
    size = max(start.max(), stop.max()) + 2
    starting, ending = (np.bincount(ends + 1, minlength=size)[1:] for ends in (start, stop))
    n_chained = np.count_nonzero((start[1:] == stop[:-1]) & (start[1:] >= 0))
    by_chance: Floats = starting @ ending / len(start)
    return bool(
        n_chained >= max(_MOST * np.minimum(starting, ending).sum(), fewest)
        and n_chained > by_chance + _BEYOND_CHANCE * np.sqrt(by_chance)
    )
