"""SciPy's two kinds of distribution object behind one way of calling them."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import integrate, stats

from .._laws.law import Foreign
from .._typing import Array, Dist, Real
from .scipy_private import defines

# catch_warnings restores the filters properly only if threads take turns.
_FILTERS = threading.RLock()


@contextmanager
def quiet_scipy() -> Iterator[None]:
    """Silence SciPy's complaints about arguments that we chose, and will check."""
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.simplefilter("ignore", integrate.IntegrationWarning)
        yield


class Source(Foreign):
    """A SciPy distribution with its parameters, under the classic method names."""

    lower: Real
    upper: Real
    has_sampler: bool
    has_quantile: bool
    tail_error = 1e-13  # absolute, in a cdf

    def call(self, method: str, x: Real) -> Array:
        """Return ``method(x)`` as a new float array."""
        raise NotImplementedError

    def sample(self, rng: Any, shape: tuple[int, ...]) -> Array:
        """Return draws of `shape`, if the source `has_sampler`."""
        raise NotImplementedError

    def quantile_cost(self) -> float:
        """Return roughly how many draws one quantile costs."""
        if not self.has_sampler:
            return 1
        # From about 4 for the normal to 40 for the gamma, and more for a root search.
        return 10 if self.has_quantile else 200

    def through_smaller_tail(
        self, left_method: str, right_method: str, x: Array, right: Array
    ) -> Array:
        """Call `right_method` where `right` is true, and `left_method` elsewhere."""
        x = np.broadcast_to(x, np.broadcast_shapes(x.shape, self.shape))
        right, out = np.broadcast_to(right, x.shape), np.empty(x.shape)
        for method, mask in ((left_method, ~right), (right_method, right)):
            if mask.any():
                out[mask] = self.where(mask).call(method, x[mask])
        return out


class Classic(Source):
    """An ``rv_continuous`` or ``rv_discrete`` at given shapes."""

    def __init__(self, family: Dist, shapes: tuple[Real, ...]) -> None:
        self.family, self.shapes = family, shapes
        self.lower, self.upper = (np.asarray(x, float) for x in family.support(*shapes))
        self.has_quantile = defines(family, "ppf")
        self.has_sampler = defines(family, "rvs")
        if not defines(family, "cdf"):
            self.tail_error = 1e-8  # what SciPy asks of quad

    def call(self, method: str, x: Real) -> Array:
        if method in ("logcdf", "logsf") and not defines(self.family, method):
            # SciPy's default first finds the median, by a root search for each point.
            return np.log(self.call(method.removeprefix("log"), x))
        # SciPy flattens the points but not a lone shape, which some families then index.
        shapes = (np.squeeze(s) if np.size(s) == 1 else s for s in self.shapes)
        values = np.asarray(getattr(self.family, method)(x, *shapes), dtype=float)
        return values.reshape(np.broadcast_shapes(np.shape(x), self.shape))

    def sample(self, rng: Any, shape: tuple[int, ...]) -> Array:
        shapes = self.shapes
        if isinstance(self.family, stats.rv_discrete):
            # NumPy's samplers refuse a count that is held as a float.
            shapes = tuple(s.astype(int) if np.all(s % 1 == 0) else s for s in shapes)
        return np.asarray(self.family.rvs(*shapes, size=shape, random_state=rng), float)


class Explored(Classic):
    """The same, at shapes that a search is trying out."""

    def call(self, method: str, x: Real) -> Array:
        with quiet_scipy():
            return super().call(method, x)


class NewStyle(Source):
    """An object such as ``stats.Normal()``."""

    _NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}  # noqa: RUF012

    def __init__(self, dist: Dist) -> None:
        self.dist = dist
        self.lower, self.upper = (np.asarray(x, float) for x in dist.support())
        self._whole_shape = np.broadcast_shapes(self.lower.shape, self.upper.shape)
        self._element = np.arange(math.prod(self._whole_shape)).reshape(
            self._whole_shape
        )
        self.has_quantile = True
        self.has_sampler = not self._whole_shape

    def call(self, method: str, x: Real) -> Array:
        function = getattr(self.dist, self._NAMES.get(method, method))
        if not self._whole_shape:
            return np.array(function(x), dtype=float)
        # The object cannot be indexed, so lay each point out in its element's column.
        x, element = np.broadcast_arrays(x, self._element)
        column = element.ravel()
        order = np.argsort(column, kind="stable")
        row = np.empty_like(order)
        row[order] = np.arange(len(order)) - np.searchsorted(
            column[order], column[order]
        )
        grid = np.full((row.max(initial=0) + 1, math.prod(self._whole_shape)), np.nan)
        grid[row, column] = x.ravel()
        values = function(grid.reshape(-1, *self._whole_shape)).reshape(grid.shape)
        return values[row, column].reshape(x.shape)

    def sample(self, rng: Any, shape: tuple[int, ...]) -> Array:
        if isinstance(rng, np.random.RandomState):
            rng = np.random.default_rng(int.from_bytes(rng.bytes(16)))
        return np.asarray(self.dist.sample(shape, rng=rng), dtype=float)
