"""What can be recovered of a far tail from a log density alone."""

from collections.abc import Callable

import numpy as np

from .aliases import Array, Real
from .blocks import BLOCK, slices
from .floats import EPS
from .law import Law

# The double-exponential rule on (0, inf) of Takahasi and Mori.
_STEP = 1 / 16
_U = np.arange(-4, 5, _STEP)
_OFFSETS = np.exp(np.pi / 2 * np.sinh(_U))
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_U) * _OFFSETS


def looks_subtracted(p: Array) -> Array:
    """Flag small probabilities that seem to have been computed as 1 - (1 - p).

    Those are multiples of 2**-53, and a true value seldom is. Above 1e-4 the loss is
    under 1e-12 and does not matter.
    """
    units = p * 2.0**53
    return (p < 1e-4) & (np.abs(units - np.rint(units)) <= 32 * EPS * np.abs(units))


def log_tail_mass(law: Law, x: Array, median: Real, side: int) -> Array:
    """Integrate the density outward from the vector `x`; `side` is -1 or 1."""
    room = side * (law.support()[side > 0] - x)
    extent = np.minimum(np.abs(x - median), room)
    peak = law.log_density(x)
    step = 1e-6 * extent
    length = np.fmin(step / np.abs(law.log_density(x + side * step) - peak), extent)

    mass = np.empty(len(x))
    for part in slices(len(x), BLOCK // len(_U)):
        rows = np.arange(part.start, part.stop)[:, None]
        offsets = length[rows] * _OFFSETS
        squeeze = 1 / (1 + offsets / room[rows])  # keeps the nodes inside the support
        logs = law.take(rows).log_density(x[rows] + side * offsets * squeeze)
        ratios = np.exp(logs - peak[rows]) * squeeze**2
        mass[part] = np.where(np.isfinite(ratios), ratios, 0) @ _WEIGHTS
    return np.where(peak > -np.inf, peak + np.log(length * mass), -np.inf)


def tail_index(law: Law, side: int) -> Real:
    """Estimate c in a density that falls like ``|x| ** -(c + 1)``; inf if faster."""
    low, median, high = (law.from_log_odds(np.full(law.shape, t)) for t in (-1, 0, 1))
    decades = np.arange(1.0, 120).reshape(-1, *[1] * len(law.shape))
    logs = law.log_density(median + side * (high - low) * 10**decades)
    # Past -700, the log of a density has lost digits or underflowed.
    last = np.logical_and.accumulate(logs > -700).sum(axis=0) - 1

    def slope(first: Real, second: Real) -> Real:
        start, end = (
            np.take_along_axis(logs, np.maximum(i, 0)[None], axis=0)[0]
            for i in (first, second)
        )
        return (start - end) / ((second - first) * np.log(10)) - 1

    near, far = slope(last // 2, 3 * last // 4), slope(3 * last // 4, last)
    steady = (last >= 4) & (far > 0) & (far < 1.05 * near)
    # Rounding lets an index of exactly 1 or 2 be recognised as such.
    return np.where(steady, np.round(far, 10), np.inf)


def derivative(function: Callable[[Real], Real], x: Array, step: Array) -> Array:
    """Return the central difference of sixth order."""
    return sum(
        weight * (function(x + k * step) - function(x - k * step))
        for k, weight in ((1, 45), (2, -9), (3, 1))
    ) / (60 * step)
