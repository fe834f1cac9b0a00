"""Ordered samples and their moments."""

from functools import partial

import numpy as np
from scipy import stats

import lifemix

from .textbook import pairs
from .timing import compare, duration, heading, median_times, peak_megabytes


def sorted_draws(dist, shape, rng):
    return np.sort(dist.rvs(size=shape, random_state=rng))


def order():
    heading("order_statistics, against np.sort(dist.rvs(...))")
    rng = np.random.default_rng(0)
    dists = {name: ours for name, ours, _ in pairs()}
    dists |= {
        "invgauss3": lifemix.invgauss3(2),
        "stats.weibull_min": stats.weibull_min(1.5),
    }
    for name, dist in dists.items():
        draw = partial(lifemix.order_statistics, dist, rng=rng)
        compare(
            f"{name}: one sample of 1e6",
            partial(draw, 10**6),
            partial(sorted_draws, dist, 10**6, rng),
            1.5,
        )
        compare(
            f"{name}: 1e5 samples of 10",
            partial(draw, 10, size=10**5),
            partial(sorted_draws, dist, (10**5, 10), rng),
            1,
        )

    heading("Three ranks of 1e12, against three of 100")
    for name, dist in (
        ("stats.weibull_min", dists["stats.weibull_min"]),
        ("stats.norm", stats.norm),
    ):
        for size in (1, 10**5):
            huge, small = (
                partial(
                    lifemix.order_statistics,
                    dist,
                    n,
                    ranks=[1, n // 2, n],
                    size=size,
                    rng=rng,
                )
                for n in (10**12, 100)
            )
            compare(f"{name}, size {size}", huge, small, 0.5)

    heading("Screening 2e4 systems of gamma components, against inverting all")
    for count in (5, 20):
        parts = [stats.gamma(shape) for shape in np.linspace(2, 4, count)]
        draw = partial(lifemix.component_order_statistics, parts, size=20_000, rng=rng)
        for ranks in ([count], [1, count]):
            compare(f"ranks {ranks} of {count}", partial(draw, ranks=ranks), draw)


def scipy_moments(parent, n):
    statistic = stats.order_statistic(parent, r=np.arange(1, n + 1), n=n)
    return statistic.mean(), statistic.variance()


def scipy_moments_by_rank(parent, n):
    ranks = (stats.order_statistic(parent, r=r, n=n) for r in range(1, n + 1))
    return [(statistic.mean(), statistic.variance()) for statistic in ranks]


def moments():
    heading("All covariances, against SciPy's means and variances alone")
    weibull = stats.make_distribution(stats.weibull_min)(c=1.5)
    for name, ours, parent in (
        ("normal", stats.norm, stats.Normal()),
        ("Weibull", stats.weibull_min(1.5), weibull),
    ):
        for n in (10, 30, 100):
            for how, peer in (
                ("rank by rank", scipy_moments_by_rank),
                ("with an array of ranks", scipy_moments),
            ):
                calls = (
                    partial(lifemix.order_moments, ours, n),
                    partial(peer, parent, n),
                )
                compare(
                    f"{name}, n = {n}, SciPy {how}", *calls, 10 if n == 30 else None
                )
    for n in (10, 30, 100, 1000):
        job = partial(lifemix.order_moments, lifemix.invgauss3(2), n)
        time, peak = duration(*median_times(job)), peak_megabytes(job)
        print(f"invgauss3(2), n = {n}: {time}, peak {peak:.0f} MB")
