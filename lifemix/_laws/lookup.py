"""Which of a law's functions are read from a table, and when that pays."""

from dataclasses import dataclass

import numpy as np

from .._numerics.floats import quietly, trusted
from .._numerics.loops import Form, Layout, read_table
from .._numerics.memory import remembered
from .._numerics.piecewise import Piecewise
from .._runtime.cautions import held_warnings
from .._typing import Array
from .law import Foreign, Law
from .scaled import scaled, unscaled

_REACH = 2.0**17  # in odds, either way from even
# A table costs about this many values of the law, and this many nanoseconds besides.
_NODES, _OVERHEAD = 1500, 1e6
_READING = 3  # nanoseconds a value

# Quantiles are smooth in the odds at both ends, so these share one table.
_OF_ODDS = {"ppf": Form.ODDS, "invert_uniforms": Form.ODDS, "isf": Form.INVERSE_ODDS}
_OF_HAZARDS = ("inverse_cumulative_hazard", "inverse_reversed_hazard")
# These cannot stray between two nodes and come back, as a stranger's density might.
_MONOTONE = ("cdf", "sf", "logcdf", "logsf", "cumulative_hazard")
_DENSITIES = ("pdf", "logpdf", "hazard")


@dataclass(frozen=True)
class Lookup:
    """One function of one law."""

    table: Array
    layout: Layout

    def read(self, x: Array, out: Array) -> Array:
        """Do as `read_table` does."""
        return read_table(self.table, self.layout, x, out)


def pays(law: Law, count: int) -> bool:
    """Tell whether `count` values of a law are enough to repay a table."""
    if count <= _NODES or law.shape or law.discrete:
        return False
    return (count - _NODES) * law.total_cost() > _OVERHEAD


def shared_cost(law: Law, count: int) -> float:
    """Return, generously, what each of `count` values from a table costs; inf if none pays."""
    if not pays(law, count):
        return np.inf
    return _READING + 2 * (_OVERHEAD + _NODES * law.total_cost()) / count


@quietly
def lookup(law: Law, method: str, count: int, least: float = -np.inf) -> Lookup | None:
    """Return a table for `count` values of ``law.method``, raised to `least`, if it pays."""
    inverse = method in _OF_ODDS or method in _OF_HAZARDS
    if not pays(law, count):
        return None
    trusted_density = method in _DENSITIES and not law.holds(Foreign)
    if not (inverse or method in _MONOTONE or trusted_density):
        return None
    base, loc, scale = unscaled(law)
    unshifted = scaled(base, 0.0, scale)
    function = "from_odds" if method in _OF_ODDS else method
    key = unshifted.fingerprint()
    table = remembered(key and (key, function), lambda: _build(unshifted, function))
    if table is None:
        return None
    layout = table.layout._replace(
        form=_OF_ODDS.get(method, Form.PLAIN),
        before=0.0 if inverse else float(loc),
        after=float(loc) if inverse and loc else -0.0,
        least=least,
    )
    return Lookup(table.table, layout)


def _build(law: Law, method: str) -> Piecewise | None:
    # Values that come with a warning are left to the law, so that each call gets it.
    with held_warnings() as doubts:
        low, high, origin = _domain(law, method)
        if not trusted(low - origin) < trusted(high - origin):
            return None
        function = getattr(law, method)
        table = Piecewise(
            lambda x: function(x.ravel()).reshape(x.shape),
            low,
            high,
            origin,
            rounding=max(part.rounding for part in law.parts(Law)),
        )
    return None if doubts else table


def _domain(law: Law, method: str) -> tuple[float, float, float]:
    """Return the ends of a table, and the origin of its cells."""
    if method == "from_odds":
        return 1 / _REACH, np.nextafter(_REACH, 0), 0.0
    if method in _OF_HAZARDS:
        return 1 / _REACH, np.log(_REACH), 0.0
    most = np.minimum(_REACH, 0.999 * np.exp(law.ceiling()))
    low, high = law.from_log_odds(np.log([min(most, 1) / _REACH, most]))
    lower = float(law.support()[0])
    # Beside an end that is far from 0, the floats are too coarse for narrow cells.
    low = max(low, lower + 1e-6 * abs(lower)) if np.isfinite(lower) else low
    return low, high, max(lower, low - (high - low))
