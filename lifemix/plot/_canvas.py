"""What the figures share: axes, ranges, labels, and legends that grow with each plot."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import pyplot, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.text import Text

from .._adapters.naming import spell
from .._laws.law import Law, share_ever_failing
from .._typing import Array, Dist

# An axis is logarithmic once a law's quartiles would span less than this of a linear one.
_MIN_QUARTILE_SHARE = 0.03
_DECIMAL = re.compile(r"(?<![\w.])\d+\.\d+(e[-+]?\d+)?")
_TEX_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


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


def require_result(name: str, value: Any, kind: type, source: str) -> None:
    """Refuse an argument that is not of the `kind` that the function `source` returns."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be the result of {source}, got {type(value).__name__}"
        )


def literal(text: Any, shown_by: Text | None = None) -> str:
    """Escape `text`, so that it is read neither as mathematics nor as TeX's commands.

    The rules are those of the artist that it is `shown_by`, or of one that is made now.
    """
    artist = shown_by or Text()
    if artist.get_usetex():
        return str(text).translate(_TEX_ESCAPES)
    return str(text).replace("$", r"\$") if artist.get_parse_math() else str(text)


def describe(dist: Dist) -> str:
    """Return the call that makes `dist`, with its numbers rounded for a label."""
    return _DECIMAL.sub(lambda number: f"{float(number[0]):.4g}", spell(dist))


def foreground() -> Any:
    """Return the style's foreground colour, in which data and exact values are drawn."""
    return rcParams["text.color"]


def legend(
    owner: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Add entries to a legend, keeping every label, even one with a leading underscore."""
    texts = [literal(label) for label in labels]
    for handle, text in zip(handles, texts, strict=True):
        handle.set_label(text)  # for a legend that the user makes afresh
    if isinstance(owner, Axes) and (old := owner.get_legend()):
        handles, texts = [*old.legend_handles, *handles], [*legend_texts(owner), *texts]
    box = owner.legend(
        handles, ["-"] * len(texts), frameon=False, fontsize="small", **options
    )
    for entry, text in zip(box.get_texts(), texts, strict=True):
        entry.set_text(text)


def legend_texts(ax: Axes) -> list[str]:
    """Return the texts that are in the legend of `ax`."""
    box = ax.get_legend()
    return [text.get_text() for text in box.get_texts()] if box else []


def label_axes(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label the axes, and put a faint grid behind the plot."""
    ax.set_xlabel(literal(xlabel, ax.xaxis.label))
    ax.set_ylabel(literal(ylabel, ax.yaxis.label))
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)


def keep_earlier_range(ax: Axes, earlier: tuple[float, float] | None) -> None:
    """Widen the vertical range to the one that `ax` had for its `earlier` contents."""
    if earlier is not None:
        bottom, top = ax.get_ylim()
        if earlier[0] > 0 or ax.get_yscale() == "linear":
            bottom = min(bottom, earlier[0])
        ax.set_ylim(bottom, max(top, earlier[1]))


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
class AxisRange:
    """A range of values, on a scale that suits its tails."""

    low: float
    high: float
    log: bool

    @classmethod
    def of(cls, laws: Sequence[Law], tail: float = 0.005) -> "AxisRange":
        """Cover all but `tail` of each side of every law's failures."""
        shares = np.array([0, tail, 0.25, 0.75, 1 - tail])
        start, low, first, third, high = np.transpose(
            [law.ppf(shares * share_ever_failing(law)) for law in laws]
        )
        squeezed = (third - first).min() < _MIN_QUARTILE_SHARE * (
            high.max() - low.min()
        )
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

    def joined(self, ax: Axes) -> "AxisRange":
        """Widen the range to cover what `ax` already shows, on the scale that it has."""
        if not ax.has_data():
            return self
        (left, right), log = ax.get_xlim(), ax.get_xscale() == "log"
        low = left if log and self.low <= 0 else min(self.low, left)
        return AxisRange(low, max(self.high, right), log)

    def grid(self, count: int) -> Array:
        """Return points that look evenly spaced on this scale."""
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, count)

    def apply(self, ax: Axes) -> None:
        """Make this the horizontal range of `ax`."""
        if self.log:
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis, self.low, self.high)
        ax.set_xlim(self.low, self.high)


class Layer:
    """What one call draws on an Axes that may already show other results.

    It has a colour of its own, and adds to the legend only what is not there yet.
    `earlier` is the vertical range that the Axes had, if they held anything.
    """

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.colour: Any = None
        self.earlier = ax.get_ylim() if ax.has_data() else None
        self._taken = legend_texts(ax)
        self._entries: dict[str, Any] = {}

    def curve(self, x: Array, y: Array, label: str, **style: Any) -> None:
        """Draw the layer's main curve, in the next colour of the style."""
        (line,) = self.ax.plot(x, y, zorder=3, **style)
        self.colour = line.get_color()
        self.name(line, label)

    def band(self, x: Array, low: Array, high: Array, label: str, **style: Any) -> None:
        """Shade between two curves. Like bands share one entry in the legend."""
        if np.isnan(low).all():
            return
        shade = self.ax.fill_between(
            x, low, high, color=self.colour, alpha=0.2, linewidth=0, **style
        )
        self.explain(shade, label)

    def shows(self, x: Array, y: Array) -> bool:
        """Return whether an earlier layer has drawn these points."""
        points = np.column_stack([x, y])
        return any(np.array_equal(line.get_xydata(), points) for line in self.ax.lines)

    def data_colour(self, label: str) -> Any:
        """Return the foreground colour or, if other data have taken that, the layer's own."""
        return self.colour if literal(label) in self._taken else foreground()

    def name(self, artist: Any, label: str) -> None:
        """Give `artist` an entry of its own, numbered if the label is taken."""
        text, count = label, 1
        while literal(text) in self._taken:
            count += 1
            text = f"{label} ({count})"
        self._entries[text] = artist

    def explain(self, artist: Any, label: str) -> None:
        """Explain a kind of mark, unless the legend does already."""
        if literal(label) not in self._taken:
            self._entries[label] = artist

    def close(self, place: str) -> None:
        """Add the layer's entries to the legend."""
        legend(self.ax, list(self._entries.values()), list(self._entries), loc=place)
