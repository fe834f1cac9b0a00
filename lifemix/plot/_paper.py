"""Probability papers: scales on which a family's cdf is a straight line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special, stats

from .._runtime.checks import choice
from .._typing import Array, Dist

_SHARES = (1e-30, 1 - 1e-15)  # between which a probability has a finite height
_MAX_TICKS = 18
# Ticks in the order in which they claim their room, as percentages.
_DECADES = 10.0 ** np.arange(0, -10, -1)
_TICKS = np.concatenate(
    [
        [10, 50, 90, 99, 99.9, *_DECADES, 99.99, 99.999, 99.9999, 70, 30, 20],
        *(5 * _DECADES, 2 * _DECADES, [95, 80, 40, 60, 98, 15], 3 * _DECADES),
    ]
)


# The scales are named functions, so that a figure can be pickled.
def _hazard(p: Array) -> Array:
    return -np.log1p(-p)


def _from_hazard(y: Array) -> Array:
    return -np.expm1(-y)


def _smallest_extreme(p: Array) -> Array:
    return np.log(_hazard(p))


def _from_smallest_extreme(y: Array) -> Array:
    return _from_hazard(np.exp(y))


def _largest_extreme(p: Array) -> Array:
    return -np.log(-np.log(p))


def _from_largest_extreme(y: Array) -> Array:
    return np.exp(-np.exp(-y))


def _percent(p: float, position: int | None) -> str:
    return f"{100 * p:.6g}%"


@dataclass(frozen=True)
class Paper:
    """A standard law's quantile function against time, or against its `log`."""

    title: str
    log: bool
    quantile: Callable[[Array], Array]
    cdf: Callable[[Array], Array]

    def height(self, p: Array) -> Array:
        return self.quantile(np.clip(p, *_SHARES))

    def share(self, height: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(self.cdf(height), *_SHARES)

    def is_on(self, ax: Any) -> bool:
        """Return whether `ax` holds a plot on this paper."""
        drawn = isinstance(ax, Axes) and ax.has_data()
        return drawn and ax.yaxis.get_gid() == f"{self.title} paper"

    def apply(self, ax: Axes, lowest: float, highest: float) -> None:
        """Rule `ax`, with room for these shares and for what it shows already."""
        bottom, top = self.height(np.array([lowest, highest]))
        quartiles = self.height(np.array([0.25, 0.75]))
        margin = 0.4 * np.ptp(quartiles)
        if self.quantile is _hazard:
            margin = 0.1 * top  # this scale does not stretch small shares
        bottom, top = self.share(np.array([bottom - 1.4 * margin, top + margin]))
        if self.is_on(ax):
            bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
        ax.set_yscale("function", functions=(self.height, self.share))
        ax.set_ylim(bottom, top)
        ax.set_yticks(self._ticks(bottom, top))
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(_percent))
        ax.yaxis.set_minor_locator(ticker.NullLocator())
        ax.yaxis.set_gid(f"{self.title} paper")

    def _ticks(self, bottom: float, top: float) -> list[float]:
        """Return round shares in the range whose labels would not collide."""
        room = np.ptp(self.height(np.array([bottom, top]))) / _MAX_TICKS
        kept: list[float] = []
        for tick in _TICKS[(bottom <= _TICKS / 100) & (top >= _TICKS / 100)] / 100:
            if (abs(self.height(np.array(kept)) - self.height(tick)) > room).all():
                kept.append(tick)
        return sorted(kept)


_SMALLEST = _smallest_extreme, _from_smallest_extreme
_LARGEST = _largest_extreme, _from_largest_extreme
_PAPERS = {
    "weibull": Paper("Weibull", True, *_SMALLEST),
    "lognormal": Paper("lognormal", True, special.ndtri, special.ndtr),
    "loglogistic": Paper("log-logistic", True, special.logit, special.expit),
    "frechet": Paper("Fréchet", True, *_LARGEST),
    "normal": Paper("normal", False, special.ndtri, special.ndtr),
    "logistic": Paper("logistic", False, special.logit, special.expit),
    "exponential": Paper("exponential", False, _hazard, _from_hazard),
    "gumbel_l": Paper("smallest extreme value", False, *_SMALLEST),
    "gumbel_r": Paper("largest extreme value", False, *_LARGEST),
}
_OWN = {
    type(stats.lognorm): "lognormal",
    type(stats.gibrat): "lognormal",
    type(stats.fisk): "loglogistic",
    type(stats.invweibull): "frechet",
    type(stats.norm): "normal",
    type(stats.logistic): "logistic",
    type(stats.expon): "exponential",
    type(stats.gumbel_l): "gumbel_l",
    type(stats.gumbel_r): "gumbel_r",
}


def choose_paper(name: str | None, family: Dist, first: float, ax: Any) -> Paper:
    """Return the paper for a fit whose `first` failure is at that age."""
    if name is not None:
        paper = _PAPERS[choice("paper", name, _PAPERS)]
    elif ruled := [paper for paper in _PAPERS.values() if paper.is_on(ax)]:
        (paper,) = ruled
    else:
        paper = _PAPERS[_OWN.get(type(family), "weibull")]
        if paper.log and first <= 0:
            paper = _PAPERS["normal"]
    if paper.log and first <= 0:
        raise ValueError(
            f"the failures of result must be positive on {paper.title} paper, got "
            f"{first:g}: try paper='normal'"
        )
    return paper
