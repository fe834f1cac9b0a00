"""The samplers against the density and against each other."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._adapters.reading import single_law
from .._typing import (
    Array,
)
from ..sampling import SamplerValidation
from ._canvas import Span, expect, finish, legend, panels, plain_log_ticks


def samplers(
    validation: SamplerValidation,
    *,
    xlabel: str = "Time",
    ax: Sequence[Axes] | Array | None = None,
) -> Array:
    """Plot each sampler's histogram over the density, and their quantiles against each other.

    The quantiles are set against composition's or, if it does not apply, the exact ones.

    Parameters
    ----------
    validation : SamplerValidation
    xlabel : str, default "Time"
    ax : sequence of two Axes, optional

    Returns
    -------
    ndarray of two Axes

    Examples
    --------
    >>> import lifemix
    >>> validation = lifemix.validate_samplers(lifemix.poisson_weibull_max(2, 1.5), 2000)
    >>> lifemix.plot.samplers(validation)[1].get_xlabel()
    'Quantile by composition'
    """
    expect("validation", validation, SamplerValidation, "validate_samplers")
    axes, law = panels(ax, 2), single_law(validation.dist)
    left, right = axes
    samples = {name: x[np.isfinite(x)] for name, x in validation.samples.items()}
    samples = {name: x for name, x in samples.items() if len(x)}
    size = len(samples["inversion"])
    tail = min(max(0.002, 20 / size), 0.2)
    shares = 1 / (1 + np.geomspace((1 - tail) / tail, tail / (1 - tail), 25))
    with np.errstate(all="ignore"):
        span = Span.of([law], 0.002)
        x, edges = (
            span.grid(400),
            span.grid(int(np.clip(np.sqrt(size) / 4, 10, 50)) + 1),
        )
        # On a log axis, the density of the logarithm keeps areas true.
        density, exact = law.pdf(x) * (x if span.log else 1), law.ppf(shares)
    widths = np.diff(np.log(edges) if span.log else edges)
    witness = "composition" in samples
    reference = np.quantile(samples["composition"], shares) if witness else exact

    bars = {
        "exact": left.plot(
            x,
            np.where(np.isfinite(density), density, np.nan),
            color="0.15",
            linewidth=1,
            zorder=3,
        )[0]
    }
    points = {
        "equality": right.plot(
            reference[[0, -1]], reference[[0, -1]], color="0.15", linewidth=1
        )[0]
    }
    tallest = 0.0
    for i, (name, sample) in enumerate(samples.items()):
        heights = np.histogram(sample, edges)[0] / len(sample) / widths
        tallest = max(tallest, heights.max())
        bars[f"{name}, p = {validation.pvalues[name]:.2g}"] = left.stairs(
            heights, edges, color=f"C{i}"
        )
        if name != "composition":
            pvalues = validation.composition_pvalues if witness else validation.pvalues
            (points[f"{name}, p = {pvalues[name]:.2g}"],) = right.plot(
                reference,
                np.quantile(sample, shares),
                "os+x^"[i % 5],
                color=f"C{i}",
                fillstyle="none",
            )

    span.apply(left)
    left.set_ylim(0, 1.4 * tallest)
    if span.log:
        right.set(xscale="log", yscale="log")
        for axis in (right.xaxis, right.yaxis):
            plain_log_ticks(axis, reference[0], reference[-1])
    finish(left, xlabel, "Density of the logarithm" if span.log else "Density")
    finish(
        right,
        "Quantile by composition" if witness else "Exact quantile",
        "Quantile by sampler",
    )
    legend(left, list(bars.values()), list(bars), loc="upper right")
    legend(right, list(points.values()), list(points), loc="upper left")
    return axes
