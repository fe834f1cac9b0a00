"""Density, survival and hazard panels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._adapters.reading import single_law
from .._typing import (
    Array,
    Distribution,
)
from ._canvas import Span, describe, finish, legend, panels

_PANELS = {"pdf": "Density", "sf": "Survival probability", "hazard": "Hazard rate"}


def distribution(
    *dists: Distribution,
    labels: Sequence[str] | None = None,
    xlabel: str = "Time",
    ax: Sequence[Axes] | Array | None = None,
) -> Array:
    """Plot the density, survival function and hazard of each distribution.

    Parameters
    ----------
    *dists : distribution
        Continuous, with scalar parameters. Heavy tails get logarithmic axes.
    labels : sequence of str, optional
        One for each distribution.
    xlabel : str, default "Time"
    ax : sequence of three Axes, optional

    Returns
    -------
    ndarray of three Axes

    Examples
    --------
    >>> import lifemix
    >>> axes = lifemix.plot.distribution(lifemix.poisson_weibull_min(2, 1.5))
    >>> axes[2].get_ylabel()
    'Hazard rate'
    """
    if not dists:
        raise TypeError("dists must hold at least one distribution")
    laws = [single_law(dist) for dist in dists]
    names = [labels] if isinstance(labels, str) else labels
    names = [describe(dist) for dist in dists] if names is None else list(names)
    if len(names) != len(laws):
        raise ValueError(
            f"labels must have one entry for each of {len(laws)} dists, got {len(names)}"
        )
    axes = panels(ax, 3)
    with np.errstate(all="ignore"):
        span = Span.of(laws)
        x = span.grid(400)
        curves = {
            name: np.array([getattr(law, name)(x) for law in laws]) for name in _PANELS
        }
    for panel, (name, ylabel) in zip(axes, _PANELS.items(), strict=True):
        values = np.where(np.isfinite(curves[name]), curves[name], np.nan)
        lines = panel.plot(x, values.T)
        span.apply(panel)
        if name == "sf":
            panel.set_ylim(0, 1.02)
        else:
            # Set the height by where each law has its mass, not by a pole or a far tail.
            central = (curves["sf"] < 0.995) & (curves["sf"] > 0.005)
            _limit(panel, values[central & (values > 0)], span.log)
        finish(panel, xlabel, ylabel)
    if ax is None:
        legend(
            axes[0].figure,
            lines,
            names,
            loc="outside upper center",
            ncols=min(len(names), 4),
        )
    else:
        legend(axes[1], axes[1].lines[-len(names) :], names)
    return axes


def _limit(panel: Axes, values: Array, log: bool) -> None:
    if not len(values):
        return
    if log:
        panel.set_yscale("log")
        panel.set_ylim(values.min() / 2, values.max() * 2)
    else:
        panel.set_ylim(0, 1.08 * min(values.max(), 3 * np.quantile(values, 0.95)))
