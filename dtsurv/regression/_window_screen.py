"""A test of what weighting by 1/G assumes: that the windows are independent of the covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._engine.common import Floats, Ints
from .._engine.cox.screen import window_association
from .._input.sample._sample import Sample
from ..base._storage import Stored

WARNING_LEVEL = 0.01
_MOST_STRATA = 32  # each costs degrees of freedom, and the covariance grows with their square


@dataclass
class WindowTest(Stored, kind="window_test"):
    """A test that the windows are independent of the covariates and strata, given the time.

    Its power is modest, so a large p-value does not show that they are.

    Attributes
    ----------
    statistic : float
        Chi-squared if they are independent.
    df : int
        The columns tested, times the limits that vary. Limits that move together count once.
    pvalue : float
        The probability of a larger statistic.
    """

    _saves = "statistic df pvalue"

    statistic: float
    df: int
    pvalue: float


def screen_windows(sample: Sample, exog: Floats, stratum: Ints | None) -> WindowTest | None:
    """Test the ranks of the limits against `exog` and `stratum`; None if nothing can be tested."""
    if sample.survey is not None:  # the test exchanges independent rows
        weight, kept = sample.frequency, np.ones(len(sample), bool)
        if (cluster := sample.survey.cluster) is not None:
            weight, kept = np.ones(len(sample)), ~pd.Series(cluster).duplicated().to_numpy()
        sample = sample._replace(weight=weight, survey=None).take(kept, "not its cluster's first")
        exog, stratum = exog[kept], None if stratum is None else stratum[kept]
    if (grid := sample.grid).has_partial_steps:
        # In a limit's own step, being sampled goes with where the time lies, and so with `exog`.
        u, v = grid.whole_steps(sample.u, sample.v)
        if (kept := (u <= sample.x) & (sample.x <= v)).any():
            inner = sample._replace(u=u, v=v).take(kept, "in the step of a limit")
            if test := _screen(inner, exog[kept], None if stratum is None else stratum[kept]):
                return test
    return _screen(sample, exog, stratum)  # for narrow windows a rough screen is better than none


def _screen(sample: Sample, exog: Floats, stratum: Ints | None) -> WindowTest | None:
    ranks = sample.ranks
    # A limit that shuts out none of the times has no part in G, whatever it depends on.
    limits = [sample.u] if ranks.lo.max() > 0 else []
    if ranks.hi.min() < len(ranks.times):
        limits.append(sample.v)
    group = np.zeros(len(sample), np.int64) if stratum is None else _pooled(stratum)
    if not limits or not (exog.shape[1] or group.any()):
        return None
    statistic, df = window_association(ranks, limits, sample.weight, exog, group)
    return WindowTest(statistic, df, float(special.chdtrc(df, statistic))) if df else None


def _pooled(stratum: Ints) -> Ints:
    """Codes from 0. Too many strata are pooled with their neighbours in the order of labels."""
    place = np.cumsum(np.bincount(stratum) > 0) - 1
    n_strata = place[-1] + 1
    return (place * min(n_strata, _MOST_STRATA) // n_strata)[stratum]
