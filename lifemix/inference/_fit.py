"""Maximum-likelihood fitting of any ``rv_continuous``."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._likelihood.observations import Observations, observe
from .._likelihood.search import maximise
from .._runtime.cautions import warn
from .._runtime.checks import number, require
from .._typing import (
    ContinuousFamily,
    Dist,
    Lifetimes,
)
from ..distributions._blueprints import blueprint, check_family
from ._result import FitResult
from ._wald import standard_errors


def fit(
    family: ContinuousFamily,
    data: Lifetimes,
    *,
    failed: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    fixed: Mapping[str, float] | None = None,
    threshold: bool = False,
    upper: ArrayLike | None = None,
) -> FitResult:
    """Find the global maximum of a likelihood, and say how sure it is.

    Parameters
    ----------
    family : rv_continuous
        An unfrozen family, SciPy's or ours.
    data : array_like, stats.CensoredData or LifeTest
        The age of each unit when it failed or was last seen.
    failed : array_like of bool or 0/1, optional
        True for a failure and False for a survivor. By default all failed.
    entry : array_like, optional
        The age at which each unit came under observation (left truncation).
    counts : array_like of int, optional
        How many units each row stands for.
    fixed : dict, optional
        Parameters to hold, by name, as in ``{"c": 1}``.
    threshold : bool, default False
        Where the support starts at 0, ``loc`` is held at 0 unless this is true.
    upper : array_like, optional
        In place of `failed`: each failure lies in ``(data, upper]``. The two are equal
        for an exact time, and `upper` is inf for a survivor.

    Returns
    -------
    FitResult

    Warns
    -----
    LifemixWarning
        If a free threshold has no interior maximum, or the search did not converge.

    Examples
    --------
    >>> from lifemix import fit, poisson_weibull_min
    >>> result = fit(poisson_weibull_min, [31, 58, 74, 80, 91, 97, 104, 110, 118])
    >>> result.at_limit, round(result.params["c"], 2)
    (('lam',), 3.97)
    """
    check_family(family)
    result = fit_observations(
        family, observe(data, failed, entry, counts, upper), fixed, threshold
    )
    if result._maximum.warning:
        warn(result._maximum.warning)
    return result


def fit_observations(
    family: Dist,
    data: Observations,
    fixed: Mapping[str, float] | None = None,
    threshold: bool = False,
) -> FitResult:
    plan = blueprint(family)
    if not isinstance(fixed, Mapping | None):
        raise TypeError(f"fixed must be a dict of values by name, got {fixed!r}")
    held = dict(plan.defaults)
    for name, value in (fixed or {}).items():
        if name not in plan.names:
            raise ValueError(
                f"fixed has the unknown parameter {name!r}: those of {plan.name} are "
                f"{', '.join(plan.names)}"
            )
        held[name] = number(f"fixed {name}", value)
    if threshold and "loc" in held:
        raise ValueError("threshold=True frees loc, so fixed must not hold it")
    with np.errstate(all="ignore"):
        if plan.starts_at_zero(held) and held.get("loc", 0) >= 0:
            check_not_negative(data)
            if not threshold:
                held.setdefault("loc", 0.0)
        maximum = maximise(plan, data, held)
        errors = standard_errors(maximum)
    notes = errors.notes + ((maximum.warning,) if maximum.warning else ())
    result = FitResult(
        family,
        maximum.params,
        errors.stderr,
        errors.cov,
        maximum.loglik,
        maximum.converged,
        errors.at_limit,
        notes,
        data,
    )
    vars(result)["_maximum"] = maximum  # fill the cache
    return result


def check_not_negative(data: Observations) -> None:
    """Refuse negative ages, for a family of lifetimes."""
    earliest = np.where(np.isinf(data.lower), data.upper, data.lower)
    require("data", earliest, earliest >= 0, "not be negative, as it holds lifetimes")
    require(
        "entry", data.entry, (data.entry >= 0) | np.isinf(data.entry), "not be negative"
    )
