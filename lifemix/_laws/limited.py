"""A population in which only some units can fail."""

import numpy as np
from scipy.special import softplus

from .._numerics.floats import logistic, trusted
from .._typing import Random, Real
from .law import Law

# Nearer the ceiling than this share of the odds, only the exact kernel decides the side.
_NEAR_CEILING = 1e-3


class Limited(Law):
    """F = p F0. A share p, of log-odds `liable`, has the law `life`; the rest never fail.

    The odds of survival are those of `life` over p, plus (1 - p) / p.
    """

    def __init__(self, life: Law, liable: Real) -> None:
        self.life, self.liable = life, liable
        self._share, self._log_share = logistic(liable), -softplus(-liable)
        self._floor = np.exp(-liable)  # of the odds of survival

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self.life.cost + 5

    def support(self) -> tuple[Real, Real]:
        lower, upper = self.life.support()
        return lower, np.where(self.liable < np.inf, np.inf, upper)[()]

    def tail_indices(self) -> tuple[Real, Real]:
        return self.life.tail_indices()

    def ceiling(self) -> Real:
        return self._diluted(self.life.ceiling())

    def _diluted(self, t: Real) -> Real:
        return -np.logaddexp(-self.liable, -t - self._log_share)

    def log_odds(self, x: Real) -> Real:
        return self._diluted(self.life.log_odds(x))

    def from_log_odds(self, t: Real) -> Real:
        among_liable = t - self._log_share - np.log(-np.expm1(t - self.liable))
        never = t >= self.ceiling()
        x = self.life.from_log_odds(np.where(never, np.inf, among_liable))
        return np.where(never & (self.liable < np.inf), np.inf, x)

    def log_density(self, x: Real) -> Real:
        return self._log_share + self.life.log_density(x)

    def log_hazard(self, x: Real) -> Real:
        # The hazard of those that can fail, times their share of the survivors.
        spent = np.where(self.liable < np.inf, self.life.cumulative_hazard(x), 0)
        log_hazard = self.life.log_hazard(x) - softplus(spent - self.liable)
        return np.where(spent == np.inf, -np.inf, log_hazard)

    def hazard_between(self, start: Real, stop: Real) -> Real:
        # Late in life H is all but constant, and a difference of it keeps no digit.
        spent = np.where(self.liable < np.inf, self.life.cumulative_hazard(start), 0)
        liable = self.liable - spent  # among the survivors to `start`
        own = np.where(spent == np.inf, 0, self.life.hazard_between(start, stop))
        chance = -logistic(liable) * np.expm1(-own)
        lasting = np.logaddexp(-softplus(liable), -softplus(-liable) - own)
        return np.where(chance < 0.5, -np.log1p(-chance), -lasting)[()]

    def odds(self, x: Real) -> Real:
        return trusted(1 / (self._floor + 1 / (self._share * self.life.odds(x))))

    def from_odds(self, odds: Real) -> Real:
        room = 1 - self._floor * odds
        among_liable = np.where(
            room > _NEAR_CEILING, odds / (self._share * room), np.nan
        )
        return self.life.from_odds(trusted(among_liable))

    def density(self, x: Real) -> Real:
        return self._share * trusted(self.life.density(x))

    def logpdf(self, x: Real) -> Real:
        return self._log_share + self.life.logpdf(x)

    def sample(self, rng: Random, shape: tuple[int, ...]) -> Real:
        liable = rng.random(shape) < self._share
        return np.where(liable, self.life.sample(rng, shape), np.inf)

    def quantile_cost(self) -> float:
        return self.life.quantile_cost()
