"""Ranking families, and carrying on past those that cannot be fitted."""

import numpy as np
import pytest
from scipy import stats

from lifemix import compare

from ..definitions import COMPOUNDS
from ..support import BEARINGS, assert_close


def test_compare_on_heavy_ties():
    ranking = compare(
        [2, 8, 9, 20, 20], failed=[1, 1, 1, 1, 0], counts=[1, 9, 5, 10, 75]
    )
    assert len(ranking) == 13
    assert (np.diff([result.aicc for result in ranking]) >= 0).all()
    assert_close(ranking.weights.sum(), 1)
    assert_close(
        ranking.weights[1] / ranking.weights[0],
        np.exp((ranking[0].aicc - ranking[1].aicc) / 2),
    )
    by_name = {result.family.name: result.loglik for result in ranking}
    for name in COMPOUNDS:
        assert (
            by_name[name]
            >= by_name["weibull_min" if "weibull" in name else "lomax"] - 1e-5
        )
    assert all(name in str(ranking) for name in by_name)


def test_compare_lists_what_it_cannot_fit():
    class Broken(stats.rv_continuous):
        def _pdf(self, x):
            raise RuntimeError("out of order")

    ranking = compare(
        [0, 1, 2, 5, 9],
        [Broken(name="broken"), stats.weibull_min, stats.expon],
        criterion="bic",
    )
    assert [result.family.name for result in ranking] == ["expon"]
    assert "out of order" in str(ranking)
    assert "left-censored" in ranking.skipped["weibull_min"]
    assert "AICc" in compare([1, 2, 5]).skipped["weibull_min"]
    with pytest.raises(ValueError, match="criterion must be one of"):
        compare(BEARINGS, criterion="dic")
