"""Residual lives and compounds of any distribution."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._adapters.naming import keywords, spell, spell_number
from .._adapters.reading import continuous_law
from .._adapters.scipy_private import parameters
from .._laws.counts import Geometric, Poisson
from .._laws.extreme import Extreme
from .._laws.law import Law
from .._laws.residual import check_age, time_left
from .._likelihood.axes import Shape
from .._numerics.floats import quietly
from .._runtime.checks import choice, finite_array, float_array, require
from .._runtime.storage import stored_as
from .._typing import Array, Dist, Distribution, FrozenDistribution, Real
from ._compounds import LAM, P
from ._conditional import ConditionalFamily
from ._family import Family

_AGE = Shape("age", (-np.inf, np.inf))
_ELEMENT = Shape("element", inclusive=(True, False), integrality=True)
_COUNTS = {"poisson": (LAM, Poisson), "geom": (P, Geometric)}


class DerivedFamily(Family):
    """A family with one shape of its own, built on the distribution `source`.

    If `source` has array parameters, a first shape says which element is meant.
    """

    def __init__(self, source: Dist, **kwds: Any) -> None:
        self.source = source
        super().__init__(**kwds)

    @cached_property
    def _source_law(self) -> Law:
        return continuous_law(self.source)

    @cached_property
    def domains(self) -> Sequence[Shape]:  # type: ignore[override]
        return (_ELEMENT, self._own()) if self._source_law.shape else (self._own(),)

    def _own(self) -> Shape:
        raise NotImplementedError

    def _element(self, shapes: Sequence[Real]) -> Law:
        if len(shapes) == 1:
            return self._source_law
        return self._source_law.take(np.nan_to_num(shapes[0]).astype(int))

    def at(self, value: Array) -> Dist:
        """Freeze at a `value` of the family's own shape."""
        law = self._source_law
        return self(law.elements(), value) if law.shape else self(value[()])

    @quietly
    def _get_support(self, *args: Any, **named: Any) -> tuple[Real, Real]:
        return self.law(*self._shapes(args, named)).support()

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "source": self.source}

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds only what the user gave, so that it outlives our internals.
        cached = ("_source_law", "domains")
        return {k: v for k, v in super().__getstate__().items() if k not in cached}


@stored_as("residual_life")
class ResidualLife(DerivedFamily, ConditionalFamily):
    """The time that `source` has left at ``age``."""

    def _own(self) -> Shape:
        return _AGE

    def spell(self, shapes: Mapping[str, Any]) -> tuple[str, list[str]]:
        return "residual_life", [spell(self.source), *keywords({"age": shapes["age"]})]

    def parent(self, *shapes: Real) -> Law:
        return self._element(shapes)

    def law(self, *shapes: Real) -> Law:
        return time_left(self._element(shapes), shapes[-1])


@stored_as("compound")
class Compound(DerivedFamily):
    """The `extreme` of a random number of lifetimes from `source`."""

    def __init__(self, source: Dist, count: str, extreme: str, **kwds: Any) -> None:
        self.count, self.extreme = count, extreme
        super().__init__(source, **kwds)

    def _own(self) -> Shape:
        return _COUNTS[self.count][0]

    def spell(self, shapes: Mapping[str, Any]) -> tuple[str, list[str]]:
        key = "mu" if self.count == "poisson" else "p"
        count = f"{self.count}({key}={spell_number(shapes[self._own().name])})"
        return "compound", [spell(self.source), count, repr(self.extreme)]

    def law(self, *shapes: Real) -> Law:
        count = _COUNTS[self.count][1](shapes[-1])
        return Extreme(self._element(shapes), count, self.extreme)

    def _updated_ctor_param(self) -> dict[str, Any]:
        own = {"count": self.count, "extreme": self.extreme}
        return {**super()._updated_ctor_param(), **own}


def residual_life(dist: Distribution, age: ArrayLike) -> FrozenDistribution:
    """Return the distribution of the time left to a unit that has survived to `age`.

    It holds at ages where the probability of survival underflows.

    Parameters
    ----------
    dist : distribution
        Any continuous distribution of total life.
    age : array_like
        The age reached. Some units must survive to it.

    Returns
    -------
    frozen distribution

    Examples
    --------
    >>> from scipy import stats
    >>> from lifemix import residual_life
    >>> print(f"{residual_life(stats.weibull_min(2), 30).median():.6f}")
    0.011550
    """
    ages = finite_array("age", age).copy()
    with np.errstate(all="ignore"):
        check_age(continuous_law(dist), ages[()])
    return ResidualLife(dist, a=0.0, name="residual_life").at(ages)


def compound(
    target: Distribution, count: Distribution, extreme: str
) -> FrozenDistribution:
    """Return the distribution of the first or last of a random number of lifetimes.

    Parameters
    ----------
    target : distribution
        Any continuous distribution: the life of one component.
    count : frozen distribution
        ``stats.poisson(lam)``, which is truncated at zero, or ``stats.geom(p)``.
    extreme : {"min", "max"}
        ``"min"`` for a series system, and ``"max"`` for a parallel one.

    Returns
    -------
    frozen distribution

    Examples
    --------
    >>> from scipy import stats
    >>> from lifemix import compound
    >>> system = compound(stats.lognorm(1), stats.geom(0.25), "max")
    >>> print(f"{system.cdf(1):.3f}")
    0.200
    """
    choice("extreme", extreme, ("min", "max"))
    continuous_law(target, "target")
    family = getattr(count, "dist", None)
    kind = getattr(family, "name", "")
    if kind not in _COUNTS or not isinstance(family, stats.rv_discrete):
        raise TypeError(
            "count must be a frozen stats.poisson(lam) or stats.geom(p), got "
            f"{kind or type(count).__name__}"
        )
    (given,), loc, _ = parameters(count)
    require("loc of count", loc, np.equal(loc, 0), "be 0")
    domain = _COUNTS[kind][0]
    value = float_array("count", given).copy()
    require(
        f"{domain.name} of count", value, domain.contains(value), f"satisfy {domain}"
    )
    return Compound(target, kind, extreme, name=f"compound_{extreme}").at(value)
