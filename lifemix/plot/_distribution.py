"""Density, survival and hazard panels."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._adapters.reading import single_law
from .._laws.law import share_ever_failing
from .._numerics.floats import quietly
from .._typing import Array, Distribution
from ._canvas import AxisRange, describe, keep_earlier_range, label_axes, legend, panels

_PANELS = {"pdf": "Density", "sf": "Survival probability", "hazard": "Hazard rate"}
_TAIL_SHARE = 0.005  # of the failures on each side, which do not set a panel's height
_LEGEND_WIDTH = 140  # characters that fit across the figure


@quietly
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
        Continuous, with scalar parameters. Heavy tails get logarithmic axes. If some
        units never fail, the survival curve levels off at their share.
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
    span = AxisRange.of(laws).joined(axes[0])
    x = span.grid(400)
    curves = {
        name: np.array([getattr(law, name)(x) for law in laws]) for name in _PANELS
    }
    ceilings = np.array([[share_ever_failing(law)] for law in laws])
    failed = np.array([law.cdf(x) for law in laws]) / ceilings
    # Heights are set by where each law has its failures, not by a pole or a far tail.
    central = (failed > _TAIL_SHARE) & (failed < 1 - _TAIL_SHARE)
    for panel, (name, ylabel) in zip(axes, _PANELS.items(), strict=True):
        values = np.where(np.isfinite(curves[name]), curves[name], np.nan)
        earlier = panel.get_ylim() if panel.has_data() else None
        lines = panel.plot(x, values.T)
        span.apply(panel)
        if name == "sf":
            depth = min(1.3 * ceilings.max(), 1)
            panel.set_ylim(1 - depth, 1 + 0.02 * depth)
        else:
            _set_height(panel, values[central & (values > 0)], span.log)
        keep_earlier_range(panel, earlier)
        label_axes(panel, xlabel, ylabel)
    if ax is None:
        names = [textwrap.fill(str(name), _LEGEND_WIDTH) for name in names]
        columns = int(np.clip(_LEGEND_WIDTH // (max(map(len, names)) + 8), 1, 4))
        legend(axes[0].figure, lines, names, loc="outside upper center", ncols=columns)
    else:
        names = [textwrap.fill(str(name), _LEGEND_WIDTH // 3) for name in names]
        legend(axes[1], axes[1].lines[-len(names) :], names)
    return axes


def _set_height(panel: Axes, values: Array, log: bool) -> None:
    """Make room for the `values`, apart from a narrow spike on a linear scale."""
    if not len(values):
        return
    if log:
        panel.set_yscale("log")
        panel.set_ylim(values.min() / 2, values.max() * 2)
    else:
        panel.set_ylim(0, 1.08 * min(values.max(), 3 * np.quantile(values, 0.95)))
