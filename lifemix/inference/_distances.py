"""Anderson and Darling's distance from data to a law, for each kind of record."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from .._laws.law import Law
from .._likelihood.observations import Observations
from .._typing import Array
from ._nonparametric import empirical_survival

Distance: TypeAlias = Callable[[Observations, Law], float]

_NODES = 1024  # of the integral over the log-odds, which reaches
_BEYOND = 5.0  # this far past those of one unit


def distance_for(data: Observations) -> Distance:
    """Return the distance that suits `data`, and so its resamples."""
    if data.counts[data.bracketed].any() or np.isfinite(data.until).any():
        return _of_intervals
    return _to_kaplan_meier


def _to_kaplan_meier(data: Observations, law: Law) -> float:
    """Integrate n (Kaplan-Meier - F)**2 / (F S) over F, while units are observed."""
    steps, used = empirical_survival(data), data.informative
    last = data.time[used].max() if steps.survival[-1] else np.inf
    knots = np.concatenate([[data.entry[used].min()], steps.times, [last]])
    hazard = law.cumulative_hazard(knots)
    hazard = np.maximum(hazard - hazard[0], 1e-300)
    failed, survival = -np.expm1(-hazard), np.append(1, steps.survival)
    pieces = (
        (1 - survival) ** 2 * np.diff(np.log(failed))
        + np.where(survival > 0, survival**2 * np.diff(hazard), 0)
        - np.diff(failed)
    )
    return float(data.effective_size * pieces.sum())


def _of_intervals(data: Observations, law: Law) -> float:
    """Return the same integral, with each unit spread over its interval by the fit.

    A unit's scale is its own chance of failure, between its entry and its truncation.
    There, if the fit is right, the units add up to a uniform law.
    """
    low = _chance_by(data.lower, data, law)
    high = np.where(data.survived, 1, _chance_by(data.upper, data, law))
    size, shares = data.counts.sum(), data.counts / data.counts.sum()
    reach = np.log(size) + _BEYOND
    log_odds, step = np.linspace(-reach, reach, _NODES, retstep=True)
    nodes = special.expit(log_odds)

    def from_node(first: Array, weights: Array) -> Array:
        return np.cumsum(np.bincount(first, weights, _NODES + 1))[:-1]

    first, stop = np.searchsorted(nodes, low), np.searchsorted(nodes, high)
    slopes = np.where(stop > first, shares / (high - low), 0)
    rising, offsets = (
        from_node(first, weights) - from_node(stop, weights)
        for weights in (slopes, slopes * low)
    )
    curve = from_node(stop, shares) + nodes * rising - offsets
    return float(size * step * np.sum((curve - nodes) ** 2))


def _chance_by(age: Array, data: Observations, law: Law) -> Array:
    """Return each unit's chance of failing by `age`, given its entry and truncation."""
    spent = law.cumulative_hazard(data.entry)

    def unconditional(end: Array) -> Array:
        return -np.expm1(-np.fmax(law.cumulative_hazard(end) - spent, 0))

    seen = np.where(np.isinf(data.until), 1, unconditional(data.until))
    return np.fmin(unconditional(age) / seen, 1)
