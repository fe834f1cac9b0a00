"""Many values of one law, read from a table where that beats NumPy's own functions."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from .._numerics.floats import quietly, trusted
from .._numerics.piecewise import Piecewise
from .._typing import Array, Real
from .law import Foreign, Law
from .scaled import scaled, unscaled

_WORTH_A_TABLE = 2**16  # points; building one costs about as many
_REACH = 2.0**16  # in odds, either way from even
_PROBES = 256
_MOST_MISSED = 0.3  # beyond this share, reading a table first is a waste

# Quantiles are smooth in the odds at both ends, so these three share one table.
_ODDS: dict[str, Callable[[Array], Array]] = {
    "ppf": lambda q: q / (1 - q),
    "invert_uniforms": lambda q: q / (1 - q),
    "isf": lambda q: (1 - q) / q,
}
_INVERSES = {*_ODDS, "inverse_cumulative_hazard"}


def _numpy_is_vectorised() -> bool:
    """Tell whether pow, expm1 and log1p are about as fast as a table.

    NumPy has vector code for them on Linux with AVX-512. Elsewhere it calls the C
    library for each element, which takes five times as long.
    """
    simd = np.show_config(mode="dicts").get("SIMD Extensions", {})
    present = {*simd.get("baseline", ()), *simd.get("found", ())}
    return sys.platform == "linux" and bool(present & {"AVX512_SKX", "X86_V4"})


ENABLED = not _numpy_is_vectorised()


@quietly
def lookup(
    law: Law, method: str, points: Array, count: int
) -> Callable[[Array], Array] | None:
    """Return a faster equivalent of ``law.method`` for `count` such `points`, if any."""
    # Nothing says that a distribution from elsewhere is smooth between the nodes.
    if not ENABLED or count < _WORTH_A_TABLE or law.shape or law.holds(Foreign):
        return None
    base, loc, scale = unscaled(law)
    unshifted = scaled(base, 0.0, scale)
    key = _Key(unshifted.fingerprint(), unshifted)
    table = _table(key, "from_odds" if method in _ODDS else method)
    if table is None:
        return None

    def read(x: Array) -> Array:
        if method not in _INVERSES:
            return table(x - loc if loc else x)
        values = table(_ODDS[method](x) if method in _ODDS else x)
        return values + loc if loc else values

    probes = points.flat[:: points.size // _PROBES | 1].astype(float)
    if np.isnan(read(probes)).mean() > _MOST_MISSED:
        return None
    return lambda x: law._mend(read(x), x, getattr(type(law), method))


@dataclass(frozen=True)
class _Key:
    """A law, compared by value: every call and every chunk makes its own copy."""

    fingerprint: tuple[object, ...]
    law: Law = field(compare=False)


@lru_cache(maxsize=16)  # at most 5 MB
def _table(key: _Key, method: str) -> Piecewise | None:
    law = key.law
    ends: Real = np.array([1 / _REACH, _REACH])
    if method == "inverse_cumulative_hazard":
        ends = np.log1p(ends)
    elif method != "from_odds":
        ends = law.from_odds(ends)
    low, high = trusted(ends)
    return Piecewise(getattr(law, method), low, high) if low < high else None
