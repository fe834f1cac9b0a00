import numpy as np
import pytest
from scipy import stats

import lifemix
from lifemix import life_test

from ..support import ALPHA, assert_close, assert_follows

DIST, N = stats.weibull_min(1.5), 8


def run_by_hand(rng, failures=None, duration=None, stop="first", removals=None):
    """Run one test unit by unit, and return its failure count, end and time on test."""
    alive, times, count = sorted(rng.weibull(1.5, N)), [], 0
    planned = len(removals) if removals else failures
    limit = np.inf if duration is None else duration
    end = None
    while alive:
        if alive[0] > limit and (stop == "first" or count >= planned):
            end = max([limit, *times])
            break
        times.append(alive.pop(0))
        count += 1
        if count == planned and stop == "first":
            end = times[-1]
            break
        for _ in range(removals[count - 1] if removals and count < planned else 0):
            alive.pop(rng.integers(len(alive)))
            times.append(times[-1])
    times += [end] * len(alive)
    return count, max(times), sum(times)


@pytest.mark.parametrize(
    "plan",
    [
        {},
        {"failures": 3},
        {"duration": 0.7},
        {"failures": 4, "duration": 0.7},
        {"failures": 4, "duration": 0.7, "stop": "last"},
        {"removals": [2, 0, 3]},
        {"removals": [2, 0, 3], "duration": 0.6},
        {"removals": [2, 0, 3], "duration": 0.6, "stop": "last"},
    ],
)
def test_against_running_the_test_by_hand(plan):
    rng = np.random.default_rng(0)
    by_hand = np.array([run_by_hand(rng, **plan) for _ in range(6000)]).T

    def pvalue(dist):
        test = life_test(dist, N, size=20_000, rng=1, **plan)
        assert (np.diff(test.time) >= 0).all()
        ours = test.failed.sum(axis=1), test.time[:, -1], test.time.sum(axis=1).round(9)
        return min(
            stats.ks_2samp(a, b.round(9), method="asymp").pvalue
            for a, b in zip(ours, by_hand, strict=True)
        )

    assert pvalue(stats.weibull_min(1.5, scale=1.08)) < ALPHA < pvalue(DIST)


def test_total_time_on_a_progressive_test_is_gamma():
    test = life_test(stats.expon, 12, removals=[4, 0, 2, 2], size=30_000, rng=0)
    assert_follows(test.time.sum(axis=1), stats.gamma(4).cdf)
    assert (test.time[:, 1:5] == test.time[:, :1]).all()


def test_one_test_goes_straight_into_a_fit():
    test = life_test(stats.expon(scale=5), 40, failures=25, rng=0)
    expected = test.time.sum() / 25
    assert_close(stats.expon.fit(test.to_censored_data(), floc=0)[1], expected, 1e-4)
    assert_close(lifemix.fit(stats.expon, test).params["scale"], expected, 1e-7)
    assert "censored" in str(test)


def test_shapes():
    tests = life_test(stats.expon(scale=[1, 1e6]), 5, duration=100, size=(3, 4), rng=0)
    assert tests.time.shape == tests.failed.shape == (3, 4, 2, 5)
    assert tests.failed[..., 0, :].all()
    assert not tests.failed[..., 1, :].any()
    assert tests[1, 2, 1].to_censored_data().num_censored() == 5
    with pytest.raises(ValueError, match="pick it first"):
        tests.to_censored_data()


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"removals": [1, 1]}, "removals do not add up"),
        ({"removals": [7, -1]}, "not be negative"),
        ({"removals": [3, 3], "failures": 3}, "length of removals"),
        ({"failures": 9}, "at most n = 8"),
        ({"failures": 0}, "at least 1"),
        ({"duration": -1}, "duration must be positive"),
        ({"duration": np.nan}, "duration must be a number"),
        ({"stop": "never"}, "stop must be one of"),
    ],
)
def test_bad_plans(plan, message):
    with pytest.raises(ValueError, match=message):
        life_test(DIST, N, **plan)
