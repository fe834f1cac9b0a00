"""Kolmogorov-Smirnov tests that allow for infinite draws, and for ties from rounding."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import stats

from .._laws.bulk import evaluate
from .._laws.law import Law
from .._numerics.floats import quietly
from .._typing import Array

Tests = tuple[dict[str, float], dict[str, float]]  # statistics and p-values, by name


@quietly
def against_cdf(samples: Mapping[str, Array], law: Law) -> Tests:
    """Test each sample against the law."""

    def test(sample: Array) -> tuple[float, float]:
        x, counts = np.unique(sample, return_counts=True)
        least = evaluate(law, "cdf", x)
        most = least.copy()
        # A value that repeats stands for all that rounds to it; so does an infinite one.
        if (coarse := (counts > 1) | np.isinf(x)).any():
            least[coarse] = evaluate(law, "cdf", np.nextafter(x[coarse], -np.inf))
            most[coarse] = evaluate(law, "cdf", np.nextafter(x[coarse], np.inf))
            most[x == np.inf] = 1
        through = np.cumsum(counts) / len(sample)
        before = through - counts / len(sample)
        distance = np.maximum(through - most, least - before).max(initial=0)
        return distance, stats.kstwo.sf(distance, len(sample))

    return _each(samples, test)


@quietly
def against_sample(samples: Mapping[str, Array], reference: Array, law: Law) -> Tests:
    """Test each sample against a `reference` sample of the law."""
    # Some samplers keep off the threshold by one float, and some do not.
    inside = np.nextafter(law.support()[0], np.inf)
    reference = np.maximum(reference, inside)

    def test(sample: Array) -> tuple[float, float]:
        if not _is_whole(reference):
            return np.nan, np.nan
        # SciPy's exact method gives up, with a warning, on close samples.
        result = stats.ks_2samp(np.maximum(sample, inside), reference, method="asymp")
        return result.statistic, result.pvalue

    return _each(samples, test)


def _each(
    samples: Mapping[str, Array], test: Callable[[Array], tuple[float, float]]
) -> Tests:
    """Apply `test`. A sample or a result that holds a NaN fails outright."""
    statistics, pvalues = dict.fromkeys(samples, 1.0), dict.fromkeys(samples, 0.0)
    for name, sample in samples.items():
        if _is_whole(sample) and not np.isnan(result := test(sample)).any():
            statistics[name], pvalues[name] = map(float, result)
    return statistics, pvalues


def _is_whole(sample: Array) -> bool:
    return len(sample) > 0 and not np.isnan(sample).any()
