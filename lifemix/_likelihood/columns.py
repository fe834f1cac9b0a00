"""One column of data, read from the forms in which people hold it."""

import datetime
import re
from typing import Any

import numpy as np

from .._runtime.checks import require
from .._typing import Array

_DURATIONS = "divide a duration by its unit"
_DATES = "subtract the start from a date, and divide that duration by its unit"
_WRITTEN_DATE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}")


def read_column(
    name: str,
    value: Any,
    length: int | None = None,
    rule: str = "hold numbers",
    if_missing: str = "",
) -> Array:
    """Return a list, array, series or one-column frame as a new float vector.

    `rule` and `if_missing` are the advice for a cell that is no number, or empty.
    """
    try:
        array = np.atleast_1d(np.asarray(value))
    except ValueError:
        raise ValueError(f"{name} must be one column, got ragged rows") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one column, got shape {array.shape}")
    if length is not None and len(array) != length:
        raise ValueError(
            f"{name} must have the same length as data, {length}, got {len(array)}: "
            f"they differ from position {min(length, len(array))}"
        )
    if (kind := array.dtype.kind) in "mMc":
        advice = {"m": f" ({_DURATIONS})", "M": f" ({_DATES})", "c": ""}[kind]
        raise TypeError(
            f"{name} must hold real numbers, got dtype {array.dtype}{advice}"
        )
    masked = np.ma.getmaskarray(value).ravel() if np.ma.isMaskedArray(value) else None
    if kind in "biuf":
        column = array.astype(float)
    else:
        # Read again as objects: one word in a list turns its numbers into text too.
        cells = np.array(value, dtype=object).ravel()
        if masked is not None:
            cells[masked] = None
        column = _numbers(name, cells, rule)
    if masked is not None:
        column[masked] = np.nan
    if (missing := np.isnan(column)).any():
        advice = f" ({if_missing})" if if_missing else ""
        require(name, column, ~missing, f"have no NaN or missing values{advice}")
    return column


def _numbers(name: str, cells: Array, rule: str) -> Array:
    """Return objects as floats, with NaN for the missing ones."""
    column, numerals = np.full(len(cells), np.nan), []
    for position, cell in enumerate(cells):
        # pandas' missing values are recognised by name, so as not to import pandas.
        if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
            continue
        if _is_numeral(cell):
            numerals.append(position)  # one bad cell makes text of a whole column
        else:
            column[position] = _number(name, cell, position, rule)
    if numerals:
        raise ValueError(
            f"{name} must {rule}, got the text {cells[numerals[0]]!r} at position "
            f"{numerals[0]}: convert it, as with astype(float)"
        )
    return column


def _number(name: str, cell: Any, position: int, rule: str) -> float:
    is_duration = isinstance(cell, datetime.timedelta | np.timedelta64)
    is_period = type(cell).__name__ == "Period"  # pandas' month or quarter
    if is_duration or is_period or isinstance(cell, datetime.date | np.datetime64):
        raise TypeError(
            f"{name} must hold real numbers, got {cell!r} at position {position} "
            f"({_DURATIONS if is_duration else _DATES})"
        )
    if isinstance(cell, str | bytes | complex) or not hasattr(cell, "__float__"):
        is_date = isinstance(cell, str) and _WRITTEN_DATE.match(cell)
        advice = f" ({_DATES})" if is_date else ""
        raise ValueError(
            f"{name} must {rule}, got {cell!r} at position {position}{advice}"
        )
    try:
        return float(cell)
    except OverflowError:
        raise ValueError(
            f"{name} must {rule} in the range of floats, unlike position {position}"
        ) from None


def _is_numeral(cell: Any) -> bool:
    if not isinstance(cell, str | bytes):
        return False
    try:
        float(cell)
    except ValueError:
        return False
    return True
