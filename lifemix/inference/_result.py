"""A fitted model, and what can be asked of it."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._adapters.reading import continuous_law
from .._likelihood.likelihood import Likelihood
from .._likelihood.observations import Observations
from .._likelihood.search import maximise
from .._likelihood.surface import Maximum
from .._runtime.checks import choice, float_array, require
from .._runtime.printing import Printable, table
from .._runtime.storage import stored_as
from .._typing import (
    Array,
    ContinuousFamily,
    Floats,
    FrozenDistribution,
    Real,
    Seed,
    Workers,
)
from ..distributions._blueprints import blueprint
from ._bootstrap import Study, bootstrap, estimates, percentile_interval
from ._goodness import GoodnessOfFit, anderson_darling, refitted_distance
from ._intervals import (
    normal_quantile,
    profile_intervals,
    quantile_ends,
    survival_ends,
    wald_intervals,
)


@stored_as("FitResult")
@dataclass(frozen=True, repr=False, eq=False)
class FitResult(Printable):
    """The result of `fit`.

    Attributes
    ----------
    family : rv_continuous
    params : dict of float
        Every parameter by name, in SciPy's order.
    stderr : dict of float
        Standard errors of the free parameters. NaN for one that is at an edge, or that
        moves with an edge of the search; the others take those as known.
    cov : ndarray
        The covariance of the free parameters, in the order of `stderr`.
    loglik : float
    converged : bool
    at_limit : tuple of str
        The parameters that are at an edge.
    notes : tuple of str
        What each edge means, and any other caution. They are printed with the result.
    data : Observations
        Arrays ``lower``, ``upper``, ``entry`` and ``counts``.
    method : {"mle", "spacings"}
        What the estimates maximise: the likelihood, or the product of spacings.

    Examples
    --------
    >>> from scipy import stats
    >>> from lifemix import fit
    >>> print(fit(stats.expon, [1, 2, 3, 6], failed=[1, 1, 1, 0]))
    expon fitted to 4 units with 3 failures
    parameter  estimate  std. error
    loc               0       fixed
    scale             4      2.3094
    log-likelihood -7.159   AIC 16.318   AICc 18.318   BIC 15.704
    """

    family: ContinuousFamily
    params: dict[str, float]
    stderr: dict[str, float]
    cov: Array
    loglik: float
    converged: bool
    at_limit: tuple[str, ...]
    notes: tuple[str, ...]
    data: Observations
    method: str = "mle"

    @cached_property
    def dist(self) -> FrozenDistribution:
        """The fitted distribution, frozen."""
        *shapes, loc, scale = self.params.values()
        return self.family(*shapes, loc=loc, scale=scale)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were held."""
        return {k: v for k, v in self.params.items() if k not in self.stderr}

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.stderr) - 2 * self.loglik

    @property
    def aicc(self) -> float:
        """The AIC corrected for the number of units; inf if there are too few."""
        k = len(self.stderr)
        spare = self.data.size - k - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with n the number of units."""
        return len(self.stderr) * float(np.log(self.data.size)) - 2 * self.loglik

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        method: str = "profile",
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
            is. The bootstrap gives bias-corrected percentiles.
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
        z, free = normal_quantile(confidence_level), list(self.stderr)
        choice("method", method, ("profile", "wald", "bootstrap"))
        with np.errstate(all="ignore"):
            if method == "profile":
                return profile_intervals(self._maximum, free, z)
            if method == "wald":
                return wald_intervals(self._maximum, self.stderr, z)
        statistics = partial(estimates, free)
        draws = bootstrap(
            self._study(), statistics, len(free), n_resamples, rng, workers, progress
        )
        return {
            # At an edge the estimates are one-sided by nature, and that is not a bias.
            name: percentile_interval(
                column, None if self.at_limit else self.params[name], z
            )
            for name, column in zip(free, draws.T, strict=True)
        }

    def quantile_interval(
        self, q: ArrayLike, confidence_level: float = 0.95, *, method: str = "profile"
    ) -> tuple[Floats, Floats]:
        """Return an interval for the age by which a share `q` has failed.

        Parameters
        ----------
        q : array_like
            Strictly between 0 and 1. The B10 life has ``q = 0.1``.
        confidence_level : float, default 0.95
        method : {"profile", "wald"}, default "profile"
            Wald intervals are faster, and too short in small samples.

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
        return self._interval(quantile_ends, shares, confidence_level, method)

    def sf_interval(
        self, x: ArrayLike, confidence_level: float = 0.95, *, method: str = "profile"
    ) -> tuple[Floats, Floats]:
        """Return an interval, inside [0, 1], for the probability of surviving to `x`.

        Parameters
        ----------
        x : array_like
            Ages. The intervals are pointwise.
        confidence_level : float, default 0.95
        method : {"profile", "wald"}, default "profile"
            Wald intervals are faster, and too short in small samples.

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
        return self._interval(survival_ends, ages, confidence_level, method)

    def goodness_of_fit(
        self,
        *,
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> GoodnessOfFit:
        """Test the family by a parametric bootstrap that refits every resample.

        Resamples keep the data's entry ages and right censoring. Left- and
        interval-censored data are not supported.

        Parameters
        ----------
        n_resamples : int, default 999
        rng : Generator or seed, optional
            Passed to ``numpy.random.default_rng``.
        workers : int, Executor or map-like callable, default 1
            What runs the refits; processes gain more than threads. The result for a seed
            does not depend on it.
        progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        GoodnessOfFit

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> result = fit(stats.weibull_min, [17, 29, 42, 52, 68, 84, 105, 128])
        >>> result.goodness_of_fit(n_resamples=99, rng=0).pvalue > 0.05
        True
        """
        if self.data.counts[self.data.bracketed].any():
            raise ValueError(
                "goodness_of_fit is not supported for left- or interval-censored data: "
                "the inspection times that a resample would need are unknown"
            )
        study = self._study()
        with np.errstate(all="ignore"):
            statistic = anderson_darling(Likelihood.of(self.data), study.law)
        null = bootstrap(
            study, refitted_distance, 1, n_resamples, rng, workers, progress
        )[:, 0]
        return GoodnessOfFit(
            statistic, (1 + int(np.sum(null >= statistic))) / (1 + len(null)), null
        )

    def _interval(
        self, ends: Any, at: Array, confidence_level: float, method: str
    ) -> tuple[Real, Real]:
        z = normal_quantile(confidence_level)
        choice("method", method, ("profile", "wald"))
        with np.errstate(all="ignore"):
            low, high = ends(self._maximum, at, z, method)
        return low, high

    def _survival_band(
        self, x: Array, confidence_level: float, origin: float = -np.inf
    ) -> Array:
        """Return limits for survival from `origin` to each `x`, quickly, for a plot."""
        method = "profile" if len(self.data.counts) <= 2000 else "wald"
        z = normal_quantile(confidence_level)
        with np.errstate(all="ignore"):
            return survival_ends(self._maximum, x, z, method, origin)

    def _study(self) -> Study:
        return Study(self.family, self.fixed, self.data, continuous_law(self.dist))

    @cached_property
    def _maximum(self) -> Maximum:
        return maximise(blueprint(self.family), self.data, self.fixed)

    def __getstate__(self) -> dict[str, Any]:
        # The search is deterministic, so a pickle need not hold its internals.
        return {k: v for k, v in vars(self).items() if k not in ("_maximum", "dist")}

    def __str__(self) -> str:
        def error(name: str) -> float | str | None:
            if name not in self.stderr:
                return "fixed"
            if name in self.at_limit:
                return "at limit"
            return None if np.isnan(self.stderr[name]) else self.stderr[name]

        failures = int(self.data.counts[~self.data.survived].sum())
        rows = [(name, value, error(name)) for name, value in self.params.items()]
        return "\n".join(
            [
                f"{self.family.name} fitted to {self.data.size} units with {failures} failures",
                table(["parameter", "estimate", "std. error"], rows),
                f"log-likelihood {self.loglik:.3f}   AIC {self.aic:.3f}   "
                f"AICc {self.aicc:.3f}   BIC {self.bic:.3f}",
                *(f"note: {note}" for note in self.notes),
            ]
        )
