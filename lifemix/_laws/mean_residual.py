"""The mean time left, at many ages for little more than the cost of one."""

import numpy as np

from .._numerics.blocks import BLOCK, slices
from .._numerics.quadrature import log_integral
from .._typing import Array
from .bulk import evaluate
from .law import Law
from .residual import Residual, time_left
from .scaled import unscaled
from .summaries import mean

_WORTH_CHAINING = 8  # ages
# A cumulative hazard whose rounding would show in a ratio of survivals.
_CANCELLING = 1e4


def mean_residual(law: Law, ages: Array) -> Array:
    """Return E[X - age | X > age], for ages that some units survive to."""
    several = ages.size >= _WORTH_CHAINING and not law.shape
    if not several or _has_a_closed_form(law, ages.flat[0]):
        return mean(time_left(law, ages[()]))
    distinct, place = np.unique(ages.ravel(), return_inverse=True)
    spent = evaluate(law, "cumulative_hazard", distinct)
    # The oldest ages are integrated one by one, and the others build on the first of them.
    last = min(int(np.searchsorted(spent, _CANCELLING)), len(distinct) - 1)
    means = np.empty(len(distinct))
    means[last:] = mean(time_left(law, distinct[last:]))
    log_area = np.log(means[last]) - spent[last]
    areas = np.append(_log_areas(law, distinct[: last + 1]), log_area)
    log_beyond = np.logaddexp.accumulate(areas[::-1])[::-1]
    means[:last] = np.exp(log_beyond[:last] + spent[:last])
    return means[place].reshape(ages.shape)


def _has_a_closed_form(law: Law, age: float) -> bool:
    return not isinstance(unscaled(time_left(law, age))[0], Residual)


def _log_areas(law: Law, ages: Array) -> Array:
    """Return the log of the area under the survival function between successive `ages`."""
    areas, spans = np.empty(len(ages) - 1), np.diff(ages)
    for block in slices(len(areas), BLOCK):
        areas[block] = log_integral(
            lambda x, _: -evaluate(law, "cumulative_hazard", x),
            ages[block],
            spans[block],
        )
    return areas
