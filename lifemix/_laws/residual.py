"""The law of the time left at an age, for any law."""

import numpy as np

from .._numerics.floats import TINY
from .._numerics.quadrature import short_average
from .._numerics.roots import solve
from .._runtime.checks import require
from .._typing import Array, Real
from .hazard_law import HazardLaw
from .law import Law
from .scaled import Scaled, scaled, unscaled
from .targets import AgedWeibull, Lomax, Weibull

# H(age + x) - H(age) keeps 12 digits down to this share of H(age).
_CANCELLING = 2e-4


def aged_weibull(c: Real, eta: Real, age: Real) -> Law:
    """Return the time left to a Weibull, in the fastest form that applies."""
    if isinstance(age, float) and age == 0:
        return scaled(Weibull(c), 0.0, eta)
    return AgedWeibull(c, eta, age)


def check_age(law: Law, age: Real) -> None:
    """Refuse an age that nothing survives to."""
    rule = "be one that some units survive to"
    require("age", age, age < law.support()[1], f"{rule}, below the end of the support")
    if not isinstance(unscaled(law)[0], Weibull | AgedWeibull | Lomax):
        require(
            "age",
            age,
            law.cumulative_hazard(age) < np.inf,
            f"{rule}, with a log density that does not underflow",
        )


def time_left(law: Law, age: Real) -> Law:
    """Return the law of X - age given X > age, in closed form if there is one."""
    base, loc, scale = unscaled(law)
    # Before the support starts, a unit first waits for that in safety.
    wait = np.maximum(law.support()[0] - age, 0)
    reached = np.maximum((age - loc) / scale, base.support()[0])
    left: Law
    if isinstance(base, Weibull):
        left = aged_weibull(base.c, 1.0, reached)
    elif isinstance(base, AgedWeibull):
        left = aged_weibull(base.c, base.eta, base.age + reached)
    elif isinstance(base, Lomax):
        left = Scaled(base, 0.0, 1 + reached)
    else:
        left = Residual(base, reached)
    return scaled(left, wait, scale)


class Residual(HazardLaw):
    """H(age + x) - H(age) of a parent, as an integral of its hazard where that cancels."""

    def __init__(self, parent: Law, age: Real) -> None:
        self.parent, self.age = parent, age
        self._spent = parent.cumulative_hazard(age)
        self._first_rate = parent.hazard(age)
        # What the rounding of H(age) and of age + x are relative to.
        slope = np.nan_to_num(np.abs(age) * self._first_rate, posinf=0)
        self._size = np.where(self._spent > 0, self._spent + slope, 0)

    def support(self) -> tuple[Real, Real]:
        return 0.0, self.parent.support()[1] - self.age

    def tail_indices(self) -> tuple[Real, Real]:
        return np.inf, self.parent.tail_indices()[1]

    def _cumulative(self, x: Real) -> Real:
        h = self.parent.cumulative_hazard(self.age + x) - self._spent
        short = (h < _CANCELLING * self._size) & (x > 0) & self._smooth_up_to(x)
        return self._mend(np.where(short, np.nan, h), x, Residual._integrate)

    def _smooth_up_to(self, x: Real) -> Real:
        """Tell whether `x` is short against the distance to either end of the support."""
        lower, upper = self.parent.support()
        return x < 0.05 * np.minimum(self.age - lower, upper - self.age)

    def _integrate(self, x: Array) -> Array:
        integral = x * short_average(self.parent.hazard, self.age, x)
        difference = self.parent.cumulative_hazard(self.age + x) - self._spent
        # Across a jump in the hazard the rule fails, and the difference is better.
        agree = np.abs(integral - difference) <= 1e-12 * self._size
        return np.where(agree, integral, difference)

    def _from_cumulative(self, h: Real) -> Real:
        x = self.parent.inverse_cumulative_hazard(self._spent + h) - self.age
        short = (h < _CANCELLING * self._size) & self._smooth_up_to(x)
        return self._mend(np.where(short, np.nan, np.maximum(x, 0)), h, Residual._solve)

    def _solve(self, h: Array) -> Array:
        def equation(x: Array, index: Array) -> tuple[Array, Array]:
            law = self.take(valid[index])
            value = law._cumulative(x)
            return np.log(value), np.exp(law._log_rate(x)) / value

        valid = np.flatnonzero(h > 0)
        x = h / self._first_rate
        upper = self.take(valid).support()[1]
        x[valid] = solve(
            equation, np.log(h[valid]), np.minimum(x[valid], upper / 2), 0.0, upper
        )
        return x

    def _log_rate(self, x: Real) -> Real:
        return self.parent.log_hazard(self.age + x)

    def _log_cumulative(self, x: Real) -> Real:
        h = self._cumulative(x)
        linear = np.where(x == 0, -np.inf, np.log(x) + self._log_rate(x))
        return np.where(h < TINY, linear, np.log(h))

    def _from_log_cumulative(self, log_h: Real) -> Real:
        h = np.exp(log_h)
        tiny = (h < TINY) & (self._size > 0)
        x = self._from_cumulative(np.where(tiny, np.nan, h))
        x = np.where(tiny, np.exp(log_h - np.log(self._first_rate)), x)
        return np.where(log_h == -np.inf, 0, x)
