"""Ranking families by an information criterion."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .. import distributions
from .._likelihood.observations import observe
from .._runtime.checks import choice
from .._runtime.printing import Printable, table
from .._runtime.storage import stored_as
from .._typing import Array, ContinuousFamily, Lifetimes
from ..distributions._blueprints import check_family
from ._fit import check_not_negative, fit_observations
from ._result import FitResult

_CRITERIA = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}
_FAMILIES = (
    stats.expon,
    stats.weibull_min,
    stats.lomax,
    stats.lognorm,
    distributions.invgauss3,
    distributions.poisson_weibull_min,
    distributions.poisson_weibull_max,
    distributions.poisson_lomax_min,
    distributions.poisson_lomax_max,
    distributions.geometric_weibull_min,
    distributions.geometric_weibull_max,
    distributions.geometric_lomax_min,
    distributions.geometric_lomax_max,
)


@stored_as("Comparison")
@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printable, Sequence[FitResult]):
    """The result of `compare`: a sequence of `FitResult`, best first.

    Attributes
    ----------
    results : tuple of FitResult
    criterion : str
    skipped : dict of str
        Why each family that is missing could not be fitted.

    Examples
    --------
    >>> from scipy import stats
    >>> from lifemix import compare
    >>> ranking = compare([0, 2, 3, 7, 11], [stats.expon, stats.weibull_min])
    >>> len(ranking), list(ranking.skipped)
    (1, ['weibull_min'])
    """

    results: tuple[FitResult, ...]
    criterion: str
    skipped: dict[str, str]

    @property
    def scores(self) -> Array:
        """The criterion of each result."""
        return np.array([getattr(result, self.criterion) for result in self])

    @property
    def weights(self) -> Array:
        """Akaike or Schwarz weights: the support for each result, summing to 1."""
        support = np.exp((self.scores.min(initial=np.inf) - self.scores) / 2)
        return support / support.sum()

    @overload
    def __getitem__(self, index: int) -> FitResult: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[FitResult, ...]: ...
    def __getitem__(self, index: int | slice) -> FitResult | tuple[FitResult, ...]:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[FitResult]:
        return iter(self.results)

    def __str__(self) -> str:
        header = [
            "family",
            "k",
            "log-lik",
            _CRITERIA[self.criterion],
            "delta",
            "weight",
            "at limit",
        ]
        rows = [
            [
                result.family.name,
                len(result.stderr),
                result.loglik,
                score,
                score - self.scores[0],
                weight,
                ", ".join(result.at_limit)
                + ("" if result.converged else " (not converged)"),
            ]
            for result, score, weight in zip(
                self, self.scores, self.weights, strict=True
            )
        ]
        reasons = (f"skipped {name}: {reason}" for name, reason in self.skipped.items())
        return "\n".join([table(header, rows, style=".3f"), *reasons])


def compare(
    data: Lifetimes,
    families: Iterable[ContinuousFamily] | None = None,
    *,
    failed: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    criterion: str = "aicc",
    upper: ArrayLike | None = None,
) -> Comparison:
    """Fit several families to the same data, and rank them.

    Parameters
    ----------
    data, failed, entry, counts, upper
        As in `fit`.
    families : sequence of rv_continuous, optional
        By default the eight compounds, `invgauss3`, and SciPy's Weibull, Lomax,
        lognormal and exponential. One that cannot be fitted is skipped, with its reason.
    criterion : {"aicc", "aic", "bic"}, default "aicc"

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from lifemix import compare
    >>> compare([31, 58, 74, 80, 91, 97, 104, 110, 118])[0].family.name
    'weibull_min'
    """
    choice("criterion", criterion, _CRITERIA)
    observed = observe(data, failed, entry, counts, upper)
    if families is None:
        check_not_negative(observed)
    elif not isinstance(families, Iterable):
        raise TypeError(
            f"families must be a list of families, got {type(families).__name__}"
        )
    candidates = list(_FAMILIES if families is None else families)
    if not candidates:
        raise ValueError("families must not be empty")
    for family in candidates:
        check_family(family)

    results, skipped = [], {}
    for family in candidates:
        try:
            result = fit_observations(family, observed)
        except Exception as error:  # a user's family may fail in any way
            skipped[family.name] = str(error) or type(error).__name__
            continue
        if np.isfinite(getattr(result, criterion)):
            results.append(result)
        else:
            skipped[family.name] = (
                f"AICc needs more than {len(result.stderr) + 1} units; use criterion='aic'"
            )
    results.sort(key=lambda result: getattr(result, criterion))
    return Comparison(tuple(results), criterion, skipped)
