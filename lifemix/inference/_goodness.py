"""Goodness of fit, for data as they were recorded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from .._adapters.reading import continuous_law
from .._laws.law import Law
from .._likelihood.observations import Observations
from .._likelihood.search import maximise_many
from .._likelihood.surface import Maximum
from .._runtime.printing import Printable, table
from .._runtime.storage import stored_as
from .._typing import Array
from ..distributions._blueprints import blueprint
from ._bootstrap import Effort, bootstrap, check_resamplable
from ._estimate import Estimate
from ._nonparametric import empirical_survival
from ._quantities import earliest_age
from ._rounding import is_rounded, unrounded

# Shares of a step above a recorded age: rounded to the nearest, up or down. The others
# must fit better by this much, in log-likelihood, to be preferred to the first.
_ROUNDINGS = (0.5, 0.0, 1.0)
_HANDICAPS = (0.0, 0.5, 0.5)
_NODES = 1024  # of the integral over the log-odds, which reaches
_BEYOND = 5.0  # this far past those of one unit
_SAME = 1e-6  # relative: a resample that repeats the data is as far from its fit


@stored_as("GoodnessOfFit")
@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Printable):
    """The result of `FitResult.goodness_of_fit`.

    Attributes
    ----------
    statistic : float
        The Anderson-Darling distance from the data's own curve to the fit.
    pvalue : float
        The share of resamples, counting the data as one, at least as far from their fits.
    null_distribution : ndarray
        The statistic of each resample.

    Examples
    --------
    >>> from scipy import stats
    >>> from lifemix import fit
    >>> result = fit(stats.expon, [9.1, 9.6, 9.9, 10.0, 10.3, 10.8])
    >>> result.goodness_of_fit(n_resamples=99, rng=0).pvalue
    0.01
    """

    statistic: float
    pvalue: float
    null_distribution: Array

    def __str__(self) -> str:
        row = [self.statistic, self.pvalue, len(self.null_distribution)]
        return table(["Anderson-Darling", "p-value", "resamples"], [row], style=".4g")


def goodness_of_fit(fit: Estimate, effort: Effort) -> GoodnessOfFit:
    if not fit._failures:
        raise ValueError("data has no failures, so there is no fit to test")
    check_resamplable(fit, effort)
    with np.errstate(all="ignore"):
        if is_rounded(fit.data):
            fit = _fit_to_intervals(fit)
        _check_freedom(fit)
        data = fit.data
        exact = not (data.counts[data.bracketed].any() or np.isfinite(data.until).any())
        distance = _distance_to_kaplan_meier if exact else _distance_of_intervals
        statistic = distance(data, continuous_law(fit.dist))
    null = bootstrap(fit, partial(_refitted, distance), 1, effort)[:, 0]
    as_far = int(np.sum(null >= statistic * (1 - _SAME)))
    return GoodnessOfFit(statistic, (1 + as_far) / (1 + len(null)), null)


def _refitted(
    distance: Callable[[Observations, Law], float], data: Observations, maximum: Maximum
) -> list[float]:
    return [distance(data, maximum.law)]


def _fit_to_intervals(fit: Estimate) -> Estimate:
    """Return the fit to the intervals that rounded ages most likely stand for."""
    plan, fixed = blueprint(fit.family), fit.fixed
    start = earliest_age(plan, fixed)
    readings = [unrounded(fit.data, above, start) for above in _ROUNDINGS]
    maxima = maximise_many(plan, readings, fixed)
    scores = [
        -np.inf if maximum is None else maximum.loglik - handicap
        for maximum, handicap in zip(maxima, _HANDICAPS, strict=True)
    ]
    best = int(np.argmax(scores))
    if (maximum := maxima[best]) is None:
        raise _nothing_to_test(fit)
    return replace(fit, params=maximum.params, data=readings[best], method="mle")


def _check_freedom(fit: Estimate) -> None:
    """Refuse grouped data that the family can always match."""
    data, used = fit.data, fit.data.counts > 0
    if data.counts[data.exact].any():
        return
    ages = np.unique(np.append(data.lower[used], data.upper[used]))
    # Bounds that every law of the family agrees on say nothing.
    start = earliest_age(blueprint(fit.family), fit.fixed)
    ages = ages[(ages > max(start, data.entry[used].min())) & (ages < data.until.max())]
    if len(ages) <= len(fit.stderr) and data.counts[data.survived].any():
        raise _nothing_to_test(fit)


def _nothing_to_test(fit: Estimate) -> ValueError:
    return ValueError(
        "data has too few distinct ages to test a fit: there must be more than the "
        f"{len(fit.stderr)} free parameters of {fit.family.name}"
    )


def _distance_to_kaplan_meier(data: Observations, law: Law) -> float:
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


def _distance_of_intervals(data: Observations, law: Law) -> float:
    """Return the same integral, with each unit spread over its interval by the fit.

    A unit's scale is its own chance of failure, between its entry and its truncation.
    There, if the fit is right, the units add up to a uniform law.
    """
    spent = law.cumulative_hazard(data.entry)

    def chance(age: Array) -> Array:
        return -np.expm1(-np.fmax(law.cumulative_hazard(age) - spent, 0))

    seen = np.where(np.isinf(data.until), 1, chance(data.until))
    low = np.fmin(chance(data.lower) / seen, 1)
    high = np.where(data.survived, 1, np.fmin(chance(data.upper) / seen, 1))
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
