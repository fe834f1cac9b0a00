"""Telling a real maximum from a spike at an end of the support.

Where a density can be infinite at an end of its support, the likelihood grows without
bound as that end meets the nearest failure, whichever parameter moves it. The estimate
worth having is the highest other maximum, if there is one.
"""

import numpy as np

from .._typing import Array
from .newton import Summits
from .surface import Surface

# A maximum this far below an ordinary point would be rejected against it at about 5%.
_REJECTED = 2.0
# An end has met a failure within this share of the way to the middle of the data.
_TOUCHING = 1e-5
# Over that distance a finite density falls by less than this, in logs.
_STEEP = 0.01
_RESOLVED = 1e-8  # of an age: the least distance from it that rounding leaves alone
_PROBES = (-1, 0, 1e-4, 1)  # in that distance, inwards from an extreme failure


def touched_ends(surface: Surface, points: Array) -> Array:
    """Mark the laws whose density is without bound at the first or the last failure.

    The two are on the last axis. The density itself is asked, since a family may not
    declare its support.
    """
    model, times = surface.model, surface.likelihood.exact.values
    if not (model.ends_move and len(times)):
        return np.zeros((len(points), 2), bool)
    extremes, marks = times[[0, -1]], model.marks
    distance = np.abs(extremes - marks.middle)
    near = _TOUCHING * np.where(distance > 0, distance, marks.range)
    inward = np.maximum(near, _RESOLVED * np.abs(extremes)) * [1, -1]
    _, law = model.evaluate(points[:, None, None])
    ages = extremes + np.outer(_PROBES, inward)
    outside, at, beside, inside = law.logpdf(ages).swapaxes(0, 1)
    # At a real maximum the failure lies beyond the mode, however near the end that is.
    touched = ~(outside > -np.inf) & (at >= beside) & (at - inside > _STEEP)
    if "loc" in model.fixed and model.outline.starts_at_zero:
        touched[:, 0] = False  # that end cannot move
    return touched


def clear_of_threshold(surface: Surface, scanned: Array) -> Array:
    """Return the best scanned point whose threshold is well below the first failure."""
    model, axis = surface.model, surface.model.threshold_axis
    # The spike lies within the usual spacing of the first failures.
    failures = surface.likelihood.failures().weights.sum()
    clear = scanned[scanned[:, axis] <= max(np.log(failures), model.low[axis])]
    return clear[[np.argmax(surface(clear))]]


def eligible(surface: Surface, summits: Summits, yardstick: Array | None) -> Array:
    """Mark the summits that compete: the real maxima or, failing those, all.

    A real maximum is not far below the `yardstick`, an ordinary point.
    """
    everything = np.ones(len(summits.values), bool)
    spike = np.any(touched_ends(surface, summits.points), axis=1)
    if yardstick is None:
        return everything if spike.all() else ~spike
    real = ~spike & summits.reached & (summits.values > surface(yardstick) - _REJECTED)
    return real if real.any() else everything
