"""The maximum product of spacings."""

import pickle

import numpy as np
import pytest
from scipy import stats

import lifemix
from lifemix import fit

from ..support import BEARINGS, assert_close
from .test_truncation import simplex_maximum

FALLING = stats.weibull_min(0.6, 100, 50).ppf((np.arange(30) + 1) / 31)


@pytest.mark.parametrize(
    "dist",
    [
        stats.weibull_min(0.6, 100, 50),
        stats.gamma(0.4, 7, 2),
        lifemix.invgauss3(20, 3, 2),
    ],
    ids=lambda dist: dist.dist.name,
)
def test_equal_spacings_give_the_law_back(dist):
    """No product of n + 1 spacings beats that of equal ones."""
    data = dist.ppf((np.arange(30) + 1) / 31)
    result = fit(dist.dist, data, threshold=True, method="spacings")
    assert_close(list(result.params.values()), dist.args, 1e-5)
    assert (result.method, result.converged) == ("spacings", True)
    assert_close(result.loglik, result.dist.logpdf(data).sum(), 1e-9)


def test_the_threshold_warning_points_to_spacings():
    with pytest.warns(lifemix.LifemixWarning, match="method='spacings'"):
        assert not fit(stats.weibull_min, FALLING, threshold=True).converged


@pytest.mark.parametrize(("entry", "until"), [(None, None), (10, 200)])
def test_ties_survivors_and_a_window(entry, until):
    failed = BEARINGS < 100
    times, ties = np.unique(np.round(BEARINGS[failed], -1), return_counts=True)
    knots = np.array([entry or 0, *times, until or np.inf])

    def log_product(c, scale):
        cdf = stats.weibull_min.cdf(knots, c, scale=scale)
        mass, left = (
            cdf[-1] - cdf[0],
            cdf[-1] - stats.weibull_min.cdf(100, c, scale=scale),
        )
        densities = stats.weibull_min.pdf(times, c, scale=scale)
        return (
            np.log(np.diff(cdf) / mass).sum()
            + (ties - 1) @ np.log(densities / mass)
            + (~failed).sum() * np.log(left / mass)
        )

    (c, scale), _ = simplex_maximum(log_product, [2, 80])
    data = np.where(failed, np.round(BEARINGS, -1), 100)
    result = fit(
        stats.weibull_min,
        data,
        failed=failed,
        entry=entry,
        until=until,
        method="spacings",
    )
    assert_close(list(result.params.values()), [c, 0, scale], 1e-5)


def test_a_stored_fit_keeps_its_method():
    result = fit(stats.weibull_min, FALLING, threshold=True, method="spacings")
    restored = pickle.loads(pickle.dumps(result))
    assert restored.confidence_interval(method="wald") == result.confidence_interval(
        method="wald"
    )
