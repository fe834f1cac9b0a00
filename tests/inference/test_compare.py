"""Ranking families, and carrying on past those that cannot be fitted."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lifemix import LifemixWarning, compare, fit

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


def test_all_adds_six_families_to_the_default_list():
    usual, everything = (
        set(compare(BEARINGS, families).to_dict()["family"])
        for families in (None, "all")
    )
    assert len(usual) == 13
    assert everything - usual == {
        *("gamma", "fisk", "gompertz", "fatiguelife", "norm", "gumbel_l")
    }
    with pytest.raises(ValueError, match="or \"all\", got 'gamma'"):
        compare(BEARINGS, "gamma")


def test_finished_fits_are_ranked_beside_families():
    three = fit(stats.weibull_min, BEARINGS[::-1], threshold=True)
    rayleigh = fit(stats.weibull_min, BEARINGS, fixed={"c": 2})
    ranking = compare(BEARINGS, [three, stats.weibull_min, rayleigh])
    frame = pd.DataFrame(ranking.to_dict())
    assert list(frame)[:4] == ["family", "k", "loglik", "aicc"]
    assert dict(zip(frame["family"], frame["k"], strict=True)) == {
        "weibull_min (c=2)": 1,
        "weibull_min": 2,
        "weibull_min (threshold)": 3,
    }
    assert ranking[0] is rayleigh
    assert_close(frame["delta"], [result.aicc - rayleigh.aicc for result in ranking])
    freed = compare(BEARINGS, [stats.weibull_min], threshold=True)
    assert_close(freed[0].loglik, three.loglik)
    with pytest.raises(ValueError, match="position 1 is of other data"):
        compare(BEARINGS, [stats.expon, three], failed=BEARINGS < 100)


def test_an_unbounded_likelihood_gets_no_rank():
    data = [500, 600, 700, 800, 1500, 4000]
    with pytest.warns(LifemixWarning, match="no interior maximum"):
        spike = fit(stats.weibull_min, data, threshold=True)
    ranking = compare(data, [spike, stats.weibull_min, stats.expon], threshold=True)
    assert spike.aic < ranking[0].aic
    assert [result.family.name for result in ranking] == ["expon"]
    assert ranking.weights == [1]
    assert list(ranking.skipped) == ["weibull_min (threshold)", "weibull_min"]
    assert all("no interior maximum" in reason for reason in ranking.skipped.values())


def test_a_ranking_in_a_notebook_escapes_a_name():
    marked = type(stats.expon)(a=0.0, name="<b>mine</b>")
    html = compare(BEARINGS, [marked])._repr_html_()
    assert "<table>" in html
    assert "&lt;b&gt;mine" in html
