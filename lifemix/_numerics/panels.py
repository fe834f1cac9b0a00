"""Panels that cover a support, and the integral of a density over each.

A panel is integrated in the log of the distance to its anchor, which is an end of the
support or 0. A power of that distance is then an exponential, and a few dozen panels
span all the floats.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._typing import Array
from .blocks import WIDE_BLOCK, slices
from .quadrature import COARSE_WEIGHTS, NODES, WEIGHTS

# Takes rows of points, and a column that says which density each row belongs to.
LogDensity: TypeAlias = Callable[[Array, Array], Array]

_LADDER = np.exp(np.clip(12 * np.sinh(np.arange(-39, 40) / 8), -700, 700))
_NEAREST, _FARTHEST = 2.0**-996, 2.0**996
_FEW_FLOATS = 2.0**-44  # of an anchor's size; nearer than this, nodes would coincide
# A density that is not computed in logs has an absolute error of one subnormal number.
_LOG_SMALLEST, _LOG_SUBNORMAL = -745.2, -708.0
_STEEPEST = 1e3  # a steeper density is no power of the distance


@dataclass
class Panels:
    """Intervals, ascending for each `owner`, with the logs of what they hold."""

    owner: Array
    low: Array
    high: Array
    anchor: Array
    # For a panel that touches its anchor or infinity, the power by which its mass falls
    # towards there. NaN for the others.
    power: Array
    mass: Array
    error: Array
    floor: Array  # the part of `error` that comes from underflow

    def __getitem__(self, rows: Array) -> "Panels":
        return Panels(*(column[rows] for column in vars(self).values()))


def cover(log_density: LogDensity, lower: Array, upper: Array) -> Panels:
    """Return the first panels of the supports from `lower` to `upper`."""
    zero = np.clip(0, lower, upper)
    left, right = lower / 2 + zero / 2, zero / 2 + upper / 2
    # Each half-segment runs from its anchor to a middle, or to infinity.
    anchor = np.stack([lower, zero, zero, upper], axis=1).ravel()
    end = np.stack([left, left, right, right], axis=1).ravel()
    used = np.flatnonzero(np.isfinite(anchor) & (np.abs(end - anchor) > 0))
    owner, anchor, end = used // 4, anchor[used, None], end[used, None]

    sign, length = np.sign(end - anchor), np.minimum(np.abs(end - anchor), _FARTHEST)
    nearest = np.maximum(_FEW_FLOATS * np.abs(anchor), _NEAREST)
    nearest = 2 ** np.floor(np.log2(np.minimum(nearest, length / 4)))
    distance = np.clip(_LADDER, nearest, length)
    rungs = np.where(distance == np.abs(end - anchor), end, anchor + sign * distance)
    edges = np.sort(np.hstack([anchor, rungs, end]), axis=1)

    row, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    blank = np.full((4, len(row)), np.nan)
    low, high = edges[row, column], edges[row, column + 1]
    panels = Panels(owner[row], low, high, anchor[row, 0], *blank)
    closing = (low == panels.anchor) | (high == panels.anchor) | np.isinf(high - low)
    _extrapolate(log_density, panels, np.flatnonzero(closing))
    measure(log_density, panels, np.flatnonzero(~closing))
    return panels


def inner_edge(panels: Panels) -> Array:
    """Return the edge that each closing panel shares with the ordinary ones."""
    closed_below = (panels.low == panels.anchor) | np.isinf(panels.low)
    return np.where(closed_below, panels.high, panels.low)


def _extrapolate(log_density: LogDensity, panels: Panels, rows: Array) -> None:
    """Fill in closing panels, taking the density there for a power."""
    part = panels[rows]
    inward = np.where(np.isinf(part.high - part.low), 0.5, 2)[:, None] ** np.arange(3)
    offsets = (inner_edge(part) - part.anchor)[:, None] * inward
    x = part.anchor[:, None] + offsets
    logs = _finite(log_density(x, part.owner[:, None])) + np.log(np.abs(offsets))
    power, further = np.diff(logs).T / np.log(2)
    falls = (power > 0) & np.isfinite(power + further)
    mass = logs[:, 0] - np.log(power)
    doubt = np.log(10 * np.abs(further / power - 1))
    panels.power[rows] = np.where(falls, power, 1)
    panels.mass[rows] = np.where(falls, mass, -np.inf)
    panels.error[rows] = np.where(falls, mass + doubt, logs[:, 0] + np.log(1e3))
    panels.floor[rows] = np.inf


def measure(log_density: LogDensity, panels: Panels, rows: Array) -> None:
    """Fill in the mass and the error of the ordinary panels at `rows`."""
    for block in slices(len(rows), WIDE_BLOCK // len(NODES)):
        at = rows[block]
        part = panels[at]
        logs, values, unit = _integrand(log_density, part, NODES)
        fine = (values * WEIGHTS).sum(axis=1)
        gap = np.abs(fine - (values[:, ::2] * COARSE_WEIGHTS).sum(axis=1))
        # A true log density goes on below the smallest float; an underflowing one stops.
        genuine = ((logs < _LOG_SMALLEST) & np.isfinite(logs)).any(axis=1)
        faint = (logs < _LOG_SUBNORMAL).any(axis=1) & ~genuine & (fine > 0)
        floor = np.log(part.high - part.low) + _LOG_SMALLEST + 3
        panels.floor[at] = np.where(faint, floor, -np.inf)
        panels.mass[at] = unit + np.log(fine)
        panels.error[at] = np.maximum(unit + np.log(gap), panels.floor[at])


def partial_mass(log_density: LogDensity, parts: Panels) -> Array:
    """Return the log mass of parts of panels on which the coarse rule has passed."""
    mass = np.empty(len(parts.low))
    for block in slices(len(mass), WIDE_BLOCK // len(COARSE_WEIGHTS)):
        rows = np.arange(block.start, block.stop)
        _, values, unit = _integrand(log_density, parts[rows], NODES[::2])
        mass[block] = unit + np.log((values * COARSE_WEIGHTS).sum(axis=1))
    return mass


def split(panels: Panels, pieces: Array) -> tuple[Panels, Array]:
    """Cut each panel into its number of `pieces`. Also return each one's parent."""
    parent = np.repeat(np.arange(len(pieces)), pieces)
    place = np.arange(len(parent)) - (np.cumsum(pieces) - pieces)[parent]
    children, inside = panels[parent], np.flatnonzero(place)
    part = children[inside]
    growth = np.log1p((part.high - part.low) / (part.low - part.anchor))
    steep = ~(np.abs(growth) < 1)  # where that sum may have cancelled
    ratio = (part.high - part.anchor) / (part.low - part.anchor)
    share = place[inside] / pieces[parent[inside]]
    growth = np.where(steep, np.log(ratio), growth) * share
    cuts = np.where(
        steep,
        part.anchor + (part.low - part.anchor) * np.exp(growth),
        part.low + (part.low - part.anchor) * np.expm1(growth),
    )
    cuts = np.clip(cuts, part.low, part.high)
    children.low[inside] = children.high[inside - 1] = cuts
    return children, parent


def _integrand(
    log_density: LogDensity, panels: Panels, nodes: Array
) -> tuple[Array, Array, Array]:
    """Return the log density at the nodes, the integrand there, and the log of its unit."""
    low, high, anchor = (a[:, None] for a in (panels.low, panels.high, panels.anchor))
    start = np.where(low > anchor, low, high)
    near = start - anchor
    span = np.log1p((high - low) / np.abs(near))
    offsets = near * np.expm1(span * nodes)
    x = np.clip(start + offsets, low, high)
    logs = _finite(log_density(x, panels.owner[:, None]))
    # Undo the rounding of the nodes, which matters beside an end that is not 0.
    power = np.nan_to_num((logs[:, -1:] - logs[:, :1]) / span, posinf=0, neginf=0)
    power = np.clip(power, -_STEEPEST, _STEEPEST)
    rounding = np.log1p((x - start - offsets) / (near + offsets))
    terms = logs - power * rounding + span * nodes
    peak = np.maximum(terms.max(axis=1, keepdims=True), -1e300)
    unit = peak + np.log(np.abs(near)) + np.log(span)
    return logs, np.exp(terms - peak), unit[:, 0]


def _finite(logs: Array) -> Array:
    """Count a pole, or a failure to compute, as no mass. The total will tell if it had."""
    return np.where(logs < np.inf, logs, -np.inf)
