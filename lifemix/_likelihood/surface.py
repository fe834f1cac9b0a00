"""The likelihood over the search's coordinates, and its maximum."""

from dataclasses import dataclass

import numpy as np

from .._laws.law import Law
from .._numerics.floats import HUGE, TINY
from .._typing import Array
from .likelihood import Likelihood
from .model import Model
from .newton import Summits, climb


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
    reached: bool
    scanned: Array

    @property
    def params(self) -> dict[str, float]:
        model = self.surface.model
        with np.errstate(all="ignore"):
            values, _ = model.evaluate(self.point)
        return {name: float(values[name]) for name in model.blueprint.names}

    @property
    def converged(self) -> bool:
        # A climb also comes to rest against the end of the range of floats.
        sizes = [abs(value) for value in self.params.values() if value]
        return self.reached and min(sizes) > TINY and max(sizes) < HUGE

    @property
    def law(self) -> Law:
        return self.surface.model.evaluate(self.point)[1]

    @property
    def edges(self) -> dict[int, int]:
        """Map each axis that is at an edge to its side: 0 is low and 1 is high."""
        at_edge = self.surface.model.at_edges(self.point)
        return {int(axis): int(side) for axis, side in np.argwhere(at_edge)}

    @property
    def warning(self) -> str | None:
        """Why this maximum needs caution, if it does."""
        model = self.surface.model
        name = model.blueprint.name
        for axis, side in self.edges.items():
            if axis == model.threshold_axis:
                return (
                    f"the likelihood of {name} has no interior maximum in loc: it "
                    f"rises as {model.axes[axis].limits[side]}. The parameters are "
                    "those at the edge of the search; fix loc instead"
                )
        if not self.converged:
            return (
                f"the fit of {name} did not converge; the data may favour a limit of it"
            )
        return None
