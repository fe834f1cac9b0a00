"""The log-likelihood of observations, for many parameter values at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softplus

from .._laws.law import Law
from .._numerics.blocks import BLOCK, slices
from .._numerics.floats import logistic
from .._typing import Array, Real
from .observations import Observations


@dataclass(frozen=True, eq=False)
class Tally:
    """Distinct values in ascending order, one array per column, with their weights."""

    columns: tuple[Array, ...]
    weights: Array

    @classmethod
    def of(cls, weights: Array, *columns: Array) -> Self:
        order = (
            np.lexsort(columns[::-1]) if len(columns) > 1 else np.argsort(columns[0])
        )
        order = order[weights[order] > 0]
        columns = tuple(column[order] for column in columns)
        new = np.ones(len(order), bool)
        new[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
        starts = np.flatnonzero(new)
        return cls(
            tuple(column[starts] for column in columns),
            np.add.reduceat(weights[order], starts),
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def values(self) -> Array:
        return self.columns[0]

    def weight_from(self, x: Array) -> Array:
        """Return the total weight of the values at or above each `x`."""
        above = np.append(np.cumsum(self.weights[::-1])[::-1], 0)
        return above[np.searchsorted(self.values, x)]

    def binned(self, bins: int) -> "Tally":
        """Merge neighbours into about `bins` means, most finely in the tails."""
        count = len(self)
        if count <= 1.5 * bins:
            return self
        cuts = count * logistic(np.linspace(-1, 1, bins) * np.log(count))
        starts = np.unique(np.concatenate([[0, 1, count - 1], cuts]).astype(int))
        weights = np.add.reduceat(self.weights, starts)
        sums = (np.add.reduceat(self.weights * c, starts) for c in self.columns)
        ends = [0, -1]
        means = tuple(total / weights for total in sums)
        for mean, column in zip(means, self.columns, strict=True):
            mean[ends] = column[ends]  # exactly: a support may end on them
        return Tally(means, weights)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The terms of a log-likelihood, with ties merged."""

    exact: Tally
    survivors: Tally
    entries: Tally
    left: Tally
    intervals: Tally  # upper, then lower bound

    @classmethod
    def of(cls, data: Observations) -> Self:
        lower, bracketed = np.maximum(data.lower, data.entry), data.bracketed

        def tally(rows: Array, *columns: Array) -> Tally:
            return Tally.of(data.counts[rows], *(column[rows] for column in columns))

        return cls(
            tally(data.exact, data.lower),
            tally(data.survived, data.lower),
            tally(np.isfinite(data.entry), data.entry),
            tally(bracketed & np.isinf(lower), data.upper),
            tally(bracketed & np.isfinite(lower), data.upper, lower),
        )

    def __len__(self) -> int:
        return sum(map(len, vars(self).values()))

    def binned(self, bins: int) -> "Likelihood":
        """Return a cheap likelihood of nearly the same form, to search in."""
        return Likelihood(*(tally.binned(bins) for tally in vars(self).values()))

    def failures(self) -> Tally:
        """Return a time for every failure: the middle, if it is only bracketed."""
        upper, lower = self.intervals.columns
        times = [self.exact.values, self.left.values, upper / 2 + lower / 2]
        weights = [self.exact.weights, self.left.weights, self.intervals.weights]
        return Tally.of(np.concatenate(weights), np.concatenate(times))

    def __call__(self, law: Law, count: int) -> Array:
        """Return the log-likelihood of each of `count` laws, held in a column.

        It is -inf wherever it is not finite.
        """
        terms: list[tuple[Tally, float, Callable[..., Real]]] = [
            (self.exact, 1, lambda law, x: law.logpdf(x)),
            (self.survivors, -1, lambda law, x: law.cumulative_hazard(x)),
            (self.entries, 1, lambda law, x: law.cumulative_hazard(x)),
            (self.left, 1, lambda law, x: law.logcdf(x)),
            (self.intervals, 1, _log_probability_between),
        ]
        total = np.zeros(count)
        for rows in slices(count, BLOCK // max(len(tally) for tally, _, _ in terms)):
            index = np.arange(rows.start, rows.stop)[:, None]
            part = law if len(index) == count else law.take(index)
            for tally, sign, term in terms:
                for block in slices(len(tally)):
                    logs = term(part, *(column[block] for column in tally.columns))
                    # Not by BLAS, whose sums depend on its number of threads.
                    total[rows] += sign * (logs * tally.weights[block]).sum(axis=-1)
        return np.where(np.isfinite(total), total, -np.inf)


def _log_probability_between(law: Law, upper: Array, lower: Array) -> Real:
    # F(upper) - F(lower) = F(upper) S(lower) (1 - the ratio of their odds)
    high, low = law.log_odds(upper), law.log_odds(lower)
    return np.log(-np.expm1(low - high)) - softplus(-high) - softplus(low)


def at_risk(failures: Tally, survivors: Tally, entries: Tally) -> Array:
    """Return how many units are under observation at each failure time."""
    times = failures.values
    present = failures.weight_from(times) + survivors.weight_from(times)
    return np.maximum(present - entries.weight_from(times), failures.weights)
