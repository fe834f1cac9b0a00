"""A stand-in for a law whose quantiles are too slow to take by the million."""

import numpy as np
from numpy.polynomial import chebyshev

from .._typing import Array, Real
from .law import Law
from .moments import beta_centre, log_beta_weight

_NODES = chebyshev.chebpts2(13)  # with the ends, so that no kink hides beside them
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TOLERANCE = 1e-13
_MAX_HALVINGS = 40
_MAX_PANELS = 600  # in one round; more than this is chasing noise


class Tabulated(Law):
    """The quantiles of `law` between two log-odds, in adaptive Chebyshev panels."""

    def __init__(self, law: Law, low: float, high: float) -> None:
        self.original = law  # so that `holds` tells where the values come from
        self._indices = law.tail_indices()
        edges = np.linspace(low, high, int(min(high - low, 200) / 2) + 2)
        start, width = edges[:-1], np.diff(edges)
        panels, before = [], np.full(len(start), np.inf)
        for halvings in range(_MAX_HALVINGS + 1):
            values = law.from_log_odds(
                start[:, None] + width[:, None] * (1 + _NODES) / 2
            )
            series = (values - values[:, :1]) @ _TO_SERIES.T
            series[:, 0] += values[:, 0]
            error = np.abs(series[:, -2:]).sum(axis=1)
            size = np.abs(values).min(axis=1) + np.ptp(values, axis=1) / np.sqrt(width)
            split = (error > _TOLERANCE * size) & (halvings < _MAX_HALVINGS)
            # At a kink one half improves. If neither does, the error is SciPy's noise.
            stalled = (error > before / 10) & (error < 1e-7 * size)
            split &= ~(stalled & np.roll(stalled, len(stalled) // 2))
            split &= split.sum() <= _MAX_PANELS
            panels.append([part[~split] for part in (start, width, error, series)])
            if not split.any():
                break
            half, before = width[split] / 2, np.tile(error[split], 2)
            start, width = (
                np.concatenate([start[split], start[split] + half]),
                np.tile(half, 2),
            )
        start, width, error, series = map(np.concatenate, zip(*panels, strict=True))
        order = np.argsort(start)
        # In a list, since these arrays are not parameters.
        self._panels = [
            start[order],
            width[order],
            error[order],
            series[order].T.copy(),
        ]
        self._ends = (low - 1e-9, high + 1e-9)

    def tail_indices(self) -> tuple[Real, Real]:
        return self._indices

    def from_log_odds(self, t: Real) -> Real:
        start, width, _, series = self._panels
        panel = np.maximum(np.searchsorted(start, t) - 1, 0)
        x = 2 * (t - start[panel]) / width[panel] - 1
        values = chebyshev.chebval(x, series[:, panel], tensor=False)
        return np.where((self._ends[0] <= t) & (t <= self._ends[1]), values, np.nan)

    def error(self, a: Array, b: Array, mean: Array, spread: Array) -> Array:
        """Estimate what interpolation adds to the error of Beta(a, b) order statistics."""
        start, width, error, _ = self._panels
        mode, scale = (x[:, None] for x in beta_centre(a, b))
        nearest = np.clip(mode, start, start + width)
        chance = np.exp(log_beta_weight(nearest - mode, a[:, None], b[:, None]))
        lever = (
            1 + np.abs(self.from_log_odds(nearest) - mean[:, None]) / spread[:, None]
        )
        return (error * chance * np.minimum(width / scale, 1) * lever).sum(axis=1)
