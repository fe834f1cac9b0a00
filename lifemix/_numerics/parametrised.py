"""Objects whose parameters may be arrays."""

import math
from collections.abc import Hashable
from typing import Any, Self, TypeVar

import numpy as np

from .._typing import Array

_Part = TypeVar("_Part")


class Parametrised:
    """An object whose array attributes, nested ones included, broadcast together.

    Each element of the broadcast shape is an object in its own right.
    """

    @property
    def shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters."""
        shapes = {p.shape for p in _parts(self) if isinstance(p, np.ndarray) and p.ndim}
        if len(shapes) < 2:
            return shapes.pop() if shapes else ()
        return np.broadcast_shapes(*shapes)

    def holds(self, kind: type) -> bool:
        """Tell whether this object, or one inside it, is of that `kind`."""
        return any(isinstance(part, kind) for part in _parts(self))

    def parts(self, kind: type[_Part]) -> list[_Part]:
        """Return all that is of that `kind` among this object and those inside it."""
        return [part for part in _parts(self) if isinstance(part, kind)]

    def fingerprint(self) -> Hashable | None:
        """Return a key that equal objects share; None if a part cannot be compared."""
        return _fingerprint((type(self), *vars(self).values()))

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


def _parts(whole: Parametrised) -> list[Any]:
    parts: list[Any] = [whole]
    for part in parts:  # which grows as it is read
        if isinstance(part, Parametrised):
            parts.extend(vars(part).values())
        elif isinstance(part, tuple):
            parts.extend(part)
    return parts


def _fingerprint(value: Any) -> Hashable | None:
    if isinstance(value, Parametrised):
        return value.fingerprint()
    if isinstance(value, tuple):
        keys = tuple(map(_fingerprint, value))
        return None if None in keys else keys
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    comparable = (float, int, str, type, np.generic, type(None))
    return (value,) if isinstance(value, comparable) else None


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
