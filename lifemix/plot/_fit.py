"""A fit over the empirical survival curve."""

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from .._adapters.reading import single_law
from .._laws.law import Law
from .._likelihood.observations import Observations
from .._runtime.checks import number, require
from .._typing import Array
from ..inference import FitResult
from ..inference._intervals import normal_quantile, survival_ends
from ..inference._nonparametric import empirical_survival
from ._canvas import Span, expect, finish, legend, panels

_PROFILE_UP_TO = 3000  # rows of data; past it a Wald band is as good, and far faster
_MAX_MARKS = 100


def fit(
    result: FitResult,
    *,
    given: float | None = None,
    confidence_level: float = 0.95,
    xlabel: str = "Time",
    ax: Axes | None = None,
) -> Axes:
    """Plot a fitted survival function and its confidence band over the data's own.

    The data's curve is Kaplan and Meier's, or Turnbull's if any failure is only
    bracketed. Under left truncation, both curves are conditional on survival to the
    first entry.

    Parameters
    ----------
    result : FitResult
    given : float, optional
        Leave out what was seen before this age. Under left truncation few units are at
        risk at first, and one early failure among them shifts the whole of the data's curve.
    confidence_level : float, default 0.95
        Of the pointwise band.
    xlabel : str, default "Time"
    ax : Axes, optional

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
    expect("result", result, FitResult, "lifemix.fit")
    normal_quantile(confidence_level)
    law = single_law(result.dist)
    data, origin = watched(result, law, given)
    (ax,) = panels(ax, 1)
    with np.errstate(all="ignore"):
        steps = empirical_survival(data)
        span = _span(data, law, origin)
        x = span.grid(300)
        fitted = np.minimum(np.exp(law.logsf(x) - law.logsf(np.float64(origin))), 1)
        low, high = band(result, law, x, origin, confidence_level)

    last = data.time.max()
    times = np.concatenate([[min(span.low, steps.times[0])], steps.times, [last]])
    levels = np.concatenate([[1], steps.survival, steps.survival[-1:]])
    bracketed = data.bracketed.any()
    handles = {
        f"Fitted {result.family.name}": ax.plot(x, fitted, color="C0", zorder=3)[0],
        f"{100 * confidence_level:g}% confidence band": ax.fill_between(
            x, low, high, color="C0", alpha=0.2, linewidth=0
        ),
        "Turnbull" if bracketed else "Kaplan-Meier": ax.step(
            times, levels, where="post", color="0.15", linewidth=1.1
        )[0],
    }
    if bracketed:
        starts = np.maximum(steps.starts, span.low)
        handles["Interval in which it falls"] = ax.bar(
            starts,
            -np.diff(levels[:-1]),
            steps.times - starts,
            steps.survival,
            align="edge",
            color="0.5",
            alpha=0.3,
        )
    marks = np.unique(data.lower[data.survived])
    if len(marks) and not bracketed:
        marks = marks[:: len(marks) // _MAX_MARKS + 1]
        heights = levels[np.searchsorted(steps.times, marks, side="right")]
        handles["Censored"] = ax.plot(
            marks, heights, "|", color="0.15", markersize=6, markeredgewidth=0.7
        )[0]

    span.apply(ax)
    # With few failures the curve stays near 1; show that part, not an empty square.
    bottom = max(1 - 1.3 * (1 - np.nanmin([*low, *fitted, levels[-1]])), 0)
    ax.set_ylim(bottom, 1 + 0.03 * (1 - bottom))
    condition = f", given survival to {origin:g}" if np.isfinite(origin) else ""
    finish(ax, xlabel, f"Survival probability{condition}")
    place = (
        "upper right" if fitted[len(x) * 2 // 3] < (1 + bottom) / 2 else "lower left"
    )
    legend(ax, list(handles.values()), list(handles), loc=place)
    return ax


def watched(
    result: FitResult, law: Law, given: float | None
) -> tuple[Observations, float]:
    """Return the data from the age `given` on, and the age before which none was watched.

    That is -inf if nothing can fail by it.
    """
    data = result.data
    age = -np.inf if given is None else number("given", given)
    kept = (data.counts > 0) & (data.time > age)
    require("given", age, (kept & ~data.survived).any(), "be before the last failure")
    entry = np.maximum(data.entry[kept], age)
    origin = entry.min() if entry.min() > law.support()[0] else -np.inf
    return Observations(
        data.lower[kept], data.upper[kept], entry, data.counts[kept]
    ), origin


def band(result: FitResult, law: Law, x: Array, origin: float, level: float) -> Array:
    """Return pointwise limits for survival from `origin` to the ascending ages `x`."""
    method = "profile" if len(result.data.counts) <= _PROFILE_UP_TO else "wald"
    # On Weibull paper the limits bend little, so a few ages fix them.
    start = max(origin, law.support()[0] if "loc" in result.fixed else -np.inf)
    paper = np.log(x - start) if np.isfinite(start) else x
    inside = np.flatnonzero(np.isfinite(paper))
    last = len(inside) - 1
    some = np.append(np.geomspace(1, last / 12, 5), np.linspace(0, last, 25))
    some = inside[np.unique(some.astype(int))]
    ends = survival_ends(
        result._maximum, x[some], normal_quantile(level), method, origin
    )
    if np.isnan(ends).any():
        return np.full((2, len(x)), np.nan)
    heights = np.log(np.clip(-np.log(ends), 1e-16, 700))
    limits = np.ones((2, len(x)))
    limits[:, inside] = np.exp(
        -np.exp(PchipInterpolator(paper[some], heights, axis=1)(paper[inside]))
    )
    return limits


def _span(data: Observations, law: Law, origin: float) -> Span:
    times = data.time
    first, last = times.min(), times.max()
    if first > 0 and np.median(times) < 0.04 * last:
        return Span(max(first / 1.5, origin), last * 1.3, True)
    margin = 0.04 * (last - first or abs(last) or 1)
    start = (
        origin if np.isfinite(origin) else max(law.support()[0], min(first - margin, 0))
    )
    if first - start > 2 * (last - first):
        start = first - 8 * margin
    return Span(min(start, first), last + margin, False)
