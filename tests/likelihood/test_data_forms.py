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
        ({"data": [1, 2, np.inf, 4]}, "finite.*with failed=.*position 2"),
        ({"data": [1, 10**400, 3, 4]}, "range of floats.*position 1"),
        ({"data": [1, "n/a", 3, 4]}, "'n/a' at position 1"),
        ({"data": ["150", "340", "1,200", "9"]}, "'1,200' at position 2"),
        ({"data": [1, "2", 3, 4]}, "the text '2' at position 1.*convert"),
        ({"data": ["2020-01-05"] * 4}, "subtract the start"),
        ({"upper": [1, 2, np.nan, 4]}, "use inf for a survivor.*position 2"),
        ({"data": [np.nan, 2, 3, 4], "upper": [1, 2, 3, 4]}, "use 0 or -inf"),
        ({"entry": [0, np.nan, 0, 0]}, "use 0 for a unit.*position 1"),
        ({"until": [9, 9, 9, np.nan]}, "use inf.*position 3"),
        ({"until": 3.5}, "until must not be before.*position 3"),
        ({"until": 4, "failed": [1, 1, 1, 0]}, "until must be after.*position 3"),
        ({"counts": [1, np.inf, 1, 1]}, "counts must be at most.*position 1"),
        ({"counts": 0}, "counts must not all be 0"),
        ({"failed": [0, 0, 0, 1]}, "only failure time, 4, is the largest"),
        ({"method": "mps"}, "method must be one of 'mle', 'spacings'"),
        ({"method": "spacings", "upper": [2, 3, 4, 5]}, "needs exact failure times"),
        ({"method": "spacings", "counts": 1.5}, "needs whole counts"),
        ({"method": "spacings", "entry": [0, 0, 1, 0]}, "needs the same entry"),
        ({"family": stats.ksone}, "n of ksone is an integer"),
        ({"family": stats.ksone, "fixed": {"n": 2.5}}, "fixed n must be whole"),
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
    with pytest.raises(TypeError, match=r"fixed=\{'loc': 100\}"):
        fit(stats.weibull_min, TIME, threshold=100)


DURATIONS = pd.to_timedelta(TIME, "h")
DATES = pd.Timestamp("2020-01-01") + DURATIONS


@pytest.mark.parametrize(
    ("column", "advice"),
    [
        (DURATIONS, "divide a duration"),
        (list(DURATIONS), "divide a duration"),
        (np.array([np.timedelta64(t, "h") for t in TIME], object), "divide a duration"),
        (DATES, "subtract the start"),
        (pd.Series(DATES.tz_localize("UTC")), "subtract the start"),
        (list(DATES.date), "subtract the start"),
        (DATES.to_period("M"), "subtract the start"),
    ],
)
def test_durations_and_dates_are_refused(column, advice):
    with pytest.raises(TypeError, match=advice):
        fit(stats.weibull_min, column)
    with pytest.raises(TypeError, match=advice):
        fit(stats.weibull_min, TIME, entry=column)


def test_the_suggested_cure_for_a_zero_works():
    result = fit(stats.weibull_min, stats.CensoredData(uncensored=TIME, left=[0.5]))
    assert result.converged
    assert_close(fit(stats.expon, [0, *TIME]).params["scale"], sum(TIME) / 8, 1e-7)
