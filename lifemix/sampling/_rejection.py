"""Sampling by accepting some of an envelope's draws."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._adapters.naming import keywords, spell
from .._adapters.reading import continuous_law
from .._laws.extreme import Extreme
from .._laws.law import Law
from .._numerics.blocks import WIDE_BLOCK
from .._numerics.floats import EPS
from .._numerics.parametrised import Parametrised
from .._runtime.checks import MAX_DRAWS, finite_array, require
from .._runtime.locks import ForkSafeLock
from .._runtime.storage import stored_as
from .._runtime.workers import draw_rows
from .._typing import (
    Array,
    Dist,
    Distribution,
    Floats,
    Real,
    Seed,
    Workers,
)
from ..distributions._origin import Survivors, as_extreme, as_survivors
from ._sampler import NotApplicableError, Sampler

_TALLY = ForkSafeLock()


class Scheme(Parametrised):
    """A way to propose and accept, which takes `bound` proposals for each value."""

    bound: Real

    def accepted(self, rng: np.random.Generator, proposals: int) -> Array:
        """Return the accepted values among some `proposals`, for scalar parameters."""
        raise NotImplementedError


class _FromTarget(Scheme):
    def __init__(self, law: Extreme) -> None:
        self.law, self.envelope, self.bound = law, law.target, law.count.mean()

    def accepted(self, rng: np.random.Generator, proposals: int) -> Array:
        # The density ratio depends on a proposal only through its uniform, so only
        # those that are accepted need inverting.
        u, height = rng.random((2, proposals))
        kept = u.compress(height * self.bound < self.law.count.factor(u))
        return (
            self.envelope.ppf(kept)
            if self.law.extreme == "min"
            else self.envelope.isf(kept)
        )


class _FromParent(Scheme):
    def __init__(self, origin: Survivors) -> None:
        self.envelope, self.cutoff = origin.parent, origin.cutoff
        self.bound = np.exp(origin.parent.cumulative_hazard(origin.cutoff))

    def accepted(self, rng: np.random.Generator, proposals: int) -> Array:
        lifetimes = self.envelope.sample(rng, (proposals,))
        return lifetimes.compress(lifetimes > self.cutoff)


@dataclass
class _FromEnvelope(Scheme):
    law: Law
    envelope: Law
    bound: Real

    def accepted(self, rng: np.random.Generator, proposals: int) -> Array:
        x = self.envelope.sample(rng, (proposals,))
        log_envelope = self.envelope.logpdf(x)
        ratio = np.exp(self.law.logpdf(x) - log_envelope)
        # An exact bound is reached, and then rounding alone may pass it.
        violated = ratio > self.bound * (1 + 1e-9 + 100 * EPS * np.abs(log_envelope))
        if violated.any():
            worst = np.argmax(np.where(violated, ratio, 0))
            raise ValueError(
                f"bound = {self.bound:.10g} is violated: at x = {x[worst]:.6g} the "
                f"density is {ratio[worst]:.10g} times the envelope's"
            )
        return x.compress(rng.random(proposals) * self.bound < ratio)


@stored_as("RejectionSampler")
class RejectionSampler(Sampler):
    """Draws from an envelope, and keeps each draw with the ratio of the densities.

    A compound defaults to its target as the envelope, with the exact bound. A residual
    life defaults to keeping the survivors among draws from its parent.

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
        with np.errstate(all="ignore"):
            scheme = _scheme(self.dist, self.envelope, self.given_bound)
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


def _scheme(dist: Dist, envelope: Dist, bound: Array | None) -> Scheme:
    law = continuous_law(dist)
    default: _FromTarget | _FromParent
    if envelope is not None:
        proposal = continuous_law(envelope, "envelope")
        if bound is None:
            raise ValueError(
                "bound must be given with envelope: the most that pdf / envelope.pdf reaches"
            )
    else:
        if extreme := as_extreme(law):
            default = _FromTarget(extreme)
        elif survivors := as_survivors(dist):
            default = _FromParent(survivors)
        else:
            raise NotApplicableError(
                "envelope and bound must be given, since dist is neither a compound "
                "nor a residual life"
            )
        if bound is None:
            return default
        proposal = default.envelope

    limit = bound[()]
    require("bound", limit, limit >= 1, "be at least 1, as both densities have area 1")
    (low, high), (outer_low, outer_high) = law.support(), proposal.support()
    if np.any(outer_low > low + 4 * EPS * np.abs(np.nan_to_num(low))) or np.any(
        outer_high < high
    ):
        raise ValueError(
            f"envelope must cover the support of dist, ({low}, {high}), got "
            f"({outer_low}, {outer_high})"
        )
    return _FromEnvelope(law, proposal, limit)


def _reject(
    scheme: Scheme, rng: np.random.Generator, size: int
) -> tuple[Array, int, int]:
    """Return `size` values of each element, and the counts accepted and proposed."""
    out = np.empty((size, scheme.elements().size))
    accepted = proposed = 0
    for i, column in enumerate(out.T):
        element, filled, barren = scheme.take(i), 0, 0
        while filled < size:
            missing = size - filled
            proposals = int(
                min((missing + 2 * np.sqrt(missing)) * element.bound, WIDE_BLOCK)
            )
            values = element.accepted(rng, proposals)
            column[filled : filled + len(values)] = values[:missing]
            filled += len(values)
            accepted, proposed = accepted + len(values), proposed + proposals
            barren = 0 if len(values) else barren + proposals
            if barren > 100 * element.bound:  # by chance, once in e**100
                raise ValueError(
                    f"bound = {element.bound:.6g} is violated where the envelope seldom "
                    f"goes: none of {barren} proposals in a row was accepted"
                )
    return out, accepted, proposed
