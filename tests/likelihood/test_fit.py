"""The maximiser reaches the top, on every kind of data."""

import numpy as np
import pytest
from scipy import optimize, stats

import lifemix
from lifemix import fit

from ..definitions import COMPOUNDS
from ..support import BEARINGS, assert_close, dataset, frozen

# The best log-likelihoods of a separate multi-start search, in the order of COMPOUNDS.
BEST_KNOWN = {
    "ball_bearings": [
        -113.2413,
        -113.0393,
        -121.4346,
        -113.0987,
        -112.93,
        -113.3343,
        -121.4346,
        -113.372,
    ],
    "channing_house": [
        -1085.4697,
        -1085.1491,
        -1117.8218,
        -1096.7672,
        -1085.4697,
        -1084.8533,
        -1117.8218,
        -1087.142,
    ],
    "generator_fans": [
        -135.1077,
        -134.333,
        -135.1301,
        -134.2651,
        -135.0084,
        -135.1527,
        -135.1308,
        -135.0084,
    ],
    "insulating_fluid": [
        -68.1949,
        -68.2828,
        -68.3397,
        -68.4234,
        -68.0351,
        -68.386,
        -68.0357,
        -68.4234,
    ],
}


def loglik(dist, data, failed=None, entry=None, upper=None):
    """Write the likelihood out with SciPy's methods."""
    data = np.asarray(data, float)
    if upper is not None:
        terms = np.log(
            dist.sf(np.maximum(data, -np.inf if entry is None else entry))
            - dist.sf(upper)
        )
    else:
        terms = np.where(
            True if failed is None else failed, dist.logpdf(data), dist.logsf(data)
        )
    return np.sum(terms - (0 if entry is None else dist.logsf(entry)))


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_the_best_known_likelihoods(name):
    data = dataset(name)
    for family, best in zip(COMPOUNDS, BEST_KNOWN[name], strict=True):
        result = fit(getattr(lifemix, family), **data)
        assert result.converged
        assert result.loglik > best - 1e-3, family
        assert_close(result.loglik, loglik(result.dist, **data), 1e-10)


@pytest.mark.parametrize("name", COMPOUNDS)
@pytest.mark.parametrize("scheme", ["mixture", "censored", "truncated", "intervals"])
def test_no_other_optimiser_does_better(name, scheme):
    rng = np.random.default_rng(COMPOUNDS.index(name))
    life = stats.lognorm(rng.uniform(0.3, 1.5)).rvs(150, rng)
    other = rng.permutation(life)
    data = {
        "mixture": {"data": np.append(life, 0.1 * rng.random(30))},
        "censored": {"data": np.minimum(life, other), "failed": life <= other},
        "truncated": {
            "data": life[life > other / 2],
            "entry": other[life > other / 2] / 2,
        },
        "intervals": {
            "data": np.floor(life * 2) / 2,
            "upper": np.floor(life * 2) / 2 + 0.5,
            "entry": 0.1 * np.minimum(life, 1),
        },
    }[scheme]
    family = getattr(lifemix, name)
    result = fit(family, **data)
    assert_close(result.loglik, loglik(result.dist, **data), 1e-9)

    class Unfrozen:  # freezing would take most of the time
        def __init__(self, count, log_c, log_median):
            self.shapes = (
                np.expm1(count) if "poisson" in name else np.exp(-count),
                np.exp(log_c),
            )
            self.scale = np.exp(log_median) / family.median(*self.shapes)

        def __getattr__(self, method):
            return lambda x: getattr(family, method)(x, *self.shapes, scale=self.scale)

    with np.errstate(all="ignore"):
        for start in ((0.3, 0, 0), (2, 1.5, 0), (7, -0.5, 0)):
            rival = optimize.minimize(
                lambda u: np.nan_to_num(-loglik(Unfrozen(*u), **data), nan=1e10),
                start,
                method="Nelder-Mead",
                bounds=[(0, 10), (-3, 9), (-5, 5)],
            )
            assert -rival.fun < result.loglik + 1e-5


def test_a_large_sample_is_maximised_on_all_its_values():
    data = frozen("geometric_weibull_min").rvs(20_000, 0)
    result = fit(lifemix.geometric_weibull_min, data)
    start = list(result.params.values())
    rival = optimize.minimize(
        lambda v: (
            -lifemix.geometric_weibull_min.logpdf(data, v[0], v[1], scale=v[2]).sum()
        ),
        [*start[:2], start[3]],
        method="Nelder-Mead",
    )
    assert_close(-rival.fun, result.loglik, 0, 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(
    "family",
    [*(getattr(lifemix, n) for n in COMPOUNDS), lifemix.invgauss3, stats.lognorm],
    ids=lambda f: f.name,
)
def test_any_unit(family, unit):
    data = dataset("insulating_fluid")["data"]
    base, scaled = fit(family, data), fit(family, data * unit)
    assert scaled.at_limit == base.at_limit
    assert_close(scaled.loglik + len(data) * np.log(unit), base.loglik, 1e-10)
    for name, value in base.params.items():
        assert_close(
            scaled.params[name], value * (unit if name in ("loc", "scale") else 1), 1e-4
        )


def test_published_fits():
    result = fit(stats.weibull_min, BEARINGS)  # as in surpyval's documentation
    assert (round(result.params["c"], 3), round(result.params["scale"], 3)) == (
        2.102,
        81.875,
    )
    result = fit(stats.weibull_min, **dataset("insulating_fluid"))  # as in R's survival
    assert_close(
        [result.params["c"], result.params["scale"]], [0.77082, 12.22222], 0, 1e-5
    )
    assert_close(list(result.stderr.values()), [0.13603, 3.84707], 0, 1e-5)
    assert_close(
        list(result.confidence_interval(method="wald").values()),
        [[0.54542, 1.0894], [6.59509, 22.6506]],
        5e-5,
    )


def test_closed_forms():
    result = fit(stats.norm, BEARINGS - 100)
    assert_close(
        list(result.params.values()), [BEARINGS.mean() - 100, BEARINGS.std()], 1e-7
    )
    assert_close(result.cov, BEARINGS.var() / 23 * np.diag([1, 0.5]), 1e-5, 1e-4)
    assert_close(fit(stats.lognorm, BEARINGS).params["s"], np.log(BEARINGS).std(), 1e-7)
    assert_close(
        fit(stats.norm, BEARINGS, fixed={"loc": 0}).params["scale"],
        np.mean(BEARINGS**2) ** 0.5,
        1e-7,
    )
    assert_close(
        fit(stats.norm, BEARINGS, fixed={"scale": 9}).params["loc"],
        BEARINGS.mean(),
        1e-7,
    )
    result = fit(
        stats.weibull_min, BEARINGS, entry=10, failed=BEARINGS < 100, fixed={"c": 1}
    )
    assert_close(
        result.params["scale"], (BEARINGS - 10).sum() / (BEARINGS < 100).sum(), 1e-7
    )
    assert_close(
        [result.aic, result.bic],
        [2 - 2 * result.loglik, np.log(23) - 2 * result.loglik],
    )
    assert_close(fit(stats.uniform, BEARINGS).params["scale"], BEARINGS.max(), 1e-7)
    assert_close(
        fit(stats.pareto, BEARINGS, fixed={"loc": 0}).params["scale"],
        BEARINGS.min(),
        1e-7,
    )


@pytest.mark.parametrize(
    "dist",
    [
        stats.gamma(3, scale=1e4),
        stats.gumbel_r(5, 2),
        stats.t(4, 1e3),
        stats.genextreme(0.2),
        stats.exponweib(2, 0.7),
        stats.beta(2, 3),
        stats.weibull_min(3000),
        stats.weibull_min(0.04),
    ],
    ids=lambda dist: dist.dist.name,
)
def test_scipys_families(dist):
    data = dist.rvs(300, np.random.default_rng(0))
    result = fit(dist.dist, data)
    assert 0 < result.loglik - dist.logpdf(data).sum() < 8
    assert result.converged


def test_a_family_that_declares_nothing():
    class Rayleigh(stats.rv_continuous):
        def _pdf(self, x, c):
            return c * x ** (c - 1) * np.exp(-(x**c))

        def _cdf(self, x, c):
            return -np.expm1(-(x**c))

    assert_close(
        fit(Rayleigh(a=0), BEARINGS).loglik,
        fit(stats.weibull_min, BEARINGS).loglik,
        1e-9,
    )


def test_every_kind_of_censoring_against_scipy():
    data = stats.CensoredData(
        uncensored=[3, 4.5, 6, 9], left=[2, 3], right=[5, 10], interval=[[1, 4], [6, 8]]
    )
    c, _, scale = stats.weibull_min.fit(data, 2, floc=0, scale=6)
    assert_close(
        list(fit(stats.weibull_min, data).params.values()), [c, 0, scale], 1e-4
    )
    assert_close(
        lifemix.poisson_weibull_min.fit(data, flam=0, floc=0), [0, c, 0, scale], 1e-4
    )


def test_survivors_below_a_threshold_contribute_nothing():
    data = stats.CensoredData(uncensored=[3, 4, 5, 7], right=[0, 0, 6])
    assert_close(fit(stats.expon, data, fixed={"loc": 2}).params["scale"], 3.75, 1e-7)
    assert_close(
        lifemix.geometric_weibull_max.fit(data, fp=1, fc=1, floc=2)[3], 3.75, 1e-7
    )
