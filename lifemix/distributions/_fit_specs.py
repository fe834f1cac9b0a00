"""How each family is fitted: where to search, and what the law becomes at the edges.

A family declares only its shapes' domains. Here each shape gets the range to ``search``,
the values that ``starts`` a search, and the ``limits`` that a result can name. A shape
that is not listed is searched over a wide default range. Last comes SciPy's calling
convention for ``family.fit``.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softplus

from .._adapters.continuous import Adapted
from .._adapters.reading import Native, kernels
from .._adapters.scipy_private import is_builtin
from .._adapters.shape_domains import ShapeInfo, shape_domains
from .._adapters.sources import Explored
from .._laws.base.weibull_lomax import AgedWeibull, LogLogistic
from .._laws.law import Law
from .._likelihood.fit_spec import FitSpec, Shape
from .._likelihood.observations import Observations, observe
from .._likelihood.search import maximise
from .._numerics.floats import log_softplus
from .._runtime.checks import number
from .._runtime.storage import stored_classes
from .._runtime.warnings import exploring, warn
from .._typing import Dist, Real
from ._counting import CHANCE, LAM, RATE, SHARE, SIZE, SUCCESS, P


def _profiled(name: str, *starts: float, **others: Any) -> Shape:
    """Return a shape that is held at each of `starts` while the others are maximised."""
    return Shape(name, starts=[[start] for start in starts], profiled=True, **others)


_LAM_SEARCH = _profiled(
    "lam",
    *(0, 0.6, 1.3, 2.3, 3.6, 5.5, 9, 16, 40, 200, 3e3, 1e6),
    search=(0, 1e6),
    limits=("the target alone", ""),
)
_P_SEARCH = _profiled(
    "p",
    *(1e-12, 1e-8, 1e-5, 3e-4, 2e-3, 8e-3, 0.03, 0.08, 0.2, 0.5, 1),
    search=(1e-12, 1),
    limits=("", "the target alone"),
)
_SHARE_SEARCH = _profiled(
    "p",
    *(1e-6, 1e-4, 1e-3, 0.01, 0.04, 0.12, 0.3, 0.5, 0.7, 0.9, 1),
    search=(1e-12, 1),
    limits=("", "every unit can fail"),
)
# The shapes of counts, in whatever family they appear, by the identity of their domains.
_COUNT_SHAPES = {
    id(LAM): _LAM_SEARCH,
    id(P): _P_SEARCH,
    id(SHARE): _SHARE_SEARCH,
    id(SUCCESS): replace(_SHARE_SEARCH, limits=("", "a fixed count")),
    # Where N = 0 is kept, the rate is near the share that can fail, which may be tiny.
    id(RATE): _profiled(
        "lam",
        *(1e-6, 1e-4, 1e-3, 0.01, 0.04, 0.15, 0.4, 1, 2, 4, 12, 1e3),
        search=(1e-12, 1e6),
        limits=("", "every unit can fail"),
    ),
    id(CHANCE): _profiled(
        "p",
        *(1e-8, 1e-3, 0.03, 0.2, 0.5, 0.8, 0.97, 0.999, 1 - 1e-5, 1 - 1e-8),
        search=(1e-12, 1 - 1e-12),
    ),
    id(SIZE): Shape("n", search=(1e-6, 1e6), starts=[[0.03, 0.3, 1], [3, 10, 100]]),
}

_WEIBULL = Shape(
    "c", search=(1e-3, 1e6), starts=[[0.03, 0.1, 0.3, 0.7, 1.5, 3, 8, 30, 300]]
)
_LOMAX = Shape(
    "c",
    # With rare failures, c is less than the share that failed: as little as 1 in 2**53.
    search=(1e-20, 1e8),
    starts=[[1e-15, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 0.05, 0.2, 0.7], [2, 6, 30]],
    limits=("", "an exponential law"),
)
_LOMAX_TARGET = replace(_LOMAX, limits=("", "the Lomax turns exponential"))


def _poisson(target: Shape, name: str, many: str) -> tuple[Shape, ...]:
    """Return a Poisson compound's shapes. With `many` components it is another law."""
    return replace(_LAM_SEARCH, limits=(f"the {name} law alone", many)), target


def _geometric(target: Shape, name: str, many: str) -> tuple[Shape, ...]:
    """Return the same for a geometric compound."""
    return replace(_P_SEARCH, limits=(many, f"the {name} law alone")), target


_FISK = "a log-logistic law (stats.fisk)"
# Our own families, by the names that they are `stored_as`.
_OUR_SHAPES: dict[str, tuple[Shape, ...]] = {
    "poisson_weibull_min": _poisson(_WEIBULL, "Weibull", "a Weibull law again"),
    "poisson_weibull_max": _poisson(_WEIBULL, "Weibull", "a Gumbel law for x**c"),
    "poisson_lomax_min": _poisson(_LOMAX_TARGET, "Lomax", "an exponential law"),
    "poisson_lomax_max": _poisson(_LOMAX_TARGET, "Lomax", "a Frechet law"),
    "geometric_weibull_min": _geometric(_WEIBULL, "Weibull", _FISK),
    "geometric_weibull_max": _geometric(_WEIBULL, "Weibull", "a logistic law for x**c"),
    "geometric_lomax_min": _geometric(_LOMAX_TARGET, "Lomax", "a Lomax law of shape 1"),
    "geometric_lomax_max": _geometric(_LOMAX_TARGET, "Lomax", _FISK),
    "conditional_weibull": (
        # On the way to a Pareto law, a smaller c would take eta below the smallest float.
        replace(_WEIBULL, search=(0.02, 1e6), limits=("a Pareto law", "")),
        Shape("eta", in_data_units=True),
        _profiled(
            "age",
            *(0, 1e-3, 0.03, 0.3, 1, 3, 10, 100, 1e4),
            search=(0, 1e4),
            limits=("the Weibull law", "a Gompertz or exponential law"),
            in_data_units=True,
        ),
    ),
    "conditional_pareto": (replace(_LOMAX, name="b"), Shape("age", in_data_units=True)),
    "invgauss3": (
        _profiled(
            "k",
            *(0, 0.5, 1.5, 4, 12, 60, 1e3),
            # Beyond 1000 the data sit so near the threshold that x - loc loses them.
            search=(0, 1e3),
            limits=("the normal law", "a Levy law"),
        ),
    ),
}

# SciPy's families that we know to be smooth. One group of starts means one peak.
_SCIPY_SHAPES: dict[Dist, tuple[Shape, ...]] = {
    stats.expon: (),
    stats.norm: (),
    stats.gumbel_l: (),
    stats.weibull_min: (_WEIBULL,),
    stats.fisk: (replace(_WEIBULL, search=(1e-3, 1e8)),),
    stats.lognorm: (
        Shape("s", search=(1e-8, 1e3), starts=[[1e-3, 0.03, 0.15, 0.4, 0.9, 2, 5, 20]]),
    ),
    stats.gamma: (Shape("a", starts=[[0.05, 0.3, 0.8, 2, 5, 20, 300]]),),
    stats.lomax: (_LOMAX,),
    # Further out, x - loc would lose the data in the scale.
    stats.pareto: (replace(_LOMAX, name="b", search=(1e-20, 1e4)),),
}
_ORIGINALS = {type(family): family for family in _SCIPY_SHAPES}


def _weibull_eta(x: Real, log_odds: Real, shapes: Mapping[str, Real]) -> Real:
    c, total = shapes["c"], shapes["age"] + x
    trial = AgedWeibull(c, total, shapes["age"]).log_odds(x)
    return total * np.exp((log_softplus(trial) - log_softplus(log_odds)) / c)


def _pareto_age(x: Real, log_odds: Real, shapes: Mapping[str, Real]) -> Real:
    return x / np.expm1(softplus(log_odds) / shapes["b"])


# In these families a shape does the work of the scale, which is therefore held at 1. The
# function returns the value of that shape at which failure by `x` has these `log_odds`.
_SCALE_SHAPES = {
    "conditional_weibull": ("eta", _weibull_eta),
    "conditional_pareto": ("age", _pareto_age),
}


def check_family(family: Any, name: str = "family", advice: str = "") -> None:
    """Refuse what is not an unfrozen ``rv_continuous``."""
    if isinstance(family, stats.rv_continuous):
        return
    got = type(family).__name__
    if isinstance(family, type) and hasattr(family, "icdf"):
        got = f"the new-style class {family.__name__}"
        advice = (
            ", which has no loc and scale to fit: pass the classic family, such as "
            "stats.norm for stats.Normal, or the one that make_distribution was given"
        )
    elif isinstance(family, type):
        got = f"the class {family.__name__}"
        if issubclass(family, stats.rv_continuous):
            advice = f": pass an instance, as in {family.__name__}()"
    elif hasattr(family, "icdf"):
        got = f"a new-style {got}, whose parameters are already set"
    raise TypeError(
        f"{name} must be an unfrozen rv_continuous, such as stats.weibull_min, "
        f"got {got}{advice}"
    )


def fit_spec(family: Dist) -> FitSpec:
    """Return what the maximiser needs to fit any ``rv_continuous``."""
    if isinstance(family, stored_classes["compound_family"]):
        return _compound_fit_spec(family)
    if isinstance(family, Native):
        return _our_fit_spec(family)
    original = _ORIGINALS.get(type(family))
    if is_builtin(family, original):
        return _scipy_fit_spec(original, family.name)
    shapes = [_searched(domain) for domain in shape_domains(family)]
    return FitSpec(family.name, shapes, _trial_law(family))


@lru_cache
def _scipy_fit_spec(family: Dist, name: str) -> FitSpec:
    return FitSpec(name, _SCIPY_SHAPES[family], _trial_law(family), smooth=True)


def _our_fit_spec(family: Dist) -> FitSpec:
    # By class and not by name, so that a subclass is searched as its parent is.
    kind = next((k for k in _OUR_SHAPES if isinstance(family, stored_classes[k])), "")
    listed = {shape.name: shape for shape in _OUR_SHAPES.get(kind, ())}
    shapes = [_searched(domain, listed.get(domain.name)) for domain in family.domains]
    spec = FitSpec(family.name, shapes, _trial_law(family))
    if kind not in _SCALE_SHAPES:
        return spec
    scale_name, solve = _SCALE_SHAPES[kind]
    return replace(
        spec, scale_name=scale_name, solve_scale=solve, defaults={"scale": 1.0}
    )


def _compound_fit_spec(family: Dist) -> FitSpec:
    """Return the spec of a `compound_family`, made of its count's and its target's."""
    inner, counts = fit_spec(family.target), family._counting
    counted = counts.explore or counts.law
    of_count, of_target = family._split([shape.name for shape in family.domains])
    renamed = {s.name: new for s, new in zip(inner.shapes, of_target, strict=True)}

    def law(*shapes: Real) -> Law:
        own, others = family._split(shapes)
        return family._system(inner.law(*others), *counted(*own))

    def solve_scale(x: Real, log_odds: Real, values: Mapping[str, Real]) -> Real:
        # A log-logistic quantile of shape 1 equals its odds. So a system of such
        # components has as its quantiles the odds that one component has failed.
        count = counted(*(values[name] for name in of_count))
        odds = family._system(LogLogistic(1.0), *count).from_log_odds(log_odds)
        shapes = {old: values[new] for old, new in renamed.items()}
        assert inner.solve_scale is not None
        return inner.solve_scale(x, np.log(odds), shapes)

    both = (*map(_searched, counts.domains), *inner.shapes)
    names = (*of_count, *of_target)
    return FitSpec(
        family.name,
        [replace(shape, name=name) for shape, name in zip(both, names, strict=True)],
        law if family.follows_its_law() else _trial_law(family),
        renamed.get(inner.scale_name, inner.scale_name),
        solve_scale if inner.solve_scale else None,
        inner.defaults,
    )


def _searched(domain: ShapeInfo, search: Shape | None = None) -> Shape:
    """Return a `domain`, with what is known about how to `search` it."""
    search = search or _COUNT_SHAPES.get(id(domain)) or Shape(domain.name)
    return replace(search, **vars(domain))


def _trial_law(family: Dist) -> Callable[..., Law]:
    """Return what makes a family's law at shapes that may not even be valid."""
    return kernels(family) or (lambda *shapes: Adapted(Explored(family, shapes)))


def scipy_fit(
    spec: FitSpec, data: Any, guesses: tuple[Any, ...], options: dict[str, Any]
) -> tuple[float, ...]:
    """Fit with options such as ``f0``, ``fc``, ``fix_c`` and ``floc``."""
    if len(guesses) > len(spec.shapes):
        raise TypeError(
            f"too many starting values: {spec.name} has "
            f"{len(spec.shapes)} shapes, got {len(guesses)}"
        )
    unread = {k: v for k, v in options.items() if k not in ("method", "loc", "scale")}
    fixed = dict(spec.defaults)
    for position, name in enumerate(spec.names):
        is_shape = position < len(spec.shapes)
        keys = (
            (f"f{position}", f"f{name}", f"fix_{name}") if is_shape else (f"f{name}",)
        )
        given = {key: v for key in keys if (v := unread.pop(key, None)) is not None}
        if len(given) > 1:
            raise ValueError(f"{name} is fixed more than once: {', '.join(given)}")
        fixed.update((name, number(key, value)) for key, value in given.items())
    if unread:
        raise TypeError(
            f"unknown arguments {', '.join(unread)}: the parameters of "
            f"{spec.name} are {', '.join(spec.names)}"
        )
    maximum = maximise(spec, _observe(data), fixed)
    if maximum.warning:
        warn(maximum.warning)
    return tuple(maximum.params.values())


def starting_values(spec: FitSpec, data: Any) -> tuple[float, ...]:
    """Return a fit for SciPy's own optimisers to start from."""
    observed, fixed = _observe(data), dict(spec.defaults)
    if exploring(spec.support_summary)(fixed).starts_at_zero:
        first = observed.upper.min()
        fixed["loc"] = 0.0 if first > 0 else first - 0.01 * np.ptp(observed.time)
    return tuple(maximise(spec, observed, fixed).params.values())


def _observe(data: Any) -> Observations:
    # SciPy's fit flattens its data.
    flat = isinstance(data, stats.CensoredData) or np.ndim(data) < 2
    return observe(data if flat else np.asanyarray(data).ravel())
