"""Moments of a law, or of its order statistics, by quadrature over the log-odds.

If U is Beta(a, b), the quantile at U is the a-th smallest of a + b - 1 values, and
a = b = 1 gives the law itself. The log-odds of U have a smooth density with exponential
tails, so a power tail of the law turns into a remainder in closed form.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softplus

from .._numerics.blocks import slices
from .._numerics.floats import EPS
from .._numerics.quadrature import integrate
from .._typing import Array, Real
from .law import Law
from .scaled import unscaled

# Log-odds at which to stop: the last at which the quantile is still a usable number.
_REACHES = np.array([0.5, 1, 2, 4, 8, 16, 32, 45, 64, 100, 160, 250, 400, 600])
_LARGEST = 1e150  # so that a product of two quantiles is finite
_AT_ONCE = 64  # integrals; bounds the memory


def beta_centre(a: Real, b: Real) -> tuple[Real, Real]:
    """Return the mode and the width of the log-odds of Beta(a, b)."""
    return np.log(a / b), np.sqrt(1 / a + 1 / b)


def log_beta_weight(offset: Real, a: Real, b: Real) -> Real:
    """Return the log density of those log-odds at `offset` from the mode, less its peak.

    Written about the mode and from the nearer tail, so that nothing cancels for huge
    a and b.
    """
    offset, least = np.where(a <= b, offset, -offset), np.minimum(a, b)
    capped = np.minimum(offset, 600)  # expm1 would overflow; from here it is linear
    total = a + b
    return least * offset - total * (
        np.log1p(least / total * np.expm1(capped)) + (offset - capped)
    )


def next_reach(t: float) -> float:
    """Return the first value from `t` on, and past 45, that `reach` can return."""
    return _REACHES[np.searchsorted(_REACHES, max(t, 45))]


def reach(law: Law, count: int = 1) -> tuple[Array, Array]:
    """Return, for each element of `law`, the log-odds between which to integrate."""
    elements = law.take(np.arange(count)[:, None])
    quantiles = elements.from_log_odds(np.concatenate([-_REACHES, _REACHES])[None, :])
    usable = (np.abs(quantiles) < _LARGEST).reshape(-1, 2, len(_REACHES))
    last = np.logical_and.accumulate(usable, axis=-1).sum(axis=-1) - 1
    limits = np.broadcast_to(_REACHES[np.maximum(last, 0)], (count, 2))
    return -limits[:, 0], limits[:, 1]


@dataclass(frozen=True)
class PowerMeans:
    """Moments about `centre`, one row per order.

    Order r is held as its signed r-th root, which overflows only if the variable does.
    It is inf or NaN where the moment diverges.
    """

    centre: Array
    roots: Array
    errors: Array  # of the moments themselves


def power_means(
    law: Law,
    orders: Sequence[int],
    a: Real = 1.0,
    b: Real = 1.0,
    centre: float | None = None,
) -> PowerMeans:
    """Return moments about `centre`, by default a point near the median.

    Either `law` has array parameters or `a` and `b` are arrays; results are flat.
    """
    index, a, b = (x.ravel() for x in np.broadcast_arrays(law.elements(), a, b))
    parts = [
        _power_means(law.take(index[part]), np.array(orders), a[part], b[part], centre)
        for part in slices(len(index), _AT_ONCE)
    ] or [(np.empty(0), np.empty((len(orders), 0)), np.empty((len(orders), 0)))]
    return PowerMeans(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))


def _power_means(
    law: Law, orders: Array, a: Array, b: Array, about: float | None
) -> tuple[Array, Array, Array]:
    mode, width = beta_centre(a, b)
    centre = law.from_log_odds(mode) if about is None else np.full(len(a), about)
    low, high = (np.arcsinh((t - mode) / width) for t in reach(law, len(a)))
    powers = np.concatenate([[0], orders])[:, None]  # order 0 normalises the weight
    left_index, right_index = law.tail_indices()
    decay = np.stack([a - powers / left_index, b - powers / right_index], axis=-1)
    finite: Real = (decay > 0).all(axis=-1)

    def terms(u: Array, index: Array) -> tuple[Array, Array]:
        """Return the sign and the log of each integrand over the log-odds."""
        offset = width[index] * np.sinh(u)
        deviation = law.take(index).from_log_odds(mode[index] + offset) - centre[index]
        logs = np.log(np.maximum(np.abs(deviation), 5e-324)) * powers[..., None]
        logs += log_beta_weight(offset, a[index], b[index])
        signs = np.where(powers[..., None] % 2, np.sign(deviation), 1)
        return signs, np.where(finite[:, index], logs, -np.inf)

    signs, logs = terms(np.linspace(low, high, 64, axis=-1), np.arange(len(a))[:, None])
    peak = np.where(finite, logs.max(axis=-1), 0)
    ends = (signs * np.exp(logs - peak[..., None]))[..., [0, -1]]

    def integrand(u: Array, index: Array) -> Array:
        signs, logs = terms(u, index)
        return signs * np.exp(logs - peak[:, index]) * width[index] * np.cosh(u)

    total, error = integrate(integrand, low, high)
    total = total + np.where(finite, (ends / decay).sum(axis=-1), 0)
    # The remainder is exact for a pure power tail. Compare its rate with the one seen.
    step = width[:, None] * np.diff(np.sinh(np.linspace(low, high, 64, axis=-1)))
    seen = (logs[..., [1, -2]] - logs[..., [0, -1]]) / step[:, [0, -1]]
    doubt = np.where(ends == 0, 0, np.abs(ends / decay - ends / seen))
    error = error + doubt.sum(axis=-1) + np.abs(total) * error[0] / total[0]

    log_unit = peak[1:] - peak[0] - np.log(total[0])
    log_moment = np.log(np.abs(total[1:])) + log_unit
    roots = np.sign(total[1:]) * np.exp(log_moment / powers[1:])
    # Passing through logarithms costs EPS for each unit of their size.
    errors = np.exp(log_unit) * (
        error[1:] + 4 * EPS * (4 + np.abs(log_unit)) * np.maximum(np.abs(total[1:]), 1)
    )
    left, right = np.where(decay[1:] > 0, 0, np.inf).transpose(2, 0, 1)
    divergent = right + np.where(powers[1:] % 2, -left, left)
    return (
        centre,
        np.where(finite[1:], roots, divergent),
        np.where(finite[1:], errors, np.nan),
    )


def summary(law: Law, count: int = 4) -> list[Array]:
    """Return the first `count` of mean, variance, skewness and excess kurtosis.

    As in SciPy, a divergent mean or variance is infinite, and the others are NaN.
    """
    base, loc, scale = unscaled(law)
    means = power_means(base, range(1, count + 1))
    centre, first, *higher = (
        x.reshape(base.shape) for x in (means.centre, *means.roots)
    )
    results = [loc + scale * (centre + first)]
    if count > 1:
        unit = higher[0]
        shift = first / unit
        variance = 1 - shift**2
        results.append(np.where(np.isinf(unit), np.inf, variance * (scale * unit) ** 2))
    if count > 2:
        third = np.where(np.isinf(higher[1]), np.nan, (higher[1] / unit) ** 3)
        results.append((third - 3 * shift + 2 * shift**3) / variance**1.5)
    if count > 3:
        fourth = np.where(np.isinf(higher[2]), np.nan, (higher[2] / unit) ** 4)
        central = fourth - 4 * shift * third + 6 * shift**2 - 3 * shift**4
        results.append(central / variance**2 - 3)
    return [np.broadcast_to(x, law.shape).copy() for x in results]


def entropy(law: Law) -> float:
    """Return the differential entropy of a law with scalar parameters."""
    base, _, scale = unscaled(law)

    def integrand(t: Array, index: Array) -> Array:
        weight = np.exp(-softplus(t) - softplus(-t))
        values = -base.log_density(base.from_log_odds(t))
        # Far out, a quantile may round onto an end of the support.
        return np.where(np.isfinite(values) | (weight > 1e-11), values * weight, 0)[
            None
        ]

    total, _ = integrate(integrand, np.array([-45.0]), np.array([45.0]))
    return float(total[0, 0] + np.log(scale))
