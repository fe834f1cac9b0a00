"""A rough description of the data, from which a search takes its bearings."""

import numpy as np

from .._numerics.floats import log_expm1
from .likelihood import Likelihood, at_risk


class Landmarks:
    """Typical and extreme times, and the empirical log-odds of failure by each."""

    def __init__(self, likelihood: Likelihood) -> None:
        failures = likelihood.failures()
        self._times, self._failed = failures.values, failures.weights.cumsum()
        risk = at_risk(failures, likelihood.survivors, likelihood.entries)
        steps = failures.weights / risk
        self._hazards = steps.cumsum() - steps / 2  # Nelson-Aalen, at mid-step

        ends = (likelihood.exact, likelihood.left, likelihood.intervals)
        # The support must begin before `first` and end after `last`.
        self.first = min(tally.values[0] for tally in ends if len(tally))
        self.last_failure = self._times[-1]
        self.last = max([self.last_failure, *likelihood.survivors.values[-1:]])
        self.range = self.last - self._times[0] or abs(self.last) or 1.0
        self.middle = max(self.failed_by(0.5), self.first)
        self.left_truncated = len(likelihood.entries) > 0
        self.right_truncated = likelihood.right_truncated

    def failed_by(self, share: float) -> float:
        """Return the time by which a `share` of the failures had occurred."""
        return self._times[self._failed.searchsorted(share * self._failed[-1])]

    def log_odds(self, time: float) -> float:
        return float(log_expm1(np.interp(time, self._times, self._hazards)))
