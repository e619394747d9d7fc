"""A population, and the truncation through which it is observed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import check_whole

_LARGEST_BATCH = 1_000_000
_SMALLEST_YIELD = 1e-5


class Design:
    """A distribution for x and one for its window, from which truncated samples can be drawn.

    A *distribution* is a SciPy distribution, such as ``scipy.stats.weibull_min(2)``, or a constant.

    Parameters
    ----------
    target : distribution or callable
        The distribution of x in the population. With `covariates`, a function from a dict of their
        arrays to a distribution with array parameters, such as
        ``lambda c: stats.expon(scale=np.exp(-c["z"]))``.
    u, v : distribution, optional
        The limits, independent of each other and of x. Give one for one-sided truncation.
    width : float, optional
        For interval sampling: ``v = u + width``. Give one of `u` and `v` with it.
    covariates : mapping of name to distribution, optional
    censoring : distribution, optional
        The length of follow-up after entry at `u`, or after time zero if there is no `u`. It adds
        a column ``status``, 1 for an event and 0 for a censored time.

    Examples
    --------
    >>> import dtsurv
    >>> from scipy import stats
    >>> registry = dtsurv.simulation.Design(stats.gamma(3), u=stats.uniform(-5, 20), width=5)
    >>> registry.sample(200, rng=0).shape
    (200, 3)
    """

    def __init__(
        self,
        target: Any,
        *,
        u: Any = None,
        v: Any = None,
        width: float | None = None,
        covariates: Mapping[str, Any] | None = None,
        censoring: Any = None,
    ) -> None:
        if width is not None and ((u is None) == (v is None) or not width > 0):
            raise ValueError("width must be positive, and goes with exactly one of u and v")
        self.target, self.u, self.v, self.width = target, u, v, width
        self.covariates, self.censoring = dict(covariates or {}), censoring
        if taken := {"x", "u", "v", "status"} & set(self.covariates):
            raise ValueError(f"a covariate cannot be called {taken.pop()!r}. Rename it.")

    def _population(self, size: int, rng: np.random.Generator) -> dict[str, Floats]:
        covariates = {name: draw(dist, size, rng) for name, dist in self.covariates.items()}
        is_dist = hasattr(self.target, "rvs") or not callable(self.target)
        columns = {"x": draw(self.target if is_dist else self.target(covariates), size, rng)}
        if self.u is not None:
            columns["u"] = draw(self.u, size, rng)
        if self.v is not None:
            limit = draw(self.v, size, rng)
            columns |= {"v": limit} if self.width is None else {"u": limit - self.width, "v": limit}
        elif self.width is not None:
            columns["v"] = columns["u"] + self.width
        return columns | covariates

    def sample(self, n: int, rng: Any = None) -> pd.DataFrame:
        """Draw from the population until `n` members fall inside their windows.

        Parameters
        ----------
        n : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            ``x``, those of ``u`` and ``v`` that the design has, covariates, and ``status``.

        Raises
        ------
        ValueError
            If fewer than one in 100,000 members is sampled.
        """
        n, rng = check_whole("n", n, 1), np.random.default_rng(rng)
        parts, kept, drawn = [], 0, 0
        while kept < n:
            if drawn > 2 * _LARGEST_BATCH and kept < _SMALLEST_YIELD * drawn:
                raise ValueError(
                    f"only {kept} of {drawn:,} draws fell inside their windows. Check that the "
                    "distributions of x and of the limits overlap."
                )
            wanted = 1.2 * (n - kept) * (drawn + 5) / (kept + 1) + 50
            columns = self._population(int(min(wanted, _LARGEST_BATCH)), rng)
            x = columns["x"]
            inside = (columns.get("u", x) <= x) & (x <= columns.get("v", x))
            parts.append({name: values[inside] for name, values in columns.items()})
            kept, drawn = kept + int(inside.sum()), drawn + len(x)
        sample = {name: np.concatenate([part[name] for part in parts])[:n] for name in parts[0]}
        if self.censoring is not None:
            censored_at = sample.get("u", 0) + draw(self.censoring, n, rng)
            sample["status"] = (sample["x"] <= censored_at).astype(int)
            sample["x"] = np.minimum(sample["x"], censored_at)
        return pd.DataFrame(sample)


def draw(dist: Any, size: int, rng: np.random.Generator) -> Floats:
    """Draw from a constant, or from a SciPy distribution of the old or the new kind."""
    if hasattr(dist, "rvs"):
        return np.asarray(dist.rvs(size=size, random_state=rng))
    if hasattr(dist, "icdf"):
        return np.asarray(dist.icdf(rng.random(size)))
    return np.full(size, float(dist))
