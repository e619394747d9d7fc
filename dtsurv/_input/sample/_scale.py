"""Notice a time that is on another scale than its limits, so that they correct nothing."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import stats

from ..._engine.common import Floats, Ints
from ..._engine.ranks import median_of_copies
from ..._findings import Finding, warn
from ._sample import Sample

_SLACK = 1e-9
_CRITICAL_Z = 3.09  # one-sided, at 0.001


def check_scale(sample: Sample, untransformed: Mapping[str, Floats]) -> list[Finding]:
    """Warn if the limits do not seem to be those of the time.

    `untransformed` has the quantities that the time was computed from, by name.
    """
    name, x, ranks, limits = sample.name, sample.x, sample.ranks, {"u": sample.u, "v": sample.v}
    for source, values in untransformed.items():
        is_same = np.allclose(values, x, rtol=_SLACK, atol=_SLACK * np.abs(x).max())
        if not is_same and _suits_better(values, x, limits, sample.copies):
            note = (
                f"The limits are taken to be on the scale of {name}, but they fit {source} more "
                "closely. If they are on that scale, this result is not corrected for truncation: "
                "transform u and v as the time is, or use the time as it is."
            )
            return [warn("limits_on_another_scale", note)]
    if ranks.lo.max() > 0 or ranks.hi.min() < len(ranks.times) or len(ranks.times) == 1:
        return []
    finite = [limit[np.isfinite(limit)] for limit in limits.values()]
    if not any(len(limit) for limit in finite):
        return []
    note = (
        f"No window leaves out any observed value of {name}, so the data show no truncation. "
        "Check that the limits have the time's origin and unit."
    )
    # Limits that are merely far out are unrelated to the time; on another scale they rise with it.
    if any(_rise_together(x, limit, sample.frequency) for limit in limits.values()):
        return [warn("no_truncation", note)]
    return [Finding("no_truncation", note)]


def _rise_together(x: Floats, limit: Floats, frequency: Floats) -> bool:
    """Whether Spearman's correlation is significantly above 0."""
    if limit.min() == limit.max():
        return False
    cov = np.cov(stats.rankdata(x), stats.rankdata(limit), aweights=frequency)
    return bool(
        cov[0, 1] * np.sqrt(frequency.sum() - 1) > _CRITICAL_Z * np.sqrt(cov.diagonal().prod())
    )


def _suits_better(source: Floats, x: Floats, limits: Mapping[str, Floats], copies: Ints) -> bool:
    """Whether `source` is inside every window too, and nearer to each limit that matters."""
    nearer, binding = [], []
    for sign, limit in ((1, limits["u"]), (-1, limits["v"])):
        if not (finite := np.isfinite(limit)).any():
            continue
        edge, own, other = (sign * values[finite] for values in (limit, x, source))
        if not (other >= edge - _SLACK * np.abs(edge)).all():
            return False
        gaps = [median_of_copies(values - edge, copies[finite]) for values in (other, own)]
        nearer.append(gaps[0] < gaps[1])
        binding.append(edge.max() > min(own.min(), other.min()))
    if any(binding):
        return all(near for near, binds in zip(nearer, binding, strict=True) if binds)
    return any(nearer)
