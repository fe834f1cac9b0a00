"""Results as text, in a notebook and in a DataFrame."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
from scipy import special, stats

import lifemix
from lifemix import fit

from ..support import BEARINGS, assert_close


def printed_lives(result):
    line = next(line for line in str(result).splitlines() if line.startswith("B10"))
    return [float(part.split()[-1]) for part in line.split("   ")]


def test_a_printed_fit_has_its_typical_lives():
    result = fit(stats.weibull_min, BEARINGS)
    c, _, scale = result.params.values()
    standard = [*(-np.log([0.9, 0.5])) ** (1 / c), special.gamma(1 + 1 / c)]
    assert_close(printed_lives(result), scale * np.array(standard), 1e-5)
    assert printed_lives(fit(stats.lomax, BEARINGS, fixed={"c": 0.9}))[2] == np.inf


class Plain(stats.rv_continuous):
    """An exponential law with no formula for its moments."""

    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return -np.expm1(-x)


def test_a_notebook_shows_the_printed_table_with_text_escaped():
    name = "<script>alert('$1 & $2')</script>"
    result = fit(Plain(a=0, name=name), BEARINGS)
    assert_close(printed_lives(result)[2], BEARINGS.mean(), 1e-5)
    for shown in (
        result,
        lifemix.compare(BEARINGS, [result.family, stats.weibull_min]),
        result.forecast([1, 2], ages=0, calibrate=False),
        lifemix.order_moments(stats.norm, 3),
    ):
        page = ElementTree.fromstring(shown._repr_html_())
        assert page.find("table/thead/tr/th") is not None
        assert page.find(".//script") is None
        assert " ".join(page.itertext()).split() == str(shown).split()


def test_a_fit_goes_into_a_data_frame():
    result = fit(lifemix.poisson_weibull_min, [31, 58, 74, 80, 91, 97, 104, 110, 118])
    frame = pd.DataFrame(result.to_dict()).set_index("parameter")
    assert frame["estimate"].to_dict() == result.params
    assert frame["stderr"].dropna().index.tolist() == ["c", "scale"]
    assert frame.index[frame["fixed"]].tolist() == ["loc"]
    assert frame.index[frame["at_limit"]].tolist() == ["lam"]
