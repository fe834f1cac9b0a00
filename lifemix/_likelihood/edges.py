"""Choosing among summits, and between a summit and the limits of its family."""

import numpy as np

from .._typing import Array
from .likelihood import ROUNDING
from .model import Model
from .newton import Summits, climb
from .scan import distinct
from .spikes import eligible
from .surface import Surface

FINE_BINS = 960  # values of each kind that stand in for large data until the last steps
# Peaks that differ by less are equally high, and the simpler law wins.
_TIE = 1e-6
# In standard errors of a coordinate. On an asymptote that has stalled, one is above 100.
_LOOSE, _ADJACENT = 3.0, 0.01
_PROMISING = 0.1  # an edge this little lower, after a rough climb, gets a full one


def best(model: Model, summits: Summits) -> Summits:
    """Return the highest summit or, of several that tie, the simplest law."""
    top = summits.values.max()
    summits = summits[summits.values >= top - _TIE - ROUNDING * abs(top)]
    edges = model.at_edges(summits.points)
    closed = edges & np.array([axis.closed for axis in model.axes])
    keys = (summits.values, edges.sum(axis=(1, 2)), closed.sum(axis=(1, 2)))
    return summits[np.lexsort(keys)[-1:]]


def is_plain(model: Model, summits: Summits) -> Array:
    """Mark the summits that were reached, and are well curved, far from every edge."""
    spread = _spread(summits.hessians)
    room = np.minimum(summits.points - model.low, model.high - summits.points)
    return summits.reached & ((spread <= _LOOSE) & (room >= _ADJACENT * spread)).all(1)


def try_edges(
    surface: Surface, summit: Summits, scanned: Array, yardstick: Array | None
) -> Summits:
    """Return the one `summit`, moved to any edge that is as high.

    A climb towards a limit stalls short of it, where the surface has flattened out.
    """
    model = surface.model
    for _ in model.axes:
        point = summit.points[0]
        inside = ~np.any(model.at_edges(point), axis=1)
        spreads = _spread(summit.hessians[:, inside][:, :, inside])[0]
        trials: list[Array] = []
        held: list[Array] = []
        for i, spread in zip(np.flatnonzero(inside), spreads, strict=True):
            reach = model.axes[i].leap if spread > _LOOSE else _ADJACENT * spread
            for edge in (model.low[i], model.high[i]):
                if abs(point[i] - edge) < reach:
                    only = np.arange(len(point)) == i
                    trials += [
                        np.where(only, edge, point),
                        *scanned[scanned[:, i] == edge][:1],
                    ]
                    held += [only] * (len(trials) - len(held))
        if not trials:
            break
        screened = surface.binned(FINE_BINS)
        ends = climb(
            screened,
            np.array(trials),
            model.low,
            model.high,
            np.array(held),
            tolerance=1e-5,
            max_steps=20,
        )
        promising = ends.values >= screened(summit.points)[0] - _PROMISING
        if not promising.any():
            break
        rivals = summit + surface.climb(distinct(ends.points[promising]))
        summit = best(model, rivals[eligible(surface, rivals, yardstick)])
        if (summit.points[0] == point).all():
            break
    return summit


def _spread(hessians: Array) -> Array:
    """Return rough standard errors of the coordinates; inf where there are none."""
    known = np.all(np.isfinite(hessians), axis=(1, 2))
    curvature, vectors = np.linalg.eigh(np.where(known[:, None, None], hessians, 0))
    variances = vectors**2 / np.maximum(np.abs(curvature), 1e-12)[:, None]
    return np.where(known[:, None], np.sqrt(variances.sum(axis=-1)), np.inf)
