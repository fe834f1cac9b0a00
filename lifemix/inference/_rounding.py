"""Reading ages that were rounded as the intervals that they stand for."""

from dataclasses import replace

import numpy as np

from .._likelihood.observations import Observations
from .._likelihood.tally import Tally
from .._typing import Array

# Ties that add less to the Anderson-Darling statistic move a 5% test by half a point.
_NEGLIGIBLE = 0.02
_FINEST_SPLIT = 100  # of the least gap, in which a common step is sought
_ON_STEP = 1e-3
# A gap between ties in which this many failures are missing holds no recordable age.
_MISSING = 8


def is_rounded(data: Observations) -> bool:
    """Tell whether the exact failures are tied enough to disturb a test of fit."""
    failures = _failures(data)
    if len(failures) < 2:
        return False
    ties, total = failures.weights, failures.weights.sum()
    failed = (np.cumsum(ties) - ties / 2) / total
    # What a step of that height adds to the statistic, beyond a smooth rise.
    excess = (ties**3 - ties) / (12 * total**2 * failed * (1 - failed))
    return bool(excess.sum() > _NEGLIGIBLE)


def unrounded(data: Observations, above: float, start: float) -> Observations:
    """Return `data` with each exact failure as an interval, a share `above` it.

    That share is 0 for ages rounded up, 1/2 to the nearest and 1 down. `start` is an age
    that no failure can be recorded at, or -inf.
    """
    ages = _failures(data).values
    before, after = _steps(_failures(data))
    lows, highs = ages - (1 - above) * before, ages + above * after
    if ages[0] - before[0] <= start + _ON_STEP * before[0]:
        lows[0] = min(start, lows[0])  # what rounds to nothing is written as one step

    cell = np.minimum(np.searchsorted(highs, data.lower), len(ages) - 1)
    own = np.minimum(np.searchsorted(ages, data.lower), len(ages) - 1)
    cell = np.where(ages[own] == data.lower, own, cell)
    within = (lows[cell] < data.lower) | (ages[cell] == data.lower)
    within &= (data.lower <= highs[cell]) & ~data.bracketed
    # As in a life table, a survivor outlives the failures that are recorded at its age.
    lower = np.where(within, np.where(data.exact, lows[cell], highs[cell]), data.lower)
    upper = np.where(within & data.exact, highs[cell], data.upper)
    last = within & (cell == len(ages) - 1)
    if (last & data.survived).any() and data.time.max() <= highs[-1]:
        # The study ended somewhere in this interval, so only its start is sure.
        lower, upper = np.where(last, lows[-1], lower), np.where(last, np.inf, upper)
    return _within_windows(data, lower, upper)


class Shift:
    """Moves the bounds in any data from one reading of rounded ages to another."""

    def __init__(self, source: Observations, target: Observations) -> None:
        rows = source.bracketed & target.bracketed
        old, new = (np.append(d.lower[rows], d.upper[rows]) for d in (source, target))
        finite = np.isfinite(old) & np.isfinite(new)
        self._bounds, first = np.unique(old[finite], return_index=True)
        self._moves = (new - old)[finite][first]

    def __call__(self, data: Observations) -> Observations:
        if not self._moves.any():
            return data
        lower, upper = (
            bound + np.interp(bound, self._bounds, self._moves)
            for bound in (data.lower, data.upper)
        )
        return _within_windows(data, lower, upper)


def _within_windows(data: Observations, lower: Array, upper: Array) -> Observations:
    """Return `data` with these bounds, but no survival before entry or failure unseen."""
    survived = np.isinf(upper)
    return replace(
        data,
        lower=np.where(survived, np.maximum(lower, data.entry), lower),
        upper=np.where(survived, upper, np.minimum(upper, data.until)),
    )


def _failures(data: Observations) -> Tally:
    return Tally.of(data.counts[data.exact], data.upper[data.exact])


def _steps(failures: Tally) -> tuple[Array, Array]:
    """Return the distance from each age to the last and the next that can be recorded."""
    gaps, ties = np.diff(failures.values), failures.weights
    step = _common_step(gaps)
    repeats = np.minimum(ties[1:], ties[:-1]) - 1
    empty = gaps / step - 1 if step else np.inf
    direct = (repeats > 0) & (repeats * empty >= _MISSING)
    inner = np.where(direct, gaps, step)
    before, after = np.append(step, inner), np.append(inner, step)
    # On an uneven scale, an age with one known neighbour has a like step on its other side.
    room = np.concatenate([[np.inf], gaps, [np.inf]])
    known_before, known_after = np.append(False, direct), np.append(direct, False)
    return (
        np.where(known_after & ~known_before, np.minimum(after, room[:-1]), before),
        np.where(known_before & ~known_after, np.minimum(before, room[1:]), after),
    )


def _common_step(gaps: Array) -> float:
    """Return the longest step of which all `gaps` are multiples, or 0."""
    for split in range(1, _FINEST_SPLIT + 1):
        multiples = gaps / (gaps.min() / split)
        if (np.abs(multiples - np.round(multiples)) < _ON_STEP).all():
            return float(gaps.min() / split)
    return 0.0
