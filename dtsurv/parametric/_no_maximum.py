"""Why a parametric likelihood has no maximum, and what to do about it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._engine.common import ConvergenceError, Floats, Ints
from .._engine.optimize.maximise import NoInteriorMaximum, jacobian
from .._errors import count, number
from ._time_distributions import LocationDistribution

if TYPE_CHECKING:
    from ._parametric import DoubleTruncParametric

_SHIFT = 3.0  # of the location, in its unit: a level with a finite estimate loses much by this
_NO_LOSS = 1e-3  # of the log-likelihood
_MOST_NAMED = 10
_FEW_ROWS = "There are too few events, or the windows are too narrow, for a finite coefficient."


def explain(model: DoubleTruncParametric, error: NoInteriorMaximum) -> ConvergenceError:
    """The error for the user, which names what runs away."""
    with np.errstate(all="ignore"):
        if levels := _runaway_levels(model, error.point):
            where = " and ".join(levels[:_MOST_NAMED]) + " and more" * (len(levels) > _MOST_NAMED)
            advice = f"{_FEW_ROWS} Pool each such level with another, or drop its rows."
        else:
            last = model._dist.natural(error.point)
            gradients = jacobian(model._dist.natural, error.point)
            sizes = np.abs(gradients @ error.direction) / np.linalg.norm(gradients, axis=1)
            moving = [k for k, size in enumerate(sizes) if not size < 0.2 * np.nanmax(sizes)]
            where = " and ".join(f"{model.exog_names[k]} (last at {last[k]:.4g})" for k in moving)
            advice = _advice(model, error, moving)
    return ConvergenceError(
        f"the {model.family} likelihood has no interior maximum: it is flat or still rising "
        f"along {where}. {advice}"
    )


def _factors(model: DoubleTruncParametric) -> Iterator[tuple[str, Any, Ints]]:
    """The name, the levels and each row's level, for the factors that have a main effect."""
    info, start = model._design.info(), 0
    for part in (part for parts in info.term_codings.values() for part in parts) if info else ():
        columns = model._by_row["exog"][:, start : start + part.num_columns]
        start += part.num_columns
        if len(part.factors) == 1 == len(part.contrast_matrices):
            ((factor, contrast),) = part.contrast_matrices.items()
            key = np.random.default_rng(0).random(part.num_columns)
            keys, place = np.unique(columns @ key, return_inverse=True)
            code = np.abs(keys[:, None] - contrast.matrix @ key).argmin(axis=1)[place]
            yield factor.name(), info.factor_infos[factor].categories, code


def _runaway_levels(model: DoubleTruncParametric, eta: Floats) -> list[str]:
    """Those whose rows fit no worse with a far location. A reference level is found too."""
    dist, likelihood, found = model._dist, model._likelihood, []
    if not isinstance(dist, LocationDistribution):
        return []
    location, shape = dist.locate(eta, likelihood.exog)
    here, up, down = (
        likelihood.weight * likelihood.located_terms(location + shift * dist.unit, shape)
        for shift in (0, _SHIFT, -_SHIFT)
    )
    for name, levels, code in _factors(model):
        rows = np.bincount(code, model._sample.frequency)
        gain = np.fmax(np.bincount(code, up - here), np.bincount(code, down - here))
        if not (runs := gain > -_NO_LOSS).all():  # or else the whole distribution runs away
            found += [
                f"the level {str(levels[k])!r} of {name} ({count(rows[k])})"
                for k in np.flatnonzero(runs & (rows > 0))
            ]
    return found


def _advice(model: DoubleTruncParametric, error: NoInteriorMaximum, moving: list[int]) -> str:
    dist: Any = model._dist
    sample, exog, last = model._sample, model._by_row["exog"], error.point[-1]
    if model.family == "genpareto" and last < -0.9:  # a climb can stall just short of -1
        return (
            "It rises towards shapes below -1, where it has no bound. "
            "The times end too abruptly for this family: if sampling cut them off, give that as v."
        )
    if not model._is_plain and max(moving) < exog.shape[1]:
        shift = np.abs(exog @ (dist.to_coefficients @ error.direction[: exog.shape[1]]))
        if not (rows := shift > 0.01 * shift.max()).all():
            return (
                f"That concerns {sample.name_rows(rows)}. {_FEW_ROWS} Pool those rows with "
                "others, or drop them or the term."
            )
    if model.family == "genpareto" and (entry := sample.u.min()) > model.support[0]:
        end = "None" if model.support[1] == np.inf else number(model.support[1])
        return (
            f"The distribution starts at {number(model.support[0])}, but no window opens before "
            f"{number(entry)}. For the excess over that, pass support=({number(entry)}, {end})."
        )
    if model.family == "makeham" and moving == [len(error.point) - 1] and last < 0:
        return 'The best constant is 0, which is family="gompertz": fit that.'
    if model.family == "spline":
        return "Lower df, or move the knots to where the events are."
    other = 'or "sef1", ' if model._is_plain and model.family != "sef1" else ""
    return (
        "The windows are too narrow to fix these parameters, or the family does not suit the "
        f"data. Try a model with fewer, {other}or give a support."
    )
