"""The life of a system that works while k of its unlike, independent components do."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softplus

from ..._numerics.loops import WIDE_BLOCK, slices
from ..._numerics.parametrised import Parametrised
from ..._typing import Array, Random, Real
from ..law import Costs, Law
from ..solved import Solved
from .poisson_binomial import k_out_of_n_log_odds
from .ranked import Rank

_LIVES_AT_ONCE = 2**21  # drawn in one block, of 16 MB
# From these log-odds on, a system that still works almost surely has just k that do.
_JUST_K_WORK = 100.0


@dataclass(frozen=True)
class Batch:
    """A law whose parameters are vectors, with one component for each element."""

    law: Law


class Components(Parametrised):
    """The `laws` of some components, each with its `repeats`, and `batches` of others."""

    def __init__(
        self, laws: Sequence[Law], repeats: Sequence[int], batches: Sequence[Batch]
    ) -> None:
        self.laws, self.repeats, self.batches = (
            tuple(laws),
            tuple(repeats),
            tuple(batches),
        )
        self.count = sum(repeats) + sum(batch.law.shape[0] for batch in batches)

    def rows(
        self, function: Callable[[Law, tuple[int, ...]], Real], shape: tuple[int, ...]
    ) -> Array:
        """Stack ``function(law, its shape)`` into an array of `shape` for each component."""
        blocks = list(zip(self.laws, self.repeats, strict=True))
        for batch in self.batches:
            column = batch.law.elements().reshape(-1, *[1] * len(shape))
            blocks.append((batch.law.take(column), len(column)))
        out, row = np.empty((self.count, *shape)), 0
        for law, count in blocks:
            out[row : row + count] = function(law, (count, *shape))
            row += count
        return out

    def at(self, kernel: str, x: Array) -> Array:
        """Return a row of the values of a `kernel` for each component."""
        return self.rows(lambda law, _: getattr(law, kernel)(x), x.shape)


class System(Solved):
    """Fails once fewer than `k` of the `components` work."""

    def __init__(self, components: Components, k: Real) -> None:
        self.components, self.k = components, np.nan_to_num(k, nan=1)[()]
        self._ends = (
            self._kth_largest(self._sorted(lambda law: law.support()[0])),
            self._kth_largest(self._sorted(lambda law: law.support()[1])),
        )
        self._max_log_odds = self._find_max_log_odds()

    def costs(self) -> Costs:
        parts = [Costs(0), *(law.costs() for law in self.components.laws)]
        value = 1000 + 500 * self.components.count + sum(part.value for part in parts)
        rounding = max(part.rounding for part in parts)
        return Costs(value, quantile=2000, draw=20, rounding=rounding)

    def _sorted(self, function: Callable[[Law], Real]) -> Array:
        return np.sort(
            self.components.rows(lambda law, _: function(law), self.shape), axis=0
        )

    def _kth_largest(self, ascending: Array) -> Real:
        """Return the k-th largest along the first axis."""
        if isinstance(self.k, float):
            return ascending[len(ascending) - int(self.k)]
        index = np.broadcast_to(len(ascending) - self.k, ascending.shape[1:]).astype(
            int
        )
        return np.take_along_axis(ascending, index[None], axis=0)[0]

    def support(self) -> tuple[Real, Real]:
        return self._ends

    def tail_indices(self) -> tuple[Real, Real]:
        # A far tail is the product of those of the components that must fail, or last, for
        # the system to. The ones with the heaviest tails decide, and their indices add.
        left = self._sorted(lambda law: law.tail_indices()[0]).cumsum(axis=0)
        right = self._sorted(
            lambda law: np.where(law.max_log_odds() < np.inf, 0, law.tail_indices()[1])
        ).cumsum(axis=0)
        return self._kth_largest(left), self._kth_largest(right[::-1])

    def max_log_odds(self) -> Real:
        return self._max_log_odds

    def _find_max_log_odds(self) -> Real:
        greatest = self._sorted(lambda law: law.max_log_odds())
        if (greatest == np.inf).all():
            return np.inf
        k = np.broadcast_to(self.k, self.shape).ravel()
        log_odds = k_out_of_n_log_odds(greatest.reshape(len(greatest), -1), None, k)[0]
        return log_odds.reshape(self.shape)[()]

    def _in_blocks(self, x: Array) -> Iterator[tuple[slice, "System", Array]]:
        for block in slices(len(x), WIDE_BLOCK // self.components.count):
            yield block, self.take(np.arange(block.start, block.stop)), x[block]

    def _inside(self, x: Array, density: bool) -> tuple[Array, Array]:
        results = np.empty((2, len(x)))
        for block, part, points in self._in_blocks(x):
            t = part.components.at("log_odds", points)
            log_f = part.components.at("log_density", points) if density else None
            results[:, block] = k_out_of_n_log_odds(t, log_f, part.k)
        return results[0], results[1]

    def log_hazard(self, x: Real) -> Real:
        log_odds, log_density = self._evaluate(x)
        result = np.array(log_density + softplus(log_odds))
        if (far_out := np.asarray(log_odds > _JUST_K_WORK)).any():
            far = np.broadcast_to(x, far_out.shape)[far_out]
            blocks = self.where(far_out)._in_blocks(far)
            result[far_out] = np.concatenate(
                [part._far_log_hazard(points) for _, part, points in blocks]
            )
        return result

    def _far_log_hazard(self, x: Array) -> Array:
        """Return the log hazard where those of f and S would cancel.

        Once just k components work, only the differences of their log-odds tell which.
        So all are lowered alike, until the k-th most durable is merely `_JUST_K_WORK`.
        """
        t = self.components.at("log_odds", x)
        ended = self.components.rows(lambda law, _: law.support()[1], x.shape)
        ended = (x >= ended) & (ended < np.inf)
        log_h = np.where(ended, np.inf, self.components.at("log_hazard", x))
        kth = self._kth_largest(np.sort(t, axis=0)[::-1])
        lowered = np.where(kth > _JUST_K_WORK, t - kth + _JUST_K_WORK, t)
        log_f = np.where(t == np.inf, -np.inf, log_h - softplus(lowered))
        log_odds, log_density = k_out_of_n_log_odds(lowered, log_f, self.k)
        # Where even the log-odds overflow, those with the least hazards are left.
        least = np.logaddexp.accumulate(np.sort(log_h, axis=0))
        limit = self._kth_largest(least[::-1])
        return np.where(kth == np.inf, limit, log_density + softplus(log_odds))

    def _guess(self, t: Array) -> Array:
        # Were the components alike, each would be at these log-odds.
        unit = Rank(self.components.count - self.k + 1, self.k).rough_inverse(t)
        quantiles = self.components.rows(
            lambda law, _: law.from_log_odds(unit), t.shape
        )
        ascending = np.sort(quantiles, axis=0)
        middle = np.maximum(np.isfinite(ascending).sum(axis=0) - 1, 0) // 2
        guess = np.take_along_axis(ascending, middle[None], axis=0)[0]
        return np.where(np.isfinite(guess), guess, 1.0)

    def sample(self, rng: Random, shape: tuple[int, ...]) -> Real:
        elements = np.broadcast_to(self.elements(), shape).ravel()
        out = np.empty(len(elements))
        for block in slices(len(out), _LIVES_AT_ONCE // self.components.count):
            part = self.take(elements[block])
            lives = part.components.rows(
                lambda law, size: law.sample(rng, size), out[block].shape
            )
            out[block] = part._kth_largest(np.sort(lives, axis=0))
        return out.reshape(shape)
