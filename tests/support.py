"""Data and statistical checks that several test modules use."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import lifemix

from .definitions import COMPOUNDS

ROOT = Path(__file__).parents[1]
ALPHA = 1e-4  # for each statistical test; the suite makes a few hundred

# One ordinary member of each family, with four finite moments.
SHAPES = {
    **{
        name: (2.0 if "poisson" in name else 0.3, 1.5 if "weibull" in name else 9.0)
        for name in COMPOUNDS
    },
    "conditional_weibull": (1.5, 2.0, 1.0),
    "conditional_pareto": (9.0, 2.0),
    "invgauss3": (1.2,),
}


def frozen(name, **kwds):
    return getattr(lifemix, name)(*SHAPES[name], **kwds)


def dataset(name):
    """Return an example data set as keyword arguments of ``fit``."""
    table = pd.read_csv(ROOT / "examples" / "data" / f"{name}.csv")
    return {
        "data": table["time"],
        "failed": table.get("failed"),
        "entry": table.get("entry"),
    }


BEARINGS = dataset("ball_bearings")["data"].to_numpy()


def assert_follows(sample, cdf):
    """Accept the law, and show that the sample can tell it from a slightly wrong one."""
    u = cdf(np.asarray(sample))
    assert stats.kstest(u, "uniform").pvalue > ALPHA
    # A power of the cdf that moves it by 4.4 / sqrt(n): 2% of probability for 50,000.
    assert stats.kstest(u ** (1 + 12 / np.sqrt(len(u))), "uniform").pvalue < ALPHA


def assert_rate(hits, trials, expected):
    """Assert that `hits` of `trials` is no surprise at the `expected` rate."""
    assert stats.binomtest(int(hits), trials, expected).pvalue > ALPHA, hits / trials


def assert_close(actual, expected, rtol=1e-12, atol=0):
    actual, expected = (np.asarray(x, dtype=float) for x in (actual, expected))
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)
