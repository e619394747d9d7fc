"""The NPMLE's solver, information and refits, for windows that count half steps."""

from functools import partial

import numpy as np

from ..common import Ints
from .information import Information
from .solver import TOLERANCE, Refitter, solve

solve_in_half_steps = partial(solve, shift=1)


class HalfRefitter(Refitter):
    """`Refitter` for windows in half steps."""

    shift = 1


class HalfInformation(Information):
    """`Information` whose `lo` and `hi` count half steps."""

    shift = 1

    def bins(self, most: int) -> Ints:
        """A bin for each time, as far as `most` allows."""
        if len(self.mass) <= most:
            return np.arange(len(self.mass), dtype=np.int32)
        whole = self.lo >> 1, (self.hi + 1) >> 1
        return Information(self.rank, *whole, self.weight, self.mass).bins(most)

    def refitter(self, tol: float = TOLERANCE, maxiter: int | None = None) -> Refitter:
        """Fits resamples, starting from this fit."""
        return HalfRefitter(1 / self.cover, tol, maxiter)
