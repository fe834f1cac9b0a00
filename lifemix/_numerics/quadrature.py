"""Adaptive quadrature of many integrals at once.

SciPy's ``tanhsinh`` does not subdivide, so a kink leaves it with four digits.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array, Real
from .blocks import slices

_AT_ONCE = 256  # adaptive integrals; bounds the memory
_FIRST_PANELS = 12
_NOISE, _MAX_STRIKES = 1e-9, 3  # a panel's share of error, and halvings that left it
_MAX_HALVINGS = 40  # enough to close in on a jump
_MAX_PANELS = 400  # per integral and round; more than this is chasing rounding noise


def _clenshaw_curtis(intervals: int) -> tuple[Array, Array]:
    """Return nodes and weights on [0, 1]."""
    angles = np.linspace(np.pi, 0, intervals + 1)
    degrees = np.arange(intervals + 1)
    integrals = np.zeros(intervals + 1)
    integrals[::2] = 1 / (1 - degrees[::2] ** 2)
    weights = np.linalg.solve(np.cos(np.outer(degrees, angles)), integrals)
    return (1 + np.cos(angles)) / 2, weights


# A rule that includes its ends cannot overlook a kink beside them, as Gauss's can.
NODES, WEIGHTS = _clenshaw_curtis(32)
COARSE_WEIGHTS = _clenshaw_curtis(16)[1]
# At a kink the two rules may agree by chance, but hardly on the first moment as well.
_GAP = WEIGHTS - np.insert(COARSE_WEIGHTS, np.arange(1, 17), 0)
_GAPS = np.stack([_GAP, _GAP * (2 * NODES - 1)], axis=1)

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_CUBIC_WEIGHTS = _GAUSS_WEIGHTS * (5 * _GAUSS_NODES**3 - 3 * _GAUSS_NODES)
# If the cubic term is this small, that of degree 8, which the rule misses, is under EPS.
_SMOOTH = 1e-7
_SHORT_TOLERANCE = 1e-11  # of the coarse rule; the one that is used is far better
_NEAREST = -120.0  # the log of the share of a span that is left out at its start


def short_average(function: Callable[[Real], Real], start: Real, width: Real) -> Real:
    """Return the mean of a smooth `function` over an interval where it barely bends."""
    return sum(
        weight / 2 * function(start + width * (1 + node) / 2)
        for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True)
    )


def log_integral(
    log_function: Callable[[Array, Array], Array],
    start: Array,
    span: Array,
    noisy: bool = False,
) -> Array:
    """Return the logs of integrals over short spans, where a difference would cancel.

    ``log_function(x, index)`` gets a row of points for each integral in the column.
    If it is `noisy`, no integral is refined.
    """
    rows = np.arange(len(span))[:, None]
    logs = log_function(start[:, None] + span[:, None] * (1 + _GAUSS_NODES) / 2, rows)
    peak = np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0, posinf=0)
    values = np.exp(logs - peak)
    mean = (values * _GAUSS_WEIGHTS).sum(axis=1) / 2
    cubic = np.abs((values * _CUBIC_WEIGHTS).sum(axis=1))
    # A span of a few floats looks rough only because its nodes are rounded.
    coarseness = np.minimum(np.spacing(np.abs(start)) / span, 1)
    rounding = 4 * np.ptp(values, axis=1) * coarseness
    bends = (cubic > _SMOOTH * mean + rounding) & (not noisy)
    rough = np.flatnonzero(bends | (mean == 0))
    result = peak[:, 0] + np.log(mean)

    def logs_at(shares: Array, row: Array) -> Array:
        # The ends themselves are left out, as they may belong to a neighbouring piece.
        low, high = start[row], start[row] + span[row]
        inside = np.nextafter(low, high), np.nextafter(high, low)
        logs = log_function(np.clip(low + span[row] * shares, *inside), row)
        return np.where(logs < np.inf, logs, -np.inf)

    for block in slices(len(rough), _AT_ONCE):
        rows = rough[block]
        result[rows] = _log_mean(logs_at(NODES, rows[:, None]))
        if len(rows := rows[np.isnan(result[rows])]):
            # In the log of the distance, a zero or a pole at the start is smooth.
            result[rows] = _adaptive_log_integral(
                lambda u, row: logs_at(np.exp(u), row) + u, rows
            )
    return np.log(span) + result


def _log_mean(logs: Array) -> Array:
    """Return the log of each row's mean, from its logs at `NODES`; NaN if in doubt."""
    peak = logs.max(axis=1)
    values = np.exp(logs - peak[:, None])
    mean = (values * WEIGHTS).sum(axis=1)
    settled = np.abs(values @ _GAPS).max(axis=1) < _SHORT_TOLERANCE * mean
    return np.where(settled, peak + np.log(mean), np.nan)


def _adaptive_log_integral(
    log_integrand: Callable[[Array, Array], Array], rows: Array
) -> Array:
    trials = log_integrand(np.linspace(_NEAREST, 0, 121), rows[:, None])
    peak = np.maximum(trials.max(axis=1), -1e300)

    def integrand(u: Array, index: Array) -> Array:
        logs = log_integrand(u, rows[index]) - peak[index]
        return np.exp(np.minimum(logs, 600))[None]

    ends = np.full(len(rows), _NEAREST), np.zeros(len(rows))
    return peak + np.log(integrate(integrand, *ends, _SHORT_TOLERANCE)[0][0])


def integrate(
    integrand: Callable[[Array, Array], Array],
    low: Array,
    high: Array,
    tolerance: float = 1e-13,
) -> tuple[Array, Array]:
    """Return integrals and their errors, each of shape (components, len(low)).

    ``integrand(u, index)`` gets one row of points per panel, and a column that says
    to which integral each panel belongs. It returns the components on a new first axis.
    """
    count = len(low)
    index = np.repeat(np.arange(count), _FIRST_PANELS)
    width = ((high - low) / _FIRST_PANELS)[index]
    start = low[index] + width * np.tile(np.arange(_FIRST_PANELS), count)

    def gather(panels: Array) -> Array:
        return np.array([np.bincount(index, row, count) for row in panels])

    total = error = magnitude = np.zeros(count)
    before = np.full(len(index), np.inf)  # the error of each panel's parent
    strikes = np.zeros(len(index), int)
    for halvings in range(_MAX_HALVINGS + 1):
        values = integrand(start[:, None] + width[:, None] * NODES, index[:, None])
        fine = values @ WEIGHTS * width
        gap = np.abs(values @ _GAPS).max(axis=-1) * width
        size = (magnitude + gather(np.abs(fine)))[:, index]
        error_share = np.fmax.reduce(gap / size, axis=0)
        # At a kink one half improves. If neither does, the error is the integrand's noise.
        stalled = (error_share > before / 30) & (error_share < _NOISE)
        strikes = (strikes + 1) * (stalled & np.roll(stalled, len(stalled) // 2))
        split = (
            (error_share > tolerance)
            & (strikes < _MAX_STRIKES)
            & (halvings < _MAX_HALVINGS)
        )
        split &= np.bincount(index, split, count)[index] <= _MAX_PANELS
        kept = np.where(split, 0, fine)
        total, magnitude = total + gather(kept), magnitude + gather(np.abs(kept))
        error = error + gather(np.where(split, 0, gap))
        if not split.any():
            break
        strikes = np.tile(strikes[split], 2)
        half, before = width[split] / 2, np.tile(error_share[split], 2)
        start = np.concatenate([start[split], start[split] + half])
        width, index = np.tile(half, 2), np.tile(index[split], 2)
    return total, error
