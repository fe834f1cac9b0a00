"""The standardised inverse Gaussian law: mean 0, variance 1 and skewness k.

With r = sqrt(1 + k z / 3), the variable a = z / r has density 2 phi(a) / (1 + r**2).
Each tail is phi(a) times a sum or difference of Mills ratios, at |a| and at
b = a + 6 / (k r), in which nothing overflows.
"""

import functools

import numpy as np
from scipy import special
from scipy.special import softplus

from .._numerics.floats import strictly_above, trusted
from .._numerics.piecewise import horner
from .._numerics.quadrature import short_average
from .._numerics.roots import solve
from .._typing import Array, Random, Real
from .law import Law
from .normal import log_phi, mills, normal_quantile

# A difference of Mills ratios over a shorter relative gap loses more than 100 EPS.
_SHORT_GAP = 0.02
# From here, 20 terms of the asymptotic series are exact; before, 1 - x M loses x**2.
_ASYMPTOTIC = 12.0
_SERIES = np.cumprod(-np.arange(1.0, 40, 2))[::-1]

# Many quantiles at one k are read from polynomials through the iteration's own results.
_WORTH_A_TABLE = 8000  # points; the table costs half as many
_CELLS, _DEGREE = 512, 7
_REACH = np.arcsinh(40.0)  # in asinh(log-odds); covers every 53-bit uniform


class InverseGaussian(Law):
    def __init__(self, k: Real) -> None:
        self._lower = -3 / (k + 0.0)  # the sum turns -0.0 into 0.0
        # A smaller k changes nothing before z**2 overflows, and 0 would give inf * 0.
        self.k = k + 1e-200

    def support(self) -> tuple[Real, Real]:
        return self._lower, np.inf

    def _normalised(self, z: Real) -> tuple[Real, Real]:
        """Return a and r. Measured from the threshold, r is positive just inside it."""
        r = np.sqrt(np.maximum(z + 3 / self.k, 0)) * np.sqrt(self.k / 3)
        return z / r, r

    def _root(self, a: Real) -> Real:
        """Return r, which solves r - 1 / r = k a / 3."""
        return np.exp(np.arcsinh(self.k / 6 * a))

    def _ratio(self, a: Real, r: Real) -> tuple[Real, Real]:
        """Return the side of one tail, 1 for the upper, and that tail over phi(a)."""
        size, gap, side = np.abs(a), 6 / self.k / r, np.asarray(np.copysign(1, a))
        b = size + np.minimum(gap, 6 / self.k * r)
        ratio = np.asarray(mills(size) - side * mills(b))
        short = gap < _SHORT_GAP * np.maximum(a, 1)
        if short.any():
            start, width = (np.broadcast_to(x, short.shape)[short] for x in (a, gap))
            descent = short_average(_mills_descent, start, width)
            # The ratio underflows only where its log is lost beside a**2 anyway.
            ratio[short], side[short] = np.maximum(width * descent, 5e-324), 1
        return side, ratio

    def _log_odds_and_slope(self, a: Real, r: Real) -> tuple[Real, Real]:
        side, ratio = self._ratio(a, r)
        log_tail = np.log(ratio) + log_phi(a)
        rest = -np.expm1(log_tail)
        return side * (np.log(rest) - log_tail), 2 / ((1 + r * r) * ratio * rest)

    def tail(self, x: Real, upper: bool) -> Real:
        a, r = self._normalised(x)
        side, ratio = self._ratio(a, r)
        known = trusted(ratio * np.exp(log_phi(a)))
        # The known tail is at most 0.99, so the other keeps its digits.
        return np.abs((side != (1 if upper else -1)) - known)

    def log_odds(self, x: Real) -> Real:
        return np.where(
            x == np.inf, x, self._log_odds_and_slope(*self._normalised(x))[0]
        )

    def log_density(self, x: Real) -> Real:
        a, r = self._normalised(x)
        return np.where((r == 0) | (r == np.inf), -np.inf, log_phi(a) - 3 * np.log(r))

    def density(self, x: Real) -> Real:
        a, r = self._normalised(x)
        return trusted(np.exp(log_phi(a))) / (r * r * r)

    def log_hazard(self, x: Real) -> Real:
        a, r = self._normalised(x)
        side, ratio = self._ratio(a, r)
        left = self.log_density(x) + softplus(self.log_odds(x))
        inside = np.where(side > 0, -3 * np.log(r) - np.log(ratio), left)
        # The hazard settles at 3 / (2 k) long before the ratio underflows.
        return np.where(r > 1e80, np.log(-self._lower / 2), inside)

    def from_log_odds(self, t: Real) -> Real:
        t = np.broadcast_to(t, np.broadcast_shapes(np.shape(t), self.shape))
        many = t.size >= _WORTH_A_TABLE and not self.shape
        a = _interpolate(_table(float(self.k)), t) if many else np.full(t.shape, np.nan)
        a = self._mend(a, t, InverseGaussian._solve)
        z = np.maximum(a * self._root(a), self._lower)
        return np.where(t == -np.inf, self._lower, z)

    def _solve(self, t: Array) -> Array:
        """Return a at the vector of log-odds `t`."""
        a, finite = t.copy(), np.isfinite(t)
        t, law = t[finite], self.where(finite)

        def equation(a: Array, index: Array) -> tuple[Array, Array]:
            part = law.take(index)
            return part._log_odds_and_slope(a, part._root(a))

        # The cdf lies between Phi(a), for small k, and 2 Phi(a), for large.
        low = special.ndtri_exp(-softplus(-t) - np.log(2))
        high = normal_quantile(t)
        start = high + (low - high) * (2 / (1 + law._root(low) ** 2) - 1)
        margin = 1e-6 * (1 + np.abs(high))
        a[finite] = solve(equation, t, start, low - margin, high + margin)
        return a

    def sample(self, rng: Random, shape: tuple[int, ...]) -> Real:
        # Michael, Schucany and Haas. The smaller root is the reciprocal of the larger.
        a = np.abs(rng.standard_normal(shape))
        half = self.k / 6 * a
        root = np.sqrt(1 + half * half)
        larger = half + root
        above = rng.random(shape) * larger * root < 0.5  # 1 / (1 + larger**2) of them
        return strictly_above(a * np.where(above, larger, -1 / larger), self._lower)

    def quantile_cost(self) -> float:
        return 2


@functools.lru_cache(maxsize=16)
def _table(k: float) -> Array:
    """Return the polynomial for a in each cell, highest power first; NaN if inexact."""
    nodes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1) / 2
    positions = np.arange(_CELLS) + 0.5 + nodes[:, None]
    t = np.sinh((2 * positions / _CELLS - 1) * _REACH)
    a = InverseGaussian(np.float64(k))._solve(t.ravel()).reshape(t.shape)
    table = np.linalg.solve(np.vander(nodes), a - a[0])
    table[-1] += a[0]
    # The last Chebyshev coefficient, which is far more than the error that follows it.
    last = np.abs(table[0]) / 2 ** (2 * _DEGREE - 1)
    table[:, last > 3e-13 * (np.abs(a[0]) + np.ptp(a, axis=0) / np.ptp(t, axis=0))] = (
        np.nan
    )
    return np.pad(table, [(0, 0), (1, 1)], constant_values=np.nan)  # beyond the reach


def _interpolate(table: Array, t: Array) -> Array:
    position = np.arcsinh(t) * (_CELLS / 2 / _REACH)
    cell = np.floor(position)
    index = (cell + (_CELLS // 2 + 1)).astype(np.intp)
    return horner(table, index, position - cell - 0.5)


def _mills_descent(x: Array) -> Array:
    """Return -M' = 1 - x M."""
    descent = 1 - x * mills(x)
    far = x > _ASYMPTOTIC
    if far.any():
        y = x[far] ** -2
        descent[far] = -y * np.polyval(_SERIES, y)
    return descent
