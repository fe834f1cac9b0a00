"""Running a study again, on lifetimes drawn from the fit."""

import numpy as np

from .._laws.law import Law
from .._likelihood.likelihood import Tally
from .._likelihood.observations import Observations
from .._typing import Array
from ._inspections import inspected_once, inspections
from ._nonparametric import product_limit


class Resampler:
    """Draws data with the entries, truncation, censoring and inspections of `data`.

    It is the conditional bootstrap of Davison and Hinkley: a survivor keeps its
    censoring time, and a unit that failed gets a later one. Survivors stay in their
    groups, so the work goes by the number of failures.
    """

    def __init__(self, data: Observations, law: Law) -> None:
        used = data.counts > 0
        survivors = np.flatnonzero(data.survived & used)
        failed = np.flatnonzero(~data.survived & used)
        failed = np.repeat(failed, data.counts[failed].astype(int))
        rows = np.concatenate([survivors, failed])
        self.law, self.rows, self._failures = law, len(rows), len(failed)
        self._entry, self._until = data.entry[rows], data.until[rows]
        self._counts = np.append(data.counts[survivors], np.ones(len(failed))).astype(
            int
        )
        self._spent = law.cumulative_hazard(self._entry)
        truncated = np.isfinite(self._until)
        self._seen = np.where(truncated, self._chance(self._until), 1)
        self._kept = data.time[survivors]
        self._censoring = _Censoring(data, data.time[failed])
        self._inspections = inspections(data, law)
        # If some units never fail, no study waits for them all.
        never = np.isfinite(law.ceiling()) & ~truncated
        self._last = np.where(never, data.time[used].max(), self._until)
        self._type_two = bool(
            len(survivors)
            and self._inspections is None
            and not (truncated.any() or np.isfinite(law.ceiling()))
            and len(np.unique(self._entry)) == 1
            and (self._kept == data.time[failed].max()).all()
        )

    def _chance(self, end: Array) -> Array:
        """Return each row's chance of failing between its entry and `end`."""
        hazard = self.law.cumulative_hazard(end) - self._spent
        return -np.expm1(-np.fmax(hazard, 0))

    def __call__(self, rng: np.random.Generator) -> Observations:
        if self._type_two:
            return self._stop_at_a_failure(rng)
        end = np.minimum(np.append(self._kept, self._censoring(rng)), self._last)
        chance = self._chance(end)
        failures = rng.binomial(self._counts, np.fmin(chance / self._seen, 1))
        row = np.repeat(np.arange(self.rows), failures)
        hazard = -np.log1p(-chance[row] * (1 - rng.random(len(row))))
        life = self.law.inverse_cumulative_hazard(self._spent[row] + hazard)
        lower = upper = np.clip(life, self._entry[row], end[row])
        if self._inspections is not None:
            lower, upper = self._inspections(lower, rng)
            upper = np.minimum(upper, end[row])
        left = np.flatnonzero(failures < self._counts)
        rows = np.append(row, left)
        return Observations(
            np.append(lower, end[left]),
            np.append(upper, np.full(len(left), np.inf)),
            self._entry[rows],
            np.append(np.ones(len(row)), (self._counts - failures)[left]),
            self._until[rows],
        )

    def _stop_at_a_failure(self, rng: np.random.Generator) -> Observations:
        units, failures = self._counts.sum(), self._failures
        gaps = rng.standard_exponential(failures) / (units - np.arange(failures))
        life = self.law.inverse_cumulative_hazard(self._spent[0] + np.cumsum(gaps))
        life = np.maximum(life, self._entry[0])
        return Observations(
            np.append(life, life[-1]),
            np.append(life, np.inf),
            np.full(failures + 1, self._entry[0]),
            np.append(np.ones(failures), units - failures),
        )


class _Censoring:
    """Draws censoring times past `ages`, from the product-limit estimate of their law."""

    def __init__(self, data: Observations, ages: Array) -> None:
        def tally(rows: Array, column: Array) -> Tally:
            return Tally.of(data.counts[rows], column[rows])

        survived = data.survived
        # A unit that fails at a censoring time was never at risk of being censored then.
        gone = np.nextafter(data.upper, -np.inf)
        exposed = data.entry < data.time
        steps = product_limit(
            tally(survived & exposed, data.lower),
            tally(~survived & exposed, gone),
            tally(np.isfinite(data.entry) & exposed, data.entry),
        )
        # Capped, so that a step to 0 does not hide the steps that later entrants meet.
        jumps = np.minimum(-np.log1p(-steps.events / steps.at_risk), 50)
        self._hazards, self._times = np.cumsum(jumps), np.append(steps.times, np.inf)
        self._spent = np.append(0, self._hazards)[np.searchsorted(steps.times, ages)]
        # Those who were inspected only once had no later chance to be seen.
        self._only = ages if inspected_once(data) else None

    def __call__(self, rng: np.random.Generator) -> Array:
        if self._only is not None:
            return self._only
        reached = self._spent + rng.standard_exponential(len(self._spent))
        return self._times[np.searchsorted(self._hazards, reached)]
