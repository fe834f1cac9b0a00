"""The random numbers behind ordered samples: drawn, or given by the caller."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array

# Boost's inverse of the beta cdf slows down without limit as both shapes grow. From
# here, the expansion that replaces it is good to 1e-13.
_NEARLY_NORMAL = 1e7


@dataclass
class Drawn:
    """Fresh numbers for `rows` samples. The exponentials go to `out`, if it is given."""

    rng: np.random.Generator
    rows: int
    out: Array | None = None

    def uniforms(self, count: int) -> Array:
        return self.rng.random((self.rows, count))

    def exponentials(self, columns: slice) -> Array:
        shape = (self.rows, columns.stop - columns.start)
        out = None if self.out is None else self.out.reshape(shape)
        return self.rng.standard_exponential(shape, out=out)

    def beta_odds(self, a: Array, b: Array) -> Array:
        """Return V / (1 - V) for independent V that are Beta(a, b)."""
        shape = (self.rows, len(a))
        return self.rng.standard_gamma(a, shape) / self.rng.standard_gamma(b, shape)


@dataclass
class Given:
    """The same, by inversion of one row of the caller's uniforms for each sample."""

    values: Array

    @property
    def rows(self) -> int:
        return len(self.values)

    def uniforms(self, count: int) -> Array:
        return self.values[:, :count].copy()

    def exponentials(self, columns: slice) -> Array:
        return -np.log(self.values[:, columns], order="C")

    def beta_odds(self, a: Array, b: Array) -> Array:
        u = self.values[:, : len(a)]
        odds = np.empty(u.shape)
        large = np.minimum(a, b) >= _NEARLY_NORMAL
        odds[:, large] = np.exp(
            _cornish_fisher(special.ndtri(u[:, large]), a[large], b[large])
        )
        u, a, b = u[:, ~large], a[~large], b[~large]
        odds[:, ~large] = special.betaincinv(a, b, u) / special.betainccinv(b, a, u)
        return odds


def _cornish_fisher(z: Array, a: Array, b: Array) -> Array:
    """Return the quantile of a beta variable's log-odds at the normal quantile `z`."""
    mean, variance, third, fourth = (
        special.polygamma(j, a) - (-1) ** j * special.polygamma(j, b) for j in range(4)
    )
    skew, excess = third / variance**1.5, fourth / variance**2
    corrections = (
        skew * (z**2 - 1) / 6
        + excess * (z**3 - 3 * z) / 24
        - skew**2 * (2 * z**3 - 5 * z) / 36
    )
    return mean + np.sqrt(variance) * (z + corrections)


Numbers = Drawn | Given
