"""The standardised inverse Gaussian law: mean 0, variance 1 and skewness k.

With r = sqrt(1 + k z / 3), the variable a = z / r has density 2 phi(a) / (1 + r**2).
Each tail is phi(a) times a sum or difference of Mills ratios, at |a| and at
b = a + 6 / (k r), in which nothing overflows.
"""

import functools

import numpy as np
from scipy import interpolate, special

from .._core.aliases import Array, Random, Real
from .._core.floats import log1p_exp
from .._core.law import Law
from .._core.quadrature import short_average
from .._core.roots import solve

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# A difference of Mills ratios over a shorter relative gap loses more than 100 EPS.
_SHORT_GAP = 0.02
# From here, 20 terms of the asymptotic series are exact; before, 1 - x M loses x**2.
_ASYMPTOTIC = 12.0
_SERIES = np.cumprod(-np.arange(1.0, 40, 2))[::-1]

# A table of starting values costs about as much as solving for this many quantiles.
_WORTH_A_TABLE = 2000
_TABLE_CELLS = 1024
_TABLE_REACH = np.arcsinh(40.0)  # in asinh(log-odds); covers every 53-bit uniform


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
        return np.where(z == np.inf, np.inf, z / r), r

    def _root(self, a: Real) -> Real:
        """Return r, which solves r - 1 / r = k a / 3."""
        return np.exp(np.arcsinh(self.k / 6 * a))

    def _tail(self, a: Real, r: Real) -> tuple[Real, Real]:
        """Return the side of one tail, 1 for the upper, and the log of it over phi(a)."""
        size, gap = np.abs(a), 6 / (self.k * r)
        b = size + np.where(a < 0, 6 * r / self.k, gap)
        side = np.where(a < 0, -1.0, 1.0)
        log_ratio = np.asarray(np.log(_mills(size) - side * _mills(b)))
        short = gap < _SHORT_GAP * np.maximum(a, 1)
        if short.any():
            start, width = (np.broadcast_to(x, short.shape)[short] for x in (a, gap))
            descent = short_average(_mills_descent, start, width)
            log_ratio[short], side[short] = np.log(width) + np.log(descent), 1
        return side, log_ratio

    def _log_odds_and_slope(self, a: Real, r: Real) -> tuple[Real, Real]:
        side, log_ratio = self._tail(a, r)
        log_tail = log_ratio - (a * a / 2 + _LOG_ROOT_2PI)
        log_rest = np.log1p(-np.exp(log_tail))
        slope = 2 / (1 + r * r) * np.exp(-log_ratio - log_rest)
        return side * (log_rest - log_tail), slope

    def log_odds(self, x: Real) -> Real:
        return self._log_odds_and_slope(*self._normalised(x))[0]

    def log_density(self, x: Real) -> Real:
        a, r = self._normalised(x)
        return np.where(r == 0, -np.inf, -(a * a / 2 + _LOG_ROOT_2PI) - 3 * np.log(r))

    def log_hazard(self, x: Real) -> Real:
        a, r = self._normalised(x)
        side, log_ratio = self._tail(a, r)
        left = self.log_density(x) + log1p_exp(self.log_odds(x))
        inside = np.where(side > 0, -3 * np.log(r) - log_ratio, left)
        return np.where(x == np.inf, np.log(-self._lower / 2), inside)

    def from_log_odds(self, t: Real) -> Real:
        t = np.broadcast_to(t, np.broadcast_shapes(np.shape(t), self.shape))
        a, finite = t.copy(), np.isfinite(t)
        a[finite] = self.where(finite)._solve(t[finite])
        z = np.maximum(a * self._root(a), self._lower)
        return np.where(t == -np.inf, self._lower, z)

    def _solve(self, t: Array) -> Array:
        """Return a at the vector of log-odds `t`."""
        if self.shape or len(t) < _WORTH_A_TABLE:
            return self._iterate(t, None)
        # Cubic interpolation gives nine digits, so the first correction is the last.
        position = (np.arcsinh(t) / _TABLE_REACH + 1) * (_TABLE_CELLS / 2)
        inside = np.clip(position, 0, _TABLE_CELLS - 1e-9)
        cell = inside.astype(np.intp)
        offset, start = inside - cell, np.zeros(len(t))
        for coefficients in _table(float(self.k)):
            start = start * offset + coefficients.take(cell)
        beyond = position != inside
        if beyond.any():
            start[beyond] = self._iterate(t[beyond], None)
        return self._iterate(t, start)

    def _iterate(self, t: Array, start: Array | None) -> Array:
        def equation(a: Array, index: Array) -> tuple[Array, Array]:
            law = self.take(index)
            return law._log_odds_and_slope(a, law._root(a))

        if start is not None:
            return solve(equation, t, start, -np.inf, np.inf)
        # The cdf lies between Phi(a) and 2 Phi(a).
        low = special.ndtri_exp(-log1p_exp(-t) - np.log(2))
        high = -np.sign(t) * special.ndtri_exp(-log1p_exp(np.abs(t)))
        share = 1 / (1 + self._root(low) ** 2)  # 1/2 for the normal, 1 for large k
        start = high + (low - high) * (2 * share - 1)
        margin = 1e-6 * (1 + np.abs(high))
        return solve(equation, t, start, low - margin, high + margin)

    def sample(self, rng: Random, shape: tuple[int, ...]) -> Real:
        # Michael, Schucany and Haas. The smaller root is the reciprocal of the larger.
        a = np.abs(rng.standard_normal(shape))
        larger = self._root(a)
        above = rng.random(shape) * (1 + larger * larger) < 1
        z = np.where(above, a * larger, -a / larger)
        return np.maximum(z, np.nextafter(self._lower, 0))

    def quantile_cost(self) -> float:
        return 5


@functools.lru_cache(maxsize=16)
def _table(k: float) -> Array:
    """Return the cubic in each cell of the table of a, highest power first."""
    law = InverseGaussian(np.float64(k))
    nodes = np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_CELLS + 1)
    a = law._iterate(np.sinh(nodes), None)
    _, slope = law._log_odds_and_slope(a, law._root(a))
    per_cell = np.cosh(nodes) / slope * (nodes[1] - nodes[0])
    return interpolate.CubicHermiteSpline(np.arange(len(a)), a, per_cell).c


def _mills(x: Real) -> Real:
    """Return the Mills ratio M, the normal survival function over its density."""
    return np.sqrt(np.pi / 2) * special.erfcx(x * np.sqrt(0.5))


def _mills_descent(x: Array) -> Array:
    """Return -M' = 1 - x M."""
    descent = 1 - x * _mills(x)
    far = x > _ASYMPTOTIC
    if far.any():
        y = x[far] ** -2
        descent[far] = -y * np.polyval(_SERIES, y)
    return descent
