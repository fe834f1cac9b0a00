"""The inversion step that every algorithm shares."""

import numpy as np

from .._laws.law import Law
from .._laws.lookup import lookup
from .._numerics.blocks import WIDE_BLOCK, slices
from .._typing import (
    Array,
)


def invert(law: Law, hazards: Array) -> Array:
    """Overwrite rows of ascending hazards with the law's values, and return them.

    With array parameters, successive rows take the law's elements in turn.
    """
    rows, width = hazards.shape
    elements = law.elements().size
    table = lookup(law, "inverse_cumulative_hazard", hazards, hazards.size)
    for band in slices(rows, WIDE_BLOCK // width):
        part = law
        if law.shape:
            part = law.take(np.arange(band.start, band.stop)[:, None] % elements)
        inverse = table or part.inverse_cumulative_hazard
        for columns in slices(width, WIDE_BLOCK):
            hazards[band, columns] = inverse(hazards[band, columns])
    # Rounding in a quantile function can swap values that are a few floats apart.
    if (hazards[:, 1:] < hazards[:, :-1]).any():
        np.maximum.accumulate(hazards, axis=1, out=hazards)
    return hazards
