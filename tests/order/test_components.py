import numpy as np
import pytest
from scipy import stats

from lifemix import component_order_statistics
from lifemix._adapters.continuous import Adapted

from ..support import assert_close, assert_follows, assert_rate

PARTS = [
    stats.gamma(2),
    stats.weibull_min(3, scale=2),
    stats.lognorm(0.5),
    stats.expon(0.2),
]


def test_series_parallel_and_two_out_of_four():
    def at_least(count):
        def cdf(x):
            chances = np.ones((1, len(x)))
            for part in PARTS:
                chances = np.vstack([chances * part.sf(x), 0 * x]) + np.vstack(
                    [0 * x, chances * part.cdf(x)]
                )
            return chances[count:].sum(axis=0)

        return cdf

    for rank in (1, 3, 4):
        assert_follows(
            component_order_statistics(PARTS, ranks=[rank], size=30_000, rng=0)[:, 0],
            at_least(rank),
        )


@pytest.mark.parametrize("rho", [None, -0.2, 0.8, 1])
@pytest.mark.parametrize("parts", [PARTS, [*PARTS[:3], stats.poisson(2)]])
def test_screening_changes_no_value(parts, rho):
    correlation = None if rho is None else rho + (1 - rho) * np.eye(4)
    everything = component_order_statistics(
        parts, correlation=correlation, size=3000, rng=0
    )
    screened = component_order_statistics(
        parts, ranks=[1, 4], correlation=correlation, size=3000, rng=0
    )
    assert_close(screened, everything[:, [0, -1]])


def test_screening_skips_most_inversions(monkeypatch):
    inverted, original = [], Adapted.from_log_odds
    monkeypatch.setattr(
        Adapted,
        "from_log_odds",
        lambda law, t: inverted.append(np.size(t)) or original(law, t),
    )
    component_order_statistics(
        [stats.gamma(a) for a in np.linspace(2, 4, 20)], ranks=[20], size=2000, rng=0
    )
    assert sum(inverted) < 0.25 * 20 * 2000


def test_the_gaussian_copula():
    rho = 0.6
    low, high = component_order_statistics(
        [stats.norm, stats.norm], correlation=[[1, rho], [rho, 1]], size=50_000, rng=0
    ).T
    assert_follows(high - low, stats.halfnorm(scale=np.sqrt(2 - 2 * rho)).cdf)
    assert_rate((high < 0).sum(), len(high), 0.25 + np.arcsin(rho) / (2 * np.pi))


def test_shapes():
    assert component_order_statistics(PARTS).shape == (4,)
    x = component_order_statistics(
        [stats.uniform([0, 10]), stats.uniform(5)], size=7, rng=0
    )
    assert (np.floor(x) == [[0, 5], [5, 10]]).all()


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (np.eye(3), r"shape \(4, 4\)"),
        (2 * np.eye(4), "1 on its diagonal"),
        (np.triu(np.ones((4, 4))), "symmetric"),
        (1.5 * np.eye(4) - 0.5, "positive semi-definite"),
        (np.full((4, 4), np.nan), "finite"),
    ],
)
def test_a_matrix_that_is_no_correlation(correlation, message):
    with pytest.raises(ValueError, match=message):
        component_order_statistics(PARTS, correlation=correlation)


def test_a_bad_component_is_named():
    with pytest.raises(TypeError, match=r"components\[1\]"):
        component_order_statistics([stats.norm, stats.gamma])
    with pytest.raises(ValueError, match="empty"):
        component_order_statistics([])
