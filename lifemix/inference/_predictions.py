"""What a fit says of failures still to come."""

from numpy.typing import ArrayLike

from .._typing import Seed, Workers
from ._bootstrap import Effort
from ._confidence import Confidence
from ._estimate import Estimate
from ._forecast import Forecast, forecast
from ._next_failure import prediction_interval


class Predictions(Estimate):
    """The methods of `FitResult` that bound a future observation."""

    def prediction_interval(
        self,
        confidence_level: float = 0.95,
        *,
        n: int = 1,
        rank: int = 1,
        age: float = 0,
        alternative: str = "two-sided",
        calibrate: bool = True,
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> tuple[float, float]:
        """Return an interval for the time from now to a future failure.

        Parameters
        ----------
        confidence_level : float, default 0.95
        n, rank : int, default 1
            The failure is number `rank`, counting from 1, among `n` units.
        age : float, default 0
            How old those units are now. At 0 they are new.
        alternative : {"two-sided", "less", "greater"}, default "two-sided"
            "less" gives an upper bound and "greater" a lower one.
        calibrate : bool, default True
            Whether to allow for the error of the fit, by a bootstrap. If not, the fit is
            taken as the truth, and the interval is too narrow.
        n_resamples, rng, workers, progress
            For the bootstrap, as in `goodness_of_fit`.

        Returns
        -------
        low, high : float
            An end is inf if the failure may well never come.

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> result = fit(stats.expon, [1, 2, 3, 6])
        >>> low, high = result.prediction_interval(0.9, calibrate=False)
        >>> print(f"{low:.3f} {high:.3f}")
        0.154 8.987
        >>> result.prediction_interval(0.9, n_resamples=99, rng=0)[1] > high
        True
        """
        confidence = Confidence.of(confidence_level, alternative)
        effort = Effort(n_resamples, rng, workers, progress)
        return prediction_interval(self, confidence, n, rank, age, calibrate, effort)

    def forecast(
        self,
        horizon: ArrayLike,
        *,
        ages: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        confidence_level: float = 0.95,
        alternative: str = "two-sided",
        calibrate: bool = True,
        n_resamples: int = 999,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool = False,
    ) -> Forecast:
        """Forecast how many units will fail within `horizon`. None is replaced.

        Parameters
        ----------
        horizon : array_like
            The time from now. Several horizons share one bootstrap.
        ages : array_like, optional
            How old the working units are now. By default they are the data's survivors.
        counts : array_like of int, optional
            How many units have each of `ages`; by default one.
        confidence_level : float, default 0.95
        alternative : {"two-sided", "less", "greater"}, default "two-sided"
            "less" gives an upper bound, as for a stock of spares, and "greater" a lower.
        calibrate : bool, default True
            Whether the bounds allow for the error of the fit, by a bootstrap. If not,
            the fit is taken as the truth, and they are too narrow.
        n_resamples, rng, workers, progress
            For the bootstrap, as in `goodness_of_fit`.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> result = fit(stats.expon, [1, 2, 3, 6])
        >>> ahead = result.forecast(1, ages=[0, 5], counts=[60, 40], calibrate=False)
        >>> print(f"{ahead.expected:.1f} from {ahead.low} to {ahead.high}")
        28.3 from 20 to 37
        """
        effort = Effort(n_resamples, rng, workers, progress)
        return forecast(
            self,
            horizon,
            ages,
            counts,
            confidence_level,
            alternative,
            calibrate,
            effort,
        )
