"""The data's survival curve, alone or under a fit."""

import numpy as np
from matplotlib.axes import Axes

from .._likelihood.observations import Observations
from .._typing import Array
from ..inference import FitResult, SurvivalCurve
from ..inference._nonparametric import empirical_survival
from ._canvas import Span, cover, expect, finish, panels
from ._layers import Layer, Subject, band_label, fit_label

_MARKS_ACROSS = 60  # the most marks of censoring that leave the curve visible
_SKEWED = 0.04  # a median this small a share of the last age calls for a log scale


def fit(
    result: FitResult,
    *,
    given: float | None = None,
    confidence_level: float = 0.95,
    label: str | None = None,
    xlabel: str = "Time",
    ax: Axes | None = None,
) -> Axes:
    """Plot a fitted survival function and its confidence band over the data's own.

    The data's curve is Kaplan and Meier's, or Turnbull's if any failure is only
    bracketed. Under left truncation, both curves are conditional on survival to the
    first entry. Under right truncation, the share that outlives the last `until` is taken
    from the fit.

    Parameters
    ----------
    result : FitResult
    given : float, optional
        Leave out what was seen before this age. Under left truncation few units are at
        risk at first, and one early failure among them shifts the whole of the data's curve.
    confidence_level : float, default 0.95
        Of the pointwise band.
    label : str, optional
        For the legend. By default it names the family.
    xlabel : str, default "Time"
    ax : Axes, optional
        Fits on one Axes each get a colour and an entry in the legend.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import lifemix
    >>> from scipy import stats
    >>> result = lifemix.fit(stats.weibull_min, [17, 29, 42, 52, 68, 84, 105, 128])
    >>> lifemix.plot.fit(result, xlabel="Hours").get_xlabel()
    'Hours'
    """
    subject = Subject.of(result, given, confidence_level)
    data, origin = subject.data, subject.origin
    steps = empirical_survival(data)
    (ax,) = panels(ax, 1)
    with np.errstate(all="ignore"):
        own = _span(data, subject.law.support()[0], origin)
        span = own.joined(ax)
        x = Span(max(span.low, origin), span.high, span.log).grid(300)
        fitted, (low, high) = subject.survival(x), subject.band(x, origin)
        levels = subject.unconditional(np.append(1, steps.survival))

    layer = Layer(ax)
    layer.curve(x, fitted, fit_label(result, label))
    layer.band(x, low, high, band_label(confidence_level))
    # From the first age in the data, so that every fit to them draws the same steps.
    corners = _corners(data, max(origin, min(0, data.time.min())), steps.times, levels)
    if not layer.shows(*corners):
        colour = layer.data_colour(steps.method)
        (line,) = ax.step(*corners, where="post", color=colour, linewidth=1.1)
        layer.name(line, steps.method)
        _mark_gaps(layer, span, data, steps.starts, steps.times, levels, colour)
    _frame(layer, span, np.nanmin([*low, *fitted, levels[-1]]), xlabel, origin)
    layer.close(_free_corner(ax, fitted))
    return ax


def survival(
    curve: SurvivalCurve,
    *,
    confidence_level: float = 0.95,
    label: str | None = None,
    xlabel: str = "Time",
    ax: Axes | None = None,
) -> Axes:
    """Plot the data's own survival curve, with its confidence band.

    Parameters
    ----------
    curve : SurvivalCurve
        From `lifemix.nonparametric`.
    confidence_level : float, default 0.95
        Of the pointwise band.
    label : str, optional
        For the legend. By default it names the method.
    xlabel : str, default "Time"
    ax : Axes, optional
        Curves on one Axes each get a colour and an entry in the legend.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import lifemix
    >>> curve = lifemix.nonparametric([17, 29, 42, 52], failed=[1, 1, 0, 1])
    >>> lifemix.plot.survival(curve).get_ylabel()
    'Survival probability'
    """
    expect("curve", curve, SurvivalCurve, "lifemix.nonparametric")
    data, levels = curve.data, np.append(1, curve.survival)
    origin = data.entry.min() if data.entry.min() > 0 else -np.inf
    own = _span(data, -np.inf if data.time.min() < 0 else 0, origin)
    x = Span(own.low, data.time.max(), own.log).grid(1000)
    low, high = np.array(curve.sf_interval(x, confidence_level))

    (ax,) = panels(ax, 1)
    span, layer = own.joined(ax), Layer(ax)
    name = curve.method if label is None else str(label)
    layer.curve(*_corners(data, own.low, curve.time, levels), name, ds="steps-post")
    layer.band(x, low, high, band_label(confidence_level), step="post")
    _mark_gaps(layer, span, data, curve.start, curve.time, levels, layer.colour)
    _frame(layer, span, min(np.median(low), levels[-1]), xlabel, origin)
    layer.close(_free_corner(ax, np.asarray(curve.sf(x))))
    return ax


def _corners(
    data: Observations, start: float, times: Array, levels: Array
) -> tuple[Array, Array]:
    """Return the points of a staircase, from `start` to the last age in the data."""
    ages = np.concatenate([[start], times, [data.time.max()]])
    return np.maximum.accumulate(ages), np.append(levels, levels[-1])


def _mark_gaps(
    layer: Layer,
    span: Span,
    data: Observations,
    starts: Array,
    times: Array,
    levels: Array,
    colour: object,
) -> None:
    """Show what the data leave open: where steps lie, or else where units left."""
    if (wide := starts < times).any():
        left, right = np.maximum(starts[wide], span.low), times[wide]
        # One shape for all the boxes, which shrinks to nothing between them.
        tops, bottoms = levels[:-1][wide], levels[1:][wide]
        boxes = layer.ax.fill_between(
            np.column_stack([left, left, right, right]).ravel(),
            np.column_stack([tops, bottoms, bottoms, bottoms]).ravel(),
            np.column_stack([tops, tops, tops, bottoms]).ravel(),
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
        layer.key(boxes, "Interval in which it falls")
    elif len(ages := np.unique(data.lower[data.survived])):
        slots = np.searchsorted(span.grid(_MARKS_ACROSS), ages)
        ages = ages[np.unique(slots, return_index=True)[1]]
        heights = levels[np.searchsorted(times, ages, side="right")]
        (marks,) = layer.ax.plot(
            ages, heights, "|", color=colour, markersize=6, markeredgewidth=0.7
        )
        layer.key(marks, "Censored")


def _frame(layer: Layer, span: Span, lowest: float, xlabel: str, origin: float) -> None:
    span.apply(layer.ax)
    # With few failures the curve stays near 1; show that part, not an empty square.
    depth = min(1.3 * (1 - lowest), 1) or 1
    layer.ax.set_ylim(1 - depth, 1 + 0.03 * depth)
    cover(layer.ax, layer.earlier)
    condition = f", given survival to {origin:g}" if np.isfinite(origin) else ""
    finish(layer.ax, xlabel, f"Survival probability{condition}")


def _free_corner(ax: Axes, heights: Array) -> str:
    falls_early = heights[len(heights) * 2 // 3] < np.mean(ax.get_ylim())
    return "upper right" if falls_early else "lower left"


def _span(data: Observations, support_start: float, origin: float) -> Span:
    first, last = data.time.min(), data.time.max()
    if first > 0 and np.median(data.time) < _SKEWED * last:
        return Span(max(first / 1.5, origin), last * 1.3, True)
    margin = 0.04 * (last - first or abs(last) or 1)
    start = origin if origin > -np.inf else max(support_start, min(first - margin, 0))
    if first - start > 2 * (last - first) > 0:
        start = first - 8 * margin
    return Span(min(start, first), last + margin, False)
