"""Order statistics with their bands."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from .._adapters.reading import invertible_law
from .._runtime.checks import fraction, whole
from .._typing import (
    Distribution,
)
from ..order._numbers import Given
from ._canvas import finish, legend, literal, panels, plain_log_ticks

_MAX_MARKED = 40  # ranks; more are drawn as a curve


def order_statistics(
    dist: Distribution,
    n: int,
    *,
    coverage: float = 0.95,
    ylabel: str = "Time",
    ax: Axes | None = None,
) -> Axes:
    """Plot the exact median of each order statistic, with the bands in which it falls.

    Parameters
    ----------
    dist : distribution
        With scalar parameters.
    n : int
        The size of the sample.
    coverage : float, default 0.95
        The probability of the outer band, for each rank alone. The inner one has 0.5.
    ylabel : str, default "Time"
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import lifemix
    >>> lifemix.plot.order_statistics(lifemix.invgauss3(2), 10).get_xlabel()
    'Rank among 10'
    """
    law, n, tail = (
        invertible_law(dist),
        whole("n", n),
        (1 - fraction("coverage", coverage)) / 2,
    )
    if law.shape:
        raise ValueError(f"dist must have scalar parameters, got shape {law.shape}")
    (ax,) = panels(ax, 1)
    from_end = np.geomspace(1, n, 150).round()
    ranks = np.unique(
        np.concatenate([from_end, n + 1 - from_end, np.linspace(1, n, 200).round()])
    )
    shares = np.array([tail, 0.25, 0.5, 0.75, 1 - tail])
    with np.errstate(all="ignore"):
        odds = Given(np.repeat(shares[:, None], len(ranks), axis=1)).beta_odds(
            ranks, n + 1 - ranks
        )
        low, first, median, third, high = law.from_log_odds(np.log(odds))

    if n <= _MAX_MARKED:
        outer: Any = ax.vlines(ranks, low, high, color="C0", linewidth=1.2)
        inner: Any = ax.vlines(ranks, first, third, color="C0", linewidth=5)
        (middle,) = ax.plot(
            ranks, median, "o", color="0.15", markerfacecolor="white", markersize=5
        )
    else:
        outer = ax.fill_between(ranks, low, high, color="C0", alpha=0.2, linewidth=0)
        inner = ax.fill_between(
            ranks, first, third, color="C0", alpha=0.45, linewidth=0
        )
        (middle,) = ax.plot(ranks, median, color="0.15", linewidth=1)
    typical = np.interp((n + 1) / 2, ranks, median)
    if low[0] > 0 and high[-1] > 20 * typical:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, low[0], high[-1])
    elif (
        high[-1] - low[0]
        > 100 * (spread := np.ptp(np.interp([n / 4, 3 * n / 4], ranks, median)))
        > 0
    ):
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(spread)))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    finish(ax, f"Rank among {n:,}", literal(ylabel))
    labels = ["Median", "50% of samples", f"{100 * coverage:g}% of samples"]
    legend(ax, [middle, inner, outer], labels, loc="upper left")
    return ax
