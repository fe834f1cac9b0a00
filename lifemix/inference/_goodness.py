"""Goodness of fit, for data as they were recorded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._adapters.reading import continuous_law
from .._likelihood.maximum import Maximum
from .._likelihood.observations import Observations
from .._runtime.printing import Printable, table
from .._runtime.storage import stored_as
from .._typing import Array
from ..distributions._blueprints import blueprint
from ._bootstrap import Effort, Refitter, bootstrap, check_resamplable
from ._distances import Distance, distance_for
from ._estimate import Estimate
from ._quantities import earliest_age
from ._rounding import Shift, is_rounded, unrounded

# Shares of a step above a recorded age: rounded to the nearest, up or down.
_ROUNDINGS = (0.5, 0.0, 1.0)
_PREFERENCE = 0.5  # for the first of those, in log-likelihood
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
    shifts: list[Shift] = []
    with np.errstate(all="ignore"):
        if is_rounded(fit.data):
            fit, shifts = _fit_to_intervals(fit)
        _check_freedom(fit)
        distance = distance_for(fit.data)
        statistic = distance(fit.data, continuous_law(fit.dist))
    refit = Refitter(fit.family, fit.fixed, fit.method)
    null = bootstrap(fit, partial(_distances, refit, distance, shifts), 1, effort)[:, 0]
    as_far = int(np.sum(null >= statistic * (1 - _SAME)))
    return GoodnessOfFit(statistic, (1 + as_far) / (1 + len(null)), null)


def _distances(
    refit: Refitter,
    distance: Distance,
    shifts: list[Shift],
    resamples: list[Observations],
) -> Array:
    """Return each resample's distance to its fit, under its own likeliest rounding."""
    readings = [list(map(shift, resamples)) for shift in shifts] or [resamples]
    distances = np.full((len(resamples), 1), np.nan)
    for row, maxima in enumerate(zip(*map(refit, readings), strict=True)):
        best = _likeliest(maxima)
        if maximum := maxima[best]:
            distances[row] = distance(readings[best][row], maximum.law)
    return distances


def _likeliest(maxima: Sequence[Maximum | None]) -> int:
    heights = np.array([maximum.loglik if maximum else -np.inf for maximum in maxima])
    heights[0] += _PREFERENCE
    return int(heights.argmax())


def _fit_to_intervals(fit: Estimate) -> tuple[Estimate, list[Shift]]:
    """Return the fit to the intervals that rounded ages most likely stand for.

    Also return what turns its intervals into those of each way of rounding.
    """
    start = earliest_age(blueprint(fit.family), fit.fixed)
    # A free location makes up for any way of rounding.
    roundings = _ROUNDINGS if "loc" in fit.fixed else _ROUNDINGS[:1]
    readings = [unrounded(fit.data, above, start) for above in roundings]
    maxima = Refitter(fit.family, fit.fixed)(readings)
    best = _likeliest(maxima)
    if (maximum := maxima[best]) is None:
        raise _nothing_to_test(fit)
    refitted = replace(fit, params=maximum.params, data=readings[best], method="mle")
    return refitted, [Shift(readings[best], reading) for reading in readings]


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
