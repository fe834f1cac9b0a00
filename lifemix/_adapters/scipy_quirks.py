"""Which of a classic family's formulas are worth calling.

SciPy's own families are looked up in one table. A user's formulas are each tried once,
to see whether they only integrate the density or invert the cdf, which we do better.
"""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import stats

from .._typing import Dist, Real
from .scipy_private import (
    METHODS,
    call_hook,
    defines,
    hook,
    hook_ids,
    hook_name,
    inheritance,
    is_builtin,
    is_from,
    occupied_bins,
    shallow_copy,
)

DENSITIES = frozenset({"pdf", "logpdf"})
TAILS = frozenset({"cdf", "sf", "logcdf", "logsf"})
QUANTILES = frozenset({"ppf", "isf"})


@dataclass(frozen=True)
class Quirks:
    """How one of SciPy's families departs from the rest. Its subclasses inherit this."""

    # Formulas that are never called, unless a subclass has replaced them.
    withheld: frozenset[str] = frozenset()
    # The same, but a fit calls them, since it stays clear of the far tails.
    withheld_but_for_fits: frozenset[str] = frozenset()
    slow: bool = False  # each value may take a millisecond
    worth_integrating: bool = True  # its density can improve on its tails in good time
    quantile_reach: float = 700.0  # the log-odds up to which it is asked for quantiles
    draw_cost: float = 20.0  # in nanoseconds
    # Gives the ends of its mass, where it declares a wider support.
    true_support: Callable[[Dist], tuple[float, float]] | None = None
    has_settings: bool = False  # attributes that change its values
    vector_shape: bool = False  # its one shape is a vector


# We integrate a density better than `quad` at each point does, and a quantile function
# can only be a search on top of that.
_BY_QUADRATURE = Quirks(withheld=TAILS | QUANTILES)
# Each value is a quadrature or a long sum.
_SLOW = Quirks(slow=True, worth_integrating=False)
# The quantiles come from compiled code, mostly Boost's, which warns in the far tails.
_BOOST = Quirks(quantile_reach=13.0)


def _one_turn(family: Dist) -> tuple[float, float]:
    return -np.pi, np.pi


def _class_of(family: Dist) -> type:
    return family if isinstance(family, type) else type(family)


_QUIRKS = {
    _class_of(getattr(stats, name)): quirks
    for name, quirks in {
        "genhyperbolic": _BY_QUADRATURE,
        "geninvgauss": _BY_QUADRATURE,
        "norminvgauss": _BY_QUADRATURE,
        # Its cdf turns to quadrature in the lower tail.
        "skewnorm": replace(_BOOST, withheld_but_for_fits=TAILS | QUANTILES),
        # These come from a search on its quantile function, which loses the tails.
        "tukeylambda": Quirks(withheld=DENSITIES | TAILS),
        "studentized_range": _SLOW,
        "levy_stable": replace(_SLOW, has_settings=True),
        "ksone": replace(_SLOW, quantile_reach=_BOOST.quantile_reach),
        # Its density is a difference of its cdf.
        "kstwo": replace(_SLOW, withheld=DENSITIES),
        # Its density builds a spline for each point, and its tails are exact.
        "irwinhall": Quirks(worth_integrating=False),
        # SciPy repeats its density along the line, but draws from one turn.
        "vonmises": Quirks(true_support=_one_turn),
        "rv_histogram": Quirks(true_support=occupied_bins),
        "uniform": Quirks(draw_cost=3.0),
        "poisson_binom": Quirks(vector_shape=True),
        **dict.fromkeys(("beta", "cauchy", "cosine", "invgauss", "kstwobign"), _BOOST),
        **dict.fromkeys(("landau", "ncf", "nct", "ncx2", "wald"), _BOOST),
    }.items()
}
NO_QUIRKS = Quirks()


def quirks_of(family: Dist) -> Quirks:
    """Return the quirks of a family, or of the nearest class above it that has any."""
    return next(filter(None, map(_QUIRKS.get, type(family).__mro__)), NO_QUIRKS)


def is_fixed(family: Dist) -> bool:
    """Tell whether a family is one of SciPy's, whose shapes say all there is to it."""
    original = getattr(stats, str(family.name), None)
    return is_builtin(family, original) and not quirks_of(family).has_settings


def packed(family: Dist, shapes: Any) -> Any:
    """Return the shapes as the family's public methods take them."""
    return [np.stack(shapes, axis=-1)] if quirks_of(family).vector_shape else shapes


@dataclass(frozen=True)
class Findings:
    """What a family's methods were found to be. It holds until one of them is replaced."""

    hook_ids: tuple[int, ...]
    hook_names: dict[str, str]  # the `hook_name` of each method
    defined: frozenset[str]  # less those withheld, and a sampler that only inverts
    for_fits_only: frozenset[str]
    quadratures: frozenset[str]  # a user's formulas that integrate the density
    newest: int  # the `inheritance` of the latest formula for a density or a tail
    inherited: frozenset[str]  # the methods from further up than that
    # Its own code gets loc and scale, and may do more than shift and stretch with them.
    # ``levy_stable`` does: at alpha = 1, a change of scale also shifts it.
    takes_placement: bool

    def formulas(
        self, family: Dist, shapes: Sequence[Real], for_a_fit: bool = False
    ) -> frozenset[str]:
        """Return the methods of the family that are worth calling."""
        defined = self.defined if for_a_fit else self.defined - self.for_fits_only
        if self.inherited and _has_changed_the_law(family, shapes, self):
            defined -= self.inherited
        return defined - self.quadratures if defined & DENSITIES else defined


_FINDINGS: WeakKeyDictionary[type, Findings] = WeakKeyDictionary()


def formulas(family: Dist, shapes: Sequence[Real]) -> frozenset[str]:
    """Return the methods of a continuous family that are worth calling."""
    return findings(family, shapes).formulas(family, shapes)


def findings(family: Dist, shapes: Sequence[Real]) -> Findings:
    """Examine a continuous family's methods, unless that has been done for its class."""
    key, found = hook_ids(family), _FINDINGS.get(type(family))
    if found is not None and found.hook_ids == key:
        return found
    depth = {m: inheritance(family, m) for m in METHODS if defines(family, m)}
    holders = (None, *type(family).__mro__)
    scipys = {method for method in depth if is_from("scipy", holders[depth[method]])}
    quirks = quirks_of(family)
    defined = frozenset(depth) - (quirks.withheld & scipys)
    newest = min((depth[m] for m in defined & (DENSITIES | TAILS)), default=0)
    # A user's formulas can be tried only at valid shapes. Until then, nothing is kept.
    users = defined - scipys - DENSITIES
    trial = _first_element(family, shapes) if users else []
    tried = users if trial is not None else frozenset()
    if "rvs" in tried and _only_inverts(family, trial, defined):
        defined -= {"rvs"}
    names = {method: hook_name(family, method) for method in METHODS}
    public = [getattr(family, m) for m in defined - {"rvs"} if names[m] == m]
    found = Findings(
        hook_ids=key,
        hook_names=names,
        defined=defined,
        for_fits_only=quirks.withheld_but_for_fits & scipys,
        quadratures=frozenset(
            m for m in tried - {"rvs"} if _integrates(family, trial, m)
        ),
        newest=newest,
        inherited=frozenset(method for method in defined if depth[method] > newest),
        takes_placement=not all(is_from("lifemix", method) for method in public),
    )
    if trial is not None:
        _FINDINGS[type(family)] = found
    return found


def _first_element(family: Dist, shapes: Sequence[Real]) -> Any:
    """Return the first value of each shape; None if there is none, or they are invalid."""
    if not all(map(np.size, shapes)):
        return None
    first = [np.ravel(shape)[0] for shape in shapes]
    return None if np.isnan(family.support(*first)[0]) else first


class _Reached(Exception):
    """A formula on trial has called a hook that was being watched."""


def _route_to(
    hooks: Sequence[str], family: Dist, trial: Callable[[Dist], Any]
) -> list[str]:
    """Return the modules through which ``trial(family)`` first calls one of its `hooks`.

    The list is empty if it calls none. It is a copy of the family that is watched.
    """

    def stop(*args: Any, **kwds: Any) -> None:
        raise _Reached

    watched: Any = shallow_copy(family)
    watched.__dict__.update(dict.fromkeys(hooks, stop))
    try:
        trial(watched)
    except _Reached as reached:
        frames = traceback.walk_tb(reached.__traceback__)
        return [frame.f_globals.get("__name__", "") for frame, _ in frames]
    except Exception:
        pass  # A formula's own error is raised when one of its values is needed.
    return []


def _integrates(family: Dist, shapes: list[Any], method: str) -> bool:
    """Tell whether a formula hands the family's own density to ``scipy.integrate``."""
    lower, upper = (0, 1) if method in QUANTILES else family.support(*shapes)
    margin = min(upper - lower, 1) / 3
    x = np.array([min(max(1.0, lower + margin), upper - margin)])
    columns = [np.array([shape]) for shape in shapes]
    route = _route_to(
        ("_pdf", "_logpdf"), family, lambda f: call_hook(hook(f, method), x, columns)
    )
    return any(module.startswith("scipy.integrate") for module in route)


def _only_inverts(family: Dist, shapes: list[Any], defined: frozenset[str]) -> bool:
    """Tell whether a family's sampler calls its quantile function, or a copy of that.

    Such a sampler is no better than the quantiles, which we check before we use them.
    """
    inverts, count = False, 4

    def trial(watched: Dist) -> None:
        nonlocal inverts
        draws = watched.rvs(*shapes, size=count, random_state=np.random.default_rng(0))
        u = np.random.default_rng(0).random(count)
        columns = [np.full(2 * count, shape) for shape in shapes]
        for method in defined & QUANTILES:
            x = call_hook(hook(family, method), np.append(u, 1 - u), columns)
            same = np.isclose(x.reshape(2, count), draws, 1e-9, 0, equal_nan=True)
            inverts |= bool(same.all(axis=1).any())

    return bool(_route_to(("_ppf", "_isf"), family, trial) or inverts)


def _has_changed_the_law(family: Dist, shapes: Sequence[Real], found: Findings) -> bool:
    """Tell whether a subclass's formulas give other values than those that they replace.

    The methods that it inherits then describe another law.
    """
    # The next class may be a mixin that has no formulas, so look on through the others.
    parents, replaced = type(family).__mro__[found.newest :], {}
    for method in (found.defined & (DENSITIES | TAILS)) - found.inherited:
        parent = next(kind for kind in parents if f"_{method}" in vars(kind))
        if parent is not stats.rv_continuous:
            replaced[method] = getattr(parent, f"_{method}").__get__(family)
    if not replaced or (first := _first_element(family, shapes)) is None:
        return False
    lower, upper = family.support(*first)
    either_side = np.outer([-1, 1], 1.3 * 2.0 ** np.arange(-4, 5))
    near_the_start = lower + np.minimum(upper - lower, 1) * np.array([0.1, 0.4, 0.8])
    x = np.append(either_side, near_the_start)
    x = x[(lower < x) & (x < upper)]
    columns = [np.full(len(x), value) for value in first]
    for method, before in replaced.items():
        new, old = (call_hook(f, x, columns) for f in (hook(family, method), before))
        if not np.allclose(new, old, rtol=1e-6, atol=1e-12, equal_nan=True):
            return True
    return False
