"""A law is a few kernels. Every distribution function is derived from them here.

The odds F / S hold both tails in one number: each tail follows from them, to full
relative precision, with no subtraction. So a law has

* *exact* kernels, in log-odds, which are right for every argument, and
* optional *plain* kernels, in odds, which are several times faster and return NaN
  where an intermediate value leaves the range in which it has all its digits.

The derived functions run the plain kernel and send its NaNs to the exact one.
Callers silence NumPy's warnings.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logit, softplus

from .._numerics.floats import log_expm1, logistic, trusted
from .._numerics.parametrised import Parametrised
from .._numerics.piecewise import ROUNDING
from .._numerics.quadrature import log_integral
from .._runtime.cautions import held_warnings
from .._typing import Array, Random, Real

# A difference of cumulative hazards keeps 12 digits down to this share of them.
CANCELLING = 2e-4


class Foreign(Parametrised):
    """The part of a law that another library computes."""

    name: str
    slow = False  # too slow to evaluate by the thousand


class Law(Parametrised):
    """A univariate law. Arguments broadcast against its parameters."""

    discrete = False
    cost: float = 6  # roughly, in nanoseconds, of one value; tables go by it
    draw_cost: float = 20  # the same for one draw, unless that is by inversion
    rounding = ROUNDING  # the relative noise in its values, which a table may keep

    # Exact kernels

    def support(self) -> tuple[Real, Real]:
        """Return the ends of the support."""
        return 0.0, np.inf

    def tail_indices(self) -> tuple[Real, Real]:
        """Return the orders from which moments diverge in the left and right tail."""
        return np.inf, np.inf

    def ceiling(self) -> Real:
        """Return the log-odds of ever failing: finite if some units never do.

        It is then ``log_odds(inf)``, and the quantiles from there on are inf.
        """
        return np.inf

    def known_mean(self) -> Real:
        """Return the mean if it has a closed form, and NaN if not."""
        return np.nan

    def for_moments(self) -> "Law":
        """Return the law with quantiles that need be exact only against its spread."""
        return self

    def log_odds(self, x: Real) -> Real:
        """Return log(F / S)."""
        raise NotImplementedError

    def from_log_odds(self, t: Real) -> Real:
        """Return the point with log-odds `t`."""
        raise NotImplementedError

    def log_density(self, x: Real) -> Real:
        """Return log(f)."""
        raise NotImplementedError

    def log_hazard(self, x: Real) -> Real:
        """Return log(f / S)."""
        raise NotImplementedError

    # Plain kernels

    def odds(self, x: Real) -> Real:
        """Return F / S where it is `trusted`, and NaN elsewhere."""
        return trusted(np.exp(self.log_odds(x)))

    def from_odds(self, odds: Real) -> Real:
        """Return the point with `trusted` odds, or NaN."""
        return self.from_log_odds(np.log(odds))

    def tail(self, x: Real, upper: bool) -> Real:
        """Return S if `upper` and F if not, where it is `trusted`, or NaN."""
        odds = self.odds(x)
        return (1 if upper else odds) / (1 + odds)

    def density(self, x: Real) -> Real:
        """Return f, or NaN."""
        return np.exp(self.log_density(x))

    def odds_and_density(self, x: Real) -> tuple[Real, Real]:
        """Return both, for laws in which they share work."""
        return self.odds(x), self.density(x)

    # Sampling

    def sample(self, rng: Random, shape: tuple[int, ...]) -> Real:
        """Return draws of `shape`, to which the parameters broadcast."""
        return self.invert_uniforms(rng.random(shape))

    def samples_by_inversion(self) -> bool:
        """Tell whether `sample` inverts uniforms, which a table can do in its place."""
        return type(self).sample is Law.sample

    def invert_uniforms(self, u: Real) -> Real:
        """Return the quantiles of a generator's uniforms."""
        return self._mend(self.from_uniform(u, upper=False), u, Law.ppf)

    def from_uniform(self, u: Real, upper: bool) -> Real:
        """Invert `tail`, or return NaN, to within a few floats of `u`.

        That is as fine as a uniform draw is, and spares the work on the other tail.
        """
        return self.isf(u) if upper else self.ppf(u)

    def total_cost(self) -> float:
        """Return the `cost` of this law together with those that it is made from."""
        return sum(law.cost for law in self.parts(Law))

    def quantile_cost(self) -> float:
        """Return roughly how many draws by `sample` one quantile costs."""
        return 1

    # Derived functions

    def pdf(self, x: Real) -> Real:
        return self._mend(self.density(x), x, lambda law, x: np.exp(law.log_density(x)))

    def logpdf(self, x: Real) -> Real:
        plain = np.log(trusted(self.density(x)))
        return self._mend(plain, x, lambda law, x: law.log_density(x))

    def cdf(self, x: Real) -> Real:
        plain = self.tail(x, upper=False)
        return self._mend(plain, x, lambda law, x: logistic(law.log_odds(x)))

    def sf(self, x: Real) -> Real:
        plain = self.tail(x, upper=True)
        return self._mend(plain, x, lambda law, x: logistic(-law.log_odds(x)))

    def logcdf(self, x: Real) -> Real:
        plain = np.log1p(1 / self.odds(x))
        return 0 - self._mend(plain, x, lambda law, x: softplus(-law.log_odds(x)))

    def logsf(self, x: Real) -> Real:
        return 0 - self.cumulative_hazard(x)

    def hazard(self, x: Real) -> Real:
        return np.exp(self.log_hazard(x))

    def cumulative_hazard(self, x: Real) -> Real:
        plain = np.log1p(self.odds(x))
        return self._mend(plain, x, lambda law, x: softplus(law.log_odds(x)))

    def hazard_between(self, start: Real, stop: Real) -> Real:
        """Return H(stop) - H(start), with its digits even where the two are close."""
        spent = self.cumulative_hazard(start)
        difference = self.cumulative_hazard(stop) - spent
        return self.uncancel(difference, start, stop - start, spent)

    def uncancel(self, difference: Real, start: Real, span: Real, size: Real) -> Real:
        """Integrate the hazard where a `difference` is lost in numbers of that `size`."""
        short = np.asarray((difference < CANCELLING * size) & (span > 0))
        if not short.any():
            return difference
        result = np.array(np.broadcast_to(difference, short.shape))
        start, span, size = (
            np.broadcast_to(a, short.shape)[short] for a in (start, span, size)
        )
        integral = np.exp(self.where(short).log_hazard_over(start, span))
        # Mass may hide between the rule's nodes, and then the difference shows it.
        agree = np.abs(integral - result[short]) <= 1e-10 * size
        result[short] = np.where(agree, integral, result[short])
        return result[()]

    def log_hazard_over(self, start: Array, span: Array) -> Array:
        """Return the log of the hazard's integral over each short `span`."""
        span = np.minimum(span, 1e30 * (1 + np.abs(start)))
        with held_warnings() as doubts:  # which the integral will raise again
            if self.holds(Foreign):
                self.log_hazard(start + span / 2)
        return log_integral(
            lambda x, row: self.take(row).log_hazard(x), start, span, bool(doubts)
        )

    def ppf(self, q: Real) -> Real:
        plain = self.from_odds(trusted(q / (1 - q)))
        return self._mend(plain, q, lambda law, q: law.from_log_odds(logit(q)))

    def isf(self, q: Real) -> Real:
        plain = self.from_odds(trusted((1 - q) / q))
        return self._mend(plain, q, lambda law, q: law.from_log_odds(-logit(q)))

    def quick_from_log_odds(self, t: Real) -> Real:
        """Return `from_log_odds`, by the plain kernel where that will do."""
        plain = self.from_odds(trusted(np.exp(t)))
        return self._mend(plain, t, lambda law, t: law.from_log_odds(t))

    def inverse_cumulative_hazard(self, h: Real) -> Real:
        plain = self.from_odds(trusted(np.expm1(h)))
        return self._mend(plain, h, lambda law, h: law.from_log_odds(log_expm1(h)))

    def inverse_reversed_hazard(self, g: Real) -> Real:
        """Return the point at which -log(F) is `g`."""
        plain = self.from_odds(trusted(1 / np.expm1(g)))
        return self._mend(plain, g, lambda law, g: law.from_log_odds(-log_expm1(g)))

    def _mend(self, plain: Real, x: Real, exact: Callable[[Any, Real], Real]) -> Real:
        """Replace the NaNs in `plain`, a new array, by ``exact(law, x)``."""
        if isinstance(plain, float) or plain.ndim == 0:
            return plain if plain == plain else exact(self, np.array([x]))[0]
        if plain.size and np.isnan(plain.min()):
            holes = np.isnan(plain)
            points = np.broadcast_to(x, holes.shape)[holes]
            plain[holes] = exact(self.where(holes), points)
        return plain
