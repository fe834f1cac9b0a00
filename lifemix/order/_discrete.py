"""An order statistic of a discrete law, as an ``rv_discrete``.

Its tails are those of `Ranked`, which needs only the parent's log-odds. A mass is the
step in the smaller tail.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.special import logit, softplus

from .._adapters.discrete import log_masses
from .._adapters.reading import any_law
from .._laws.derived.ranked import Ranked
from .._laws.law import Law
from .._laws.summaries import discrete_summary
from .._numerics.floats import logistic, quietly
from .._numerics.quadrature import short_average
from .._runtime.checks import legacy_generator
from .._runtime.storage import stored_as
from .._runtime.warnings import assess, warn
from .._typing import Array, Dist, Real

_SMALL_STEP = 0.01  # of its tail; a smaller one is integrated, as a difference cancels
_STEP_ROUNDING = 1e-12  # relative, in log-odds: nearer to a step, the cdf must decide
# Sums cover the values between these log-odds, or so many around the median.
_SUMMED_LOG_ODDS, _MAX_SUMMED = 90.0, 10**5


@stored_as("discrete order_distribution")
class DiscreteOrderStatistic(stats.rv_discrete):
    """One of `n` ordered values from `source`. ``element`` indexes its parameters."""

    def __new__(cls, *args: Any, **kwds: Any) -> "DiscreteOrderStatistic":
        return object.__new__(cls)  # SciPy's own refuses any other arguments

    def __init__(self, source: Dist, n: int, **kwds: Any) -> None:
        self.source, self.n = source, n
        super().__init__(**kwds)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "source": self.source, "n": self.n}

    def _law(self, element: Real, rank: Real) -> Ranked:
        parent = any_law(self.source).take(np.asarray(element, int))
        return Ranked(parent, float(self.n), rank)

    @quietly
    def _get_support(self, element: Real, rank: Real) -> tuple[Real, Real]:
        lower, upper = any_law(self.source).take(np.asarray(element, int)).support()
        return lower + np.zeros(np.shape(rank)), upper + np.zeros(np.shape(rank))

    def _argcheck(self, element: Real, rank: Real) -> Real:
        return (element >= 0) & (rank >= 1) & (rank <= self.n) & (rank % 1 == 0)

    def _nonzero(self, k: Real, *shapes: Real) -> bool:
        return True  # the parent knows its own values, which need not be whole

    @quietly
    def _apply(self, function: Callable[[Ranked], Real], *shapes: Real) -> Real:
        """Return `function` of the law. Each hook below enters the kernels here."""
        return function(self._law(*shapes))

    def _logcdf(self, k: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: -softplus(-law.log_odds(k)), element, rank)

    def _logsf(self, k: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: -softplus(law.log_odds(k)), element, rank)

    def _cdf(self, k: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: logistic(law.log_odds(k)), element, rank)

    def _sf(self, k: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: logistic(-law.log_odds(k)), element, rank)

    def _logpmf(self, k: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: _log_mass(law, k), element, rank)

    def _pmf(self, k: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: np.exp(_log_mass(law, k)), element, rank)

    def _ppf(self, q: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: _quantile(law, q, side=-1), element, rank)

    def _isf(self, q: Real, element: Real, rank: Real) -> Real:
        return self._apply(lambda law: _quantile(law, q, side=1), element, rank)

    def _rvs(self, element: Real, rank: Real, size: Any, random_state: Any) -> Real:
        def draw(law: Ranked) -> Real:
            unit = np.log(law.rank.sample(legacy_generator(random_state), size))
            return law.parent.from_log_odds(np.atleast_1d(unit)).reshape(size)

        return self._apply(draw, element, rank)

    def rvs(self, *args: Any, **kwds: Any) -> Real:
        """Draw random variates, which are integers if the parent's values are."""
        draws = stats.rv_continuous.rvs(self, *args, **kwds)
        return np.asarray(draws).astype(int)[()] if np.all(draws % 1 == 0) else draws

    @quietly
    def _sum(self, function: Callable[[Array, Array], Real], *shapes: Real) -> Array:
        """Apply `function` to the values and masses of each member of the family."""
        members = np.broadcast(*shapes)
        results = [function(*_atoms(self._law(*member))) for member in members]
        return np.reshape(np.transpose(results), np.shape(results[0]) + members.shape)

    def _munp(self, n: Real, element: Real, rank: Real) -> Real:
        return self._sum(lambda x, mass: x**n @ mass, element, rank)

    def _stats(self, element: Real, rank: Real) -> tuple[Real, ...]:
        return tuple(self._sum(discrete_summary, element, rank))

    def _entropy(self, element: Real, rank: Real) -> Real:
        return self._sum(lambda _, mass: special.entr(mass).sum(), element, rank)

    def expect(
        self,
        func: Callable[[Array], Real] | None = None,
        args: tuple[Real, ...] = (),
        loc: float = 0,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Real:
        """Return the expected value of `func`, as ``rv_discrete.expect`` does."""
        low, high = -np.inf if lb is None else lb, np.inf if ub is None else ub

        def total(x: Array, mass: Array) -> Real:
            inside = (low <= x) & (x <= high)
            x, mass = x[inside] + loc, mass[inside]
            weights = mass / mass.sum() if conditional else mass
            return np.sum((x if func is None else func(x)) * weights)

        return self._sum(total, *args)[()]


def _log_mass(law: Ranked, x: Real) -> Array:
    parent: Any = law.parent
    log_mass = log_masses(lambda method: parent.source.call(method, x - parent.loc))
    # A few floats below x, since removing loc may round the next one back onto it.
    step = np.fmin(4 * np.spacing(np.abs(x) + np.abs(parent.loc) + 1), 1)
    below_x, at_x = parent.log_odds(x - step), parent.log_odds(x)
    before, after = law.rank.log_odds(below_x), law.rank.log_odds(at_x)
    # The logs of the smaller tail, with this value and without it.
    side = np.where(before < 0, 1, -1)
    ends = -softplus(-side * before), -softplus(-side * after)
    share = -np.expm1(np.minimum(*ends) - np.maximum(*ends))
    by_difference = np.maximum(*ends) + np.log(share)

    # Over a small step, the density of the rank's uniform is nearly constant.
    def log_factor(part: Real) -> Real:
        below = np.logaddexp(-softplus(-below_x), np.log(part) + log_mass)
        above = np.logaddexp(-softplus(at_x), np.log1p(-part) + log_mass)
        return law.rank.log_factor(below - above)

    middle = log_factor(0.5)
    mean = short_average(lambda part: np.exp(log_factor(part) - middle), 0.0, 1.0)
    by_integral = log_mass + middle + np.log(mean)
    result = np.where(share > _SMALL_STEP, by_difference, by_integral)
    return np.where((log_mass > -np.inf) & ~np.isnan(result), result, -np.inf)


def _quantile(law: Law, q: Real, side: int) -> Real:
    """Return the ``ppf`` of `q` if `side` is -1, and its ``isf`` if 1."""
    t = -side * logit(q)
    margin = _STEP_ROUNDING * (1 + np.abs(t))
    # These two differ only at a step, and there the tail itself decides.
    low, high = law.from_log_odds(t - margin), law.from_log_odds(t + margin)
    reached = side * logistic(-side * law.log_odds(low)) <= side * q
    return np.where(reached, low, high)


def _atoms(law: Ranked) -> tuple[Array, Array]:
    """Return the values that matter to a sum, and their masses."""
    parent: Any = law.parent
    family: Any = getattr(parent.source, "family", None)
    if hasattr(family, "xk"):
        values = family.xk + parent.loc + 0.0
    else:
        # A doubt about so far a tail is one about values that add nothing to the sum.
        ends = np.array([-_SUMMED_LOG_ODDS, 0, _SUMMED_LOG_ODDS])
        low, median, high = assess(law.from_log_odds, ends).value
        if not high - low <= _MAX_SUMMED:
            warn(f"this sum may be wrong: it covers only {_MAX_SUMMED:,} values")
            low = np.fmax(low, median - _MAX_SUMMED // 2)
            high = np.fmin(high, low + _MAX_SUMMED)
        values = np.arange(low, high + 1)
    masses = np.exp(_log_mass(law, values))
    return values, masses / masses.sum()
