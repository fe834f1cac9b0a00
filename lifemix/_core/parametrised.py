"""Objects whose parameters may be arrays."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from .aliases import Array


class Parametrised:
    """An object whose array attributes, nested ones included, broadcast together.

    Each element of the broadcast shape is an object in its own right.
    """

    @property
    def shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters."""
        shapes = {array.shape for array in _arrays(self)}
        return np.broadcast_shapes(*shapes) if shapes else ()

    def elements(self) -> Array:
        """Return the flat index of each element, in the parameters' shape."""
        shape = self.shape
        return np.arange(math.prod(shape)).reshape(shape)

    def take(self, index: Any) -> Self:
        """Return the elements at flat `index`, which may have any shape."""
        shape = self.shape
        return _take(self, shape, index) if shape else self

    def where(self, mask: Array) -> Self:
        """Return the elements that `mask` selects after broadcasting against it."""
        if not self.shape:
            return self
        return self.take(np.broadcast_to(self.elements(), mask.shape)[mask])


def _arrays(value: Any) -> Iterator[Array]:
    for part in vars(value).values() if isinstance(value, Parametrised) else value:
        if isinstance(part, Parametrised | tuple):
            yield from _arrays(part)
        elif isinstance(part, np.ndarray) and part.ndim:
            yield part


def _take(value: Any, shape: tuple[int, ...], index: Any) -> Any:
    if isinstance(value, Parametrised):
        taken = object.__new__(type(value))
        for name, part in vars(value).items():
            vars(taken)[name] = _take(part, shape, index)
        return taken
    if isinstance(value, tuple):
        return tuple(_take(part, shape, index) for part in value)
    if isinstance(value, np.ndarray) and value.ndim:
        if value.shape == shape and value.flags.c_contiguous:
            return value.take(index)
        return np.broadcast_to(value, shape).flat[index]
    return value
