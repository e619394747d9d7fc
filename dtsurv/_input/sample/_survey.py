"""Rows that represent unequal parts of the population, or that come in clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.common import Bools, Floats, Ints
from ..._errors import DataError, count, listing
from ..._findings import Finding, warn
from ...base._storage import Stored

_FEWEST_CLUSTERS = 3
_ENOUGH_CLUSTERS = 30
_EVEN_ENOUGH = 2 / 3
_ENOUGH_FOR_A_TERM = 5


@dataclass(eq=False, repr=False)
class Survey(Stored, kind="survey"):
    """What sandwich standard errors need to know about a sample, besides its weights.

    Attributes
    ----------
    frequency : ndarray
        How many times each row occurs. The sample's weight is this times the survey weight.
    cluster : ndarray or None
        Each row's cluster, numbered from 0 in the order of the labels, with no gaps.
    is_weighted : bool
        Whether there are survey weights.
    scale : float
        What the sample's weights were divided by, to have a mean of 1. NaN in an older file.
    """

    _saves = "frequency cluster is_weighted scale"

    frequency: Floats
    cluster: Ints | None
    is_weighted: bool
    scale: float = 1.0

    @property
    def n_clusters(self) -> int:
        """The number of clusters, or 0 if the rows are independent."""
        return 0 if self.cluster is None else int(self.cluster.max()) + 1

    def take(self, rows: Bools | Ints | slice) -> Survey:
        """For some of the rows."""
        cluster = self.cluster
        if cluster is not None:
            cluster = (np.cumsum(np.bincount(cluster[rows]) > 0) - 1)[cluster[rows]]
        return Survey(self.frequency[rows], cluster, self.is_weighted, self.scale)

    def pooled(self, weight: Floats, influence: Floats) -> Floats:
        """Each row's weight times the influence of the independent unit that it is part of."""
        if self.cluster is None:
            return weight * weight / self.frequency * influence
        return weight * np.bincount(self.cluster, weight * influence)[self.cluster]

    def facts(self, weight: Floats) -> list[tuple[str, str]]:
        """The summary's lines."""
        facts = []
        if self.is_weighted:
            relative = weight / self.frequency
            facts.append(("Survey weights", f"{relative.min():.2g} to {relative.max():.3g} x mean"))
        if self.cluster is not None:
            facts.append(("Clusters", f"{self.n_clusters:,}"))
        return facts

    def check_clusters(self, weight: Floats, n_params: int = 0) -> list[Finding]:
        """Refuse clusters that are too few for a covariance; warn if they are few."""
        if self.cluster is None:
            return []
        clusters, needed = count(self.n_clusters, "cluster"), max(_FEWEST_CLUSTERS, n_params + 1)
        if self.n_clusters < needed:
            what = f" of {count(n_params, 'parameter')}" if n_params >= _FEWEST_CLUSTERS else ""
            raise DataError(
                f"the rows used form {clusters}, and standard errors{what} need at least {needed}. "
                "cluster= labels small dependent sets, such as families. A few large groups belong "
                "among the covariates or in by=."
            )
        totals = np.bincount(self.cluster, weight)
        effective = totals.sum() ** 2 / (totals @ totals)
        is_uneven = effective < _EVEN_ENOUGH * min(self.n_clusters, _ENOUGH_CLUSTERS)
        if self.n_clusters >= _ENOUGH_CLUSTERS and not is_uneven:
            return []
        if is_uneven:
            clusters += f", which by their sizes count as {effective:.1f}"
        note = (
            f"There are {clusters}. With fewer than {_ENOUGH_CLUSTERS}, the standard errors "
            "tend to be too small and the intervals too short."
        )
        return [warn("few_clusters", note)]

    def check_terms(self, weight: Floats, exog: Floats, names: list[str]) -> list[Finding]:
        """Warn if a few clusters hold nearly all the variation of a column of `exog`."""
        if self.cluster is None or self.n_clusters < _ENOUGH_CLUSTERS:  # said already
            return []
        few = []
        for name, column in zip(names, exog.T, strict=False):
            if np.ptp(column):
                centred = (column - np.average(column, weights=weight)) / np.ptp(column)
                shares = np.bincount(self.cluster, weight * centred**2)
                few += [name] if shares.sum() ** 2 < _ENOUGH_FOR_A_TERM * (shares @ shares) else []
        if not few:
            return []
        note = (
            f"Fewer than {_ENOUGH_FOR_A_TERM} clusters hold nearly all the variation of "
            f"{listing(few)}, so its standard error may be far too small. Pool rare levels."
        )
        return [warn("term_in_few_clusters", note)]
