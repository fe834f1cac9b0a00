"""Failures and a fit on probability paper."""

import numpy as np
from matplotlib.axes import Axes

from .._typing import Array
from ..inference import FitResult
from ..inference._nonparametric import ProductLimit, empirical_survival
from ._canvas import Span, finish, panels
from ._layers import Layer, Subject, band_label, fit_label
from ._paper import Paper, choose_paper

_MAX_POINTS = 5000  # past this, ties are shown as one point
_B10 = 0.1
# How far the plot goes to reach the B10 life: times the last age, or times the data's range.
_LOG_REACH, _LINEAR_REACH = 1e6, 20


def probability(
    result: FitResult,
    *,
    paper: str | None = None,
    given: float | None = None,
    confidence_level: float = 0.95,
    label: str | None = None,
    xlabel: str = "Time",
    ax: Axes | None = None,
) -> Axes:
    """Plot the failures and the fit on paper that makes a family a straight line.

    The positions are Benard's median ranks, adjusted for censoring by Johnson's method.
    Under truncation, or with counts that are not whole, they are the midpoints of the
    Kaplan-Meier steps, with the share that could not be seen taken from the fit. For
    bracketed failures they are Turnbull's estimate at the end of each interval. When few
    units have failed, the fit is drawn on to its B10 life.

    Parameters
    ----------
    result : FitResult
    paper : str, optional
        ``"weibull"``, ``"lognormal"``, ``"loglogistic"`` or ``"frechet"``, for positive
        times; or ``"normal"``, ``"logistic"``, ``"exponential"``, ``"gumbel_l"`` or
        ``"gumbel_r"``. By default it is the paper that `ax` already has, or else the
        family's own. A family with none gets Weibull paper, or normal paper if a failure
        is not positive.
    given : float, optional
        Leave out what was seen before this age, as in `lifemix.plot.fit`.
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
        Its y values are probabilities of failure, labelled in percent.

    Examples
    --------
    >>> import lifemix
    >>> from scipy import stats
    >>> result = lifemix.fit(stats.lognorm, [17, 29, 42, 52, 68, 84, 105, 128])
    >>> lifemix.plot.probability(result).get_ylabel()
    'Cumulative failures (lognormal scale)'
    >>> lifemix.plot.probability(result, paper="normal").get_xscale()
    'linear'
    """
    subject = Subject.of(result, given, confidence_level)
    with np.errstate(all="ignore"):
        times, failed = _positions(subject)
    sheet = choose_paper(paper, result.family, times[0], ax)
    (ax,) = panels(ax, 1)
    with np.errstate(all="ignore"):
        span = _span(subject, times, sheet)
        if sheet.is_on(ax):
            span = span.joined(ax)
        x = span.grid(200)
        fitted, (high, low) = subject.law.cdf(x), 1 - subject.band(x, -np.inf)

    # The heights to show: the failures, the fit among them, and its extension.
    layer, shown = Layer(ax), [failed[0], failed[-1]]
    if 0 < (central := np.interp(np.median(times), x, fitted)) < 1:
        shown.append(central)
    if failed[-1] < _B10 or span.high > 2 * times[-1] > 0:
        shown.append(min(fitted[-1], max(2 * _B10, failed[-1])))
    sheet.apply(ax, min(shown), max(shown))
    if new := not layer.shows(times, failed):
        size = 4 if len(times) < 150 else 2
        (points,) = ax.plot(
            times, failed, "o", color="none", markersize=size, zorder=2.5
        )
        layer.name(points, "Failures")
    # Outside the support there is no height on the paper.
    inside = (fitted > 0) & (fitted < 1)
    layer.curve(x[inside], fitted[inside], fit_label(result, label))
    if new:
        points.set_color(layer.data_colour("Failures"))
    layer.band(x, low, high, band_label(confidence_level))
    span.apply(ax)
    finish(ax, xlabel, f"Cumulative failures ({sheet.title} scale)")
    ax.grid(which="minor", axis="x", alpha=0.12, linewidth=0.5)
    layer.close("lower right")
    return ax


def _span(subject: Subject, times: Array, paper: Paper) -> Span:
    """Cover the failures, the survivors and, within reason, the B10 life."""
    first, last = times[0], subject.data.time.max()
    b10 = subject.law.ppf(np.array([_B10]))[0]
    if paper.log:
        last = max(last, b10) if b10 < _LOG_REACH * last else last
        factor = max((last / first) ** 0.08, 1.001) if last > first else 2
        return Span(first / factor, last * factor, True)
    width = last - first or abs(last) or 1
    last = max(last, b10) if b10 < last + _LINEAR_REACH * width else last
    margin = 0.08 * (last - first or width)
    start = max(first - margin, min(subject.law.support()[0], first - margin / 100))
    return Span(start, last + margin, False)


def _positions(subject: Subject) -> tuple[Array, Array]:
    """Return the failure times and the share failed by each."""
    data, steps = subject.data, empirical_survival(subject.data)
    if not len(steps.times):
        raise ValueError("result has no failure that its data can place on the paper")
    truncated = np.isfinite([subject.origin, subject.end]).any()
    if (
        isinstance(steps, ProductLimit)
        and not (truncated or data.weighted or (data.entry >= steps.times[0]).any())
        and steps.events.sum() <= _MAX_POINTS
    ):
        return _median_ranks(steps, data.size)
    middles = (steps.survival + np.append(1, steps.survival[:-1])) / 2
    at_end = (steps.starts < steps.times) & (steps.survival > 0)
    survival = subject.unconditional(np.where(at_end, steps.survival, middles))
    shown = middles > 0
    entering = (
        subject.law.sf(np.array([subject.origin])) if subject.origin > -np.inf else 1
    )
    return steps.times[shown], 1 - survival[shown] * entering


def _median_ranks(steps: ProductLimit, size: int) -> tuple[Array, Array]:
    """Return each failure, tied or not, at Benard's position for Johnson's rank."""
    ties = steps.events.astype(int)
    times = np.repeat(steps.times, ties)
    earlier = np.arange(len(times)) - np.repeat(np.cumsum(ties) - ties, ties)
    at_risk = np.repeat(steps.at_risk, ties) - earlier
    rank = (size + 1) * -np.expm1(np.cumsum(-np.log1p(1 / at_risk)))
    return times, (rank - 0.3) / (size + 0.4)
