"""Tests of the samplers against the cdf and against each other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._adapters.reading import single_law
from .._laws.bulk import evaluate
from .._runtime.checks import MAX_VALUES, float_array, fraction, generator, whole
from .._runtime.printing import Printable, table
from .._runtime.storage import stored_as
from .._typing import (
    Array,
    Distribution,
    Seed,
)
from ._composition import CompositionSampler
from ._inversion import InversionSampler
from ._rejection import RejectionSampler
from ._sampler import NotApplicableError


@stored_as("SamplerValidation")
@dataclass(frozen=True, repr=False, eq=False)
class SamplerValidation(Printable):
    """The result of `validate_samplers`. Its dicts are keyed by the sampler's name.

    Attributes
    ----------
    dist : distribution
    samples : dict of ndarray
    statistics, pvalues : dict of float
        Kolmogorov-Smirnov tests against the cdf.
    composition_statistics, composition_pvalues : dict of float
        Two-sample tests against composition, if it applies.
    acceptance_rate, acceptance_probability : float or None
        Observed and expected, for rejection.
    skipped : dict of str
        Why each missing sampler was left out.
    alpha : float

    Examples
    --------
    >>> from lifemix import invgauss3, validate_samplers
    >>> list(validate_samplers(invgauss3(2), 1000, rng=0).skipped)
    ['composition', 'rejection']
    """

    dist: Distribution
    samples: dict[str, Array]
    statistics: dict[str, float]
    pvalues: dict[str, float]
    composition_statistics: dict[str, float]
    composition_pvalues: dict[str, float]
    acceptance_rate: float | None
    acceptance_probability: float | None
    skipped: dict[str, str]
    alpha: float

    @property
    def passed(self) -> bool:
        """Whether no test rejects, with `alpha` shared equally among the tests."""
        pvalues = [*self.pvalues.values(), *self.composition_pvalues.values()]
        return min(pvalues) >= self.alpha / len(pvalues)

    def __str__(self) -> str:
        columns = (
            self.statistics,
            self.pvalues,
            self.composition_statistics,
            self.composition_pvalues,
        )
        header = ["sampler", "KS to cdf", "p-value", "KS to composition", "p-value"]
        rows = [[name, *(c.get(name) for c in columns)] for name in self.samples]
        lines = [table(header, rows, style=".3g")]
        if self.acceptance_rate is not None:
            lines.append(
                f"rejection acceptance rate {self.acceptance_rate:.4g}, expected "
                f"{self.acceptance_probability:.4g}"
            )
        lines += [f"{name} left out: {reason}" for name, reason in self.skipped.items()]
        verdict = "passed" if self.passed else "FAILED"
        size = len(self.samples["inversion"])
        return "\n".join(
            [*lines, f"{verdict} at alpha = {self.alpha:g}, on {size:,} draws each"]
        )


def validate_samplers(
    dist: Distribution,
    size: int = 100_000,
    *,
    alpha: float = 0.001,
    rng: Seed = None,
    others: Mapping[str, Callable[[np.random.Generator, int], Any]] | None = None,
    max_draws: float = 1e9,
) -> SamplerValidation:
    """Test each sampler that applies against the cdf, and against composition.

    Parameters
    ----------
    dist : distribution
        Any continuous distribution, with scalar parameters.
    size : int, default 100_000
        Draws from each sampler.
    alpha : float, default 0.001
        The most that the chance of a false alarm may be, over all the tests.
    rng : Generator or seed, optional
        Passed to ``numpy.random.default_rng``.
    others : dict, optional
        Samplers of your own to test too, by name. Each is called as ``f(rng, size)``.
    max_draws : float, default 1e9
        A sampler that would need more draws than this is left out.

    Returns
    -------
    SamplerValidation

    Examples
    --------
    >>> from lifemix import poisson_weibull_max, validate_samplers
    >>> validation = validate_samplers(poisson_weibull_max(2, 1.5), rng=0)
    >>> list(validation.pvalues), validation.passed
    (['inversion', 'composition', 'rejection'], True)
    """
    law = single_law(dist)
    size, alpha = whole("size", size, 2, MAX_VALUES), fraction("alpha", alpha)
    rng = generator(rng)
    samples = {"inversion": InversionSampler(dist, rng=rng).rvs(size)}
    skipped: dict[str, str] = {}
    rate = probability = None
    for name, kind in (
        ("composition", CompositionSampler),
        ("rejection", RejectionSampler),
    ):
        try:
            sampler = kind(dist, rng=rng, max_draws=max_draws)
        except NotApplicableError:
            skipped[name] = "it does not apply to this distribution"
            continue
        if size * sampler._draws_per_row > max_draws:
            skipped[name] = f"it would need more than {max_draws:.3g} draws"
            continue
        samples[name] = sampler.rvs(size)
        if isinstance(sampler, RejectionSampler):
            rate, probability = (
                sampler.acceptance_rate,
                float(sampler.acceptance_probability),
            )
    for name, function in (others or {}).items():
        if name in samples or name in skipped:
            raise ValueError(f"others must not reuse the name {name!r}")
        samples[name] = float_array(f"others[{name!r}]", function(rng, size)).ravel()

    to_cdf = _tests(samples, lambda x: evaluate(law, "cdf", x))
    rivals = {name: x for name, x in samples.items() if name != "composition"}
    to_witness = (
        _tests(rivals, samples["composition"]) if "composition" in samples else ({}, {})
    )
    return SamplerValidation(
        dist, samples, *to_cdf, *to_witness, rate, probability, skipped, alpha
    )


def _tests(
    samples: Mapping[str, Array], reference: Any
) -> tuple[dict[str, float], dict[str, float]]:
    """Return statistics and p-values. A sample that holds a NaN fails outright."""
    statistics, pvalues = dict.fromkeys(samples, 1.0), dict.fromkeys(samples, 0.0)
    for name, sample in samples.items():
        if len(sample) and not np.isnan(sample).any():
            # SciPy's exact two-sample method gives up, with a warning, on close samples.
            test = stats.kstest(
                sample, reference, method="auto" if callable(reference) else "asymp"
            )
            statistics[name], pvalues[name] = float(test.statistic), float(test.pvalue)
    return statistics, pvalues
