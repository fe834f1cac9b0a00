"""Objects whose parameters may be arrays."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from .._typing import Array


class Parametrised:
    """An object whose array attributes, nested ones included, broadcast together.

    Each element of the broadcast shape is an object in its own right.
    """

    @property
    def shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters."""
        shapes = {p.shape for p in _parts(self) if isinstance(p, np.ndarray) and p.ndim}
        return np.broadcast_shapes(*shapes) if shapes else ()

    def holds(self, kind: type) -> bool:
        """Tell whether this object, or one inside it, is of that `kind`."""
        return any(isinstance(part, kind) for part in _parts(self))

    def fingerprint(self) -> tuple[object, ...]:
        """Return a key that objects of the same classes and scalar parameters share."""
        return tuple(
            type(part)
            if isinstance(part, Parametrised | tuple)
            else np.asarray(part).tobytes()
            for part in _parts(self)
        )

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


def _parts(value: Any) -> Iterator[Any]:
    yield value
    if isinstance(value, Parametrised | tuple):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from _parts(part)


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
