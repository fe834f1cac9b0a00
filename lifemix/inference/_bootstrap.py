"""Resampling a study as it was run, and refitting each resample."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from .._laws.law import Law
from .._likelihood.likelihood import Likelihood, Tally
from .._likelihood.observations import Observations
from .._likelihood.search import maximise
from .._likelihood.surface import Maximum
from .._runtime.cautions import warn
from .._runtime.checks import MAX_OBSERVATIONS, check_draws, generator, whole
from .._runtime.workers import CHUNK, draw_rows
from .._typing import (
    Array,
    Dist,
    Seed,
    Workers,
)
from ..distributions._blueprints import blueprint
from ._nonparametric import product_limit

_REFITS_PER_CHUNK = 16


@dataclass(frozen=True)
class Study:
    """Data, and the model fitted to them."""

    family: Dist
    fixed: Mapping[str, float]
    data: Observations
    law: Law


def bootstrap(
    study: Study,
    statistics: Callable[[Maximum], list[float]],
    width: int,
    n_resamples: int,
    rng: Seed,
    workers: Workers,
    progress: bool,
) -> Array:
    """Return `width` statistics of each resample that could be fitted."""
    n_resamples = whole("n_resamples", n_resamples, high=MAX_OBSERVATIONS)
    if study.data.size > MAX_OBSERVATIONS:
        raise ValueError(
            f"data has {study.data.size} units, past the bootstrap's limit of "
            f"{MAX_OBSERVATIONS:.0e}"
        )
    check_draws(n_resamples * study.data.size, "lower n_resamples")
    job = partial(_refit, study, statistics, width)
    cost = max(CHUNK / _REFITS_PER_CHUNK, study.data.size)
    rows = draw_rows(job, (n_resamples, width), cost, generator(rng), workers, progress)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if not len(rows):
        raise ValueError("no resample could be fitted: data has too few failures")
    if len(rows) < 0.95 * n_resamples:
        warn(f"only {len(rows)} of {n_resamples} resamples had enough failures to fit")
    return rows


def _refit(
    study: Study,
    statistics: Callable[[Maximum], list[float]],
    width: int,
    rng: np.random.Generator,
    count: int,
) -> Array:
    rows, plan = np.full((count, width), np.nan), blueprint(study.family)
    resample = _resampler(study)
    for row in rows:
        data = resample(rng)
        if data.counts[~data.survived].any():
            try:
                row[:] = statistics(maximise(plan, data, study.fixed))
            except ValueError:  # too few distinct values; the caller counts these
                continue
    return rows


def _resampler(study: Study) -> Callable[[np.random.Generator], Observations]:
    data = study.data
    if data.counts[data.bracketed].any():
        # The inspection schedule is unknown, so resample the units themselves.
        shares = data.counts / data.size
        return lambda rng: replace(
            data, counts=1.0 * rng.multinomial(data.size, shares)
        )

    rows = np.repeat(np.arange(len(data.counts)), data.counts.astype(int))
    time, survived, entry = data.time[rows], data.survived[rows], data.entry[rows]
    spent, failures = study.law.cumulative_hazard(entry), np.sum(~survived)
    type_two = (
        survived.any()
        and np.isinf(entry).all()
        and (time[survived] == time[~survived].max()).all()
    )
    censor = _censoring(data, time, survived)

    def resample(rng: np.random.Generator) -> Observations:
        life = study.law.inverse_cumulative_hazard(
            spent + rng.standard_exponential(len(time))
        )
        life = np.maximum(life, entry)
        end = np.sort(life)[failures - 1] if type_two else censor(rng)
        lower, upper = np.minimum(life, end), np.where(life <= end, life, np.inf)
        return Observations(lower, upper, entry, np.ones(len(time)))

    return resample


def _censoring(
    data: Observations, time: Array, survived: Array
) -> Callable[[np.random.Generator], Array]:
    """Return a sampler of censoring times: the conditional bootstrap of Davison and Hinkley.

    A survivor keeps its own. A unit that failed gets a later one, from the product-limit
    estimate of the censoring law.
    """
    terms = Likelihood.of(data)
    # A unit that fails at a censoring time was never at risk of being censored then.
    gone = Tally((np.nextafter(terms.exact.values, -np.inf),), terms.exact.weights)
    steps = product_limit(terms.survivors, gone, terms.entries)
    # Capped, so that a step to 0 does not hide the steps that later entrants meet.
    hazards = np.cumsum(np.minimum(-np.log1p(-steps.events / steps.at_risk), 50))
    spent = np.append(0, hazards)[np.searchsorted(steps.times, time)]
    times = np.append(steps.times, np.inf)

    def censor(rng: np.random.Generator) -> Array:
        later = np.searchsorted(hazards, spent + rng.standard_exponential(len(time)))
        return np.where(survived, time, times[later])

    return censor


def estimates(names: list[str], maximum: Maximum) -> list[float]:
    params = maximum.params
    return [params[name] for name in names]


def percentile_interval(
    draws: Array, estimate: float | None, z: float
) -> tuple[float, float]:
    """Return Efron's percentile interval, corrected for bias about an `estimate`."""
    bias = 0.0
    if estimate is not None:
        bias = special.ndtri((np.sum(draws < estimate) + 0.5) / (len(draws) + 1))
    low, high = np.quantile(
        draws, special.ndtr(2 * bias + z * np.array([-1, 1])), method="weibull"
    )
    return float(low), float(high)
