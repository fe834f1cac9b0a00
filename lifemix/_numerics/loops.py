"""The compiled loops, and their twins in NumPy for machines that have no compiler."""

import importlib
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from .._typing import Array
from .blocks import BLOCK, WIDE_BLOCK, slices

try:
    compiled: Any = importlib.import_module("._loops", __package__)
except ImportError:
    compiled = None

TERMS = 8  # of each polynomial, which then fills one line of the cache


class Form(IntEnum):
    """What is done to a point before it is looked up."""

    PLAIN = 0
    ODDS = 1  # x / (1 - x)
    INVERSE_ODDS = 2


class Layout(NamedTuple):
    """How a point finds its cell, and what is done to the value there."""

    first: int  # the leading bits of the first cell
    shift: int  # the number of bits that give the place within a cell
    form: Form = Form.PLAIN
    before: float = 0.0  # is subtracted from a plain point
    origin: float = 0.0  # towards which the cells narrow
    after: float = 0.0  # is added to the value
    least: float = -np.inf  # to which the value is then raised


def backend() -> Literal["compiled", "numpy"]:
    """Tell whether the optional C loops were built when lifemix was installed.

    Without them, NumPy does the same work more slowly, and gives the same bits.

    Returns
    -------
    {"compiled", "numpy"}

    Examples
    --------
    >>> import lifemix
    >>> lifemix.backend() in ("compiled", "numpy")
    True
    """
    return "numpy" if compiled is None else "compiled"


def read_table(table: Array, layout: Layout, x: Array, out: Array) -> Array:
    """Write the polynomials' values at the vector `x` to `out`, which may be `x`.

    Return the positions that have no cell, or a cell of NaN. There `out` holds `x`.
    """
    if compiled is None:
        columns = table.T.copy()
        parts = [
            _read_in_numpy(columns, layout, x[block], out[block]) + block.start
            for block in slices(len(x), BLOCK // 2)
        ]
        return np.concatenate([np.empty(0, np.int64), *parts])
    missed = np.empty(len(x), np.int64)
    return missed[: compiled.read_table(table, layout, x, out, missed)].copy()


def _read_in_numpy(columns: Array, at: Layout, x: Array, out: Array) -> Array:
    if at.form == Form.PLAIN:
        y = x - at.before if at.before else x
    else:
        y = x / (1 - x) if at.form == Form.ODDS else (1 - x) / x
    bits = (y - at.origin if at.origin else y).view(np.uint64)
    cell = bits >> np.uint64(at.shift)
    if at.origin:
        start = (cell << np.uint64(at.shift)).view(float) + at.origin
        per_width = np.uint64(2098 - at.shift << 52) - (bits & np.uint64(0x7FF << 52))
        s = (y - start) * per_width.view(float)
    else:  # the same number, in fewer steps
        s = (bits.view(np.int64) & (1 << at.shift) - 1) * 0.5**at.shift
    cell -= np.uint64(at.first)
    outside, index, square = cell >= columns.shape[1], cell.view(np.int64), s * s

    def horner(*powers: int) -> Array:
        total = columns[powers[0]].take(index, mode="clip")
        for power in powers[1:]:
            total *= square
            total += columns[power].take(index, mode="clip")
        return total

    value, odd = horner(6, 4, 2), horner(7, 5, 3, 1)
    value *= square
    odd *= s
    value += odd
    value += horner(0)
    value += at.after
    if at.least > -np.inf:
        value[value < at.least] = at.least
    missed = np.flatnonzero(outside | np.isnan(value))
    value[missed] = x[missed]
    out[...] = value
    return missed


def harmonic_sums(terms: Array, divisor: float, backwards: bool = False) -> Array:
    """Overwrite rows with the running sums of ``terms[j] / (divisor - j)``.

    If told to go `backwards`, j counts from the end of each row.
    """
    width = terms.shape[1]
    if compiled is not None:
        compiled.harmonic_sums(terms, width, divisor, backwards)
        return terms
    view = terms[:, ::-1] if backwards else terms
    for block in slices(width, WIDE_BLOCK):
        view[:, block] /= divisor - np.arange(block.start, block.stop, dtype=float)
    np.cumsum(view, axis=1, out=view)
    return terms
