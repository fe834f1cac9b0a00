"""Telling a real maximum from the spike at a free threshold.

Where a density can be infinite at its threshold, the likelihood grows without bound as
the threshold meets the first failure. The estimate worth having is the highest other
maximum, if there is one.
"""

import numpy as np

from .._typing import Array
from .newton import Summits
from .surface import Surface

# A maximum this far below an ordinary point would be rejected against it at about 5%.
_REJECTED = 2.0


def find_yardstick(surface: Surface, scanned: Array) -> Array | None:
    """Return the best scanned point that is clear of the spike, if a threshold is free."""
    model = surface.model
    if model.threshold_axis is None:
        return None
    # The spike lies within the usual spacing of the first failures.
    failures = surface.likelihood.failures().weights.sum()
    clear = scanned[
        scanned[:, model.threshold_axis]
        <= max(np.log(failures), model.low[model.threshold_axis])
    ]
    return clear[[np.argmax(surface(clear))]]


def eligible(surface: Surface, summits: Summits, yardstick: Array | None) -> Array:
    """Mark the summits that compete: the real maxima or, failing those, all."""
    everything, axis = np.ones(len(summits.values), bool), surface.model.threshold_axis
    if yardstick is None or axis is None:
        return everything
    backed_off = summits.points - np.eye(summits.points.shape[1])[axis]
    near = summits.points[:, axis] >= surface.model.high[axis] - 1
    # With a finite density at the threshold, the likelihood has levelled off by then.
    spike = near & (summits.values - surface(backed_off) > 1e-3)
    real = ~spike & summits.reached & (summits.values > surface(yardstick) - _REJECTED)
    return real if real.any() else everything
