"""Holding a law made from a law against its definition, in 700 digits."""

import mpmath
import numpy as np

import lifemix

from ..support import assert_close

mp = mpmath.mp.clone()
mp.dps = 700
TAILS = np.array([1e-300, 1e-100, 1e-17, 1e-4, 0.3])


def weibull(x, c=2, scale=1):
    """Return F and f."""
    z = mp.mpf(float(x)) / scale
    return -mp.expm1(-(z**c)), c * z ** (c - 1) * mp.exp(-(z**c)) / scale


def assert_defined_by(dist, definition, lower=TAILS, upper=TAILS, rtol=1e-10):
    """Check every function at tail probabilities. ``definition(x)`` gives F and f."""
    x = np.concatenate([dist.ppf(lower), dist.isf(upper)])
    exact = [(F, 1 - F, f, f / (1 - F)) for F, f in map(definition, x)]
    cdf, sf, pdf, hazard = np.array(exact, dtype=float).T
    assert_close(cdf[: len(lower)], lower, rtol)
    assert_close(sf[len(lower) :], upper, rtol)
    assert_close(dist.cdf(x), cdf, rtol)
    assert_close(dist.sf(x), sf, rtol)
    assert_close(dist.pdf(x), pdf, rtol)
    assert_close(dist.logpdf(x), np.log(pdf), 0, rtol)
    assert_close(
        dist.logsf(x),
        np.where(cdf < 0.5, np.log1p(-cdf.clip(max=0.5)), np.log(sf)),
        rtol,
    )
    assert_close(lifemix.hazard(dist, x), hazard, rtol)
