"""The global search: scan a profile, climb its peaks, then try the edges."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from .._typing import Array, Real
from .landmarks import Landmarks
from .likelihood import Likelihood
from .model import Blueprint, Model
from .newton import Summits, climb
from .observations import Observations
from .surface import Maximum, Surface
from .threshold import eligible, find_yardstick
from .wellposed import check_wellposed

_BINS = 64  # values of each kind that the scan sees
_FINE_BINS = 960  # and that stand in for large data until the last steps
_MAX_PEAKS = 8
# Peaks that differ by less are equally high, and the simpler law wins.
_TIE = 1e-6


def maximise_many(
    blueprint: Blueprint,
    datasets: Sequence[Observations],
    fixed: Mapping[str, float],
    method: str = "mle",
) -> list[Maximum | None]:
    """Return what `maximise` does for each of `datasets`, or None where it refuses."""
    maxima: list[Maximum | None] = []
    for data in datasets:
        try:
            fittable = data.counts[~data.survived].any()
            maxima.append(
                maximise(blueprint, data, fixed, method) if fittable else None
            )
        except ValueError:
            maxima.append(None)
    return maxima


def maximise(
    blueprint: Blueprint,
    data: Observations,
    fixed: Mapping[str, float],
    method: str = "mle",
) -> Maximum:
    """Return the maximum of the likelihood over the parameters that are not `fixed`."""
    with np.errstate(all="ignore"):
        likelihood = Likelihood.of(data)
        check_wellposed(blueprint, data, likelihood, fixed)
        rough = likelihood.binned(_BINS)
        model = Model(blueprint, fixed, Landmarks(rough))
        surface = Surface(model, likelihood)

        scanned, peaks = _scan(Surface(model, rough))
        yardstick = find_yardstick(Surface(model, rough), scanned)
        if len(likelihood) > 2 * _FINE_BINS:
            # Spend few steps on large data: climb, and weed out, on a finer summary.
            finer = Surface(model, likelihood.binned(_FINE_BINS))
            summits = finer.climb(peaks)
            peaks = _contenders(summits[eligible(finer, summits, yardstick)], data.size)
        summits = surface.climb(peaks)
        summits = summits[eligible(surface, summits, yardstick)]
        best = _try_edges(surface, _best(model, summits), scanned, yardstick)
        loglik = float(surface(best.points)[0])
    if not np.isfinite(loglik):
        raise ValueError(
            f"no parameters of {blueprint.name} were found that give the data a "
            f"positive likelihood, with fixed = {dict(fixed)}"
        )
    return Maximum(
        surface,
        best.points[0],
        loglik,
        best.hessians[0],
        bool(best.reached[0]),
        scanned,
    )


def _scan(surface: Surface) -> tuple[Array, Array]:
    """Return points along the profile of the likelihood, and its peaks among them."""
    model = surface.model
    starts = _starts(surface)
    profiled = np.array([axis.profiled for axis in model.axes])
    if not profiled.all():
        held = profiled if profiled.any() else False
        scan = climb(surface, starts, model.low, model.high, held, 1e-3, max_steps=25)
        points, values = scan.points, scan.values
    else:
        points, values = starts, surface(starts)

    grid = values.reshape([len(axis.starts) for axis in model.axes])
    peak = np.ones(grid.shape, bool)
    for i, axis in enumerate(model.axes):
        # Along a threshold the peak sought is not the highest point, so keep all.
        if axis.profiled and i != model.threshold_axis:
            rise = np.diff(grid, axis=i, prepend=-np.inf, append=-np.inf)
            peak &= ~(np.delete(rise, -1, i) < 0) & ~(np.delete(rise, 0, i) > 0)
    order = np.argsort(-values, kind="stable")
    peaks = _distinct(points[order[peak.ravel()[order]]])
    return points, peaks[:_MAX_PEAKS] if model.threshold_axis is None else peaks


def _starts(surface: Surface) -> Array:
    """Return the best trial point in each combination of the axes' groups."""
    axes = surface.model.axes
    groups = [
        list(itertools.product(*combination))
        for combination in itertools.product(*(axis.starts for axis in axes))
    ]
    trials = np.array(list(itertools.chain(*groups)))
    values = surface(trials)
    ends = np.cumsum([0, *map(len, groups)])
    return trials[[a + np.argmax(values[a:b]) for a, b in itertools.pairwise(ends)]]


def _distinct(points: Array) -> Array:
    """Drop each point that is next to an earlier one."""
    near = np.abs(points[:, None] - points).max(axis=-1) < 0.02
    return points[~np.tril(near, -1).any(axis=1)]


def _contenders(summits: Summits, size: int) -> Array:
    """Return the summits that an error of binning could have put in the wrong order."""
    summits = summits[np.argsort(-summits.values, kind="stable")]
    margin = 1 + 1e-5 * size
    return _distinct(summits.points[summits.values >= summits.values[0] - margin])[:3]


def _best(model: Model, summits: Summits) -> Summits:
    """Return the highest summit or, of several that tie, the simplest law."""
    top = summits.values.max()
    summits = summits[summits.values >= top - _TIE - 1e-13 * abs(top)]
    edges = model.at_edges(summits.points)
    closed = edges & np.array([axis.closed for axis in model.axes])
    keys = (summits.values, edges.sum(axis=(1, 2)), closed.sum(axis=(1, 2)))
    return summits[np.lexsort(keys)[-1:]]


def _try_edges(
    surface: Surface, best: Summits, scanned: Array, yardstick: Array | None
) -> Summits:
    """Return the `best` summit, moved to any edge that is as high.

    A climb towards a limit stalls short of it, where the surface has flattened out.
    """
    model = surface.model
    for _ in model.axes:
        point = best.points[0]
        at_edge: Real = model.at_edges(point).any(axis=1)
        spread = _spread(best.hessians[0], ~at_edge)
        trials: list[Array] = []
        held: list[Array] = []
        for i in np.flatnonzero(~at_edge):
            for edge in (model.low[i], model.high[i]):
                # On an asymptote that has stalled, the standard error is above 100.
                if abs(point[i] - edge) < (
                    model.axes[i].leap if spread[i] > 3 else 0.01 * spread[i]
                ):
                    only = np.arange(len(point)) == i
                    trials += [
                        np.where(only, edge, point),
                        *scanned[scanned[:, i] == edge][:1],
                    ]
                    held += [only] * (len(trials) - len(held))
        if not trials:
            break
        screened = Surface(model, surface.likelihood.binned(_FINE_BINS))
        ends = climb(
            screened, np.array(trials), model.low, model.high, np.array(held), 1e-5, 20
        )
        promising = ends.values >= screened(best.points)[0] - 0.1
        if not promising.any():
            break
        rivals = best + surface.climb(_distinct(ends.points[promising]))
        best = _best(model, rivals[eligible(surface, rivals, yardstick)])
        if (best.points[0] == point).all():
            break
    return best


def _spread(hessian: Array, free: Array) -> Array:
    """Return rough standard errors of the `free` coordinates."""
    spread = np.full(len(free), np.inf)
    block = hessian[np.ix_(free, free)]
    if np.isfinite(block).all():
        curvature, vectors = np.linalg.eigh(block)
        spread[free] = np.sqrt(
            (vectors**2 / np.maximum(np.abs(curvature), 1e-12)).sum(axis=1)
        )
    return spread
