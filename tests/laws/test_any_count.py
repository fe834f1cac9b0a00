import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import lifemix
from lifemix import CompositionSampler, compound, compound_family, limited_failure

from ..support import BEARINGS, assert_close, assert_follows, assert_rate
from .exact import TAILS, assert_defined_by, mp, weibull

LIFE = stats.weibull_min(2)
Q = mp.mpf(0.75)


class Shifted(stats.rv_discrete):
    """Two more than a geometric count, under the name of one of SciPy's."""

    def _pmf(self, k):
        return 0.5 ** (k - 2)


# Each count with its generating function and the derivative of that.
COUNTS = {
    "fixed": (3, lambda v: (v**3, 3 * v**2)),
    "huge": (10**12, lambda v: (v**10**12, 10**12 * v ** (10**12 - 1))),
    "binomial": (
        stats.binom(40, 0.75),
        lambda v: ((1 - Q + Q * v) ** 40, 40 * Q * (1 - Q + Q * v) ** 39),
    ),
    "logarithmic": (
        stats.logser(0.75),
        lambda v: (mp.log(1 - Q * v) / mp.log(1 - Q), -Q / (1 - Q * v) / mp.log(1 - Q)),
    ),
    "negative binomial": (
        stats.nbinom(2.5, 0.25),
        lambda v: (
            ((1 - Q) / (1 - Q * v)) ** 2.5,
            2.5 * Q * (1 - Q) ** 2.5 / (1 - Q * v) ** 3.5,
        ),
    ),
    "poisson": (stats.poisson(3), lambda v: (mp.exp(3 * v - 3), 3 * mp.exp(3 * v - 3))),
    "moved": (
        stats.poisson(3, loc=1),
        lambda v: (v * mp.exp(3 * v - 3), (1 + 3 * v) * mp.exp(3 * v - 3)),
    ),
    "sparse": (
        stats.rv_discrete(values=([0, 2, 1000], [0.25, 0.5, 0.25])),
        lambda v: ((1 + 2 * v**2 + v**1000) / 4, v + 250 * v**999),
    ),
    "own": (
        Shifted(a=3, name="poisson"),
        lambda v: (v**3 / (2 - v), v**2 * (6 - 2 * v) / (2 - v) ** 2),
    ),
}


@pytest.mark.parametrize("extreme", ["min", "max"])
@pytest.mark.parametrize("name", COUNTS)
def test_any_count_against_its_generating_function(name, extreme):
    count, generating = COUNTS[name]
    zero = generating(mp.mpf(0))[0]

    def definition(x):
        F, f = weibull(x)
        value, slope = generating(1 - F if extreme == "min" else F)
        chance = (value - zero) / (1 - zero)
        return 1 - chance if extreme == "min" else chance, f * slope / (1 - zero)

    system = compound(LIFE, count, extreme)
    assert_defined_by(system, definition)
    assert_close(system.cdf([-1, 0, np.inf, np.nan]), [0, 0, 1, np.nan])
    assert_close(system.pdf([-1, 0, np.inf]), 0)
    assert_close(system.ppf([0, 1, 2]), [0, np.inf, np.nan])


@pytest.mark.parametrize("name", ["binomial", "negative binomial", "poisson", "sparse"])
def test_a_kept_zero_never_fails(name):
    count, generating = COUNTS[name]
    zero = float(generating(mp.mpf(0))[0])

    def definition(x):
        F, f = weibull(x)
        value, slope = generating(1 - F)
        return 1 - value, f * slope

    system = compound(LIFE, count, "min", truncate=False)
    assert_defined_by(system, definition, upper=zero * np.array([1.001, 2]))
    assert_close(system.sf([1e3, np.inf]), zero)
    assert system.isf(0.999 * zero) == system.mean() == system.var() == np.inf
    assert lifemix.hazard(system, np.inf) == 0
    for lives in (system.rvs(20_000, 0), CompositionSampler(system, rng=0).rvs(20_000)):
        assert_rate(np.isinf(lives).sum(), len(lives), zero)
        assert_follows(lives[lives < np.inf], lambda x: system.cdf(x) / (1 - zero))


@pytest.mark.parametrize("sampler", [CompositionSampler, lifemix.RejectionSampler])
@pytest.mark.parametrize("name", ["fixed", "logarithmic", "negative binomial", "own"])
def test_samplers_serve_any_count(name, sampler):
    system = compound(LIFE, COUNTS[name][0], "max")
    assert_follows(sampler(system, rng=0).rvs(10_000), system.cdf)


@pytest.mark.parametrize("truncate", [True, False])
@pytest.mark.parametrize("count", [stats.poisson, lambda p: stats.binom(4, p)])
def test_array_parameters(count, truncate):
    chances, shapes = np.array([0.1, 0.9]), np.array([[1.0], [3.0]])
    systems = compound(
        stats.weibull_min(shapes), count(chances), "min", truncate=truncate
    )
    lives = CompositionSampler(systems, rng=0).rvs(40_000)
    for i, j in np.ndindex(2, 2):
        one = compound(
            stats.weibull_min(shapes[i, 0]), count(chances[j]), "min", truncate=truncate
        )
        assert_close(systems.ppf(0.05)[i, j], one.ppf(0.05))
        failures = lives[:, i, j][lives[:, i, j] < np.inf]
        assert_follows(one.cdf(failures) / one.cdf(np.inf), lambda u: u)


def test_the_least_count_sets_the_moments():
    assert_close(
        compound(stats.lomax(0.5), 6, "min").stats(), stats.lomax(3).stats(), 1e-9
    )
    assert compound(stats.lomax(0.5), stats.randint(2, 5), "min").mean() == np.inf


@pytest.mark.parametrize("extreme", ["min", "max"])
def test_a_compound_of_units_that_may_never_fail(extreme):
    system = compound(limited_failure(stats.weibull_min)(0.75, 2), 3, extreme)

    def definition(x):
        F, f = (Q * value for value in weibull(x))
        v = 1 - F if extreme == "min" else F
        return 1 - v**3 if extreme == "min" else v**3, 3 * v**2 * f

    never = 1 - float(definition(1e3)[0])
    assert_defined_by(system, definition, upper=np.array([1.01 * never]))
    assert_close(system.sf(np.inf), never)
    assert system.isf(0.99 * never) == system.mean() == np.inf


def test_limited_failure():
    family = limited_failure(stats.weibull_min)
    assert_defined_by(family(1, 2), weibull)
    assert_defined_by(
        family(2**-30, 2),
        lambda x: [v / 2**30 for v in weibull(x)],
        TAILS[:3],
        np.array([]),
    )
    assert family(0.3, 2).ppf(0.3) == np.inf
    assert np.isnan(family.cdf(1, [0, 1.5], 2)).all()
    assert limited_failure(stats.uniform)(0.5).support() == (0, np.inf)
    assert limited_failure(lifemix.geometric_lomax_min).shapes == "p, target_p, c"
    assert repr(family(0.5, 2)) == "limited_failure(weibull_min)(p=0.5, c=2)"


def test_a_family_made_of_the_weibull_and_poisson_is_the_named_one():
    made = pickle.loads(
        pickle.dumps(compound_family(stats.weibull_min, stats.poisson, "max"))
    )
    named = lifemix.poisson_weibull_max
    assert made.shapes == named.shapes
    assert_close(made.isf(TAILS, 2, 1.5, 1, 3), named.isf(TAILS, 2, 1.5, 1, 3))
    assert_close(
        lifemix.fit(made, BEARINGS).loglik, lifemix.fit(named, BEARINGS).loglik, 1e-9
    )


@pytest.mark.parametrize(
    ("family", "shapes", "fixed"),
    [
        (compound_family(stats.expon, stats.logser, "min"), (0.95,), {}),
        (compound_family(stats.expon, stats.binom, "max"), (5, 0.6), {"n": 5}),
        (
            compound_family(stats.weibull_min, stats.poisson, "min", truncate=False),
            (0.4, 2),
            {},
        ),
        (limited_failure(stats.weibull_min), (0.1, 0.8), {}),
        (limited_failure(lifemix.conditional_pareto), (0.6, 3, 1), {"b": 3}),
    ],
)
def test_a_fit_reaches_the_peak_next_to_the_truth(family, shapes, fixed):
    lives = family.rvs(*shapes, size=600, random_state=np.random.default_rng(0))
    failed, truth = lives < 6, dict(zip(family.shapes.split(", "), shapes, strict=True))
    free = {k: v for k, v in {**truth, "scale": 1.0}.items() if k not in fixed}

    def loss(logs):
        values = {**fixed, **dict(zip(free, np.exp(logs), strict=True))}
        loglik = family.logpdf(lives[failed], **values).sum()
        return np.nan_to_num(
            -loglik - (~failed).sum() * family.logsf(6, **values), nan=1e9
        )

    rival = optimize.minimize(loss, np.log(list(free.values())), method="Nelder-Mead")
    result = lifemix.fit(family, np.minimum(lives, 6), failed=failed, fixed=fixed)
    assert -rival.fun - 1e-6 < result.loglik < -rival.fun + 1e-2


def test_a_whole_shape_must_be_fixed():
    with pytest.raises(
        ValueError, match=r"\bn\b.*(integer|whole)|(integer|whole).*\bn\b"
    ):
        lifemix.fit(compound_family(stats.expon, stats.binom, "min"), BEARINGS)


def test_compounds_pickle_and_say_what_they_are():
    system = compound(LIFE, stats.binom(3, 0.5), "min", truncate=False)
    copy = pickle.loads(pickle.dumps(system))
    assert copy.sf(1) == system.sf(1)
    assert (
        repr(copy)
        == "compound(weibull_min(c=2), binom(n=3, p=0.5), 'min', truncate=False)"
    )


@pytest.mark.parametrize(
    ("count", "error", "message"),
    [
        (stats.gamma(2), TypeError, "count must be.*discrete.*continuous"),
        (stats.Normal(), TypeError, "count must be.*discrete.*continuous"),
        ("poisson", TypeError, "count must be"),
        (0, ValueError, "count must be at least 1"),
        (2.5, ValueError, "count must be a whole number"),
        (stats.randint(-1, 3), ValueError, "count must not take negative values"),
        (stats.binom(3, 0.5, loc=0.5), ValueError, "count must take only whole"),
        (stats.binom(3, 1.5), ValueError, "count must have valid parameters"),
        (stats.binom(3, 0), ValueError, "count must have some chance"),
        (stats.zipf(2), ValueError, "finite mean"),
        (stats.randint(1, 10**9), ValueError, "too many terms"),
    ],
)
def test_bad_counts(count, error, message):
    with pytest.raises(error, match=message):
        compound(LIFE, count, "min")


def test_bad_families():
    with pytest.raises(ValueError, match=r"truncate=False is for.*min"):
        compound_family(stats.expon, stats.poisson, "max", truncate=False)
    with pytest.raises(TypeError, match="target must be an unfrozen"):
        compound_family(LIFE, stats.poisson, "min")
    with pytest.raises(TypeError, match="count must be"):
        compound_family(stats.expon, stats.gamma, "min")


def test_units_that_never_fail_survive_a_life_test():
    life = limited_failure(stats.expon)(0.3)
    timed = lifemix.life_test(life, 50, duration=2, size=400, rng=0)
    assert_rate(timed.failed.sum(), timed.failed.size, life.cdf(2))
    assert (timed.time[~timed.failed] == 2).all()
    endless = lifemix.life_test(life, 50, size=400, rng=0)
    assert_rate(endless.failed.sum(), endless.failed.size, 0.3)
    assert (np.isfinite(endless.time) == endless.failed).all()
    with pytest.raises(ValueError, match="every unit fails"):
        lifemix.blue(life, [1, 2, 3], n=20)


def test_components_that_never_fail():
    parts = [limited_failure(stats.expon)(p) for p in (0.5, 0.6, 0.7)]
    lives = lifemix.component_order_statistics(parts, ranks=[1, 3], size=20_000, rng=0)
    first, last = lives.T
    assert_rate(np.isinf(first).sum(), len(first), 0.5 * 0.4 * 0.3)
    assert_rate(np.isfinite(last).sum(), len(last), 0.5 * 0.6 * 0.7)
    assert_follows(last[last < np.inf], lambda x: stats.expon.cdf(x) ** 3)


def test_expectations_count_the_units_that_never_fail():
    life = limited_failure(stats.expon)(0.6)
    assert life.expect() == np.inf
    assert_close(life.expect(lambda x: 1 - np.exp(-x)), 0.6 / 2 + 0.4, 1e-8)
    assert_close(life.expect(lambda x: 1, lb=2, conditional=True), 1, 1e-8)
    assert_close(life.expect(lambda x: 1, ub=2), life.cdf(2), 1e-8)


def test_the_hazard_between_two_ages_keeps_its_digits_late_in_life():
    life = limited_failure(stats.weibull_min)(0.75, 2)
    (F, f), (G, g) = ([Q * v for v in weibull(x)] for x in (9, 9.5))
    expected = mp.log(6 * f * (G - F) * g)
    assert_close(lifemix.order_logpdf(life, 3, [9, 9.5], ranks=[1, 3]), float(expected))


def test_a_count_that_the_user_changes_is_listed_again():
    chances = np.array([0.2, 0.5])
    system = compound(LIFE, stats.binom(3, chances), "min", truncate=False)
    for chances[0] in (0.2, 0.9):
        assert_close(system.sf(np.inf), (1 - chances) ** 3)
