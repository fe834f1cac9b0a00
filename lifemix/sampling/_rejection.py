"""Sampling by accepting some of an envelope's draws."""

import math
from functools import partial

import numpy as np

from .._adapters.naming import keywords, spell
from .._numerics.blocks import WIDE_BLOCK, slices
from .._runtime.checks import MAX_DRAWS, finite_array
from .._runtime.locks import ForkSafeLock
from .._runtime.storage import stored_as
from .._runtime.workers import draw_rows
from .._typing import Array, Distribution, Floats, Seed, Workers
from ._sampler import Sampler
from ._schemes import Scheme, scheme_for

_TALLY = ForkSafeLock()
_WORTH_A_CALL = 2000  # values of one element; fewer are drawn with the other elements'
_PATIENCE = 100  # bounds; by chance, so many proposals in a row fail once in e**100


@stored_as("RejectionSampler")
class RejectionSampler(Sampler):
    """Draws from an envelope, and keeps each draw with the ratio of the densities.

    A compound defaults to its target as the envelope, with the exact bound. A residual
    life defaults to keeping the survivors among draws from its parent. A Weibull or a
    Pareto that has few survivors, and `conditional_pareto`, get a Pareto envelope, which
    takes at most two proposals a value at any age.

    Parameters
    ----------
    dist : distribution
        Any continuous distribution.
    envelope : distribution, optional
        What to propose from. Its support must cover that of `dist`.
    bound : float, optional
        An upper bound on ``dist.pdf / envelope.pdf``; required with `envelope`.
        ``rvs`` raises ``ValueError`` if it sees the bound violated.
    rng : Generator or seed, optional
        Passed to ``numpy.random.default_rng``.
    max_draws : float, default 1e10
        ``rvs`` refuses a job that is expected to need more proposals than this.

    Attributes
    ----------
    bound : float or ndarray
        The bound in use.

    Examples
    --------
    >>> from lifemix import RejectionSampler, geometric_lomax_max
    >>> sampler = RejectionSampler(geometric_lomax_max(0.25, 3), rng=0)
    >>> draws = sampler.rvs(100_000)
    >>> print(sampler.acceptance_probability, round(sampler.acceptance_rate, 2))
    0.25 0.25
    """

    _TALLIES = ("_accepted", "_proposed")
    _accepted = _proposed = 0

    def __init__(
        self,
        dist: Distribution,
        *,
        envelope: Distribution | None = None,
        bound: float | None = None,
        rng: Seed = None,
        max_draws: float = MAX_DRAWS,
    ) -> None:
        self.envelope = envelope
        self.given_bound = (
            None if bound is None else finite_array("bound", bound).copy()
        )
        super().__init__(dist, rng, max_draws)

    def __repr__(self) -> str:
        parts = [spell(self.dist)]
        if self.envelope is not None:
            parts.append(f"envelope={spell(self.envelope)}")
        if self.given_bound is not None:
            parts += keywords({"bound": self.given_bound})
        return f"{type(self).__name__}({', '.join(parts)})"

    def _prepare(self) -> None:
        scheme = scheme_for(self.dist, self.envelope, self.given_bound)
        self._shape = scheme.shape
        self.bound = np.broadcast_to(scheme.bound, scheme.shape)[()]
        self._draws_per_row = float(np.sum(self.bound))
        self._job = partial(_reject, scheme)

    @property
    def acceptance_probability(self) -> Floats:
        """The chance that a proposal is kept, ``1 / bound``."""
        return 1 / self.bound

    @property
    def acceptance_rate(self) -> float:
        """The share of all proposals so far that were kept; NaN before the first."""
        return self._accepted / self._proposed if self._proposed else np.nan

    def _run(self, shape: tuple[int, ...], workers: Workers, progress: bool) -> Array:
        def tally(result: tuple[Array, int, int]) -> Array:
            with _TALLY:
                self._accepted += result[1]
                self._proposed += result[2]
            return result[0]

        cost = self._draws_per_row
        return draw_rows(self._job, shape, cost, self.rng, workers, progress, tally)


def _reject(
    scheme: Scheme, rng: np.random.Generator, size: int
) -> tuple[Array, int, int]:
    """Return `size` values of each element, and the counts accepted and proposed."""
    elements = math.prod(scheme.shape)
    out = np.empty((size, elements))
    if size >= _WORTH_A_CALL or not scheme.shape:
        tallies = [_fill(scheme.take(i), rng, column) for i, column in enumerate(out.T)]
    else:
        flat = out.reshape(-1)
        tallies = [
            _fill_each(scheme, np.arange(at.start, at.stop) % elements, rng, flat[at])
            for at in slices(len(flat), WIDE_BLOCK)
        ]
    accepted, proposed = map(sum, zip(*tallies, strict=True))
    return out, accepted, proposed


def _fill(scheme: Scheme, rng: np.random.Generator, out: Array) -> tuple[int, int]:
    """Fill `out` from a scheme with scalar parameters, and return the two counts."""
    accepted = proposed = barren = 0
    while (missing := len(out) - accepted) > 0:
        count = int(min((missing + 2 * np.sqrt(missing)) * scheme.bound, WIDE_BLOCK))
        _, values = scheme.trial(rng, count)
        out[accepted : accepted + len(values)] = values[:missing]
        accepted, proposed = accepted + len(values), proposed + count
        barren = 0 if len(values) else barren + count
        _check_progress(barren, scheme.bound)
    return accepted, proposed


def _fill_each(
    scheme: Scheme, elements: Array, rng: np.random.Generator, out: Array
) -> tuple[int, int]:
    """Fill `out` with a value of each of the `elements`, and return the two counts."""
    scheme, waiting = scheme.take(elements), np.arange(len(out))
    bounds = np.broadcast_to(scheme.bound, out.shape)
    proposed = barren = 0
    while len(waiting):
        # As the easy elements finish, the others get more tries in a round.
        tries = int(np.clip(bounds[waiting].mean(), 1, WIDE_BLOCK // len(waiting)))
        kept, values = scheme.take(waiting.repeat(tries)).trial(
            rng, len(waiting) * tries
        )
        row, column = np.divmod(np.flatnonzero(kept), tries)
        first = np.diff(row, prepend=-1) > 0
        out[waiting[row[first]]] = values[first]
        waiting, barren = np.delete(waiting, row[first]), barren + tries
        proposed += len(waiting) * tries + int(np.sum(column[first] + 1))
        _check_progress(barren, bounds[waiting].min(initial=np.inf))
    return len(out), proposed


def _check_progress(barren: int, bound: float) -> None:
    if barren > _PATIENCE * bound:
        raise ValueError(
            f"bound = {bound:.6g} is violated where the envelope seldom goes: none of "
            f"{barren} proposals in a row was accepted"
        )
