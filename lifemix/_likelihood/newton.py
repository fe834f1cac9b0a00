"""Newton's method in a box, for many starting points in lock step.

One call of the objective serves every start and every finite difference, so a wide
search costs little more in Python overhead than a single one. SciPy's optimisers take
one start at a time.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._typing import Array, Real

# Takes points of shape (starts, stencil, axes) and the indices of those starts.
Objective: TypeAlias = Callable[[Array, Array], Array]

# Balances truncation against rounding in a second difference: about EPS ** (1 / 4).
STEP = 2e-4
_MAX_RADIUS = 8.0


@dataclass
class Summits:
    """Where each climb ended. `promise` is the gain that its last model foresaw."""

    points: Array
    values: Array
    hessians: Array
    promise: Array

    @property
    def reached(self) -> Array:
        # Within 0.014 standard errors, and the false slope that differences leave.
        return self.promise < 2e-4 + 1e-8 * np.abs(self.values)

    def __getitem__(self, rows: Array) -> "Summits":
        return Summits(*(part[rows] for part in vars(self).values()))

    def __add__(self, other: "Summits") -> "Summits":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Summits(*map(np.concatenate, pairs))


def climb(
    objective: Objective,
    starts: Array,
    low: Array,
    high: Array,
    held: Array | bool = False,
    tolerance: float = 1e-8,
    max_steps: int = 150,
) -> Summits:
    """Maximise from each row of `starts`, not moving the coordinates that are `held`."""
    points = np.clip(starts, low, high)
    held = np.broadcast_to(held, points.shape)
    moving: Real = ~held.all(axis=0)
    rows = np.arange(len(points))
    values, gradients, hessians = differentiate(
        objective, points, rows, low, high, moving
    )
    radius, promise = np.ones(len(points)), np.full(len(points), np.inf)
    rows = rows[np.isfinite(hessians).all(axis=(1, 2)) & np.isfinite(values)]

    for _ in range(max_steps):
        here = points[rows]
        step, gain, promise[rows] = _step(
            gradients[rows],
            hessians[rows],
            here <= low,
            here >= high,
            held[rows],
            radius[rows],
        )
        trial = _advance(here, step, low, high)
        length = np.abs(trial - here).max(axis=1)
        # A short last Newton step doubles the digits, and needs no checking.
        polished = (promise[rows] < tolerance) & (length < STEP)
        points[rows[polished]] = trial[polished]
        going = gain >= tolerance
        rows, trial, length, gain = (
            rows[going],
            trial[going],
            length[going],
            gain[going],
        )
        if not len(rows):
            break

        value, gradient, hessian = differentiate(
            objective, trial, rows, low, high, moving
        )
        better = (value >= values[rows]) & np.isfinite(hessian).all(axis=(1, 2))
        better &= length > 0
        as_foreseen = value - values[rows] > gain / 4
        grown = np.minimum(np.maximum(radius[rows], 2 * length), _MAX_RADIUS)
        radius[rows] = np.where(
            better, np.where(as_foreseen, grown, radius[rows]), length / 3
        )
        moved = rows[better]
        points[moved], values[moved] = trial[better], value[better]
        gradients[moved], hessians[moved] = gradient[better], hessian[better]
    return Summits(points, values, hessians, promise)


def differentiate(
    objective: Objective,
    points: Array,
    rows: Array,
    low: Array,
    high: Array,
    moving: Array,
    step: float = STEP,
) -> tuple[Array, Array, Array]:
    """Return values, gradients and Hessians along the `moving` axes, inside the box."""
    offsets, first, second = _stencil(tuple(moving))
    centres = np.where(moving, np.clip(points, low + step, high - step), points)
    stencil = centres[:, None] + step * offsets
    shift = points - centres
    if shift.any():
        stencil = np.concatenate([stencil, points[:, None]], axis=1)
    values = objective(stencil, rows)
    changes = values[:, : len(offsets)] - values[:, :1]
    hessians = np.einsum("rs,sij->rij", changes, second) / step**2
    gradients = np.einsum("rs,si->ri", changes, first) / step
    gradients += np.einsum("rij,rj->ri", hessians, shift)
    return values[:, -1 if shift.any() else 0].copy(), gradients, hessians


@functools.cache
def _stencil(moving: tuple[bool, ...]) -> tuple[Array, Array, Array]:
    """Return unit offsets, and the weights that give first and second differences."""
    size, axes = len(moving), np.flatnonzero(moving)
    unit = np.eye(size)
    offsets, first, second = (
        [np.zeros(size)],
        [np.zeros(size)],
        [np.zeros((size, size))],
    )
    for i, sign in itertools.product(axes, (1, -1)):
        others = np.array(moving) - unit[i]
        cross = np.outer(unit[i], others)
        offsets.append(sign * unit[i])
        first.append(sign * unit[i] / 2)
        second.append(np.diag(unit[i]) - (cross + cross.T) / 2)
    for (i, j), sign in itertools.product(itertools.combinations(axes, 2), (1, -1)):
        cross = np.outer(unit[i], unit[j])
        offsets.append(sign * (unit[i] + unit[j]))
        first.append(np.zeros(size))
        second.append((cross + cross.T) / 2)
    return np.array(offsets), np.array(first), np.array(second)


def _step(
    gradient: Array,
    hessian: Array,
    at_low: Array,
    at_high: Array,
    held: Array,
    radius: Array,
) -> tuple[Array, Array, Array]:
    """Return uphill steps, their first-order gain, and that gain at a radius of 1."""
    blocked = held | at_low & (gradient < 0) | at_high & (gradient > 0)
    while True:
        free = ~blocked
        matrix = np.where(
            free[:, :, None] & free[:, None, :], hessian, -np.eye(free.shape[1])
        )
        curvature, vectors = np.linalg.eigh(matrix)
        slope = np.einsum("rij,ri->rj", vectors, gradient * free)
        # The absolute curvature leads uphill even where the surface is not concave.
        newton = slope / np.maximum(np.abs(curvature), 1e-100)
        along = np.clip(newton, -radius[:, None], radius[:, None])
        step = np.einsum("rij,rj->ri", vectors, along) * free
        outward = at_low & (step < 0) | at_high & (step > 0)
        if not outward.any():
            promise = (slope * np.clip(newton, -1, 1)).sum(axis=1)
            return step, (slope * along).sum(axis=1), promise
        blocked = blocked | outward


def _advance(points: Array, step: Array, low: Array, high: Array) -> Array:
    """Take each step as far as the first wall, and land on that wall exactly."""
    wall = np.where(step > 0, high, low)
    room = np.where(step == 0, np.inf, (wall - points) / step)
    fraction = np.minimum(room.min(axis=1, keepdims=True), 1)
    return np.where(room <= fraction, wall, points + fraction * step)
