"""Finishing a climb where the likelihood has no second derivative."""

import numpy as np
from scipy import optimize

from .._typing import Array
from .newton import STEP, Summits, hessians_at
from .surface import Surface

# A simplex can collapse across a crease, short of its top, so it is started again. The
# wide ones look past the nearest kinks, each of which may hold a peak of its own.
_WIDTHS, _WIDE = (0.02, -0.5, 0.5, -0.02, 0.02, -0.02), 3
_CALLS_PER_AXIS = 150
_SETTLED = 1e-9


def is_kinked(surface: Surface, summit: Summits) -> bool:
    """Tell whether the curvature at one summit depends on the step that measures it."""
    model, point = surface.model, summit.points[0]
    steps = STEP * np.array([1, 10])
    inside = np.minimum(point - model.low, model.high - point) > steps[-1]
    short, long = (np.diag(h) for h in hessians_at(surface, point, inside, steps))
    # Across a kink it falls tenfold, from about 1 / STEP. Noise in a formula does less.
    noise = 0.005 / STEP + 1e-3 * abs(summit.values[0])
    allowed = 0.25 * np.abs(long) + noise
    return bool((np.abs(short - long) > allowed).any())


def climb_without_slopes(surface: Surface, summit: Summits) -> Summits:
    """Go on from one summit by Nelder and Mead's method, with its edges held."""
    model, point, value = surface.model, summit.points[0].copy(), summit.values[0]
    free = ~model.at_edges(point).any(axis=1)
    count, gain = int(free.sum()), np.inf

    def depth(coordinates: Array) -> float:
        trial = point.copy()
        trial[free] = coordinates
        return -float(surface(trial))

    for restart, width in enumerate(_WIDTHS):
        simplex = point[free] + width * np.eye(count + 1, count, k=-1)
        found = optimize.minimize(
            depth,
            point[free],
            method="Nelder-Mead",
            bounds=optimize.Bounds(model.low[free], model.high[free]),
            options={
                "initial_simplex": simplex.clip(model.low[free], model.high[free]),
                "xatol": 1e-7,
                "fatol": _SETTLED,
                "maxfev": _CALLS_PER_AXIS * count,
            },
        )
        gain, value, point[free] = -found.fun - value, -found.fun, found.x
        if restart >= _WIDE and gain < 100 * _SETTLED:
            break
    hessians = np.full(summit.hessians.shape, np.nan)
    return Summits(point[None], np.array([value]), hessians, np.array([gain]))
