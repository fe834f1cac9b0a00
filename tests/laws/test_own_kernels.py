"""Shortcuts that single laws take, against their definitions."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import lifemix
from lifemix._adapters.reading import continuous_law

from ..support import assert_close

SURVIVALS = {
    "lognormal": (stats.lognorm(0.5), lambda x: mp.ncdf(-2 * mp.log(x))),
    "log-logistic": (stats.fisk(4), lambda x: 1 / (1 + x**4)),
    "Weibull": (stats.weibull_min(0.5), lambda x: mp.exp(-mp.sqrt(x))),
    "gamma": (stats.gamma(2), lambda x: (1 + x) * mp.exp(-x)),
}


@pytest.mark.parametrize("name", SURVIVALS)
@pytest.mark.parametrize("x", [1e-5, 0.3, 7.0, 1e5])
@mp.workdps(200)
def test_both_tails_and_the_hazard_between_close_ages(name, x):
    dist, sf = SURVIVALS[name]
    at, later = mp.mpf(x), x * (1 + 1e-11)
    spent = -mp.log(sf(at))
    assert_close(lifemix.cumulative_hazard(dist, x), spent)
    assert_close(lifemix.inverse_cumulative_hazard(dist, float(spent)), x)
    assert_close(lifemix.hazard(dist, x), -mp.diff(sf, at) / sf(at), 1e-10)
    with np.errstate(all="ignore"):
        between = continuous_law(dist).hazard_between(np.array([x]), np.array([later]))
    assert_close(between, [-mp.log(sf(mp.mpf(later))) - spent], 1e-10)


@pytest.mark.parametrize("mu", [1e-3, 0.4, 300, 1e100])
@mp.workdps(30)
def test_the_entropy_of_the_inverse_gaussian(mu):
    def integrand(u):
        x = mp.exp(u)
        log_f = -(mp.log(2 * mp.pi) + 3 * u + (x / mu - 1) ** 2 / x) / 2
        return -x * mp.exp(log_f) * log_f

    centre, width = (np.log(mu), np.sqrt(mu)) if mu < 1 else (0, 1)
    knots = centre + width * np.array([-12, -6, -3, 0, 3, 6, 9, 12, 30, 80, 200])
    expected = mp.quad(integrand, knots[knots < np.log(mu) * 2 + 20].tolist())
    assert_close(lifemix.invgauss3.from_threshold(0, mu, 1).entropy(), expected, 1e-10)


@pytest.mark.parametrize("k", [1e-3, 1, 50, 1e4])
def test_one_inverse_gaussian_quantile_is_that_of_an_array(k):
    dist, q = lifemix.invgauss3(k), [1e-300, 1e-12, 0.01, 0.5, 0.9, 1 - 1e-12]
    for method in (dist.ppf, dist.isf):
        assert_close([method(p) for p in q], method(q), atol=1e-14)
