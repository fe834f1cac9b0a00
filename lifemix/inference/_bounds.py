"""The confidence intervals of a fit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.checks import float_array, require
from .._typing import Array, Floats, FrozenDistribution, Real, Seed, Workers
from ..distributions._blueprints import blueprint
from ._bootstrap import Effort
from ._confidence import Confidence
from ._estimate import Estimate
from ._intervals import check_shares_fail, interval, survival_band, wald_parameters
from ._quantities import answer_of, parameters, quantiles, survival, users_function


class Bounds(Estimate):
    """The methods of `FitResult` that bound a property of the law."""

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        method: str = "profile",
        alternative: str = "two-sided",
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> dict[str, tuple[float, float]]:
        """Return an interval for each free parameter.

        Parameters
        ----------
        confidence_level : float, default 0.95
        method : {"profile", "wald", "bootstrap"}, default "profile"
            Profile likelihood holds at an edge too, and may end at 0 or inf. Wald
            intervals are symmetric on the log or logit scale, and NaN where `stderr`
            is. The bootstrap gives bias-corrected percentiles. Use it for an estimate
            that sets an end of the support, such as a Pareto's scale, whose 95% profile
            interval covers about 85%. If the data have no failures, each method gives
            the exact bound.
        alternative : {"two-sided", "less", "greater"}, default "two-sided"
            "less" gives an upper bound and "greater" a lower one. The other end is
            then that of the parameter's range.
        n_resamples, rng, workers, progress
            For the bootstrap, as in `goodness_of_fit`.

        Returns
        -------
        dict of (low, high)

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> low, high = fit(stats.expon, [1, 2, 3, 6]).confidence_interval()["scale"]
        >>> print(f"{low:.3f} {high:.3f}")
        1.291 9.663
        """
        free = list(self.stderr)
        ends = interval(
            self,
            parameters(blueprint(self.family), free),
            Confidence.of(confidence_level, alternative),
            method,
            Effort(n_resamples, rng, workers, progress),
            wald_parameters,
        )
        # An estimate that is itself an end must not be moved by the working scale.
        estimates = [self.params[name] for name in free]
        ends = np.where(np.isclose(ends, estimates, 1e-13, 0), estimates, ends)
        return {
            name: (float(low), float(high))
            for name, low, high in zip(free, *ends, strict=True)
        }

    def quantile_interval(
        self,
        q: ArrayLike,
        confidence_level: float = 0.95,
        *,
        method: str = "profile",
        alternative: str = "two-sided",
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> tuple[Floats, Floats]:
        """Return an interval for the age by which a share `q` has failed.

        Parameters
        ----------
        q : array_like
            Strictly between 0 and 1. The B10 life has ``q = 0.1``.
        confidence_level : float, default 0.95
        method : {"profile", "wald", "bootstrap"}, default "profile"
            Wald intervals are faster, and too short in small samples.
        alternative, n_resamples, rng, workers, progress
            As in `confidence_interval`.

        Returns
        -------
        low, high : float or ndarray

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> low, high = fit(stats.expon, [1, 2, 3, 6]).quantile_interval(0.1)
        >>> print(f"{low:.3f} {high:.3f}")
        0.136 1.018
        """
        shares = float_array("q", q)
        require(
            "q", shares, (shares > 0) & (shares < 1), "lie strictly between 0 and 1"
        )
        confidence = Confidence.of(confidence_level, alternative)
        effort = Effort(n_resamples, rng, workers, progress)
        ages = quantiles(blueprint(self.family), self.fixed, shares.ravel())
        ends = interval(self, ages, confidence, method, effort)
        if method == "wald" and self._failures:
            check_shares_fail(self, shares, confidence)
        return _shaped(ends, shares.shape)

    def sf_interval(
        self,
        x: ArrayLike,
        confidence_level: float = 0.95,
        *,
        method: str = "profile",
        alternative: str = "two-sided",
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> tuple[Floats, Floats]:
        """Return an interval, inside [0, 1], for the probability of surviving to `x`.

        Parameters
        ----------
        x : array_like
            Ages. The intervals are pointwise.
        confidence_level : float, default 0.95
        method : {"profile", "wald", "bootstrap"}, default "profile"
            Wald intervals are faster, and too short in small samples.
        alternative, n_resamples, rng, workers, progress
            As in `confidence_interval`.

        Returns
        -------
        low, high : float or ndarray

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> low, high = fit(stats.expon, [1, 2, 3, 6]).sf_interval(1)
        >>> print(f"{low:.3f} {high:.3f}")
        0.461 0.902
        """
        ages = float_array("x", x)
        require("x", ages, ~np.isnan(ages), "not be NaN")
        ends = interval(
            self,
            survival(ages.ravel()),
            Confidence.of(confidence_level, alternative),
            method,
            Effort(n_resamples, rng, workers, progress),
        )
        return _shaped(ends, ages.shape)

    def interval(
        self,
        function: Callable[[FrozenDistribution], float | Floats],
        confidence_level: float = 0.95,
        *,
        method: str = "profile",
        alternative: str = "two-sided",
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> tuple[float, float]:
        """Return an interval for any number that follows from the distribution.

        Parameters
        ----------
        function : callable
            Takes a frozen distribution and returns one number, which should change
            smoothly with the parameters. It is called in this thread alone, from a
            hundred to some thousands of times.
        confidence_level : float, default 0.95
        method : {"profile", "wald", "bootstrap"}, default "profile"
            A Wald interval is symmetric about the estimate.
        alternative : {"two-sided", "less", "greater"}, default "two-sided"
            The open side is -inf or inf, since the function's range is not known.
        n_resamples, rng, workers, progress
            For the bootstrap, as in `goodness_of_fit`.

        Returns
        -------
        low, high : float

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> low, high = fit(stats.expon, [1, 2, 3, 6]).interval(lambda d: d.mean())
        >>> print(f"{low:.3f} {high:.3f}")
        1.291 9.663
        """
        confidence = Confidence.of(confidence_level, alternative)
        quantity = users_function(self.family, list(self.params), function)
        if self._failures and np.isnan(answer_of(function, self.dist)):
            raise ValueError("function must not return NaN for the fitted distribution")
        effort = Effort(n_resamples, rng, workers, progress)
        low, high = interval(self, quantity, confidence, method, effort)[:, 0]
        return float(low), float(high)

    def _survival_band(
        self, x: Array, confidence_level: float, origin: float = -np.inf
    ) -> Array:
        """Return limits for survival from `origin` to each `x`, quickly, for a plot."""
        confidence = Confidence.of(confidence_level, "two-sided")
        return survival_band(self, x, confidence, origin)


def _shaped(ends: Array, shape: tuple[int, ...]) -> tuple[Real, Real]:
    low, high = ends.reshape(2, *shape)
    return low, high
