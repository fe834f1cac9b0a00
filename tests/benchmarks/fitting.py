"""Maximum likelihood on right-censored data."""

import importlib.util
import itertools
import warnings
from functools import partial

import numpy as np
from scipy import stats

import lifemix

from .textbook import compound
from .timing import compare, heading

PEERS = {
    "Weibull": stats.weibull_min(1.5, scale=100),
    "LogNormal": stats.lognorm(0.8, scale=100),
    "LogLogistic": stats.fisk(2.5, scale=100),
    "Gamma": stats.gamma(2.5, scale=40),
}
RESAMPLES = 999


def censored(dist, size, seed=0):
    rng = np.random.default_rng(seed)
    life, end = dist.rvs(size, rng), dist.rvs(size, rng) * 2
    return np.minimum(life, end), life <= end


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)


def in_turn(function, samples):
    """Return a call that gives `function` the next of `samples` each time."""
    supply = itertools.cycle(samples)
    return lambda: function(*next(supply))


def our_fit(family, time, failed):
    return lifemix.fit(family, time, failed=failed)


def surpyvals_fit(family, time, failed):
    return quietly(family.fit, time, 1 - failed)


def against_surpyval():
    import surpyval

    for name, dist in PEERS.items():
        samples = [censored(dist, 200, seed) for seed in range(500)]
        compare(
            f"{name}, 200, against surpyval",
            in_turn(partial(our_fit, dist.dist), samples),
            in_turn(partial(surpyvals_fit, getattr(surpyval, name)), samples),
            3,
            budget=2,
        )


def bootstrap():
    samples = [censored(PEERS["Weibull"], 200, seed) for seed in range(RESAMPLES)]
    weibull = partial(our_fit, stats.weibull_min)

    def together(time, failed):
        result = weibull(time, failed)
        result.confidence_interval(method="bootstrap", n_resamples=RESAMPLES, rng=0)

    compare(
        f"Weibull bootstrap, 200, against {RESAMPLES} calls of fit",
        in_turn(together, samples),
        lambda: [weibull(*sample) for sample in samples],
        6,
        budget=6,
    )


def fitting():
    heading("Fitting censored values")
    if importlib.util.find_spec("surpyval"):
        against_surpyval()
    bootstrap()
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
