"""The one gateway to SciPy's private names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._numerics.floats import quietly
from .._typing import Array, Dist, Real

METHODS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf", "rvs")
_HOOKS = {*METHODS, *(f"_{name}" for name in (*METHODS, "pmf", "get_support"))}


@dataclass(frozen=True)
class ShapeInfo:
    """A shape's domain, in the form that ``stats.fit`` and ``make_distribution`` read."""

    name: str
    endpoints: tuple[float, float] = (0.0, np.inf)
    inclusive: tuple[bool, bool] = (False, False)
    integrality: bool = False

    def contains(self, value: Real) -> Real:
        """Tell, elementwise, whether `value` is in the domain."""
        (low, high), (has_low, has_high) = self.endpoints, self.inclusive
        return (low <= value if has_low else low < value) & (
            value <= high if has_high else value < high
        )

    def __str__(self) -> str:
        left, right = ("<=" if closed else "<" for closed in self.inclusive)
        return f"{self.endpoints[0]:g} {left} {self.name} {right} {self.endpoints[1]:g}"

    @property
    def domain(self) -> list[float]:
        """The closed bounds: a finite open end is moved in by one float."""
        return [
            end if closed or np.isinf(end) else float(np.nextafter(end, inward))
            for end, closed, inward in zip(
                self.endpoints, self.inclusive, (np.inf, -np.inf), strict=True
            )
        ]


def shape_names(family: Dist) -> list[str]:
    """Return the names of a family's shapes."""
    return family.shapes.replace(",", " ").split() if family.shapes else []


@quietly
def shape_infos(family: Dist) -> list[ShapeInfo]:
    """Return the domains of a family's shapes, guessed if it does not declare them."""
    if hasattr(family, "_shape_info"):
        return [
            ShapeInfo(
                info.name, tuple(info.endpoints), info.inclusive, info.integrality
            )
            for info in family._shape_info()
        ]
    names = shape_names(family)
    infos = []
    for name in names:
        trial = [np.asarray(-0.5 if other == name else 0.5) for other in names]
        low = -np.inf if family._argcheck(*trial) else 0.0
        infos.append(ShapeInfo(name, (low, np.inf)))
    return infos


def parameters(frozen: Dist) -> tuple[tuple[Any, ...], Any, Any]:
    """Return a frozen distribution's shapes, loc and scale, however they were spelled."""
    return frozen.dist._parse_args(*frozen.args, **frozen.kwds)


def defines(family: Dist, method: str) -> bool:
    """Tell whether a family has its own formula for `method`, such as ``"ppf"``."""
    discrete = isinstance(family, stats.rv_discrete)
    return overrides(
        family, stats.rv_discrete if discrete else stats.rv_continuous, method
    )


def overrides(family: Dist, base: type, method: str) -> bool:
    """Tell whether a family replaces a `method` of the class `base`, or its hook."""
    return any(
        name in vars(family) or getattr(type(family), name) is not getattr(base, name)
        for name in (method, f"_{method}")
    )


def is_builtin(family: Dist, original: Dist) -> bool:
    """Tell whether a family is SciPy's `original`, or a copy with nothing changed."""
    return (
        type(family) is type(original)
        and (family.a, family.b) == (original.a, original.b)
        and _HOOKS.isdisjoint(vars(family))
    )


def censored_bounds(data: stats.CensoredData) -> tuple[list[Array], list[Array]]:
    """Return the lower and upper bounds of exact, left-, right- and interval values."""
    exact, left, right = data._uncensored, data._left, data._right
    return (
        [exact, np.full(len(left), -np.inf), right, data._interval[:, 0]],
        [exact, left, np.full(len(right), np.inf), data._interval[:, 1]],
    )


# SciPy does not export its frozen class.
SciPyFrozen: Any = type(stats.uniform())
