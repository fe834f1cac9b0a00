"""Goodness of fit, under right censoring and left truncation."""

from dataclasses import dataclass

import numpy as np

from .._laws.law import Law
from .._likelihood.likelihood import Likelihood
from .._likelihood.surface import Maximum
from .._runtime.printing import Printable, table
from .._runtime.storage import stored_as
from .._typing import (
    Array,
)
from ._nonparametric import product_limit


@stored_as("GoodnessOfFit")
@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Printable):
    """The result of `FitResult.goodness_of_fit`.

    Attributes
    ----------
    statistic : float
        The Anderson-Darling distance from the Kaplan-Meier curve to the fit.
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


def anderson_darling(terms: Likelihood, law: Law) -> float:
    """Integrate n (Kaplan-Meier - F)**2 / (F S) over F, while units are observed."""
    steps = product_limit(terms.exact, terms.survivors, terms.entries)
    size = terms.exact.weights.sum() + terms.survivors.weights.sum()
    all_late = terms.entries.weights.sum() == size
    start = terms.entries.values[0] if all_late else -np.inf
    last = max(steps.times[-1], terms.survivors.values.max(initial=-np.inf))
    knots = np.concatenate(
        [[start], steps.times, [last if steps.survival[-1] else np.inf]]
    )
    hazard = law.cumulative_hazard(knots)
    hazard = np.maximum(hazard - hazard[0], 1e-300)
    failed, survival = -np.expm1(-hazard), np.append(1, steps.survival)
    pieces = (
        (1 - survival) ** 2 * np.diff(np.log(failed))
        + np.where(survival > 0, survival**2 * np.diff(hazard), 0)
        - np.diff(failed)
    )
    return float(size * pieces.sum())


def refitted_distance(maximum: Maximum) -> list[float]:
    return [anderson_darling(maximum.surface.likelihood, maximum.law)]
