"""Checks for models that go by risk sets, or take only left or right truncation."""

import numpy as np

from ..._engine.common import Bools
from ..._errors import DataError, number
from ._sample import Sample


def truncated_side(sample: Sample, censored: bool, model: str) -> str | None:
    """Which limit a one-sided sample has: "u", "v" or None."""
    sides = [limit for limit in "uv" if np.isfinite(getattr(sample, limit)).any()]
    if "v" in sides and censored:
        raise DataError(
            f"{model} cannot take censored times together with an upper limit v. Use TurnbullNPMLE."
        )
    if len(sides) == 2:
        raise DataError(
            f"{model} takes one limit, u or v. With both use DoubleTruncNPMLE or, for censored "
            "times, TurnbullNPMLE."
        )
    return sides[0] if sides else None


def has_risk_sets(sample: Sample, event: Bools, model: str, remedy: str) -> bool:
    """Whether a test that was given `status` can go by risk sets, which an upper limit rules out.

    If it cannot, every row is an event; censored rows are refused with `remedy`.
    """
    if not event.any():
        raise DataError("every row is censored, so there is nothing to test. Check status.")
    if np.isinf(sample.v).all():
        return True
    if not event.all():
        raise DataError(
            f"{model} cannot take censored times together with an upper limit v, and there is "
            f"censoring in {sample.name_rows(~event)}. {remedy}"
        )
    return False


def check_origin(sample: Sample, origin: float) -> None:
    """Refuse entries before `origin`, and exits that are not after it."""
    slack = sample.precision * abs(origin)
    early = (np.isfinite(sample.u) & (sample.u < origin - slack)) | (sample.x <= origin + slack)
    if early.any():
        raise DataError(
            f"u is before the origin {number(origin)}, or {sample.name} is not after it, in "
            f"{sample.name_rows(early)}. Set origin to where the distribution of entry starts, or "
            "leave those rows out with subset=."
        )
