"""The families' own methods."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

import lifemix
from lifemix._laws import lookup

from .textbook import pairs
from .timing import compare, heading

POINTS = 10**6


def evaluation():
    heading("Evaluation at 1e6 points, against textbook formulas")
    u = np.random.default_rng(0).random(POINTS)
    for name, ours, peer in pairs():
        x = ours.ppf(u)
        for method in ("pdf", "logpdf", "cdf", "sf", "ppf"):
            at = u if method == "ppf" else x
            calls = (partial(getattr(dist, method), at) for dist in (ours, peer))
            compare(f"{name}.{method}", *calls, 2)


def sizes():
    heading("poisson_weibull_min by size, every table built afresh, against textbook")
    rng = np.random.default_rng(0)
    _, ours, peer = next(pairs())
    for size in (10**3, 10**4, 10**5, 2 * 10**5, POINTS):
        u = rng.random(size)
        for method, args in (
            ("cdf", [ours.ppf(u)]),
            ("ppf", [u]),
            ("rvs", [size, rng]),
        ):
            calls = (partial(afresh, getattr(d, method), *args) for d in (ours, peer))
            compare(f"{method} at {size:.0e}", *calls)


def afresh(function, *args):
    lookup._table.cache_clear()
    return function(*args)


def scalars():
    heading("A scalar call, against textbook formulas")
    for name, ours, peer in pairs():
        for method in ("pdf", "cdf", "ppf"):
            calls = (partial(getattr(dist, method), 0.7) for dist in (ours, peer))
            compare(f"{name}.{method}", *calls, 3)
        compare(f"{name}.rvs", ours.rvs, peer.rvs)


def rvs():
    heading("rvs at 1e6")
    rng = np.random.default_rng(0)
    for name, ours, peer in pairs():
        draw = partial(ours.rvs, POINTS, rng)
        compare(f"{name} against textbook", draw, partial(peer.rvs, POINTS, rng), 1)
        table = NumericalInversePolynomial(ours, center=ours.median(), random_state=rng)
        compare(
            f"{name} against NumericalInversePolynomial",
            draw,
            partial(table.rvs, POINTS),
            1.5,
        )


def invgauss():
    heading("invgauss3, against stats.invgauss")
    rng = np.random.default_rng(0)
    u = rng.random(200_000)
    for k in (1, 2, 50):
        mu = k * k / 9
        ours, peer = lifemix.invgauss3.from_threshold(0, mu, 1), stats.invgauss(mu)
        x = ours.rvs(POINTS, rng)
        compare(f"k = {k}: ppf at 2e5", partial(ours.ppf, u), partial(peer.ppf, u), 20)
        compare(f"k = {k}: cdf at 1e6", partial(ours.cdf, x), partial(peer.cdf, x), 1)
        compare(
            f"k = {k}: rvs at 1e6",
            *(partial(d.rvs, POINTS, rng) for d in (ours, peer)),
            1,
        )
        compare(f"k = {k}: scalar cdf", partial(ours.cdf, mu), partial(peer.cdf, mu))
        compare(f"k = {k}: scalar ppf", partial(ours.ppf, 0.7), partial(peer.ppf, 0.7))
