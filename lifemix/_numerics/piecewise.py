"""A smooth function of positive floats, as one short polynomial in each of many cells.

The leading bits of a float name its cell, and the rest give its place there. So cells
are narrow near 0, where a law behaves like a power, and finding one takes no logarithm.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from .._typing import Array
from .floats import EPS

_MAX_CELLS = 6000
_DEGREE = 5
_NODE_BITS = 20  # nodes have so few bits that in every cell they are floats
# Two more nodes than a polynomial needs, to measure what it leaves out.
_NODES = np.rint((1 + chebyshev.chebpts1(_DEGREE + 3)) / 2 * 2**_NODE_BITS)
_TO_SERIES = np.linalg.inv(
    chebyshev.chebvander(2 * _NODES / 2**_NODE_BITS - 1, _DEGREE + 2)
)
_TO_POWERS = np.transpose(
    [
        np.pad(
            Chebyshev.basis(j, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - j)
        )
        for j in range(_DEGREE + 1)
    ]
)
_TOLERANCE = 2 * EPS
_SMALLEST = 1e-200  # leaves room to divide a coefficient by 2 ** (52 * _DEGREE)


class Piecewise:
    """`function` from `low` to `high`, to within rounding; NaN where it cannot be."""

    def __init__(
        self, function: Callable[[Array], Array], low: float, high: float
    ) -> None:
        start, end = np.array([low, high]).view(np.int64).tolist()
        self._shift = min(
            max(((end - start) // _MAX_CELLS).bit_length(), _NODE_BITS), 52
        )
        # The two cells that hold the ends are left out: a kink may lie just beyond.
        self._first = start >> self._shift
        cells = np.arange(self._first + 1, end >> self._shift)
        nodes = _NODES.astype(np.int64)[:, None] << self._shift - _NODE_BITS
        x = ((cells << self._shift) + nodes).view(float)
        table = _fit(x, function(x))
        table *= 0.5 ** (self._shift * np.arange(_DEGREE + 1.0))[:, None]
        # A cell of NaN at each end catches whatever is out of range.
        self._table = np.pad(table[::-1], [(0, 0), (1, 1)], constant_values=np.nan)

    def __call__(self, x: Array) -> Array:
        bits = x.view(np.int64)
        cell = bits >> self._shift
        cell -= self._first
        return horner(self._table, cell, (bits & (1 << self._shift) - 1).astype(float))


def horner(table: Array, cell: Array, place: Array) -> Array:
    """Evaluate polynomials that stand in the columns of `table`, highest power first."""
    y = table[0].take(cell, mode="clip")
    for coefficients in table[1:]:
        y *= place
        y += coefficients.take(cell, mode="clip")
    return y


def _fit(x: Array, y: Array) -> Array:
    """Return each column's polynomial on [0, 1], lowest power first; NaN if inexact."""
    # Unlike a BLAS product, einsum gives the same bits on any number of threads.
    series = np.einsum("ij,jk", _TO_SERIES, y - y[0])
    table = np.einsum("ij,jk", _TO_POWERS, series[: _DEGREE + 1])
    table[0] += y[0]
    error = np.abs(series[_DEGREE + 1 :]).sum(axis=0)
    size, change = np.abs(y[0]), np.abs(y[-1] - y[0])
    # Rounding x moves y too. The cap keeps a very steep function from excusing much.
    leverage = change * np.minimum(x[0] / (x[-1] - x[0]), 512)
    exact = error <= _TOLERANCE * (size + leverage)
    # Where y is all but flat, a polynomial through its rounded steps would overshoot.
    moving = change > 1e-10 * size + _SMALLEST
    return np.where(exact & moving, table, np.nan)
