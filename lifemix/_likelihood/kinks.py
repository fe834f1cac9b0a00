"""Finishing a climb where the likelihood has no second derivative."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from .._typing import Array
from .newton import STEP, Summits, hessians_at
from .surface import Surface

# A simplex can collapse across a crease, short of its top, so it is started again.
_WIDTHS = (0.02, -0.02, 0.02, -0.02)
# Each kink may hold a peak of its own. This far along each axis, all are looked for.
_NEIGHBOURHOOD = 1.5
_POPULATION, _GENERATIONS = 30, 150  # the first is for each axis
_COARSE = 3000  # rows of data; with more, the kinks are too slight to part two peaks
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
    """Go on from one summit, with its edges held, by evolution and then a simplex."""
    model, point, value = surface.model, summit.points[0].copy(), summit.values[0]
    free = ~model.at_edges(point).any(axis=1)
    count, gain = int(free.sum()), np.inf
    low, high = model.low[free], model.high[free]

    def depth(coordinates: Array) -> Array:
        trials = np.tile(point, (*coordinates.shape[1:], 1))
        trials[..., free] = coordinates.T
        return -surface(trials)

    if len(surface.likelihood) <= _COARSE:
        evolved = _evolve(depth, point[free], low, high)
        if -evolved.fun > value:
            value, point[free] = -evolved.fun, evolved.x

    for restart, width in enumerate(_WIDTHS):
        simplex = point[free] + width * np.eye(count + 1, count, k=-1)
        found = optimize.minimize(
            depth,
            point[free],
            method="Nelder-Mead",
            bounds=optimize.Bounds(low, high),
            options={
                "initial_simplex": simplex.clip(low, high),
                "xatol": 1e-7,
                "fatol": _SETTLED,
                "maxfev": _CALLS_PER_AXIS * count,
            },
        )
        gain, value, point[free] = -found.fun - value, -found.fun, found.x
        if restart and gain < 100 * _SETTLED:
            break
    hessians = np.full(summit.hessians.shape, np.nan)
    return Summits(point[None], np.array([value]), hessians, np.array([gain]))


def _evolve(
    depth: Callable[[Array], Array], start: Array, low: Array, high: Array
) -> optimize.OptimizeResult:
    """Return the deepest point near `start`. The seed is fixed, as a fit must be."""
    box = np.clip(start + _NEIGHBOURHOOD * np.array([[-1], [1]]), low, high)
    return optimize.differential_evolution(
        depth,
        box.T,
        strategy="rand1bin",
        maxiter=_GENERATIONS,
        popsize=_POPULATION,
        tol=0,
        atol=1e-5,
        mutation=(0.3, 0.8),
        recombination=0.95,
        rng=0,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
