"""Sampling a compound from its definition."""

from functools import partial

import numpy as np

from .._adapters.reading import continuous_law
from .._laws.extreme import Extreme
from .._numerics.blocks import WIDE_BLOCK, slices
from .._runtime.checks import MAX_DRAWS
from .._runtime.storage import stored_as
from .._runtime.workers import each_element
from .._typing import (
    Array,
    Distribution,
    Seed,
)
from ..distributions._origin import as_extreme
from ._sampler import NotApplicableError, Sampler


@stored_as("CompositionSampler")
class CompositionSampler(Sampler):
    """Draws a count, then that many lifetimes, then their minimum or maximum.

    It uses none of the compound's formulas, so it is an independent witness for them.

    Parameters
    ----------
    dist : frozen distribution
        One of the eight compounds, or a result of `compound`.
    rng : Generator or seed, optional
        Passed to ``numpy.random.default_rng``.
    max_draws : float, default 1e10
        ``rvs`` refuses a job that is expected to draw more lifetimes than this.

    Attributes
    ----------
    mean_count : float or ndarray
        The expected number of lifetimes behind one value.

    Examples
    --------
    >>> from lifemix import CompositionSampler, geometric_weibull_min
    >>> sampler = CompositionSampler(geometric_weibull_min(0.25, 2), rng=0)
    >>> sampler.rvs(1000).shape, float(sampler.mean_count)
    ((1000,), 4.0)
    """

    def __init__(
        self, dist: Distribution, *, rng: Seed = None, max_draws: float = MAX_DRAWS
    ) -> None:
        super().__init__(dist, rng, max_draws)

    def _prepare(self) -> None:
        law = as_extreme(continuous_law(self.dist))
        if law is None:
            raise NotApplicableError(
                "dist must be a compound for composition sampling: one of the eight "
                "families, or a result of compound(); use InversionSampler for others"
            )
        self._shape = law.shape
        self.mean_count = np.broadcast_to(law.count.mean(), law.shape)[()]
        self._draws_per_row = float(np.sum(self.mean_count))
        self._draw = partial(each_element, _compose, law)


def _compose(law: Extreme, rng: np.random.Generator, size: int) -> Array:
    """Stream the lifetimes in blocks, so that even one huge count needs little memory."""
    ends = np.cumsum(law.count.sample(rng, size))
    pick, neutral = (
        (np.minimum, np.inf) if law.extreme == "min" else (np.maximum, -np.inf)
    )
    out = np.full(size, neutral)
    for block in slices(int(ends[-1]), WIDE_BLOCK):
        lifetimes = law.target.sample(rng, (block.stop - block.start,))
        first, last = np.searchsorted(ends, [block.start, block.stop - 1], side="right")
        systems = slice(first, last + 1)
        offsets = np.append(0, ends[first:last] - block.start)
        pick(out[systems], pick.reduceat(lifetimes, offsets), out=out[systems])
    return out
