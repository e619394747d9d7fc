"""What a summary must say about a parametric model's family, support and records."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._engine.common import Floats
from .._errors import DataWarning, count, number, warn
from .._input._sample import Sample
from .._observation._recording import Recording

if TYPE_CHECKING:
    from ._parametric import DoubleTruncParametric


def notes_on_model(model: DoubleTruncParametric, estimates: Floats, charge: float) -> list[str]:
    """`charge` is the number of parameters that the AIC counts."""
    sample, notes = model._sample, []
    if "right" in model._by_row:
        notes += _notes_on_intervals(sample, model._by_row["left"], model._by_row["right"])
    if (knots := model.knots) is not None:
        notes.append(f"The knots are at {', '.join(map(number, knots))}.")
        if model._support_from_data:
            notes.append("F is the law within the support, the range that the windows reach.")
        if model._law.is_penalised:
            notes.append(
                "No window is open-ended, so the data say little of the level of the hazard, "
                "and a weak penalty holds it. F within the windows hardly depends on that."
            )
    elif model._support_from_data:
        notes.append("The support is the range of the data. Give it if you know it.")
    notes += _notes_if_irregular(model, estimates)
    if model.growth:
        notes.append(f"Origins within a step are taken to grow at the rate {model.growth:g}.")
    if sample.survey is not None:
        notes.append(
            f"Standard errors are sandwich errors. AIC and BIC charge for {charge:.1f} "
            "parameters, to allow for the design; likelihood ratios are not chi-squared."
        )
    return notes


def _notes_if_irregular(model: DoubleTruncParametric, estimates: Floats) -> list[str]:
    if model.family != "genpareto" or estimates[-1] >= -0.5:
        return []
    return [
        "With a shape below -0.5 the estimates are not asymptotically normal, so standard errors "
        "and intervals are unreliable."
    ]


def warn_if_irregular(model: DoubleTruncParametric, estimates: Floats) -> None:
    """For intervals that come without the summary's notes. The last estimate is the shape."""
    for note in _notes_if_irregular(model, estimates):
        warn(note, DataWarning)


def _notes_on_intervals(sample: Sample, left: Floats, right: Floats) -> list[str]:
    is_bounded = (left < right) & (right < np.inf)
    n_bounded = float(sample.frequency @ is_bounded)
    notes = [f"The time is known only to lie in an interval in {count(n_bounded)}."]
    note, error = Recording(sample.grid).describe_intervals(left[is_bounded])
    spread = np.sqrt(np.cov(sample.x, aweights=sample.weight, ddof=0))
    if note and error * n_bounded / np.sqrt(sample.nobs) > spread:  # more than that of a mean
        warn(note, DataWarning)
    return [*notes, note] if note else notes
