"""What a fit found, and how it reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._adapters.reading import continuous_law
from .._adapters.scipy_private import defines
from .._laws import summaries
from .._likelihood.maximum import Maximum
from .._likelihood.observations import Observations
from .._likelihood.search import maximise
from .._runtime.cautions import held_warnings, warn
from .._runtime.locks import cached_property
from .._runtime.printing import Printable, table
from .._typing import Array, ContinuousFamily, FrozenDistribution
from ..distributions._blueprints import blueprint


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Printable):
    """The fields of `FitResult`, and what follows from them at once."""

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
        if not self._failures:
            raise ValueError(
                "data has no failures, so there is no fitted distribution: ask for a "
                'bound, as with quantile_interval(0.1, alternative="greater")'
            )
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
        spare = self.data.effective_size - k - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with n the number of units."""
        n = self.data.effective_size
        return len(self.stderr) * float(np.log(n)) - 2 * self.loglik

    def to_dict(self) -> dict[str, list[Any]]:
        """Return the table of parameters as columns, for ``pandas.DataFrame``.

        Returns
        -------
        dict of list
            ``parameter``, ``estimate``, ``stderr`` (NaN where there is none), ``fixed``
            and ``at_limit``.

        Examples
        --------
        >>> from scipy import stats
        >>> from lifemix import fit
        >>> columns = fit(stats.expon, [1, 2, 3, 6]).to_dict()
        >>> columns["parameter"], columns["fixed"]
        (['loc', 'scale'], [True, False])
        """
        return {
            "parameter": list(self.params),
            "estimate": list(self.params.values()),
            "stderr": [self.stderr.get(name, np.nan) for name in self.params],
            "fixed": [name not in self.stderr for name in self.params],
            "at_limit": [name in self.at_limit for name in self.params],
        }

    @property
    def _failures(self) -> float:
        return float(self.data.counts[~self.data.survived].sum())

    @cached_property
    def _maximum(self) -> Maximum:
        return maximise(blueprint(self.family), self.data, self.fixed, self.method)

    def _warn_if_arbitrary(self) -> None:
        """Warn before an answer that starts from the estimates, if others are as good."""
        if self._failures and self._maximum.unidentified:
            warn(
                f"the data do not identify {', '.join(self._maximum.unidentified)}, so "
                "these bounds rest on an arbitrary choice among equally good laws; fix a "
                "parameter, or use a profile interval"
            )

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

        units, failures = (
            f"{count:.6g}" if self.data.weighted else f"{count:.0f}"
            for count in (self.data.counts.sum(), self._failures)
        )
        way = "" if self.method == "mle" else f" by {self.method}"
        rows = [(name, value, error(name)) for name, value in self.params.items()]
        return "\n".join(
            [
                f"{self.family.name} fitted{way} to {units} units with {failures} failures",
                table(["parameter", "estimate", "std. error"], rows),
                *(self._lives() if self._failures else ()),
                f"log-likelihood {self.loglik:.3f}   AIC {self.aic:.3f}   "
                f"AICc {self.aicc:.3f}   BIC {self.bic:.3f}",
                *(f"note: {note}" for note in self.notes),
            ]
        )

    def _lives(self) -> list[str]:
        """Return the line of typical lives, and a note of any doubt about them."""
        try:
            with np.errstate(all="ignore"), held_warnings() as doubts:
                law = continuous_law(self.dist)
                b10, median = law.ppf(np.array([0.1, 0.5]))
                # Without a formula, SciPy would nest one numerical method in another.
                formula = defines(self.family, "stats")
                mean = float(self.dist.mean() if formula else summaries.mean(law))
        except ValueError as refusal:  # a law that is too slow to integrate
            return [f"note: {refusal}"]
        lives = f"B10 life {b10:.6g}   median {median:.6g}   mean {mean:.6g}"
        return [lives, *(f"note: {doubt}" for doubt in doubts)]
