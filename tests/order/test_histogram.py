import numpy as np
import pytest

from lifemix import OrderHistogram

from ..support import assert_close


def test_the_estimate_is_close_and_beats_the_midpoint():
    x = np.random.default_rng(0).normal(size=300_000)
    histogram = OrderHistogram(-6, 6, 120).add(x)
    truth, ranks = np.sort(x), np.arange(1, len(x) + 1)
    error = np.abs(histogram.order_statistic(ranks) - truth)
    midpoint_error = np.abs(np.floor(truth * 10) / 10 + 0.05 - truth)
    assert error.max() < 0.1
    assert error.mean() < midpoint_error.mean() / 10


def test_values_in_a_cell_are_spread_evenly():
    histogram = OrderHistogram(0, 4, 2).add([0, 0.1, 0.2, 4])
    assert_close(histogram.order_statistic([1, 2, 3, 4]), [0.5, 1, 1.5, 3])
    assert_close(histogram.quantile([0, 0.5, 0.51, 1]), [0.5, 1, 1.5, 3])
    hundred = OrderHistogram(0, 100, 100).add(np.arange(100))
    assert hundred.quantile(0.07) == hundred.order_statistic(7)


def test_merging_equals_one_pass():
    x = np.random.default_rng(0).normal(size=1000)
    whole, other = (
        OrderHistogram(-2, 2, 30).add(x),
        OrderHistogram(-2, 2, 30).add(x[400:]),
    )
    merged = OrderHistogram(-2, 2, 30).add(x[:400]).merge(other)
    assert (merged.counts == whole.counts).all()
    assert (merged.below, merged.above, merged.n, other.n) == (
        (x < -2).sum(),
        (x > 2).sum(),
        1000,
        600,
    )
    with pytest.raises(ValueError, match="same low, high and bins"):
        merged.merge(OrderHistogram(-2, 2, 31))


def test_errors():
    histogram = OrderHistogram(0, 1, 4)
    with pytest.raises(ValueError, match="empty"):
        histogram.quantile(0.5)
    histogram.add([-np.inf, 0.5, 7])
    with pytest.raises(ValueError, match="NaN"):
        histogram.add([0.1, np.nan])
    assert histogram.n == 3
    for rank, message in (
        (0, "count from 1"),
        (1, "below low"),
        (3, "above high"),
        (4, "at most"),
    ):
        with pytest.raises(ValueError, match=message):
            histogram.order_statistic(rank)
    with pytest.raises(ValueError, match="low < high"):
        OrderHistogram(1, 1, 4)
