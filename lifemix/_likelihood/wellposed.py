"""Checks that a likelihood has a maximum worth looking for."""

from collections.abc import Mapping

import numpy as np

from .._runtime.checks import require
from .likelihood import Likelihood
from .model import Blueprint
from .observations import Observations


def check_wellposed(
    blueprint: Blueprint,
    data: Observations,
    likelihood: Likelihood,
    fixed: Mapping[str, float],
) -> None:
    """Raise ``ValueError`` if these data cannot determine the free parameters."""
    free = [name for name in blueprint.names if name not in fixed]
    if not free:
        raise ValueError("all parameters are fixed: there is nothing to fit")
    _check_fixed(blueprint, fixed)
    if "loc" in fixed and blueprint.starts_at_zero(fixed):
        _check_start(blueprint, data, fixed)

    failures = likelihood.failures()
    # Survivors past the first failure tell one thing more.
    more = (likelihood.survivors.values > failures.values[0]).any()
    distinct = len(failures) + more
    if distinct < len(free):
        raise ValueError(
            f"data has too few distinct values, {distinct}, to fit the {len(free)} "
            f"free parameters of {blueprint.name} ({', '.join(free)})"
        )


def _check_fixed(blueprint: Blueprint, fixed: Mapping[str, float]) -> None:
    for name, value in fixed.items():
        require(f"fixed {name}", value, np.isfinite(value), "be finite")
    if "scale" in fixed:
        require("fixed scale", fixed["scale"], fixed["scale"] > 0, "be positive")
    for shape in blueprint.shapes:
        if shape.name in fixed:
            value = fixed[shape.name]
            require(
                f"fixed {shape.name}", value, shape.contains(value), f"satisfy {shape}"
            )
        elif shape.integrality:
            raise ValueError(f"{shape.name} of {blueprint.name} is an integer: fix it")


def _check_start(
    blueprint: Blueprint, data: Observations, fixed: Mapping[str, float]
) -> None:
    """Check the data against a support that starts at the fixed loc."""
    loc, unused = fixed["loc"], data.counts == 0
    rule = f"not be below loc = {loc:g}" if loc else "not be negative"
    # A survivor below a threshold is harmless: it contributes nothing.
    require("data", data.upper, (data.upper >= loc) | unused, rule)
    empty = data.bracketed & (data.upper == loc)
    require("data", data.upper, ~empty | unused, f"end an interval above {loc:g}")

    at_start = data.exact & (data.upper == loc) & ~unused
    if not at_start.any():
        return
    if all(shape.name in fixed for shape in blueprint.shapes):
        law = blueprint.law(
            *(np.float64(fixed[shape.name]) for shape in blueprint.shapes)
        )
        if np.isfinite(law.log_density(np.zeros(1))).all():
            return
    raise ValueError(
        f"data has a failure at exactly {loc:g}, at position {np.argmax(at_start)}. "
        f"There the density of {blueprint.name} is zero or can grow without limit, "
        "which makes the likelihood zero or unbounded. If the value is rounded, treat "
        "it as left-censored at the resolution of the data, as in "
        "stats.CensoredData(uncensored=others, left=[resolution])"
    )
