"""What the figures share: axes, ranges and labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes

from .._adapters.reading import unpack
from .._laws.law import Law
from .._typing import (
    Array,
    Dist,
)

# A range is logarithmic once a linear one would squeeze half the mass into this share.
_SQUEEZED = 0.03


def panels(ax: Any, count: int) -> Any:
    """Return the caller's Axes as an array, or those of a new figure."""
    if ax is None:
        size = (6.4, 4.4) if count == 1 else (4.2 * count, 4.0)
        return pyplot.subplots(
            1, count, figsize=size, layout="constrained", squeeze=False
        )[1][0]
    axes = np.ravel(np.asarray(ax, dtype=object))
    if len(axes) != count or not all(isinstance(a, Axes) for a in axes):
        raise ValueError(f"ax must be {count} Matplotlib Axes, got {ax!r}")
    return axes


def expect(name: str, value: Any, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be the result of {source}, got {type(value).__name__}"
        )


def literal(text: Any) -> str:
    """Escape a user's text, so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def describe(dist: Dist) -> str:
    classic = unpack(dist)
    if classic is None:
        return str(dist)
    family, shapes, loc, scale = classic
    parts = [f"{value:.4g}" for value in shapes]
    parts += [f"loc={loc:.4g}"] * bool(loc) + [f"scale={scale:.4g}"] * bool(scale != 1)
    return f"{family.name}({', '.join(parts)})"


def legend(
    owner: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Add a legend that keeps every label, even one that starts with an underscore."""
    box = owner.legend(
        handles, ["-"] * len(labels), frameon=False, fontsize="small", **options
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def finish(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=literal(xlabel), ylabel=ylabel)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a log axis of a few decades as 20, 50, 100 rather than in powers of ten."""
    if high < 1e6 and low > 1e-4 and high / low < 1e3:
        locator: ticker.Locator = ticker.LogLocator(subs=(1, 2, 5))
        if high / low < 8:
            locator = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
        axis.set_major_locator(locator)
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


@dataclass(frozen=True)
class Span:
    """A range of values, on a scale that suits its tails."""

    low: float
    high: float
    log: bool

    @classmethod
    def of(cls, laws: Sequence[Law], tail: float = 0.005) -> "Span":
        """Cover all but `tail` of each side of every law."""
        shares = np.array([0, tail, 0.25, 0.75, 1 - tail])
        start, low, first, third, high = np.array([law.ppf(shares) for law in laws]).T
        squeezed = (third - first).min() < _SQUEEZED * (high.max() - low.min())
        if squeezed and low.min() > 0 and high.max() > 30 * low.min():
            return cls(low.min(), high.max(), True)
        # Heavy tails that reach 0 cannot be put on a log scale, so cut them.
        left = np.maximum(low, first - 8 * (third - first)).min()
        right = np.minimum(high, third + 8 * (third - first)).max()
        return cls(
            start.min() if left - start.min() < 0.3 * (right - left) else left,
            right,
            False,
        )

    def grid(self, count: int) -> Array:
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, count)

    def apply(self, ax: Axes) -> None:
        if self.log:
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis, self.low, self.high)
        ax.set_xlim(self.low, self.high)
