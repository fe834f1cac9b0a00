"""Lifetime data, read from the forms in which people hold it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from .._adapters.scipy_private import censored_bounds
from .._runtime.checks import MAX_N, require
from .._runtime.storage import stored_as
from .._typing import Array


@stored_as("Observations")
@dataclass(frozen=True, eq=False)
class Observations:
    """``counts`` units, seen from age ``entry``, that failed in (``lower``, ``upper``].

    The bounds are equal for an exact value. ``upper`` is inf for a survivor, ``lower``
    is -inf for a left-censored value, and ``entry`` is -inf where there is none. A unit
    is in the data only because it failed by age ``until``, which is inf where there is
    no such condition.
    """

    lower: Array
    upper: Array
    entry: Array
    counts: Array
    until: Array = field(default_factory=lambda: np.array(np.inf))

    def __post_init__(self) -> None:
        if not np.ndim(self.until):
            vars(self)["until"] = np.full(len(self.lower), self.until)

    def __setstate__(self, state: dict[str, Array]) -> None:
        vars(self).update({"until": np.inf, **state})  # version 1.0.0 had none
        self.__post_init__()

    @property
    def exact(self) -> Array:
        return self.lower == self.upper

    @property
    def survived(self) -> Array:
        return self.upper == np.inf

    @property
    def bracketed(self) -> Array:
        """Marks the left- and interval-censored values."""
        return ~(self.exact | self.survived)

    @property
    def time(self) -> Array:
        """The age at which each unit was last seen."""
        return np.where(self.survived, self.lower, self.upper)

    @property
    def size(self) -> int:
        """The number of units, to the nearest whole one if the counts are weights."""
        return round(self.counts.sum())

    @property
    def weighted(self) -> bool:
        """Whether some counts are not whole, so that the rows are not units."""
        return bool((self.counts % 1).any())

    @property
    def informative(self) -> Array:
        """Marks the rows that count: all but survivors that were never at risk."""
        lifetimes = (self.time >= 0).all()
        start = np.maximum(self.entry, 0) if lifetimes else self.entry
        return (self.counts > 0) & ~(self.survived & (self.lower <= start))

    @property
    def effective_size(self) -> float:
        """The n of the information criteria."""
        return float(self.counts[self.informative].sum())


def observe(
    data: Any,
    failed: Any = None,
    entry: Any = None,
    counts: Any = None,
    upper: Any = None,
) -> Observations:
    """Check the data arguments of ``fit``, and return them as observations."""
    if hasattr(data, "to_censored_data"):
        data = data.to_censored_data()
    if isinstance(data, stats.CensoredData):
        if failed is not None or upper is not None:
            raise ValueError(
                "failed and upper must be omitted if data is a CensoredData"
            )
        lowers, uppers = censored_bounds(data)
        low, high = np.concatenate(lowers), np.concatenate(uppers)
        regrouped = sum(len(kind) > 0 for kind in lowers) > 1
    else:
        low, high = _bounds(data, failed, upper)
        regrouped = False
    if len(low) == 0:
        raise ValueError("data must not be empty")
    require("data", low, (low < np.inf) & (high > -np.inf), "be finite")
    require("data", low, np.isfinite(low) | np.isfinite(high), "have a finite bound")

    ages = _companion("entry", -np.inf if entry is None else entry, len(low), regrouped)
    weights = _companion("counts", 1 if counts is None else counts, len(low), regrouped)
    whole = (weights >= 0) & (weights <= MAX_N) & (weights == np.floor(weights))
    require("counts", weights, whole, "be whole numbers, none negative")
    observed = Observations(low, high, ages, weights)
    rule = "not be after exit, the unit's time in data"
    require("entry", ages, ages <= observed.time, rule)
    rule = "be before the end of the interval in which the unit failed"
    require("entry", ages, ~observed.bracketed | (ages < high), rule)
    if not weights[~observed.survived].any():
        raise ValueError("data has no failures: survivors alone cannot fix a law")
    if not weights[ages < observed.time].any():
        raise ValueError(
            "entry must be before exit for some unit: data has no time at risk"
        )
    return observed


def finite_column(name: str, value: Any) -> Array:
    """Return one column of data as a new vector of finite floats."""
    column = _column(name, value)
    require(name, column, np.isfinite(column), "be finite")
    return column


def _bounds(data: Any, failed: Any, upper: Any) -> tuple[Array, Array]:
    if upper is not None:
        if failed is not None:
            raise ValueError(
                "give failed or upper, not both: a survivor's upper is inf"
            )
        time = _column("data", data)
        high = _column("upper", upper, len(time))
        require("upper", high, high >= time, "not be below data, the lower bound")
        return time, high
    time = finite_column("data", data)
    if failed is None:
        return time, time
    rule = "be True or 1 for a failure and False or 0 for a survivor"
    status = _column("failed", failed, len(time), rule)
    if status.max(initial=0) == 2:
        rule += " (for a status coded 1/2, pass status == 2 if 2 marks a failure)"
    require("failed", status, (status == 0) | (status == 1), rule)
    return time, np.where(status == 1, time, np.inf)


def _companion(name: str, value: Any, length: int, regrouped: bool) -> Array:
    """Return an argument that has one value, or one for each row of data."""
    if np.ndim(value) == 0:
        return np.repeat(_column(name, value), length)
    column = _column(name, value, length)
    if regrouped and (column != column[0]).any():
        raise ValueError(
            f"{name} cannot be matched to a CensoredData of mixed kinds, which does "
            "not keep the order of its values: pass arrays, with failed= or upper="
        )
    return column


def _column(
    name: str, value: Any, length: int | None = None, rule: str = "hold numbers"
) -> Array:
    """Return a list, array, series or one-column frame as a new float vector."""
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
    if array.dtype.kind in "mMc":
        raise TypeError(
            f"{name} must hold real numbers, got dtype {array.dtype} (divide a "
            "duration by its unit)"
        )
    masked = np.ma.getmaskarray(value).ravel() if np.ma.isMaskedArray(value) else False
    if array.dtype.kind in "biuf":
        column = array.astype(float)
    else:
        # Read again as objects: one word in a list turns its numbers into text too.
        cells = np.where(masked, np.nan, np.asarray(value, dtype=object).ravel())
        column = np.array(
            [_number(name, cell, i, rule) for i, cell in enumerate(cells)]
        )
    column = np.where(masked, np.nan, column)
    require(name, column, ~np.isnan(column), "have no NaN or missing values")
    return column


def _number(name: str, cell: Any, position: int, rule: str) -> float:
    # pandas' missing values are recognised by name, so as not to import pandas.
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(cell, str | bytes | complex) or not hasattr(cell, "__float__"):
        raise ValueError(f"{name} must {rule}, got {cell!r} at position {position}")
    return float(cell)
