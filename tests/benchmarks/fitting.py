"""Maximum likelihood on right-censored data."""

import importlib.util
import warnings
from functools import partial

import numpy as np
from scipy import stats

import lifemix

from .textbook import compound
from .timing import compare, heading


def censored(dist, size):
    rng = np.random.default_rng(0)
    life, end = dist.rvs(size, rng), dist.rvs(size, rng) * 2
    return np.minimum(life, end), life <= end


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)


def fitting():
    heading("Fitting censored values")
    for size in (200, 100_000):
        time, failed = censored(stats.weibull_min(1.5, scale=100), size)
        data = stats.CensoredData.right_censored(time, ~failed)
        ours = partial(lifemix.fit, stats.weibull_min, data)
        compare(
            f"Weibull, {size}, against SciPy",
            ours,
            partial(stats.weibull_min.fit, data, floc=0),
            5,
        )
        if importlib.util.find_spec("surpyval"):
            from surpyval import Weibull

            compare(
                f"Weibull, {size}, against surpyval",
                ours,
                partial(quietly, Weibull.fit, time, 1 - failed),
            )
        if importlib.util.find_spec("lifelines"):
            from lifelines import WeibullFitter

            compare(
                f"Weibull, {size}, against lifelines",
                ours,
                partial(quietly, WeibullFitter().fit, time, failed),
            )

        for name, shapes in (
            ("geometric_weibull_min", (0.3, 1.5)),
            ("poisson_lomax_max", (2, 3)),
        ):
            family = getattr(lifemix, name)
            time, failed = censored(family(*shapes, scale=100), size)
            data = stats.CensoredData.right_censored(time, ~failed)
            ours = partial(lifemix.fit, family, data)
            # SciPy's optimiser gets textbook formulas and the true values to start from.
            peer = partial(
                quietly, compound(name).fit, data, *shapes, loc=0, scale=100, floc=0
            )
            compare(f"{name}, {size}, against SciPy from the truth", ours, peer)
            peer = partial(quietly, compound(name).fit, data, floc=0)
            compare(f"{name}, {size}, against SciPy", ours, peer, 2)
