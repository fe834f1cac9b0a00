"""The life of a system that works while k of its unlike, independent components do.

The number that have failed is Poisson-binomial. Its recursion has only positive terms,
so both tails keep their digits; where they underflow, it runs again in logs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softplus

from .._numerics.blocks import WIDE_BLOCK, slices
from .._numerics.floats import TINY
from .._numerics.parametrised import Parametrised
from .._typing import Array, Random, Real
from .law import Law
from .ranked import Rank
from .solved import Solved

_LIVES_AT_ONCE = 2**21  # 16 MB
_POLE = 2000.0  # stands for an infinite log density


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
        return np.concatenate(
            [
                np.broadcast_to(function(law, (count, *shape)), (count, *shape))
                for law, count in blocks
            ]
        )


class System(Solved):
    """Fails once fewer than `k` of the `components` work."""

    def __init__(self, components: Components, k: Real) -> None:
        self.components, self.k = components, np.nan_to_num(k, nan=1)[()]

    @property
    def cost(self) -> float:  # type: ignore[override]
        count = self.components.count
        return 1000 + count * (300 + count)

    def _sorted(self, function: Callable[[Law], Real]) -> Array:
        return np.sort(
            self.components.rows(lambda law, _: function(law), self.shape), axis=0
        )

    def _deciding(self, ascending: Array) -> Real:
        """Return the k-th largest along the first axis."""
        index = np.broadcast_to(len(ascending) - self.k, ascending.shape[1:]).astype(
            int
        )
        return np.take_along_axis(ascending, index[None], axis=0)[0]

    def support(self) -> tuple[Real, Real]:
        lowers = self._sorted(lambda law: law.support()[0])
        uppers = self._sorted(lambda law: law.support()[1])
        return self._deciding(lowers), self._deciding(uppers)

    def tail_indices(self) -> tuple[Real, Real]:
        # Far out, the chances of the likeliest components that suffice are multiplied.
        left = self._sorted(lambda law: law.tail_indices()[0]).cumsum(axis=0)
        right = self._sorted(
            lambda law: np.where(law.ceiling() < np.inf, 0, law.tail_indices()[1])
        ).cumsum(axis=0)
        return self._deciding(left), self._deciding(right[::-1])

    def ceiling(self) -> Real:
        with np.errstate(all="ignore"):
            ceilings = self._sorted(lambda law: law.ceiling())
            if (ceilings == np.inf).all():
                return np.inf
            k = np.broadcast_to(self.k, self.shape).ravel()
            log_odds = _combine(ceilings.reshape(len(ceilings), -1), None, k)[0]
        return log_odds.reshape(self.shape)[()]

    def _inside(self, x: Array, density: bool) -> tuple[Array, Array]:
        results = np.empty((2, len(x)))
        for block in slices(len(x), 2 * WIDE_BLOCK // self.components.count):
            part, points = self.take(np.arange(block.start, block.stop)), x[block]
            rows = part.components.rows
            t = rows(lambda law, _, x=points: law.log_odds(x), points.shape)  # type: ignore[misc]
            log_f = (
                rows(lambda law, _, x=points: law.log_density(x), points.shape)
                if density
                else None
            )  # type: ignore[misc]
            results[:, block] = _combine(
                t, log_f, np.broadcast_to(part.k, points.shape)
            )
        return results[0], results[1]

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
            out[block] = part._deciding(np.sort(lives, axis=0))
        return out.reshape(shape)

    def quantile_cost(self) -> float:
        return 20 + self.components.count / 5


def _combine(t: Array, log_f: Array | None, k: Array) -> Array:
    """Return a system's log-odds and log density, from a row for each component."""
    results = np.empty((2, t.shape[1]))
    for needed in np.unique(k):
        columns = k == needed
        densities = None if log_f is None else log_f[:, columns]
        results[:, columns] = _in_either_arithmetic(
            t[:, columns], densities, int(needed)
        )
    return results


def _in_either_arithmetic(t: Array, log_f: Array | None, k: int) -> tuple[Array, Array]:
    logs = [-softplus(-t), -softplus(t)]
    unit = np.zeros(t.shape[1])
    if log_f is not None:
        # A pole is held finite, so that it has no effect where its component cannot decide.
        log_f = np.where(log_f == np.inf, _POLE, log_f)
        unit = np.nan_to_num(log_f.max(axis=0), neginf=0)
        logs.append(log_f - unit)
    results = np.log(_recurse([np.exp(x) for x in logs], k, np.add, np.multiply))
    if (underflows := (results < np.log(TINY)).any(axis=0)).any():
        results[:, underflows] = _recurse(
            [x[:, underflows] for x in logs], k, np.logaddexp, np.add
        )
    log_density = results[-1] + unit
    return results[0] - results[1], np.where(
        log_density > _POLE / 2, np.inf, log_density
    )


def _recurse(chances: list[Array], k: int, plus: np.ufunc, times: np.ufunc) -> Array:
    """Return the system's F, S and f from its components', in the given arithmetic.

    It looks at the components in turn, until k have worked or too many have failed. The
    density is that of each one times the chance that just k - 1 of the others work.
    """
    count, points = chances[0].shape
    zero, one, tolerated = plus.identity, times.identity, count - k
    # In row j, j have worked. The first layer is the chance of that; in the second, one
    # of the others fails at this very moment.
    states = np.full((len(chances) - 1, k + 1, points), zero, float)
    states[0, 0] = one
    failure = np.full(points, zero, float)
    for seen, (failed, survived, *density) in enumerate(zip(*chances, strict=True)):
        # The first layer is decided one failure sooner than the second.
        low, high = max(seen - tolerated - 1, 0), min(seen + 1, k)
        undecided, next_up = states[:, low:high], states[:, low + 1 : high + 1]
        moved = times(undecided, survived)
        failing_now = [times(undecided[0], f) for f in density]
        times(undecided, failed, out=undecided)
        for term in failing_now:
            plus(undecided[1], term, out=undecided[1])
        plus(next_up, moved, out=next_up)
        if seen >= tolerated:
            plus(failure, states[0, seen - tolerated], out=failure)
            states[0, seen - tolerated] = zero
    return np.array([failure, states[0, k], *states[1:, k - 1]])
