"""The envelopes of rejection sampling, and the choice among them for a distribution."""

from dataclasses import dataclass

import numpy as np

from .._adapters.reading import kernels, unpack
from .._laws.base.inverse_gaussian import InverseGaussian
from .._laws.base.weibull_lomax import AgedWeibull, Lomax
from .._laws.derived.compound import Extreme
from .._laws.derived.residual import Truncated
from .._laws.law import Law, all_fail
from .._laws.scaled import scaled, unscaled
from .._numerics.floats import logistic, strictly_above
from .._numerics.parametrised import Parametrised
from .._runtime.user_arrays import require
from .._typing import Array, Dist, Real
from ..distributions._conditional import ConditionalFamily
from ._bounds import LOG_DENSITY_ROUNDING, covered_support
from ._samplers import NotApplicableError, as_compound

_LARGEST_FLOAT = np.finfo(float).max
# A proposal from a Pareto envelope costs a few draws from a parent, so it serves only
# where the parent would need more than this many for each survivor.
_MOST_DRAWS_PER_SURVIVOR = 20
# A difference of two cdfs has the first relative error if it is above the second. Proposals
# that stand for less are rejected, which no sample could show.
_MASS_ERROR, _LEAST_MASS = 1e-3, 1e-12


class Envelope(Parametrised):
    """A law to propose from, with its rule for accepting one in `bound` proposals."""

    bound: Real

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Return which of `count` proposals are accepted, and the values of those.

        The parameters are scalars, or vectors of length `count`.
        """
        raise NotImplementedError


class _FromTarget(Envelope):
    """A compound from one component's life. The densities' ratio is at most E[N]."""

    def __init__(self, law: Extreme) -> None:
        self.law, self.bound = law, law.count.mean()

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        # The ratio depends on a proposal only through its uniform, so only those that
        # are accepted need inverting. Counts are written for the minimum.
        u, height = rng.random(count), rng.random(count)
        factor = self.law.count.factor(u if self.law.extreme == "min" else 1 - u)
        kept = height * self.bound < factor
        return kept, self.law.target.where(kept).invert_uniforms(u.compress(kept))


class _SomeNeverFail(Envelope):
    """A population in which only a `share` can fail, and those as `life` draws them."""

    def __init__(self, life: Envelope, share: Real) -> None:
        self.life, self.share, self.bound = life, share, life.bound

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        kept, values = self.life.trial(rng, count)
        susceptible = rng.random(count) < self.share
        return kept, np.where(susceptible.compress(kept), values, np.inf)


class _FromParent(Envelope):
    """The draws of `parent` above `low` and up to `high`, which have that `log_chance`."""

    def __init__(self, parent: Law, low: Real, high: Real, log_chance: Real) -> None:
        self.parent, self.high, self.bound = parent, high, np.exp(-log_chance)
        # Draws may round onto the start of the support, and a cut there must keep them.
        self.low = np.where(low > parent.support()[0], low, -np.inf)[()]

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        lifetimes = self.parent.sample(rng, (count,))
        kept = (self.low < lifetimes) & (lifetimes <= self.high)
        return kept, lifetimes.compress(kept)


@dataclass
class _FromPareto(Envelope):
    """``loc + scale * law`` from the survival function ``(1 + x / span) ** -index``."""

    law: Law
    loc: Real
    scale: Real
    span: Real
    index: Real
    bound: Real

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        spent = rng.standard_exponential(count)  # the envelope's cumulative hazard
        growth = spent / self.index
        x = self.span * np.expm1(growth)
        log_envelope = np.log(self.index) - np.log(self.span) - spent - growth
        log_ratio = self.law.logpdf(x) - log_envelope
        if (overflown := x == np.inf).any():
            # All that lies past the floats is one value, with the ratio of the two tails.
            log_tail = -self.index * np.log1p(_LARGEST_FLOAT / self.span)
            log_own_tail = self.law.logsf(np.full(count, _LARGEST_FLOAT))
            log_ratio = np.where(overflown, log_own_tail - log_tail, log_ratio)
        kept = rng.random(count) * self.bound < np.exp(log_ratio)
        return kept, (self.loc + self.scale * x).compress(kept)


class _FromTangents(Envelope):
    """``loc + scale * law`` for an inverse Gaussian, through its logarithm.

    With y = log(1 + k z / 3), the log density is -y / 2 - 9 cosh(y) / k**2 and a constant.
    That is concave (Devroye, "Random variate generation for the generalized inverse
    Gaussian distribution"), so it lies under its tangents. Those at the mode and at a point
    on each side make the envelope: a flat top with two exponential tails. It works in v,
    the distance of y from its mode in units that give a curvature of 1 there.
    """

    def __init__(self, law: InverseGaussian, loc: Real, scale: Real) -> None:
        # Outside these skewnesses, v has its limiting law to every digit.
        k = np.maximum(law.k, 1e-100)
        self.mode = -np.arcsinh(np.minimum(k, 1e100) ** 2 / 18)
        # The curvature has these shares from the two terms of `_drop`. The first is all of
        # it for a normal law, at k = 0, and the second in the limit of a Levy law.
        self.normal_share, levy_share = 2 * logistic(2 * self.mode), np.tanh(-self.mode)
        self.unit = np.sqrt(2 * levy_share)
        self.loc, self.excess = loc, 3 / k * scale  # of the mean over the threshold
        self.threshold = loc + scale * law.support()[0]
        # Tangents at these points are the best for a normal law, with a bound of 1.13.
        self.left, self.left_tail = self._tangent(-np.sqrt(2))
        self.right, self.right_tail = self._tangent(np.sqrt(2))
        self.start = self.left + self.left_tail
        self.area = self.right + self.right_tail - self.start
        peak = np.sqrt((1 + levy_share) / (2 * np.pi))
        peak = peak * np.exp(np.tanh(self.mode / 2) / 2)
        self.bound = peak * self.area  # the density of v at 0 is the height of the top

    def _drop(self, v: Real) -> Real:
        """Return how far the log density at `v` lies below its peak."""
        y = self.unit * v
        symmetric = 2 * (np.sinh(y / 2) / self.unit) ** 2
        return self.normal_share * symmetric + (np.expm1(-y) + y) / 2

    def _tangent(self, v: float) -> tuple[Real, Real]:
        """Return where the tangent at `v` meets the top, and its tail's signed length."""
        y = self.unit * v
        slope = (
            self.normal_share * np.sinh(y) / self.unit - self.unit * np.expm1(-y) / 2
        )
        return v - self._drop(v) / slope, 1 / slope

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        # The envelope's area is laid along a line, with each tail's beside the top.
        place = self.start + self.area * rng.random(count)
        below, above = place < self.left, place > self.right
        tail = below * self.left_tail + above * self.right_tail
        envelope_drop = rng.standard_exponential(count) * (tail != 0)
        v = np.minimum(np.maximum(place, self.left), self.right) + tail * envelope_drop
        kept = rng.standard_exponential(count) > self._drop(v) - envelope_drop
        x = self.loc + self.excess * np.expm1(self.mode + self.unit * v)
        return kept, strictly_above(x, self.threshold).compress(kept)


class _Either(Envelope):
    """One envelope for the elements that are `chosen`, and another for the rest."""

    def __init__(self, chosen: Array, first: Envelope, second: Envelope) -> None:
        self.chosen, self.first, self.second = chosen, first, second
        self.bound = np.where(chosen, first.bound, second.bound)

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        chosen = np.broadcast_to(self.chosen, count)
        kept, values = np.empty(count, bool), np.empty(count)
        for envelope, mask in ((self.first, chosen), (self.second, ~chosen)):
            if mask.any():
                kept[mask], found = envelope.where(mask).trial(rng, int(mask.sum()))
                values[mask & kept] = found
        return kept, values.compress(kept)


class _FromGiven(Envelope):
    """Any law from the user's envelope, under a bound that each proposal puts to the test."""

    def __init__(self, law: Law, proposal: Law, bound: Real) -> None:
        self.law, self.proposal, self.bound = law, proposal, bound
        self.never_fail = logistic(-law.max_log_odds())
        self.all_fail = all_fail(law)
        low, high = proposal.support()
        self.first, self.last = np.nextafter(low, np.inf), np.nextafter(high, -np.inf)

    def trial(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        x = self.proposal.sample(rng, (count,))
        log_proposal = self.proposal.logpdf(x)
        ratio = np.exp(self.law.logpdf(x) - log_proposal)
        # An exact bound is reached, and then rounding alone may pass it.
        most = self.bound * (1 + 1e-9 + LOG_DENSITY_ROUNDING * np.abs(log_proposal))
        rounded = (x <= self.first) | (x >= self.last) | np.isinf(log_proposal)
        if rounded.any():
            ratio[rounded] = self.where(rounded)._ratio_of_masses(x[rounded])
            most = np.where(rounded, self.bound * (1 + _MASS_ERROR), most)
        if (violated := ratio > most).any():
            worst = np.argmax(np.where(violated, ratio, 0))
            raise ValueError(
                f"bound = {self.take(worst).bound:.10g} is violated: at x = "
                f"{x[worst]:.6g} the density is {ratio[worst]:.10g} times the envelope's"
            )
        kept = rng.random(count) * self.bound < ratio
        if not self.all_fail:
            # The density leaves out the units that never fail. They are drawn from the
            # rejected proposals, which are a share (bound - 1 + never) / bound of all.
            never = self.never_fail
            lasting = ~kept & (rng.random(count) * (self.bound - 1 + never) < never)
            kept, x = kept | lasting, np.where(lasting, np.inf, x)
        return kept, x.compress(kept)

    def _ratio_of_masses(self, x: Array) -> Array:
        """Return the ratio of the two probabilities of lying within two floats of `x`.

        A proposal on a pole, at an end or past the largest float stands for all that
        rounds to it, and the densities there say nothing of that.
        """
        below, above = (np.nextafter(np.nextafter(x, a), a) for a in (-np.inf, np.inf))
        # An infinite proposal may also be a unit of the envelope that never fails.
        proposed = np.where(x == np.inf, 1, self.proposal.cdf(above))
        proposed = proposed - self.proposal.cdf(below)
        wanted = self.law.cdf(above) - self.law.cdf(below)
        return np.where(proposed > _LEAST_MASS, wanted / proposed, 0)


def envelope_for(
    dist: Dist, law: Law, proposal: Law | None, bound: Real | None
) -> Envelope:
    """Return the envelope for `dist`: our own if there is no `bound`, or else the user's."""
    if bound is None:
        return _default(dist, law)[0]
    proposal = proposal or _default(dist, law)[1]
    if proposal is None:
        raise ValueError(
            "bound must come with an envelope for invgauss3, whose own envelope has an "
            "exact bound"
        )
    require("bound", bound, bound >= 1, "be at least 1, as both densities have area 1")
    covered_support(law, proposal)
    return _FromGiven(law, proposal, bound[()])


def _default(dist: Dist, law: Law) -> tuple[Envelope, Law | None]:
    """Return our own envelope, and the proposal that a lone `bound` refers to, if any."""
    if systems := as_compound(law):
        envelope: Envelope = _FromTarget(systems.law)
        if systems.some_are_empty:
            envelope = _SomeNeverFail(envelope, systems.nonempty)
        return envelope, systems.law.target
    if survivors := _survivors(dist):
        return _for_time_left(law, survivors), survivors.parent
    base, loc, scale = unscaled(law)
    if isinstance(base, Truncated):
        parent = scaled(base.parent, loc, scale)
        return _FromParent(parent, *law.support(), base.log_mass), parent
    if type(base) is InverseGaussian:
        return _FromTangents(base, loc, scale), None
    raise NotApplicableError(
        "envelope must be given, since dist is not a compound, a residual life, a "
        "result of lifemix.truncate or invgauss3"
    )


def _survivors(dist: Dist) -> _FromParent | None:
    """Return a residual life as the survivors of its parent; None for others."""
    classic = unpack(dist)
    if classic is None:
        return None
    family, shapes, loc, scale = classic
    if not (isinstance(family, ConditionalFamily) and kernels(family)):
        return None
    # The parent is moved so that the age, which is the last shape, falls on loc.
    parent = scaled(family.parent(*shapes), loc - shapes[-1] * scale, scale)
    return _FromParent(parent, loc, np.inf, parent.logsf(loc))


def _for_time_left(law: Law, survivors: Envelope) -> Envelope:
    """Return `survivors`, or a Pareto envelope where that is of more use."""
    base, loc, scale = unscaled(law)
    chosen = survivors.bound > _MOST_DRAWS_PER_SURVIVOR
    if isinstance(base, AgedWeibull):
        # The envelope has the same hazard at the age. With z = c log(1 + x / age), the
        # log of the ratio is z - spent (exp(z) - 1 - z), largest at exp(z) = 1 + 1 / spent.
        spent = np.power(base.age / base.eta, base.c)
        bound = np.maximum(np.exp((1 + spent) * np.log1p(1 / spent) - 1), 1)
        pareto = _FromPareto(base, loc, scale, base.age, base.c * spent, bound)
        chosen = chosen & np.isfinite(pareto.index)
    elif isinstance(base, Lomax):
        pareto = _FromPareto(base, loc, scale, 1.0, base.c / 2, 2.0)
        # If all survive, keeping the survivors is only inversion by another name.
        chosen = chosen | np.isclose(survivors.bound, 1)
    else:
        return survivors
    if np.all(chosen):
        return pareto
    return _Either(chosen, pareto, survivors) if np.any(chosen) else survivors
