"""Confidence intervals for parameters, quantiles and survival."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._laws.law import Law
from .._likelihood.axes import Transform, transform
from .._likelihood.surface import Maximum
from .._runtime.checks import fraction
from .._typing import (
    Array,
    Real,
)
from ._profile import profile_ends, slopes
from ._wald import coordinate_cov

Intervals = dict[str, tuple[float, float]]


def normal_quantile(confidence_level: float) -> float:
    """Return the z of a two-sided interval."""
    return -special.ndtri((1 - fraction("confidence_level", confidence_level)) / 2)


def _domains(maximum: Maximum) -> dict[str, tuple[float, float]]:
    shapes = {s.name: s.endpoints for s in maximum.surface.model.blueprint.shapes}
    return {**shapes, "loc": (-np.inf, np.inf), "scale": (0, np.inf)}


def _unbounded_scale(domain: tuple[float, float]) -> Transform:
    if np.isinf(domain).all():
        return Transform(lambda v: v, lambda u: u, domain)
    return transform(domain)


def wald_intervals(maximum: Maximum, stderr: dict[str, float], z: float) -> Intervals:
    """Return intervals that are symmetric in the log or logit of a bounded parameter."""
    intervals, params = {}, maximum.params
    for name, error in stderr.items():
        value, domain = params[name], _domains(maximum)[name]
        slope = sum(1 / abs(np.float64(value) - end) for end in domain) or 1.0
        mapping = _unbounded_scale(domain)
        low, high = mapping.backward(
            mapping.forward(value) + z * error * slope * np.array([-1, 1])
        )
        intervals[name] = (float(low), float(high))
    return intervals


def profile_intervals(maximum: Maximum, names: list[str], z: float) -> Intervals:
    """Return likelihood-ratio intervals. One that runs off the search ends at the domain's end."""
    model, domains = maximum.surface.model, _domains(maximum)
    # A shape is traced along its own axis, on which an attainable end is finite.
    solved = ("loc", "scale", model.blueprint.level)
    own = {axis.name: i for i, axis in enumerate(model.axes) if axis.name not in solved}

    def functions(points: Array, which: Array) -> Array:
        values, _ = model.evaluate(points)
        traced = [
            points[..., own[name]]
            if name in own
            else _unbounded_scale(domains[name]).forward(values[name])
            for name in names
        ]
        return np.stack(traced)[which, np.arange(len(which))]

    _, points = profile_ends(maximum, functions, len(names), z)
    closed = np.array([axis.closed for axis in model.axes]).T
    if model.threshold_axis is not None:
        closed[1, model.threshold_axis] = True  # the first failure is a true bound
    intervals = {}
    for k, name in enumerate(names):
        ends = []
        for side, point in enumerate(points[:, k]):
            off = 1.0 * ((point >= model.high) & ~closed[1]) - (
                (point <= model.low) & ~closed[0]
            )
            gradient = slopes(functions, len(names), maximum, point)[k] * (2 * side - 1)
            escapes = np.any(gradient * off > 1e-3 * np.abs(gradient).max())
            ends.append(
                float(
                    domains[name][side] if escapes else model.evaluate(point)[0][name]
                )
            )
        intervals[name] = (ends[0], ends[1])
    return intervals


def quantile_ends(maximum: Maximum, q: Array, z: float, method: str) -> Array:
    model = maximum.surface.model
    if "loc" in model.fixed and model.blueprint.starts_at_zero(model.fixed):
        start = model.fixed["loc"]
        return start + np.exp(
            _ends(maximum, lambda law, q: np.log(law.ppf(q) - start), q, z, method)
        )
    return _ends(maximum, lambda law, q: law.ppf(q), q, z, method)


def survival_ends(
    maximum: Maximum, x: Array, z: float, method: str, origin: float = -np.inf
) -> Array:
    """Return the ends for survival to `x`, given survival to `origin`."""

    def log_hazard(law: Law, x: Array) -> Real:
        hazard = law.cumulative_hazard(x)
        if np.isfinite(origin):
            hazard = hazard - law.cumulative_hazard(np.full(x.shape, origin))
        # Survival is 1 or 0 to the last digit well inside these bounds.
        return np.log(np.clip(hazard, 1e-30, 1e30))

    return np.exp(-np.exp(_ends(maximum, log_hazard, x, z, method)))[::-1]


def _ends(
    maximum: Maximum,
    function: Callable[[Law, Array], Real],
    at: Array,
    z: float,
    method: str,
) -> Array:
    """Return the low and high ends for ``function(law, at)``, on a new first axis."""
    arguments, model = at.ravel(), maximum.surface.model

    def functions(points: Array, which: Array) -> Array:
        return function(
            model.evaluate(points)[1],
            np.broadcast_to(arguments[which, None], points.shape[:-1]),
        )

    count = len(arguments)
    if not count:
        ends = np.empty(0)
    elif method == "profile":
        ends, _ = profile_ends(maximum, functions, count, z)
    else:
        gradients = slopes(functions, count, maximum, maximum.point)
        errors = np.sqrt(
            np.einsum("ki,ij,kj->k", gradients, coordinate_cov(maximum), gradients)
        )
        centre = function(model.evaluate(maximum.point)[1], arguments)
        ends = centre + z * errors * np.array([[-1], [1]])
    return ends.reshape(2, *at.shape)
