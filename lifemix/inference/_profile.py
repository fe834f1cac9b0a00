"""Profile-likelihood intervals for any smooth functions of the parameters.

Whatever maximises ``loglik - ((g - v) / tau)**2 / 2`` also maximises the likelihood
among the points with its own value of g. So moving the pull v traces the profile of g,
with no need to solve for g as a coordinate. All ends are traced in lock step.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._likelihood.newton import climb
from .._likelihood.surface import Maximum
from .._typing import (
    Array,
)
from ._wald import jacobian

# Takes points of shape (rows, m, axes), and which function to apply to each row.
Functions: TypeAlias = Callable[[Array, Array], Array]

_OTHER_STARTS = 3  # besides the maximum, since the region may have several arms
_MAX_ROUNDS = 60
_CLOSE = 1e-6  # in the root of the deviance


def slopes(functions: Functions, count: int, maximum: Maximum, point: Array) -> Array:
    """Return the gradients of `count` functions at `point`."""
    return jacobian(
        lambda points: _table(functions, count, points[:, 0]).T, maximum, point
    )


def _table(functions: Functions, count: int, points: Array) -> Array:
    """Return every function at every point."""
    return functions(np.broadcast_to(points, (count, *points.shape)), np.arange(count))


def profile_ends(
    maximum: Maximum, functions: Functions, count: int, z: float
) -> tuple[Array, Array]:
    """Return the least and greatest of each function where the deviance is below z**2.

    Also return the points at which they are reached. The first axis is the side.
    """
    # A unit curvature is added so that a flat direction still sets a finite scale.
    curvature, vectors = np.linalg.eigh(
        np.nan_to_num(maximum.hessian, posinf=0, neginf=0)
    )
    gradients = slopes(functions, count, maximum, maximum.point) @ vectors
    errors = np.sqrt((gradients**2 / (np.abs(curvature) + 1)).sum(axis=1))
    errors = np.where((errors > 0) & np.isfinite(errors), errors, 1.0)

    heights = maximum.surface(maximum.scanned)
    # Points above the maximum are on the spike at a threshold.
    inside = (heights > maximum.loglik - z * z / 2) & (heights < maximum.loglik - 1e-3)
    starts = np.vstack([maximum.point, maximum.scanned[inside]])
    values = _table(functions, count, starts)
    order = np.argsort(np.stack([values, -values])[..., 1:], axis=-1)[
        ..., :_OTHER_STARTS
    ]
    chosen = np.concatenate([np.zeros((2, count, 1), int), order + 1], axis=-1)
    side, which, _ = np.indices(chosen.shape).reshape(3, -1)
    sign = 2.0 * side - 1

    def outward(points: Array, rows: Array) -> Array:
        return functions(points, which[rows]) * (sign / errors[which])[rows, None]

    reached, points = _trace(maximum, outward, starts[chosen.ravel()], z)
    best = np.nan_to_num(reached, nan=-np.inf).reshape(chosen.shape).argmax(axis=-1)
    rows = np.arange(len(side)).reshape(chosen.shape)[..., 0] + best
    return (reached * sign * errors[which])[rows], points[rows]


def _trace(
    maximum: Maximum, outward: Functions, starts: Array, z: float
) -> tuple[Array, Array]:
    """Raise each row's function, in units of its standard error, as far as allowed."""
    surface, model = maximum.surface, maximum.surface.model
    stiffness = 16.0  # 1 / tau**2: enough to hold on to a profile that is not concave

    def excess(points: Array) -> Array:
        return np.sqrt(2 * np.maximum(maximum.loglik - surface(points), 0)) - z

    def pulled(points: Array, index: Array) -> Array:
        stretch = outward(points, rows[index]) - pull[rows[index], None]
        total = surface(points) - stiffness / 2 * stretch**2
        return np.where(np.isnan(total), -np.inf, total)

    rows = np.arange(len(starts))
    points, reached = starts.copy(), outward(starts[:, None], rows)[:, 0]
    # The pulls, and excesses of the deviance's root, on either side of each end.
    inner, inner_excess = reached.copy(), excess(points)
    outer, outer_excess = np.full((2, len(rows)), np.nan)
    stride, last_side = -inner_excess * (1 + 1 / stiffness), np.zeros(len(rows))
    rows = rows[np.isfinite(reached)]
    for _ in range(_MAX_ROUNDS):
        if not len(rows):
            break
        share = inner_excess / (inner_excess - outer_excess)
        pull = np.where(
            np.isnan(outer), inner + stride, inner + share * (outer - inner)
        )
        trial = climb(pulled, points[rows], model.low, model.high, max_steps=60).points
        value, miss = outward(trial[:, None], rows)[:, 0], excess(trial)
        stalled = (miss < 0) & np.isnan(outer[rows]) & (value - reached[rows] < 1e-6)
        stalled &= pull[rows] - value > 3
        accepted = miss < _CLOSE
        points[rows[accepted]], reached[rows[accepted]] = (
            trial[accepted],
            value[accepted],
        )

        # Regula falsi, with the Illinois rule against an end that never moves.
        good, bad = rows[miss < 0], rows[~(miss < 0)]
        gained = (miss[miss < 0] - inner_excess[good]) / (pull[good] - inner[good])
        stride[good] = np.minimum(
            -1.1 * miss[miss < 0] / np.maximum(gained, 1e-9), 3 * stride[good] + 1
        )
        outer_excess[good[last_side[good] < 0]] /= 2
        inner_excess[bad[last_side[bad] > 0]] /= 2
        inner[good], inner_excess[good], last_side[good] = (
            pull[good],
            miss[miss < 0],
            -1,
        )
        outer[bad], last_side[bad] = pull[bad], 1
        outer_excess[bad] = np.fmin(miss[~(miss < 0)], 10 * z)
        narrow = outer[rows] - inner[rows] < 1e-5
        rows = rows[~(stalled | narrow | (np.abs(miss) < _CLOSE))]
    return reached, points
