"""Data as people hold it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifemix
from lifemix import fit

from ..support import assert_close

TIME, FAILED = [5, 12, 12, 20, 31, 44, 50], [1, 1, 1, 0, 1, 1, 0]
INDEX = list("gfedcba")
FORMS = {
    "tuple": tuple,
    "integers": np.array,
    "float32": lambda x: np.array(x, np.float32),
    "unsigned": lambda x: np.array(x, np.uint8),
    "series": lambda x: pd.Series(x, INDEX),
    "nullable integers": lambda x: pd.Series(x, INDEX, "Int64"),
    "nullable floats": lambda x: pd.Series(x, INDEX, "Float64"),
    "objects": lambda x: pd.Series(x, INDEX, object),
    "categories": lambda x: pd.Series(x, INDEX, "category"),
    "frame": lambda x: pd.DataFrame({"column": x}, INDEX),
    "nullable frame": lambda x: pd.DataFrame({"column": x}, INDEX, dtype="Int64"),
    "masked": np.ma.masked_array,
}
EXPECTED = fit(stats.weibull_min, TIME, failed=FAILED, entry=[1] * 7).params


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_fit(form):
    ones = form([1] * 7)
    assert (
        fit(
            stats.weibull_min, form(TIME), failed=form(FAILED), entry=ones, counts=ones
        ).params
        == EXPECTED
    )
    assert lifemix.invgauss3.fit(form(TIME)) == lifemix.invgauss3.fit(TIME)


@pytest.mark.parametrize(
    "data",
    [
        {"data": TIME, "failed": np.array(FAILED, bool)},
        {"data": TIME, "failed": pd.Series(FAILED, dtype="boolean")},
        {"data": TIME[::-1], "failed": FAILED[::-1]},
        {"data": TIME, "upper": np.where(FAILED, TIME, np.inf)},
        {"data": stats.CensoredData.right_censored(TIME, np.logical_not(FAILED))},
        {
            "data": [5, 12, 20, 31, 44, 50, 99],
            "failed": [1, 1, 0, 1, 1, 0, 1],
            "counts": [1, 2, 1, 1, 1, 1, 0],
        },
    ],
)
def test_every_spelling_gives_the_same_fit(data):
    assert_close(
        list(fit(stats.weibull_min, entry=1, **data).params.values()),
        list(EXPECTED.values()),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": [1, 2, np.nan, 4]}, "data must have no NaN or missing.*position 2"),
        ({"data": [1, None, 3, 4]}, "missing.*position 1"),
        ({"data": pd.Series([1, 2, 3, pd.NA], dtype="Int64")}, "missing.*position 3"),
        ({"data": np.ma.masked_equal([1, 2, 3, 4], 2)}, "missing.*position 1"),
        ({"data": [1, 2, np.inf, 4]}, "finite.*position 2"),
        ({"data": [1, "n/a", 3, 4]}, "'n/a' at position 1"),
        ({"data": [1, -2, 3, -4]}, "negative.*position 1"),
        ({"data": [1, 0, 3, 4]}, "exactly 0, at position 1.*unbounded.*left-censored"),
        ({"data": np.ones((4, 2))}, "one column"),
        ({"data": []}, "empty"),
        ({"data": [3, 3, 3, 3]}, "too few distinct values"),
        ({"failed": [1, 1, 2, 1]}, "coded 1/2.*position 2"),
        (
            {"failed": ["dead", "alive"] * 2},
            "failed must be True or 1.*'dead' at position 0",
        ),
        (
            {"failed": pd.Series([True, None, True, True], dtype="boolean")},
            "missing.*position 1",
        ),
        ({"failed": [1, 1, 0]}, "same length as data, 4, got 3"),
        ({"failed": [0, 0, 0, 0]}, "no failures"),
        ({"entry": [0, 0, 5, 0]}, "entry must not be after exit.*position 2"),
        ({"entry": [0, -1, 0, 0]}, "entry must not be negative.*position 1"),
        ({"entry": [1, 2, 3, 4]}, "no time at risk"),
        ({"counts": [1, -0.5, 1, 1]}, "not be negative.*position 1"),
        ({"upper": [1, 1, 3, 4]}, "upper must not be below.*position 1"),
        ({"fixed": {"shape": 1}}, "unknown parameter 'shape'.*c, loc, scale"),
        ({"fixed": {"c": -1}}, "fixed c must satisfy"),
        ({"fixed": {"loc": 2.5}}, "below loc = 2.5.*position 0"),
        ({"fixed": {"loc": 0}, "threshold": True}, "threshold=True"),
        (
            {"data": stats.CensoredData([1, 2, 3], right=[4]), "entry": [0, 1, 0, 0]},
            "does not keep the order",
        ),
    ],
)
def test_bad_data(change, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"family": stats.weibull_min, "data": [1, 2, 3, 4], **change})


def test_wrong_kinds_of_argument():
    with pytest.raises(TypeError, match="unfrozen"):
        fit(stats.weibull_min(2), TIME)
    with pytest.raises(TypeError, match="divide a duration"):
        fit(stats.weibull_min, pd.to_timedelta(TIME, "h"))


def test_the_suggested_cure_for_a_zero_works():
    result = fit(stats.weibull_min, stats.CensoredData(uncensored=TIME, left=[0.5]))
    assert result.converged
    assert_close(fit(stats.expon, [0, *TIME]).params["scale"], sum(TIME) / 8, 1e-7)
