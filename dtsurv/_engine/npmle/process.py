"""The limiting Gaussian process of the NPMLE: variances at all times, and random paths.

With ``H = D^½ (I - A) D^½`` the inverse is the identity plus ``λ / (1 - λ)`` on each eigenvector
of A. The identity part has a closed form. The eigenvectors vary slowly, so they are found on
bins, whose number grows until exact solves at a few times confirm the result.
"""

import numpy as np

from ..common import Floats, Ints
from .information import Information

TARGET_ERROR = 1e-4
_BIN_COUNTS = (512, 1024, 2048)  # bounded, so the dense part never grows with n
_PROBES = (0.03, 0.3, 0.7, 0.97)


def tail_sums(values: Floats) -> Floats:
    """The sum of the entries after each entry, accurate however small it is."""
    sums = np.zeros_like(values)
    np.cumsum(values[:0:-1], axis=0, out=sums[-2::-1] if len(values) > 1 else sums[:0])
    return sums


def weighted_variance(mass: Floats, noise: Floats) -> Floats:
    """The variance of F at every time, if the masses err independently with variances `noise`."""
    return tail_sums(mass) ** 2 * np.cumsum(noise) + np.cumsum(mass) ** 2 * tail_sums(noise)


def draw_weighted_paths(
    mass: Floats, noise: Floats, ranks: Ints, size: int, rng: np.random.Generator
) -> Floats:
    """Random paths of that error at ascending `ranks`, short of the last; one a column."""
    cells = np.add.reduceat(noise, np.r_[0, ranks + 1])
    errors = rng.standard_normal((len(cells), size)) * np.sqrt(cells)[:, None]
    paths = tail_sums(mass)[ranks, None] * np.cumsum(errors, axis=0)[:-1]
    return paths - np.cumsum(mass)[ranks, None] * tail_sums(errors)[:-1]


class CdfProcess:
    """The covariance of the fitted F over all its times.

    Attributes
    ----------
    variance : ndarray
        The variance of F at each time.
    error : float
        The largest relative error of a standard error at the times checked.
    """

    def __init__(self, information: Information) -> None:
        mass = self._mass = information.mass
        self._noise = mass / information.cover  # the variance of each mass if G were known
        known_g = weighted_variance(mass, self._noise)

        exact: Floats | None = None
        probes = (np.array(_PROBES) * (len(mass) - 1)).astype(int)
        for most in _BIN_COUNTS:
            self._factor_on_bins(information, most)
            self.variance = known_g + self._variance_from_g()
            if len(mass) <= most:  # no two ranks that differ share a bin
                self.error = 0.0
                break
            if exact is None:
                exact = np.array([information.cdf_variance(rank) for rank in probes])
            self.error = float(np.max(np.abs(np.sqrt(self.variance[probes] / exact) - 1)))
            if self.error <= TARGET_ERROR / 2:
                break

    def _factor_on_bins(self, info: Information, most: int) -> None:
        mass = info.mass
        bins = info.bins(most)
        size = int(bins[-1]) + 1
        root = np.sqrt(np.bincount(bins, mass * info.cover))
        scaled = info.on_bins(bins)
        scaled /= np.outer(root, root)
        gaps, vectors = np.linalg.eigh(scaled)  # 1 - λ; the first is the constant direction
        vectors = vectors[:, 1:] * np.sqrt(np.maximum(1 / gaps[1:] - 1, 0))

        bin_mass = np.bincount(bins, mass)
        vectors *= (bin_mass / root)[:, None]
        self._edge_factors = np.zeros((size + 1, size - 1))
        self._edge_factors[1:] = tail_sums(bin_mass)[:, None] * np.cumsum(vectors, axis=0)
        self._edge_factors[1:] -= np.cumsum(bin_mass)[:, None] * tail_sums(vectors)

        # Within a bin the factors are linear in F. Shares of the bin's mass keep tiny ones exact.
        self._bins = bins
        self._through = np.clip(np.cumsum(mass / bin_mass[bins]) - bins, 0, 1)
        self._through[-1] = 1.0

    def _variance_from_g(self) -> Floats:
        factors, bins, through = self._edge_factors, self._bins, self._through
        squares = np.einsum("ij,ij->i", factors, factors)
        products = np.einsum("ij,ij->i", factors[:-1], factors[1:])
        rest = 1 - through
        return rest * (rest * squares[bins] + 2 * through * products[bins]) + (
            through**2 * squares[1:][bins]
        )

    def factors_at(self, ranks: Ints) -> Floats:
        """The error that estimating G puts into F at `ranks`, a column an independent part."""
        bins, through = self._bins[ranks], self._through[ranks, None]
        return (1 - through) * self._edge_factors[bins] + through * self._edge_factors[bins + 1]

    def draw(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        """Random paths of the error of F at ascending `ranks`, one a row."""
        paths = draw_weighted_paths(self._mass, self._noise, ranks, size, rng)
        paths += self.factors_at(ranks) @ rng.standard_normal((self._edge_factors.shape[1], size))
        return paths.T
