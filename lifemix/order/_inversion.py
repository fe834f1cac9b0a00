"""The inversion step that every algorithm shares."""

import numpy as np

from .._laws.bulk import evaluate
from .._laws.law import Law
from .._typing import Array


def invert(law: Law, hazards: Array, from_top: bool = False, total: int = 0) -> Array:
    """Overwrite rows of ascending hazards with the law's values, and return them.

    Those `from_top` are -log(F), and descend. With array parameters, successive rows
    take the law's elements in turn. `total` is that of `evaluate`.
    """
    method = "inverse_reversed_hazard" if from_top else "inverse_cumulative_hazard"
    hazards = np.ascontiguousarray(hazards)
    if hazards.size:
        by_element = hazards.reshape(-1, law.elements().size, hazards.shape[1])
        column = law.take(law.elements().reshape(-1, 1))
        evaluate(column, method, by_element, overwrite=True, total=total)
    # Rounding in a quantile function can swap values that are a few floats apart.
    if _descends(hazards):
        np.maximum.accumulate(hazards, axis=1, out=hazards)
    return hazards


def _descends(rows: Array) -> bool:
    # One flat comparison is far quicker than one for each of many short rows.
    flat, width = rows.reshape(-1), rows.shape[1]
    falls = flat[1:] < flat[:-1]
    falls[width - 1 :: max(width, 1)] = False
    return bool(falls.any())
