"""Hazards, residual lives and compounds of SciPy's own distributions."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import lifemix

from ..support import assert_close, assert_follows

NewWeibull = stats.make_distribution(stats.weibull_min)


class Subtracting(stats.rv_continuous):
    """A gamma(2) whose upper tail and quantiles are left to SciPy's defaults."""

    def _pdf(self, x):
        return x * np.exp(-x)

    def _cdf(self, x):
        return special.gammainc(2, x)


def gamma_sf(x):
    return mp.gammainc(2, x, mp.inf, regularized=True)


# A distribution, an age far out, and its survival function by definition.
FAR = {
    "gamma": (stats.gamma(2), 1000, gamma_sf),
    "gamma, very old": (stats.gamma(2), 1e7, gamma_sf),
    "subtracting": (Subtracting(a=0), 100, gamma_sf),
    "normal": (stats.norm(5, 2), 1e4, lambda x: mp.ncdf((5 - x) / 2)),
    "new-style normal": (
        stats.Normal(mu=1, sigma=2),
        100,
        lambda x: mp.ncdf((1 - x) / 2),
    ),
    "new-style Weibull": (NewWeibull(c=2.0), 30, lambda x: mp.exp(-(x**2))),
    "lognormal": (stats.lognorm(0.1), 100, lambda x: mp.ncdf(-mp.log(x) / mp.mpf(0.1))),
    "Gompertz": (stats.gompertz(1), 8, lambda x: mp.exp(-mp.expm1(x))),
    "log-logistic": (stats.fisk(3), 1e7, lambda x: 1 / (1 + x**3)),
    "Pareto": (stats.pareto(3, scale=2), 1e150, lambda x: (x / 2) ** -3),
    "compound": (
        lifemix.geometric_weibull_max(0.25, 2),
        40,
        lambda x: 4 / (3 + mp.exp(x**2)),
    ),
}


@pytest.mark.parametrize("name", FAR)
@mp.workdps(40)
def test_far_past_underflow(name):
    dist, age, sf = FAR[name]
    age_ = mp.mpf(age)
    spent = -mp.log(sf(age_))
    rate = -mp.diff(lambda s: mp.log(sf(age_ * s)), 1) / age_
    # A difference of two logs of survival cannot be better than this.
    rtol = 1e-10 + 1e-15 * float(spent)
    assert_close(lifemix.cumulative_hazard(dist, age), spent)
    assert_close(lifemix.inverse_cumulative_hazard(dist, float(spent)), age)
    assert_close(lifemix.hazard(dist, age), rate, 1e-10)

    left = lifemix.residual_life(dist, age)
    for q in (1e-15, 1e-4, 0.5, 0.999):
        t = left.ppf(q)
        assert_close(1 - sf(age_ + t) / sf(age_), q, rtol)
        assert_close(left.cdf(t), q, rtol)
    mean = (
        mp.quad(
            lambda s: sf(age_ + s / rate) / sf(age_),
            [0, 1, 10, 100, 1e4 if name == "Gompertz" else mp.inf],
        )
        / rate
    )
    assert_close(lifemix.mean_residual_life(dist, age), mean, 10 * rtol)
    assert np.isfinite(left.rvs(100, 0)).all()


@pytest.mark.parametrize(
    "left",
    [
        lifemix.conditional_weibull(2, 1, 30),
        lifemix.residual_life(stats.weibull_min(2), 30),
    ],
)
def test_a_weibull_at_age_30(left):
    assert_close(left.median(), np.log(2) / (30 + np.sqrt(900 + np.log(2))))
    assert (round(left.median(), 6), round(left.mean(), 6)) == (0.011550, 0.016657)
    assert_follows(left.rvs(50_000, 0), lambda t: -np.expm1(-t * (60 + t)))


@pytest.mark.parametrize(
    ("dist", "age"),
    [
        (stats.uniform(1, 2), 2.5),
        (stats.uniform(1, 2), -3),
        (stats.weibull_min(0.7, loc=2, scale=3), 1),
        (stats.cauchy(), -2),
        (stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])), 0.5),
        (lifemix.invgauss3(2), 0.5),
        (lifemix.conditional_weibull(2, 3, 1), 2),
    ],
)
def test_residual_life_is_the_survivors(dist, age):
    lives = dist.rvs(size=200_000, random_state=np.random.default_rng(0))
    left = lifemix.residual_life(dist, age)
    assert_follows(lives[lives > age] - age, left.cdf)
    assert_close(
        left.support(), [max(dist.support()[0] - age, 0), dist.support()[1] - age]
    )
    t = left.ppf([0.1, 0.9])
    assert_close(left.pdf(t), dist.pdf(age + t) / dist.sf(age))


def test_mean_residual_life():
    ages = np.array([0.0, 0.5, 0.999])
    assert_close(lifemix.mean_residual_life(stats.uniform, ages), (1 - ages) / 2, 1e-9)
    assert_close(lifemix.mean_residual_life(stats.lomax(3), ages), (1 + ages) / 2, 1e-9)
    assert_close(lifemix.mean_residual_life(stats.expon(5), 1), 5, 1e-9)
    assert_close(
        lifemix.mean_residual_life(stats.t(1.05), 0),
        2 * stats.t.pdf(0, 1.05) * 1.05 / 0.05,
        1e-7,
    )
    assert lifemix.mean_residual_life(stats.cauchy, 1) == np.inf
    assert lifemix.mean_residual_life(stats.lomax(1), 1) == np.inf


@pytest.mark.parametrize(
    "function", [lifemix.residual_life, lifemix.mean_residual_life]
)
@pytest.mark.parametrize("age", [1, 2, [0.5, 1], np.inf, np.nan])
def test_an_age_that_nothing_survives_to(function, age):
    with pytest.raises(ValueError, match="age must"):
        function(stats.uniform, age)


def test_hazard_at_and_beyond_the_ends():
    assert_close(
        lifemix.hazard(stats.uniform, [-1, 0, 0.5, 1, 2, np.nan]),
        [0, 1, 2, np.inf, np.inf, np.nan],
    )
    assert_close(
        lifemix.cumulative_hazard(stats.uniform, [-1, 0, 1, 2]), [0, 0, np.inf, np.inf]
    )
    assert_close(
        lifemix.inverse_cumulative_hazard(stats.uniform(2), [0, np.inf]), [2, 3]
    )
    assert_close(
        lifemix.hazard(lifemix.invgauss3(3), [-2, 1e250, np.inf]), [0, 0.5, 0.5]
    )
    with pytest.raises(ValueError, match="h must not be negative"):
        lifemix.inverse_cumulative_hazard(stats.norm, [1, -1])
    with pytest.raises(TypeError, match="continuous"):
        lifemix.hazard(stats.poisson(2), 1)


def test_no_wrong_number_where_the_log_density_underflows():
    assert_close(lifemix.inverse_cumulative_hazard(stats.laplace, 100), 100 - np.log(2))
    with pytest.warns(lifemix.LifemixWarning, match="underflows"):
        beyond = lifemix.inverse_cumulative_hazard(Subtracting(a=0), 2000)
    assert np.isnan(beyond)


@pytest.mark.parametrize("extreme", ["min", "max"])
@pytest.mark.parametrize(
    ("count", "name"), [(stats.poisson(3), "poisson"), (stats.geom(0.2), "geometric")]
)
def test_compound(count, name, extreme):
    ours = getattr(lifemix, f"{name}_weibull_{extreme}")(*count.args, 1.5)
    generic = lifemix.compound(NewWeibull(c=1.5), count, extreme)
    q = np.array([1e-200, 1e-8, 0.4])
    x = np.concatenate([ours.ppf(q), ours.isf(q)])
    for method, at in (("pdf", x), ("logcdf", x), ("logsf", x), ("ppf", q), ("isf", q)):
        assert_close(getattr(generic, method)(at), getattr(ours, method)(at), 1e-11)
    assert_close(generic.stats("mvsk"), ours.stats("mvsk"), 1e-9)

    normal = lifemix.compound(stats.norm(3, 2), count, extreme)
    rng = np.random.default_rng(0)
    counts = count.rvs(30_000, rng)
    lives = [getattr(np, extreme)(rng.normal(3, 2, n)) for n in counts[counts > 0]]
    assert_follows(lives, normal.cdf)
    assert normal.support() == (-np.inf, np.inf)


@pytest.mark.parametrize(
    "parent", [stats.gamma, lambda a: stats.make_distribution(stats.gamma)(a=a)]
)
def test_array_parameters(parent):
    shapes, ages = np.array([1.0, 2.0, 3.0]), np.array([[1.0], [900.0]])
    left = lifemix.residual_life(parent(shapes), ages)
    system = lifemix.compound(parent(shapes), stats.poisson(ages), "max")
    for i, j in np.ndindex(2, 3):
        one = stats.gamma(shapes[j])
        assert_close(
            left.ppf(0.01)[i, j], lifemix.residual_life(one, ages[i, 0]).ppf(0.01), 1e-9
        )
        assert_close(
            system.mean()[i, j],
            lifemix.compound(one, stats.poisson(ages[i, 0]), "max").mean(),
            1e-9,
        )
    assert left.rvs((4, 2, 3), 0).shape == (4, 2, 3)


def test_a_lone_array_parameter_of_a_family_that_indexes_its_points():
    x = np.array([-1, 2, 30])
    plain = stats.dpareto_lognorm(3, 1.2, 1.5, 2)
    nested = stats.dpareto_lognorm([[3]], 1.2, 1.5, 2)
    assert_close(lifemix.hazard(nested, x), [plain.pdf(x) / plain.sf(x)], 1e-10)
    assert_close(lifemix.residual_life(nested, 0).pdf(x), [plain.pdf(x)], 1e-10)
    expected = plain.expect(lambda life: life - 30, lb=30, conditional=True)
    assert_close(lifemix.mean_residual_life(nested, 30), [[expected]], 1e-6)


def test_derived_laws_nest_pickle_and_fit():
    system = lifemix.compound(stats.gamma(2), stats.geom(0.3), "min")
    left = pickle.loads(pickle.dumps(lifemix.residual_life(system, 2)))
    assert_close(left.sf(1), system.sf(3) / system.sf(2))
    data = system.rvs(2000, 0)
    result = lifemix.fit(system.dist, data, fixed={"scale": 1})
    assert abs(result.params["p"] - 0.3) < 4 * result.stderr["p"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((stats.gamma, stats.geom(0.5), "min"), TypeError, r"freeze it.*gamma\(a\)"),
        ((stats.expon, stats.poisson, "min"), TypeError, "count must be"),
        ((stats.expon, stats.poisson(-1), "min"), ValueError, "lam of count"),
        ((stats.expon, stats.geom(0.5), "mean"), ValueError, "extreme must be one of"),
    ],
)
def test_bad_compounds(arguments, error, message):
    with pytest.raises(error, match=message):
        lifemix.compound(*arguments)


def test_a_mixture_of_normals_survives_the_trip_to_a_worker():
    mixture = stats.Mixture(
        [stats.Normal(mu=50, sigma=2), stats.Normal(mu=60, sigma=1)]
    )

    def through_a_pickle(function, tasks):
        return [function(pickle.loads(pickle.dumps(task))) for task in tasks]

    here, there = (
        lifemix.order_statistics(mixture, 3, "hazard", rng=0, workers=workers)
        for workers in (1, through_a_pickle)
    )
    assert (here == there).all()


def test_a_hazard_with_nine_digits_brings_no_warning():
    x = 1e6 + np.linspace(0, 100, 50_000)
    rates = np.concatenate(
        [lifemix.hazard(stats.gamma(1e6), p) for p in np.split(x, 50)]
    )
    assert_close(rates, stats.gamma.pdf(x, 1e6) / stats.gamma.sf(x, 1e6), 1e-9)


class PowerEnd(stats.rv_continuous):
    def _logsf(self, x):
        return 1000 * np.log1p(-x)

    def _logpdf(self, x):
        return np.log(1000) + 999 * np.log1p(-x)


class SteepEnd(stats.rv_continuous):
    def _logsf(self, x):
        return 1 - 1 / (1 - x)

    def _logpdf(self, x):
        return 1 - 1 / (1 - x) - 2 * np.log1p(-x)


def test_a_hazard_within_a_few_floats_of_a_finite_end():
    gaps = 2.0**-53 * np.array([1, 7, 63, 100, 777, 1e4 + 1, 1e6 + 1, 1e10 + 1])
    assert_close(lifemix.hazard(PowerEnd(a=0, b=1), 1 - gaps), 1000 / gaps, 1e-7)
    steep = SteepEnd(a=0, b=1)
    assert_close(lifemix.hazard(steep, 1 - gaps[3:]), gaps[3:] ** -2, 1e-7)
    # Here the logs of f and S are 1e15, and their difference has no digits.
    with pytest.warns(lifemix.LifemixWarning, match="a hazard of"):
        lifemix.hazard(steep, 1 - gaps[1])
