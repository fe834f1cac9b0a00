"""SciPy's calling convention for ``fit``, on top of the maximiser."""

from typing import Any

import numpy as np
from scipy import stats

from .._likelihood.blueprint import Blueprint
from .._likelihood.model import exploring
from .._likelihood.observations import Observations, observe
from .._likelihood.search import maximise
from .._runtime.cautions import warn
from .._runtime.checks import number


def scipy_fit(
    blueprint: Blueprint, data: Any, guesses: tuple[Any, ...], options: dict[str, Any]
) -> tuple[float, ...]:
    """Fit with options such as ``f0``, ``fc``, ``fix_c`` and ``floc``."""
    if len(guesses) > len(blueprint.shapes):
        raise TypeError(
            f"too many starting values: {blueprint.name} has "
            f"{len(blueprint.shapes)} shapes, got {len(guesses)}"
        )
    unread = {k: v for k, v in options.items() if k not in ("method", "loc", "scale")}
    fixed = dict(blueprint.defaults)
    for position, name in enumerate(blueprint.names):
        is_shape = position < len(blueprint.shapes)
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
            f"{blueprint.name} are {', '.join(blueprint.names)}"
        )
    maximum = maximise(blueprint, _observe(data), fixed)
    if maximum.warning:
        warn(maximum.warning)
    return tuple(maximum.params.values())


def starting_values(blueprint: Blueprint, data: Any) -> tuple[float, ...]:
    """Return a fit for SciPy's own optimisers to start from."""
    observed, fixed = _observe(data), dict(blueprint.defaults)
    if exploring(blueprint.outline)(fixed).starts_at_zero:
        first = observed.upper.min()
        fixed["loc"] = 0.0 if first > 0 else first - 0.01 * np.ptp(observed.time)
    return tuple(maximise(blueprint, observed, fixed).params.values())


def _observe(data: Any) -> Observations:
    # SciPy's fit flattens its data.
    flat = isinstance(data, stats.CensoredData) or np.ndim(data) < 2
    return observe(data if flat else np.asanyarray(data).ravel())
