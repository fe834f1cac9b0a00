"""The families against their definitions in arbitrary precision, and published values."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import lifemix
from lifemix._numerics import floats

from .. import definitions
from ..definitions import COMPOUNDS, FAMILIES
from ..support import assert_close


@pytest.mark.parametrize("name", FAMILIES)
def test_random_shapes_and_tails(name):
    worst = definitions.worst_errors(name, trials=80, seed=0)
    assert len(worst) == 9
    assert all(error < 1e-12 for error, *_ in worst.values()), worst


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("tail", [1e-300, 1e-222, 1e-9, 0.4])
@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("poisson_weibull_max", (1e6, 3)),
        ("poisson_lomax_min", (1e6, 3)),
        ("poisson_weibull_min", (705, 2)),
        ("poisson_lomax_max", (0, 3)),
        ("geometric_weibull_min", (1e-12, 2)),
        ("geometric_lomax_max", (1e-12, 3)),
        ("conditional_weibull", (19.4, 414, 5.6e-7)),
        ("conditional_weibull", (1000, 1, 0.4)),  # the hazard spent underflows
        ("conditional_weibull", (3, 1, 1e4)),
        ("invgauss3", (0,)),
        ("invgauss3", (1000,)),
    ],
)
def test_corners(name, shapes, tail, upper):
    errors = definitions.errors(name, shapes, tail, upper)
    assert errors or (not upper and tail < 1e-200)  # such a quantile may underflow
    assert all(error < 1e-12 for error in errors.values()), errors


@pytest.mark.parametrize(
    ("name", "shapes", "x"),
    [
        ("poisson_weibull_min", (2, 2), 1e6),
        ("poisson_weibull_min", (1e6, 2), 1.0),
        ("geometric_weibull_min", (1e-12, 3), 1e50),
        ("poisson_lomax_min", (5, 40), 1e200),
        ("conditional_weibull", (2, 1, 1e8), 1e3),
        ("conditional_pareto", (40, 2), 1e100),
        ("invgauss3", (2,), 1e6),
        ("invgauss3", (1000,), 1e12),
    ],
)
@mp.workdps(100)
def test_logs_and_hazard_past_underflow(name, shapes, x):
    dist = getattr(lifemix, name)(*shapes)
    with mp.workdps(300):
        _, sf, pdf = definitions.law(name, x, *shapes)
    assert dist.sf(x) == 0
    assert_close(dist.logsf(x), mp.log(sf))
    assert_close(dist.logpdf(x), mp.log(pdf))
    assert_close(lifemix.hazard(dist, x), pdf / sf)
    assert_close(lifemix.inverse_cumulative_hazard(dist, float(-mp.log(sf))), x)


@pytest.mark.parametrize("name", [n for n in COMPOUNDS if n.endswith("weibull_max")])
def test_logcdf_past_underflow(name):
    with mp.workdps(50):
        expected = mp.log(definitions.law(name, 1e-200, 0.5, 7)[0])
    assert_close(getattr(lifemix, name).logcdf(1e-200, 0.5, 7), expected)


@pytest.mark.parametrize("name", COMPOUNDS)
def test_one_component_is_the_target(name):
    target = stats.weibull_min(1.7) if "weibull" in name else stats.lomax(1.7)
    dist = getattr(lifemix, name)(0 if "poisson" in name else 1, 1.7)
    x = np.geomspace(1e-6, 20, 30)
    for method in ("pdf", "cdf", "sf"):
        assert_close(getattr(dist, method)(x), getattr(target, method)(x))


@pytest.mark.parametrize("ordinary", [0, 130_000])
@pytest.mark.parametrize("k", [0, 1e-6, 0.1, 2, 50, 1000, 1e6])
def test_tables_of_quantiles_agree_with_the_iteration(k, ordinary):
    rng = np.random.default_rng(0)
    q = np.append(floats.logistic(rng.uniform(-45, 36, 10_000)), rng.random(ordinary))
    for method in (lifemix.invgauss3.ppf, lifemix.invgauss3.isf):
        iterated = np.concatenate([method(part, k) for part in q.reshape(-1, 2000)])
        # Where a quantile passes through 0, the error must be judged in probability.
        with np.errstate(divide="ignore"):
            slack = 1e-13 * np.minimum(q, 1 - q) / lifemix.invgauss3.pdf(iterated, k)
        assert (
            np.abs(method(q, k) - iterated) <= 3e-13 * np.abs(iterated) + slack
        ).all()


@pytest.mark.parametrize(
    ("method", "argument", "mean", "lam", "printed"),
    [
        # Giner and Smyth, "statmod: Probability Calculations for the Inverse Gaussian
        # Distribution"
        ("cdf", 0.001, 1.5, 1 / 0.7, "3.368e-312"),
        ("sf", 110, 1.5, 1 / 0.7, "2.197e-18"),
        ("logcdf", 0.0001, 1.5, 1 / 0.7, "-7146.914"),
        ("isf", 1e-20, 1.5, 1 / 0.7, "126.3"),
        ("ppf", 0.00013, 1, 3, "0.1504"),
    ],
)
def test_published_inverse_gaussian_values(method, argument, mean, lam, printed):
    dist = lifemix.invgauss3.from_threshold(0, mean, lam)
    digits = len(printed.split("e")[0].replace(".", "").lstrip("-0"))
    assert dist.support()[0] == 0
    assert float(f"{getattr(dist, method)(argument):.{digits}g}") == float(printed)


@pytest.mark.parametrize("k", [0, 1e-5, 2, 1000])
@mp.workdps(80)
def test_the_mode_is_where_the_density_is_flat(k):
    mode = lifemix.invgauss3.mode(k)
    step = 1e-10 * max(abs(mode), 1e-5)
    left, peak, right = (
        definitions.law("invgauss3", mp.mpf(mode) + d, k)[2] for d in (-step, 0, step)
    )
    assert left < peak > right
    assert_close(lifemix.invgauss3.mode(k, 3, 2), 3 + 2 * mode)


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (
            floats.softplus,
            lambda y: mp.log1p(mp.exp(y)),
            [-700, -40, -1, 0, 3, 40, 1e5],
        ),
        (floats.log_expm1, lambda y: mp.log(mp.expm1(y)), [1e-300, 1e-9, 0.3, 3, 1e5]),
        (
            floats.log_softplus,
            lambda y: mp.log(mp.log1p(mp.exp(y))),
            [-1e4, -37.1, -36.9, 9],
        ),
        (
            floats.log_expm1_exp,
            lambda y: mp.log(mp.expm1(mp.exp(y))),
            [-1e4, -37.1, -36.9, 9],
        ),
        (floats.logistic, lambda t: 1 / (1 + mp.exp(-t)), [-700, -3, 0, 3, 800]),
        (floats.log_mean_decay, lambda z: mp.log(-mp.expm1(-z) / z), [1, 30, 1e200]),
    ],
)
@mp.workdps(50)
def test_floating_point_helpers(function, exact, points):
    with np.errstate(all="ignore"):
        values = function(np.array(points, dtype=float))
    assert_close(values, [exact(mp.mpf(y)) for y in points], rtol=1e-15)
