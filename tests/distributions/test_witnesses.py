import numpy as np
import pytest
from scipy import stats

import lifemix
from lifemix import compound, conditional_weibull, invgauss3, residual_life
from lifemix._laws.law import Law

from ..internals import draws, witnesses
from ..support import SHAPES, assert_follows, assert_rate, frozen


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return x * np.exp(-x)


LAWS = [
    *(frozen(name, loc=1, scale=2) for name in SHAPES),
    *(conditional_weibull(2, 1, age) for age in (0, 30, 900, 1e12)),
    conditional_weibull(0.05, 1, 1e20),
    conditional_weibull(0.1, 1, 0),
    conditional_weibull(500, 1, 1.02),
    lifemix.conditional_pareto(0.05, 1e9),
    *(invgauss3(k) for k in (0, 1e-5, 90, 1e4)),
    lifemix.poisson_weibull_max(1e6, 2),
    lifemix.geometric_lomax_min(1e-12, 3),
    residual_life(stats.gamma(2, scale=3), 3000),
    residual_life(stats.beta(2, 0.5), 0.999),
    residual_life(stats.Normal(), 40),
    residual_life(invgauss3(2), 1),
    compound(OnlyDensity(a=0), stats.binom(5, 0.3), "max"),
    compound(invgauss3(1), 3, "min"),
    lifemix.compound_family(stats.gamma, stats.nbinom, "min")(2, 0.3, 4, scale=5),
]


@pytest.mark.parametrize("dist", LAWS, ids=repr)
def test_a_witness_follows_the_law(dist):
    found = witnesses(dist)
    assert found
    for witness in found.values():
        assert witness.cost < 100
        assert_follows(draws(witness, np.random.default_rng(0), 20_000), dist.cdf)


@pytest.mark.parametrize("name", SHAPES)
def test_a_witness_draws_without_our_kernels(name, monkeypatch):
    dist = frozen(name)
    found = witnesses(dist).values()
    before = [draws(witness, np.random.default_rng(0), 50) for witness in found]
    kinds = [Law]
    for kind in kinds:
        kinds += kind.__subclasses__()
        for method in filter(lambda m: not m.startswith("__"), list(vars(kind))):
            monkeypatch.setattr(kind, method, None)
    with pytest.raises(TypeError):
        dist.rvs(50)
    after = [draws(witness, np.random.default_rng(0), 50) for witness in found]
    np.testing.assert_array_equal(before, after)


def test_a_witness_has_the_units_that_never_fail():
    life = residual_life(lifemix.limited_failure(stats.gamma)(0.6, 2), 1)
    sample = draws(witnesses(life)["survivors"], np.random.default_rng(0), 20_000)
    assert_rate(np.isinf(sample).sum(), 20_000, life.sf(np.inf))
    assert_follows(sample[sample < np.inf], lambda x: life.cdf(x) / life.cdf(np.inf))


def test_another_law_has_no_witness_of_ours():
    class Hooked(type(invgauss3)):
        def _pdf(self, x, k):
            return stats.norm.pdf(x)

    class Relawed(type(invgauss3)):
        def law(self, k):
            return super().law(2 * k)

    for dist in (Hooked()(1), Relawed()(1), stats.gamma(2), stats.Normal()):
        assert witnesses(dist) == {}
