"""Any continuous SciPy distribution as a `Law`, with its far tails repaired.

SciPy's tails may underflow, or come from a subtraction, and its quantiles may lose
them. The log density rarely fails, so it has the last word.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.special import softplus

from .._laws.law import Law
from .._numerics.floats import logistic, trusted
from .._numerics.roots import solve
from .._typing import Array, Real
from .sources import Source, quiet_scipy
from .tails import log_slope, log_tail_mass, looks_subtracted, tail_index

# A quantile that subtracts from one is good to 1e-12 up to these log-odds.
_CENTRAL = 9.0
_UNDERFLOW = 700.0
# Above this cumulative hazard, log f - log S has lost more than a difference does.
_CANCELLING = 1e4


class Adapted(Law):
    """A continuous law that SciPy evaluates."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def support(self) -> tuple[Real, Real]:
        return self.source.lower, self.source.upper

    def tail_indices(self) -> tuple[Real, Real]:
        left, right = (
            np.inf if np.isfinite(end).all() else tail_index(self, side)
            for end, side in zip(self.support(), (-1, 1), strict=True)
        )
        return left, right

    def sample(self, rng: Any, shape: tuple[int, ...]) -> Real:
        if self.source.has_sampler:
            return self.source.sample(rng, shape)
        return super().sample(rng, shape)

    def quantile_cost(self) -> float:
        return self.source.quantile_cost()

    def log_density(self, x: Real) -> Real:
        return np.where(np.isinf(x), -np.inf, self.source.call("logpdf", x))

    def logpdf(self, x: Real) -> Real:
        return self.log_density(x)

    def odds(self, x: Real) -> Real:
        below, above = self.source.call("cdf", x), self.source.call("sf", x)
        doubtful = looks_subtracted(np.minimum(below, above))
        return trusted(np.where(doubtful, np.nan, below / above))

    def log_odds(self, x: Real) -> Real:
        return self._mend(np.log(self.odds(x)), x, Adapted._far_log_odds)

    def from_log_odds(self, t: Real) -> Real:
        return self._flat(t, Adapted._quantile)

    def log_hazard(self, x: Real) -> Real:
        return self._flat(x, Adapted._log_hazard)

    def _flat(self, x: Real, function: Callable[[Any, Array], Array]) -> Real:
        """Apply a `function` that needs vectors, with one element for each point."""
        everywhere = np.ones(np.broadcast_shapes(np.shape(x), self.shape), bool)
        points = np.broadcast_to(x, everywhere.shape).astype(float).ravel()
        return function(self.where(everywhere), points).reshape(everywhere.shape)

    def _far_log_odds(self, x: Array) -> Array:
        lower, upper = self.support()
        t = np.select([x <= lower, x >= upper], [-np.inf, np.inf], np.nan)
        inside = (lower < x) & (x < upper)
        right = ~(self.source.call("cdf", x) < 0.5)
        for side, mask in ((-1, inside & ~right), (1, inside & right)):
            if mask.any():
                log_tail = self.where(mask)._log_tail(x[mask], side)
                t[mask] = side * (np.log1p(-np.exp(log_tail)) - log_tail)
        return t

    def _log_tail(self, x: Array, side: int) -> Array:
        log_tail = self.source.call("logsf" if side > 0 else "logcdf", x)
        tail = np.exp(log_tail)
        # The log of an underflowing value stops at -745: one below that is genuine.
        doubtful = ~np.isfinite(log_tail) | (
            (log_tail > -746) & ((log_tail < -_UNDERFLOW) | looks_subtracted(tail))
        )
        if doubtful.any():
            mass = log_tail_mass(self.where(doubtful), x[doubtful], side)
            # A rough density can defeat the quadrature: it may refine, not contradict.
            contradicts = np.abs(np.exp(mass) - tail[doubtful]) > self.source.tail_error
            keep = contradicts & (tail[doubtful] > 0) | np.isnan(mass)
            log_tail[doubtful] = np.where(keep, log_tail[doubtful], mass)
        return log_tail

    def _quantile(self, t: Array) -> Array:
        lower, upper = self.support()
        x = np.select([t == -np.inf, t == np.inf], [lower, upper], np.nan)
        unsolved = np.isfinite(t) & (lower < upper)  # which invalid shapes are not
        if self.source.has_quantile:
            central = np.abs(t) <= _CENTRAL
            x[central] = self.where(central)._guess(t[central])
            far = unsolved & ~central
            if far.any():
                x[far], verified = self.where(far)._far_guess(t[far])
                unsolved[far] = ~verified
            unsolved &= ~(central & np.isfinite(x))
        if unsolved.any():
            x[unsolved] = self.where(unsolved)._solve(t[unsolved], x[unsolved])
        return x

    def _guess(self, t: Array) -> Array:
        return self.source.through_smaller_tail(
            "ppf", "isf", logistic(-np.abs(t)), t > 0
        )

    def _far_guess(self, t: Array) -> tuple[Array, Array]:
        """Return SciPy's quantiles, and whether its own tail functions confirm them."""
        with quiet_scipy():
            try:
                x = self._guess(np.clip(t, -_UNDERFLOW, _UNDERFLOW))
            except OverflowError:
                x = np.full(len(t), np.nan)
        tail = self.source.through_smaller_tail("cdf", "sf", x, t > 0)
        return x, np.abs(np.log(tail) + softplus(np.abs(t))) <= 1e-13 * np.abs(t)

    def _solve(self, t: Array, guess: Array) -> Array:
        def equation(x: Array, index: Array) -> tuple[Array, Array]:
            law = self.take(index)
            value = law.log_odds(x)
            log_hazard = law._log_hazard(x, softplus(value))
            slope = np.exp(log_hazard + softplus(-value))
            # Near a finite end the tail is a power: step in the log of the distance.
            distance = x - np.where(value > 0, *law.support()[::-1])
            return value, slope / special.exprel(
                (t[index] - value) / (slope * distance)
            )

        lower, upper = self.support()
        margin = np.minimum((upper - lower) / 2, 1)
        start = np.where(
            (lower <= guess) & (guess <= upper) & np.isfinite(guess),
            np.clip(guess, np.nextafter(lower, upper), np.nextafter(upper, lower)),
            np.clip(0, lower + margin, upper - margin),
        )
        x = np.clip(solve(equation, t, start, lower, upper), lower, upper)
        # If the log density underflows too, the search ends at that cliff, not at a root.
        unsure = (
            (np.abs(t) > 600) & np.isfinite(x) & np.isinf(np.where(t > 0, upper, lower))
        )
        if unsure.any():
            reached = self.where(unsure).log_odds(x[unsure]) / t[unsure]
            x[unsure] = np.where(np.abs(reached - 1) < 1e-9, x[unsure], np.nan)
        return x

    def _log_hazard(self, x: Array, cumulative: Array | None = None) -> Array:
        h = self.cumulative_hazard(x) if cumulative is None else cumulative
        result = self.log_density(x) + h
        far = (h > _CANCELLING) & np.isfinite(h)
        if far.any():
            law, points = self.where(far), x[far]
            growth = log_slope(law.cumulative_hazard, points, law.support()[1] - points)
            result[far] = np.log(h[far] * growth)
        return result
