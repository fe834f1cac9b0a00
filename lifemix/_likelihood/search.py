"""The global search: scan a profile, climb its peaks, then try the edges."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._core.aliases import Array
from .._core.law import Law
from .landmarks import Landmarks
from .likelihood import Likelihood
from .model import Blueprint, Model
from .newton import Summits, climb
from .observations import Observations
from .wellposed import check_wellposed

_BINS = 64  # values of each kind that the scan sees
_MAX_PEAKS = 8
# Peaks that differ by less are equally high, and the simpler law wins.
_TIE = 1e-6
# The gain still foreseen at a summit that counts as reached: 0.014 standard errors.
_REACHED = 2e-4


@dataclass(frozen=True)
class Surface:
    """The log-likelihood as a function of the search's coordinates."""

    model: Model
    likelihood: Likelihood

    def __call__(self, points: Array, rows: Array | None = None) -> Array:
        column = points.reshape(-1, 1, points.shape[-1])
        _, law = self.model.evaluate(column)
        return self.likelihood(law, len(column)).reshape(points.shape[:-1])

    def climb(self, starts: Array, held: Array | bool = False) -> Summits:
        return climb(self, starts, self.model.low, self.model.high, held)


@dataclass(frozen=True)
class Maximum:
    """The highest point found, with the scan that led to it."""

    surface: Surface
    point: Array
    loglik: float
    hessian: Array
    converged: bool
    scanned: Array

    @property
    def params(self) -> dict[str, float]:
        model = self.surface.model
        with np.errstate(all="ignore"):
            values, _ = model.evaluate(self.point)
        return {name: float(values[name]) for name in model.blueprint.names}

    @property
    def law(self) -> Law:
        return self.surface.model.evaluate(self.point)[1]

    @property
    def edges(self) -> dict[int, int]:
        """Map each axis that is at an edge to its side: 0 is low and 1 is high."""
        at_edge = _at_edges(self.surface.model, self.point)
        return {int(axis): int(side) for axis, side in np.argwhere(at_edge)}

    @property
    def warning(self) -> str | None:
        """Why this maximum needs caution, if it does."""
        model = self.surface.model
        name = model.blueprint.name
        for axis, side in self.edges.items():
            if model.has_threshold and model.axes[axis].name == "loc":
                return (
                    f"the likelihood of {name} has no interior maximum in loc: it "
                    f"rises as {model.axes[axis].limits[side]}. The parameters are "
                    "those at the edge of the search; fix loc instead"
                )
        if not self.converged:
            return (
                f"the fit of {name} did not converge; its likelihood may be unbounded"
            )
        return None


def maximise(
    blueprint: Blueprint, data: Observations, fixed: Mapping[str, float]
) -> Maximum:
    """Return the maximum of the likelihood over the parameters that are not `fixed`."""
    with np.errstate(all="ignore"):
        likelihood = Likelihood.of(data)
        check_wellposed(blueprint, data, likelihood, fixed)
        rough = likelihood.binned(_BINS)
        model = Model(blueprint, fixed, Landmarks(rough))
        surface = Surface(model, likelihood)

        scanned, peaks = _scan(Surface(model, rough))
        if len(likelihood) > 30 * _BINS:
            # Spend few steps on large data: climb, and weed out, on a finer summary.
            finer = Surface(model, likelihood.binned(15 * _BINS)).climb(peaks)
            peaks = _contenders(model, finer, data.size)
        summits = surface.climb(peaks)
        best = _try_edges(surface, summits, scanned)
        loglik = float(surface(best.points)[0])
    if not np.isfinite(loglik):
        raise ValueError(
            f"no parameters of {blueprint.name} were found that give the data a "
            f"positive likelihood, with fixed = {dict(fixed)}"
        )
    converged = bool(_reached(best)[0])
    return Maximum(
        surface, best.points[0], loglik, best.hessians[0], converged, scanned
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
        if axis.profiled and axis.name != "loc":
            rise = np.diff(grid, axis=i, prepend=-np.inf, append=-np.inf)
            peak &= ~(np.delete(rise, -1, i) < 0) & ~(np.delete(rise, 0, i) > 0)
    order = np.argsort(-values, kind="stable")
    peaks = _distinct(points[order[peak.ravel()[order]]])
    return points, peaks if model.has_threshold else peaks[:_MAX_PEAKS]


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


def _contenders(model: Model, summits: Summits, size: int) -> Array:
    """Return the summits that an error of binning could have put in the wrong order."""
    eligible = summits[_eligible(model, summits)]
    eligible = eligible[np.argsort(-eligible.values, kind="stable")]
    margin = 1 + 1e-5 * size
    return _distinct(eligible.points[eligible.values >= eligible.values[0] - margin])[
        :3
    ]


def _at_edges(model: Model, points: Array) -> Array:
    return np.stack([points <= model.low, points >= model.high], axis=-1)


def _reached(summits: Summits) -> Array:
    # Finite differences leave a false slope that grows with the size of the data.
    return summits.promise < _REACHED + 1e-8 * np.abs(summits.values)


def _eligible(model: Model, summits: Summits) -> Array:
    """Mark the summits that compete: off the spike at a threshold, if there are any."""
    everything = np.ones(len(summits.values), bool)
    if not model.has_threshold:
        return everything
    loc = [axis.name for axis in model.axes].index("loc")
    spike = summits.points[:, loc] >= model.high[loc] - 1
    regular = ~spike & _reached(summits) & np.isfinite(summits.values)
    return regular if regular.any() else everything


def _best(model: Model, summits: Summits) -> Summits:
    """Return the highest summit or, of several that tie, the simplest law."""
    summits = summits[_eligible(model, summits)]
    top = summits.values.max()
    summits = summits[summits.values >= top - _TIE - 1e-13 * abs(top)]
    edges = _at_edges(model, summits.points)
    closed = edges & np.array([axis.closed for axis in model.axes])
    keys = (summits.values, edges.sum(axis=(1, 2)), closed.sum(axis=(1, 2)))
    return summits[np.lexsort(keys)[-1:]]


def _try_edges(surface: Surface, summits: Summits, scanned: Array) -> Summits:
    """Return the best summit, moved to any edge that is as high.

    A climb towards a limit stalls short of it, where the surface has flattened out.
    """
    model = surface.model
    best = _best(model, summits)
    for _ in model.axes:
        point = best.points[0]
        at_edge = _at_edges(model, point).any(axis=1)
        spread = _spread(best.hessians[0], ~at_edge)
        trials, held = [], []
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
        screened = Surface(model, surface.likelihood.binned(15 * _BINS))
        ends = climb(
            screened, np.array(trials), model.low, model.high, np.array(held), 1e-5, 20
        )
        promising = ends.values >= screened(best.points)[0] - 0.1
        if not promising.any():
            break
        ends = surface.climb(_distinct(ends.points[promising]))
        best = _best(model, best + ends)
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
