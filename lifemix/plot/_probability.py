"""Weibull probability paper."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from .._adapters.reading import single_law
from .._laws.law import Law
from .._likelihood.observations import Observations
from .._runtime.checks import require
from .._typing import Array
from ..inference import FitResult
from ..inference._intervals import normal_quantile
from ..inference._nonparametric import empirical_survival
from ._canvas import Span, expect, finish, legend, panels
from ._fit import band, watched

_PERCENTS = np.array(
    [
        *np.outer(10.0 ** np.arange(-7, 1), [1, 2, 5]).ravel(),
        10,
        20,
        30,
        50,
        70,
        90,
        99,
        99.9,
        99.999,
    ]
)
_MAX_POINTS = 5000  # past this, ties are shown as one point


def probability(
    result: FitResult,
    *,
    given: float | None = None,
    confidence_level: float = 0.95,
    xlabel: str = "Time",
    ax: Axes | None = None,
) -> Axes:
    """Plot the failures and the fit on Weibull paper, where a Weibull law is straight.

    The positions are Benard's median ranks, adjusted for censoring by Johnson's method.
    Under left truncation they are the midpoints of the Kaplan-Meier steps, with the share
    that failed before the first entry taken from the fit. For bracketed failures they are
    Turnbull's estimate at the end of each interval.

    Parameters
    ----------
    result : FitResult
        A fit to positive failure times.
    given : float, optional
        Leave out what was seen before this age, as in `lifemix.plot.fit`.
    confidence_level : float, default 0.95
        Of the pointwise band.
    xlabel : str, default "Time"
    ax : Axes, optional

    Returns
    -------
    Axes
        Its y values are probabilities of failure, labelled in percent.

    Examples
    --------
    >>> import lifemix
    >>> from scipy import stats
    >>> result = lifemix.fit(stats.weibull_min, [17, 29, 42, 52, 68, 84, 105, 128])
    >>> lifemix.plot.probability(result).get_xscale()
    'log'
    """
    expect("result", result, FitResult, "lifemix.fit")
    normal_quantile(confidence_level)
    law = single_law(result.dist)
    data, origin = watched(result, law, given)
    require(
        "the failures of result",
        data.upper,
        data.upper > 0,
        "be positive on Weibull paper",
    )
    (ax,) = panels(ax, 1)
    with np.errstate(all="ignore"):
        times, failed = _positions(data, law, origin)
        margin = max((times[-1] / times[0]) ** 0.08, 1.001) if len(times) > 1 else 2
        span = Span(times[0] / margin, times[-1] * margin, True)
        x = span.grid(200)
        fitted, (high, low) = (
            law.cdf(x),
            1 - band(result, law, x, -np.inf, confidence_level),
        )

    ax.set_yscale("function", functions=(_to_paper, _from_paper))
    handles = {
        "Failures": ax.plot(
            times,
            failed,
            "o",
            color="0.15",
            markersize=4 if len(times) < 150 else 2,
            zorder=3,
        )[0],
        f"Fitted {result.family.name}": ax.plot(x, fitted, color="C0")[0],
        f"{100 * confidence_level:g}% confidence band": ax.fill_between(
            x, low, high, color="C0", alpha=0.2, linewidth=0
        ),
    }
    span.apply(ax)
    bottom, top = _to_paper(np.array([failed[0], failed[-1]])) + np.array([-0.9, 0.6])
    ax.set_ylim(*_from_paper(np.array([bottom, min(top, 2.7)])))
    ax.set_yticks(_spaced(_PERCENTS / 100, bottom, min(top, 2.7)))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda p, _: f"{100 * p:.6g}%"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    finish(ax, xlabel, "Cumulative failures (Weibull scale)")
    ax.grid(which="minor", axis="x", alpha=0.12, linewidth=0.5)
    legend(ax, list(handles.values()), list(handles), loc="lower right")
    return ax


def _positions(data: Observations, law: Law, origin: float) -> tuple[Array, Array]:
    """Return the failure times and the share failed by each."""
    steps = empirical_survival(data)
    times, survival = steps.times, steps.survival
    middles = (survival + np.append(1, survival[:-1])) / 2
    if data.bracketed.any():
        survival = np.where(
            (steps.starts < np.nextafter(times, 0)) & (survival > 1e-6),
            survival,
            middles,
        )
    elif (
        (data.entry > times[0]).any()
        or np.isfinite(origin)
        or steps.events.sum() > _MAX_POINTS
    ):
        survival = middles
    else:
        ties = steps.events.astype(int)
        times = np.repeat(times, ties)
        earlier = np.arange(len(times)) - np.repeat(np.cumsum(ties) - ties, ties)
        at_risk = np.repeat(steps.at_risk, ties) - earlier
        rank = (data.size + 1) * -np.expm1(np.cumsum(-np.log1p(1 / at_risk)))
        return times, (rank - 0.3) / (data.size + 0.4)
    shown = survival > 0
    return times[shown], 1 - survival[shown] * law.sf(np.float64(origin))


def _to_paper(p: Array) -> Array:
    return np.log(-np.log1p(-np.clip(p, 1e-30, 1 - 1e-15)))


def _from_paper(y: Array) -> Array:
    return -np.expm1(-np.exp(np.minimum(y, 10)))


def _spaced(ticks: Array, bottom: float, top: float) -> list[float]:
    """Keep the ticks in range whose labels would not collide."""
    kept, last = [], -np.inf
    for tick, height in zip(ticks, _to_paper(ticks), strict=True):
        if bottom <= height <= top and height - last > (top - bottom) / 22:
            kept.append(tick)
            last = height
    return kept
