"""A fitted model, and all that can be asked of it."""

from dataclasses import dataclass

from .._runtime.storage import stored_as
from .._typing import Seed, Workers
from ._bootstrap import Effort
from ._bounds import Bounds
from ._goodness import GoodnessOfFit, goodness_of_fit
from ._predictions import Predictions


@stored_as("FitResult")
@dataclass(frozen=True, repr=False, eq=False)
class FitResult(Bounds, Predictions):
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
        Arrays ``lower``, ``upper``, ``entry``, ``counts`` and ``until``.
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
    B10 life 0.421442   median 2.77259   mean 4
    log-likelihood -7.159   AIC 16.318   AICc 18.318   BIC 15.704
    """

    def goodness_of_fit(
        self,
        *,
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> GoodnessOfFit:
        """Test the family by a parametric bootstrap that refits every resample.

        Resamples are recorded as the data were, with their entry ages, truncation,
        censoring and inspections. Heavily tied ages are taken to have been rounded, and
        are tested as the intervals that they stand for.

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
        return goodness_of_fit(self, Effort(n_resamples, rng, workers, progress))
