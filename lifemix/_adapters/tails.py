"""What can be recovered of a far tail from a log density alone."""

from collections.abc import Callable

import numpy as np

from .._laws.law import Law
from .._numerics.blocks import BLOCK, slices
from .._numerics.floats import EPS
from .._typing import Array, Real

# The double-exponential rule on (0, inf) of Takahasi and Mori.
_STEP = 1 / 16
_U = np.arange(-4, 5, _STEP)
_OFFSETS = np.exp(np.pi / 2 * np.sinh(_U))
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_U) * _OFFSETS
_TRIALS = 10.0 ** np.arange(-15, 4)  # steps, as shares of the point


def looks_subtracted(p: Array) -> Array:
    """Flag small probabilities that seem to have been computed by a subtraction.

    Those are multiples of 2**-56, and a true value seldom is. Above 1e-4 the loss is
    under 1e-12 and does not matter.
    """
    units = p * 2.0**56
    return (p < 1e-4) & (np.abs(units - np.rint(units)) <= 32 * EPS * np.abs(units))


def log_tail_mass(law: Law, x: Array, side: int) -> Array:
    """Integrate the density outward from the vector `x`; `side` is -1 or 1."""
    log_mass = np.empty(len(x))
    for part in slices(len(x), BLOCK // len(_U)):
        rows = np.arange(part.start, part.stop)[:, None]
        log_mass[part] = _log_tail_mass(law.take(rows), x[rows], side)
    return log_mass


def _log_tail_mass(law: Law, x: Array, side: int) -> Array:
    room, peak = side * (law.support()[side > 0] - x), law.log_density(x)
    # The length over which the density falls by e sets the scale of the rule.
    trials = np.minimum(np.where(x == 0, 1, np.abs(x)) * _TRIALS, room / 2)
    falls = np.abs(peak - law.log_density(x + side * trials))
    first = np.where((falls > 0.1).any(axis=1), np.argmax(falls > 0.1, axis=1), -1)
    lengths = trials / np.clip(falls, 0.5, 1e300)
    length = np.take_along_axis(lengths, first[:, None], axis=1)

    offsets = length * _OFFSETS
    squeeze = 1 / (1 + offsets / room)  # keeps the nodes inside the support
    ratios = np.exp(law.log_density(x + side * offsets * squeeze) - peak) * squeeze**2
    mass = (np.where(np.isfinite(ratios), ratios, 0) * _WEIGHTS).sum(
        axis=1, keepdims=True
    )
    return np.where(peak > -np.inf, peak + np.log(length) + np.log(mass), -np.inf)[:, 0]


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


def log_slope(function: Callable[[Real], Real], x: Array, room: Array) -> Array:
    """Return the derivative of ``log(function)``, which is smooth within `room` of `x`."""

    def change(step: Array) -> Array:
        return np.log(function(x + step) / function(x - step))

    extent = np.minimum(np.where(x == 0, 1, np.abs(x)), room)
    step = np.fmin(extent, 2e-6 * extent / change(1e-6 * extent)) / 256
    # The central difference of sixth order.
    return (45 * change(step) - 9 * change(2 * step) + change(3 * step)) / (60 * step)
