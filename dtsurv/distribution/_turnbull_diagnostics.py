"""What to tell the user when Turnbull's estimate is missing or weak, and which range would help."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._engine.common import ConvergenceError, Floats
from .._engine.sweeps import cover_sums
from .._engine.turnbull.cells import TurnbullFit
from .._errors import ExistenceError, count, number
from .._findings import Finding, warn
from .._input.sample._given import Range, spell_given
from ._turnbull_rows import Rows

# Windows are few, or enough, by the smaller of a count and a share of the most that overlap.
_FEW, _FEW_SHARE = 20, 0.05
_ENOUGH, _ENOUGH_SHARE = 50, 0.1
_MUCH_MASS = 0.25
_NOTABLE_SPLIT = 0.05
# A suggested bound is rounded to this share of the quartile range, unless the values are few.
_ROUNDING_SHARE, _MANY_VALUES = 0.02, 20

RowsGiven = Callable[[Range], Rows]  # the model's rows under another condition


def no_estimate(rows: Rows, fit: TurnbullFit, rows_given: RowsGiven) -> ExistenceError:
    """The error for a likelihood with no maximum or many."""
    if fit.emptied == rows.target:
        return ExistenceError(
            "the NPMLE does not exist under this condition: the likelihood is highest with no "
            "probability in that range. Widen the range in given=.",
            None,
        )
    advice = "Too few windows overlap there."
    if stretch := fit.emptied:
        problem = (
            "does not exist: the likelihood keeps rising as the probability from {} to {}, all "
            "that some windows hold, goes to zero"
        )
    elif stretch := fit.loose:
        problem = (
            "is not unique: probability can move between {} and {} without changing the likelihood"
        )
    elif fit.free and not fit.is_blank:
        stretch = fit.free
        problem = "is not unique: the likelihood is the same for any probability between {} and {}"
    else:
        return ExistenceError(
            "the NPMLE is not unique: most of its probability is in an interval that a bound of "
            "given= cuts, and the data do not say on which side. Move the bound to an end of one "
            "of the intervals of the fit without it.",
            None,
        )
    problem = problem.format(*map(number, rows.times(*stretch)))
    if argument := _first_that_works(_ranges_avoiding(rows, stretch), rows, rows_given):
        advice += f" Estimate the curve clear of that with {argument},"
    else:
        advice += " Condition on a range that they cover well with given=,"
    return ExistenceError(f"the NPMLE {problem}. {advice} or use DoubleTruncParametric.", None)


def check_estimate(rows: Rows, fit: TurnbullFit, rows_given: RowsGiven) -> list[Finding]:
    """The diagnostics of an estimate that exists; it warns of those that change its meaning."""
    findings = []
    if fit.stranded:
        message = (
            f"The estimate has no probability in the windows of {count(fit.stranded)}, whose "
            "intervals fill those windows and so cannot show how much belongs there."
        )
        findings.append(warn("empty_windows", message))
    elif fit.free:
        lo, hi = map(number, rows.times(*fit.free))
        message = (
            f"Some times between {lo} and {hi} are reached only by rows whose intervals fill their "
            "windows. Those cannot show how much probability belongs there, and it was given none."
        )
        findings.append(warn("unidentified_times", message))
    for share, bound in zip(fit.split, rows.times(*rows.target), strict=True):
        if share:
            message = (
                f"The bound {number(bound)} cuts an interval with {share:.1%} of the probability, "
                "and the data do not say on which side that lies. The curve counts it all; "
                "cdf_bounds allows for any part of it."
            )
            report = warn if share > _NOTABLE_SPLIT else Finding
            findings.append(report("split_interval", message))
    return findings + _straddling_notes(rows) + _thin_notes(rows, fit, rows_given)


def _straddling_notes(rows: Rows) -> list[Finding]:
    possible, certain = rows.may_be_inside(), rows.are_inside()
    if certain.all():
        return []
    straddling, outside = rows.weight[possible & ~certain].sum(), rows.weight[~possible].sum()
    note = (
        f"The time may lie on either side of a bound in {count(straddling)}, which the likelihood "
        "shares between the sides."
    )
    if outside:
        note += f" For that it also uses {count(outside)} outside the condition."
    return [Finding("straddling_rows", note)]


def _thin_notes(rows: Rows, fit: TurnbullFit, rows_given: RowsGiven) -> list[Finding]:
    """A note if much of the mass lies where very few windows do."""
    coverage = _coverage(rows)
    holding = coverage[fit.starts]
    thin = (holding <= min(_FEW, _FEW_SHARE * coverage.max())) & (fit.mass > 0)
    below = fit.starts < coverage.argmax()
    sides = [side for side in (thin & below, thin & ~below) if fit.mass @ side >= _MUCH_MASS]
    if not sides:
        return []
    places = []
    for side in sides:
        lo, hi = map(number, rows.times(fit.starts[side][0], fit.stops[side][-1]))
        where = f"at {lo}" if lo == hi else f"between {lo} and {hi}"
        places.append(
            f"{fit.mass @ side:.0%} of it lies {where}, in the windows of at most "
            f"{count(holding[side].max())}"
        )
    note = (
        f"Very few windows hold much of the probability: {'; '.join(places)}. The whole curve "
        "rests on those rows."
    )
    asked, covered = Range(*rows.times(*rows.target)), _well_covered(rows, coverage)
    bounds = Range(
        covered.lo if below[sides[0]].any() else asked.lo,
        asked.hi if below[sides[-1]].any() else covered.hi,
    )
    if argument := _first_that_works([bounds], rows, rows_given):
        note += f" For the curve on a range that more windows cover, pass {argument}."
    else:
        note += " Condition on a range that more of them cover with given=."
    return [Finding("few_windows", note)]


def _coverage(rows: Rows) -> Floats:
    """The weight of the windows that hold each position in the target."""
    coverage = cover_sums(rows.weight, rows.windows.lo, rows.windows.hi, 2 * len(rows.values) + 1)
    coverage[: rows.target[0]] = coverage[rows.target[1] :] = 0
    return coverage


def _well_covered(rows: Rows, coverage: Floats) -> Range:
    """The range around the best covered time that enough windows hold throughout."""
    scarce = np.flatnonzero(coverage < min(_ENOUGH, _ENOUGH_SHARE * coverage.max()))
    after = np.searchsorted(scarce, coverage.argmax())  # the first and last positions are scarce
    return Range(*rows.times(scarce[after - 1] + 1, scarce[after]))


def _ranges_avoiding(rows: Rows, stretch: tuple[int, int]) -> Iterator[Range]:
    """Ranges that may have an estimate: where windows are many, then each side of a border."""
    asked, trouble = Range(*rows.times(*rows.target)), Range(*rows.times(*stretch))
    covered = _well_covered(rows, _coverage(rows))
    ends = rows.values[np.unique(rows.sets.hi - 1) // 2]
    before = ends[ends < trouble.lo].max(initial=-np.inf)  # a bound excludes its own value
    well_covered = [(covered.lo, np.inf), (-np.inf, covered.hi), covered]
    for lo, hi in [*well_covered, (before, np.inf), (trouble.hi, np.inf), (-np.inf, trouble.lo)]:
        bounds = Range(max(lo, asked.lo), min(hi, asked.hi))
        if bounds.lo < bounds.hi and bounds != asked:
            yield bounds


def _first_that_works(ranges: Iterable[Range], rows: Rows, rows_given: RowsGiven) -> str | None:
    """The argument for the first range that has an estimate, in few digits if that will do."""
    for bounds in ranges:
        for candidate in dict.fromkeys([_rounded_inwards(bounds, rows), bounds]):
            if _works(rows_given(candidate)):
                return spell_given(candidate)
    return None


def _rounded_inwards(bounds: Range, rows: Rows) -> Range:
    """`bounds` on a decimal grid that is fine beside the spread of the times."""
    finite = rows.values[np.isfinite(rows.values)]
    if len(finite) < _MANY_VALUES:
        return bounds
    step = 10 ** np.floor(np.log10(_ROUNDING_SHARE * np.ptp(np.quantile(finite, [0.25, 0.75]))))
    rounded = np.ceil(bounds.lo / step) * step, np.floor(bounds.hi / step) * step
    return Range(*(float(f"{end:.15g}") for end in rounded))


def _works(rows: Rows) -> bool:
    rows = rows.take(rows.needed())
    if not rows.may_be_inside().any():
        return False
    try:
        fit = rows.merged().solve()
    except ConvergenceError:
        return False
    return fit.is_unique and not any(fit.split)
