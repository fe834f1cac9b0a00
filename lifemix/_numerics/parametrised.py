"""Objects whose parameters may be arrays."""

import math
from collections.abc import Hashable
from typing import Any, Self, TypeVar

import numpy as np

from .._typing import Array
from .cache import cached_property

_Value = TypeVar("_Value")


class Parametrised:
    """An object whose array attributes, nested ones included, broadcast together.

    Each element of the broadcast shape is an object in its own right. The attributes do
    not change once it is made, so its shape and its parts are found only once.
    """

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters."""
        shapes = {
            part.shape
            for part in _contents(self)
            if isinstance(part, _SHAPED) and part.shape
        }
        if len(shapes) < 2:
            return shapes.pop() if shapes else ()
        return np.broadcast_shapes(*shapes)

    @cached_property
    def _inner(self) -> list["Parametrised"]:
        """The objects inside this one, at any depth."""
        own = [part for part in _contents(self) if isinstance(part, Parametrised)]
        return [inner for part in own for inner in (part, *part._inner)]

    def parts(self, kind: type[_Value]) -> list[_Value]:
        """Return all that is of that `kind` among this object and those inside it."""
        return [part for part in (self, *self._inner) if isinstance(part, kind)]

    def fingerprint(self) -> Hashable | None:
        """Return a key that equal objects share; None if a part cannot be compared."""
        return _fingerprint((type(self), *_attributes(self).values()))

    def elements(self) -> Array:
        """Return the flat index of each element, in the parameters' shape."""
        shape = self.shape
        return np.arange(math.prod(shape)).reshape(shape)

    def take(self, index: Any) -> Self:
        """Return the elements at flat `index`, a slice or an array of any shape."""
        shape = self.shape
        return _take(self, shape, index) if shape else self

    def where(self, mask: Array) -> Self:
        """Return the elements that `mask` selects after broadcasting against it."""
        if not self.shape:
            return self
        return self.take(np.broadcast_to(self.elements(), mask.shape)[mask])


_SHAPED = (np.ndarray, Parametrised)


def _attributes(whole: Parametrised) -> dict[str, Any]:
    """Return what an object was made with, leaving out what was cached from that."""
    attributes = vars(whole).copy()
    attributes.pop("shape", None)
    attributes.pop("_inner", None)
    return attributes


def _contents(whole: Parametrised) -> list[Any]:
    """Return an object's attributes, and the items of those that are tuples."""
    contents = list(_attributes(whole).values())
    for item in contents:  # which grows as it is read
        if isinstance(item, tuple):
            contents.extend(item)
    return contents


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
    if isinstance(value, np.ndarray):
        if not value.ndim:
            return value
        if value.shape == shape and value.flags.c_contiguous:
            return value.ravel()[index] if type(index) is slice else value.take(index)
        return np.broadcast_to(value, shape).flat[index]
    if isinstance(value, Parametrised) and value.shape:
        taken = object.__new__(type(value))
        for name, part in _attributes(value).items():
            vars(taken)[name] = _take(part, shape, index)
        if type(index) is not slice:
            vars(taken)["shape"] = np.shape(index)
        return taken
    if isinstance(value, tuple):
        return tuple(_take(part, shape, index) for part in value)
    return value
