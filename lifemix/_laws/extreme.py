"""The minimum or maximum of a random number of lifetimes."""

from collections.abc import Callable

import numpy as np
from scipy.special import softplus

from .._numerics.blocks import WIDE_BLOCK, slices
from .._numerics.floats import trusted
from .._typing import Array, Real
from .counts import Count
from .law import Law

# With this mean count or less, one tail alone loses under a digit in `Count.survival`.
_FEW = 10
# At these log-odds only the least count matters, whatever floats its chances are.
_ONLY_FEWEST = 1000.0


class Extreme(Law):
    """A compound law. The maximum is the minimum with the two tails exchanged."""

    def __init__(self, target: Law, count: Count, extreme: str) -> None:
        self.target, self.count, self.extreme = target, count, extreme
        self._sign = 1 if extreme == "min" else -1

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self.target.cost + self.count.cost

    def _oriented(self, odds: Real) -> Real:
        return odds if self._sign > 0 else 1 / odds

    def support(self) -> tuple[Real, Real]:
        return self.target.support()

    def tail_indices(self) -> tuple[Real, Real]:
        left, right = self.target.tail_indices()
        fewest = self.count.fewest()
        return (left, right * fewest) if self._sign > 0 else (left * fewest, right)

    def ceiling(self) -> Real:
        ceiling = self.target.ceiling()
        if isinstance(ceiling, float) and ceiling == np.inf:
            return ceiling
        with np.errstate(all="ignore"):
            return self._sign * self.count.log_odds(self._sign * ceiling)

    def log_odds(self, x: Real) -> Real:
        return self._sign * self.count.log_odds(self._sign * self.target.log_odds(x))

    def from_log_odds(self, t: Real) -> Real:
        component = self._sign * self.count.component_log_odds(self._sign * t)
        # Rounding must not leave the ceiling just under the target's.
        return self.target.from_log_odds(
            np.where(t >= self.ceiling(), np.inf, component)
        )

    def log_density(self, x: Real) -> Real:
        t = self._sign * self.target.log_odds(x)
        return log_product(self.target.log_density(x), self.count.log_factor(t))

    def log_hazard(self, x: Real) -> Real:
        t = self._sign * self.target.log_odds(x)
        # Below `settled`, the system's chance of failure over the component's has
        # reached its limit, which a difference of two huge logs would lose.
        settled = -40 - np.log(self.count.mean())
        near = np.clip(t, settled, _ONLY_FEWEST)
        log_ratio = softplus(-near) - softplus(-self.count.log_odds(near))
        if self._sign > 0:
            # A hazard is F times the slope of the log-odds.
            return self.target.log_hazard(x) + log_ratio + self.count.log_slope(near)
        return (
            log_product(self.target.log_hazard(x), self.count.log_factor(t)) - log_ratio
        )

    def odds(self, x: Real) -> Real:
        system = self.count.odds(self._oriented(self.target.odds(x)))
        return trusted(self._oriented(system))

    def from_odds(self, odds: Real) -> Real:
        component = self.count.component_odds(self._oriented(odds))
        return self.target.from_odds(trusted(self._oriented(component)))

    def tail(self, x: Real, upper: bool) -> Real:
        if upper != (self._sign > 0):
            return self.count.failure(self.target.tail(x, upper))
        mean = self.count.mean()
        if isinstance(mean, float) and mean <= _FEW:
            return trusted(self.count.survival(self.target.tail(x, upper)))
        return super().tail(x, upper)

    def from_uniform(self, u: Real, upper: bool) -> Real:
        if upper == (self._sign > 0):
            return super().from_uniform(u, upper)
        return self.target.from_uniform(self.count.component_failure(u), upper)

    def invert_uniforms(self, u: Real) -> Real:
        # For a generator's uniforms, 1 - u is exact.
        plain = self.from_uniform(u if self._sign > 0 else 1 - u, self._sign < 0)
        return self._mend(plain, u, Law.ppf)

    def density(self, x: Real) -> Real:
        odds, density = self.target.odds_and_density(x)
        return trusted(density) * self.count.factor_at_odds(self._oriented(odds))


def extremes_of(
    counts: Array, draw: Callable[[Array, Array], Array], extreme: str
) -> Array:
    """Return the `extreme` of so many lifetimes, for each of the `counts`.

    ``draw(systems, numbers)`` returns so many lifetimes of each of those systems, in a
    row. They are asked for in blocks, so that even one huge count needs little memory.
    """
    ends = np.cumsum(counts)
    pick, neutral = (np.minimum, np.inf) if extreme == "min" else (np.maximum, -np.inf)
    out = np.full(len(counts), neutral)
    for block in slices(int(ends[-1]), WIDE_BLOCK):
        first, last = np.searchsorted(ends, [block.start, block.stop - 1], side="right")
        offsets = np.append(0, ends[first:last] - block.start)
        numbers = np.diff(offsets, append=block.stop - block.start)
        lifetimes = draw(np.arange(first, last + 1), numbers)
        so_far = out[first : last + 1]
        pick(so_far, pick.reduceat(lifetimes, offsets), out=so_far)
    return out


def log_product(log_rate: Real, log_factor: Real) -> Real:
    """Return the sum. A factor of 0 at an end of the support beats a pole there."""
    return np.where(log_factor == -np.inf, -np.inf, log_rate + log_factor)
