"""The Kaplan-Meier and Turnbull estimates of survival, under left truncation."""

from dataclasses import dataclass

import numpy as np

from .._likelihood.likelihood import Likelihood, Tally, at_risk
from .._likelihood.observations import Observations
from .._typing import (
    Array,
)

_MAX_SWEEPS = 20_000
_SETTLED = 1e-9  # the change in any probability over one sweep


@dataclass(frozen=True)
class Staircase:
    """Survival that falls to `survival` somewhere between `starts` and `times`.

    The two are equal for exact failures. It is conditional on reaching the first entry.
    """

    starts: Array
    times: Array
    survival: Array
    at_risk: Array
    events: Array


def product_limit(failures: Tally, survivors: Tally, entries: Tally) -> Staircase:
    risk = at_risk(failures, survivors, entries)
    survival = np.cumprod(1 - failures.weights / risk)
    return Staircase(failures.values, failures.values, survival, risk, failures.weights)


def empirical_survival(data: Observations) -> Staircase:
    """Return Kaplan and Meier's estimate or, if any failure is bracketed, Turnbull's."""
    terms = Likelihood.of(data)
    if len(terms.left) or len(terms.intervals):
        return _turnbull(data)
    return product_limit(terms.exact, terms.survivors, terms.entries)


def _turnbull(data: Observations) -> Staircase:
    """Alternate between sharing each unit among its possible times, and product-limit."""
    used = data.counts > 0
    lower = np.where(
        data.exact,
        np.nextafter(data.lower, -np.inf),
        np.maximum(data.lower, data.entry),
    )
    entry = np.minimum(data.entry, lower)[used]
    lower, upper, counts = lower[used], data.upper[used], data.counts[used]
    # Mass can sit only where a lower bound is followed directly by an upper bound or,
    # as Frydman showed, by an entry.
    times = np.unique(np.concatenate([upper, entry[np.isfinite(entry)]]))
    bounds = np.unique(lower)
    times = times[times > bounds[0]]
    starts = bounds[np.searchsorted(bounds, times) - 1]
    innermost = np.append(True, starts[1:] >= times[:-1])
    starts, times = starts[innermost], times[innermost]

    first, stop = (
        np.searchsorted(times, bound, side="right") for bound in (lower, upper)
    )
    not_entered = Tally.of(counts, entry).weight_from(times)
    rate = 1 / np.arange(len(times), 0, -1)
    survival = np.cumprod(1 - rate)
    for _ in range(_MAX_SWEEPS):
        # Floored, so that a late entrant still has somewhere to fail.
        before = np.append(1, np.cumprod(np.maximum(1 - rate[:-1], 1e-9)))
        mass = before * rate
        beyond = np.append(np.cumsum(mass[::-1])[::-1], 0)
        share = counts / np.maximum(beyond[first] - beyond[stop], 1e-300)
        flow = np.bincount(first, share, len(beyond)) - np.bincount(
            stop, share, len(beyond)
        )
        events = mass * np.maximum(np.cumsum(flow)[:-1], 0)
        risk = np.maximum(np.cumsum(events[::-1])[::-1] - not_entered, events)
        rate = np.where(risk > 0, events / np.where(risk > 0, risk, 1), 0)
        previous, survival = survival, np.cumprod(1 - rate)
        if np.abs(survival - previous).max() < _SETTLED:
            break
    shown = np.isfinite(times) & (events > 1e-4)
    return Staircase(
        starts[shown], times[shown], survival[shown], risk[shown], events[shown]
    )
