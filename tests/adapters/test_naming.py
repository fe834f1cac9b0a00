import numpy as np
import pytest
from scipy import stats

import lifemix

NAMES = {**vars(stats), **vars(lifemix)}


@pytest.mark.parametrize(
    "text",
    [
        "poisson_weibull_min(lam=2, c=1.5, scale=3)",
        "invgauss3(k=[1, 2.5], loc=-0.1)",
        "residual_life(gamma(a=2), age=3)",
        "residual_life(gamma(a=[2, 3]), age=0.30000000000000004)",
        "compound(residual_life(norm, age=1), poisson(mu=2), 'max')",
        "CompositionSampler(compound(expon(scale=2), geom(p=0.3), 'min'))",
        "RejectionSampler(norm, envelope=laplace, bound=1.32)",
    ],
)
def test_the_repr_is_the_call(text):
    assert repr(eval(text, NAMES)) == text


def test_a_frozen_law_is_still_scipys():
    dist = lifemix.poisson_weibull_min(2, np.ones((1000, 1000)), 0, 3)
    assert isinstance(dist, type(stats.norm()))
    assert len(repr(dist)) < 200
