"""Adaptive quadrature of many integrals at once.

SciPy's ``tanhsinh`` does not subdivide, so a kink leaves it with four digits.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array, Real

_TOLERANCE = 1e-13
_FIRST_PANELS = 12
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
_NODES, _WEIGHTS = _clenshaw_curtis(32)
_COARSE_WEIGHTS = _clenshaw_curtis(16)[1]

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


def short_average(function: Callable[[Real], Real], start: Real, width: Real) -> Real:
    """Return the mean of a smooth `function` over an interval where it barely bends."""
    return sum(
        weight / 2 * function(start + width * (1 + node) / 2)
        for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True)
    )


def integrate(
    integrand: Callable[[Array, Array], Array], low: Array, high: Array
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
    for halvings in range(_MAX_HALVINGS + 1):
        values = integrand(start[:, None] + width[:, None] * _NODES, index[:, None])
        fine = values @ _WEIGHTS * width
        gap = np.abs(fine - values[..., ::2] @ _COARSE_WEIGHTS * width)
        allowed = _TOLERANCE * (magnitude + gather(np.abs(fine)))
        split = (gap > allowed[:, index]).any(axis=0) & (halvings < _MAX_HALVINGS)
        split &= np.bincount(index, split, count)[index] <= _MAX_PANELS
        kept = np.where(split, 0, fine)
        total, magnitude = total + gather(kept), magnitude + gather(np.abs(kept))
        error = error + gather(np.where(split, 0, gap))
        if not split.any():
            break
        half = width[split] / 2
        start = np.concatenate([start[split], start[split] + half])
        width, index = np.tile(half, 2), np.tile(index[split], 2)
    return total, error
