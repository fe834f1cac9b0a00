"""The failures to come."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from .._runtime.checks import number, require
from ..inference import FitResult
from ._canvas import cover, expect, finish, panels
from ._layers import Layer

_HORIZONS = 41


def forecast(
    result: FitResult,
    horizon: float,
    *,
    label: str | None = None,
    xlabel: str = "Time from now",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot the expected number of failures, and its prediction bounds, against time.

    Parameters
    ----------
    result : FitResult
    horizon : float
        How far ahead to go.
    label : str, optional
        For the legend. By default it names the family.
    xlabel : str, default "Time from now"
    ax : Axes, optional
        Forecasts on one Axes each get a colour and an entry in the legend.
    **options
        Any keywords of `lifemix.FitResult.forecast`, such as ``ages``, ``counts``,
        ``confidence_level`` and ``rng``. The bounds hold for each time alone.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import lifemix
    >>> from scipy import stats
    >>> result = lifemix.fit(stats.weibull_min, [17, 29, 42, 52, 68, 84, 105, 128])
    >>> ax = lifemix.plot.forecast(result, 30, ages=[0], counts=[50], calibrate=False)
    >>> ax.get_ylabel()
    'Failures among 50 units'
    """
    expect("result", result, FitResult, "lifemix.fit")
    last = number("horizon", horizon)
    require("horizon", last, 0 < last < np.inf, "be positive and finite")
    times = np.linspace(0, last, _HORIZONS)
    ahead = result.forecast(times, **options)

    (ax,) = panels(ax, 1)
    layer = Layer(ax)
    name = f"Expected by {result.family.name}" if label is None else str(label)
    layer.curve(times, np.asarray(ahead.expected), name)
    low, high = np.asarray(ahead.low), np.asarray(ahead.high)
    bounds = {"two-sided": "bounds", "less": "upper bound", "greater": "lower bound"}
    kind = "prediction" if ahead.calibrated else "plug-in"
    level = f"{100 * ahead.confidence_level:g}% {kind} {bounds[ahead.alternative]}"
    layer.band(times, low, high, level, step="mid")

    # A lower bound's band reaches all the units, which would flatten the curve.
    top = 2 * np.max(ahead.expected) if ahead.alternative == "greater" else high.max()
    right = last if layer.earlier is None else max(last, ax.get_xlim()[1])
    ax.set(xlim=(0, right), ylim=(0, 1.2 * max(top, np.max(ahead.expected), 1)))
    cover(ax, layer.earlier)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    finish(ax, xlabel, f"Failures among {ahead.units:,.0f} units")
    layer.close("upper left")
    return ax
