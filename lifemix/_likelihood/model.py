"""A family with some parameters fixed, in well-conditioned coordinates.

A scale is a poor coordinate: along a ridge of the likelihood it may move by hundreds
of decades while the law barely changes. So the search moves the log-odds of failure
by an age inside the data, and solves for the scale. The coordinates then have no
unit, and each is curved about as much as the others.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._laws.law import Law
from .._laws.scaled import Scaled
from .._typing import Array, Real
from .axes import Axis, Shape, log_odds_axis, shape_axis
from .landmarks import Landmarks

_NO_PEAK = "the threshold meets the first failure"
_NO_THRESHOLD = "the threshold recedes without bound"


@dataclass(frozen=True)
class Blueprint:
    """What the maximiser needs to know about a family.

    A family whose shapes carry the unit holds its scale. It names the shape to solve
    for instead as `level`, and ``solve_level(x, log_odds, shapes)`` does so.
    """

    name: str
    shapes: Sequence[Shape]
    law: Callable[..., Law]
    level: str = "scale"
    solve_level: Callable[[Real, Real, Mapping[str, Real]], Real] | None = None
    defaults: Mapping[str, float] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [shape.name for shape in self.shapes] + ["loc", "scale"]

    def support(self, fixed: Mapping[str, float]) -> tuple[Array, Array]:
        """Return the ends of the standard support at a spread of shapes."""
        trials = []
        for shape in self.shapes:
            axis = shape_axis(shape, 1.0)
            values = axis.value(np.clip([-1.0, 0.3, 1.5], *axis.box))
            trials.append(
                np.full(3, fixed[shape.name]) if shape.name in fixed else values
            )
        lower, upper = np.broadcast_arrays(*self.law(*trials).support())
        valid = ~np.isnan(lower)
        return (lower[valid], upper[valid]) if valid.any() else (-np.inf * ~valid,) * 2

    def starts_at_zero(self, fixed: Mapping[str, float]) -> bool:
        return bool((self.support(fixed)[0] == 0).all())


class Model:
    """Maps points of the search, on the last axis of an array, to laws."""

    def __init__(
        self, blueprint: Blueprint, fixed: Mapping[str, float], marks: Landmarks
    ) -> None:
        self.blueprint, self.fixed, self._marks = blueprint, fixed, marks
        lower, upper = blueprint.support(fixed)
        self._start = lower[0]
        has_threshold = bool(
            "loc" not in fixed
            and np.isfinite(self._start)
            and (lower == self._start).all()
            and np.isinf(upper).all()
        )
        unit = abs(marks.middle - fixed.get("loc", marks.first)) or marks.range
        self.axes = [
            shape_axis(shape, unit / fixed.get("scale", 1))
            for shape in blueprint.shapes
            if shape.name not in (*fixed, blueprint.level)
        ]
        self.threshold_axis = len(self.axes) if has_threshold else None
        if has_threshold:
            self._place = self._by_threshold()
        elif "loc" not in fixed and "scale" not in fixed:
            self._place = self._by_two_anchors(bool(np.isfinite(upper).any()))
        else:
            self._place = self._by_one_anchor(lower, upper)
        self.low, self.high = np.array([axis.box for axis in self.axes]).T

    def evaluate(self, points: Array) -> tuple[dict[str, Real], Law]:
        """Return the parameters by name, and the law, at `points`."""
        values: dict[str, Real] = {k: np.float64(v) for k, v in self.fixed.items()}
        for i, axis in enumerate(self.axes):
            values[axis.name] = axis.value(points[..., i])
        standard = self._place(values)
        scale = np.where(values["scale"] > 0, values["scale"], np.nan)[()]
        return values, Scaled(standard, values["loc"], scale)

    def at_edges(self, points: Array) -> Array:
        """Mark the coordinates at their low and their high edge, on a new last axis."""
        return np.stack([points <= self.low, points >= self.high], axis=-1)

    # Each of these three adds the axes for location and scale. It returns a function
    # that turns their values into those parameters, and returns the standard law.

    def _by_threshold(self) -> Callable[[dict[str, Real]], Law]:
        marks = self._marks
        unit = marks.middle - marks.first or marks.range
        # Nearer, the gap drowns in rounding. Farther, a family's own formulas do.
        nearest = np.log(max(1e-8, 1e-10 * abs(marks.first) / unit))
        farthest = max(np.log(300 * marks.range / unit), nearest + 1)
        gaps = np.clip(
            [-np.inf, -9, -6, -4, -3, -2, -1, 0, 1, 3, np.inf], nearest, farthest
        )
        self.axes.append(
            Axis(
                "loc",
                lambda u: marks.first - unit * np.exp(-u),
                (-farthest, -nearest),
                [[-gap] for gap in np.unique(gaps)[::-1]],
                profiled=True,
                limits=(_NO_THRESHOLD, _NO_PEAK),
            )
        )
        anchor = marks.first + unit
        self._add_log_odds_axis(self.blueprint.level, anchor)

        def place(values: dict[str, Real]) -> Law:
            standard = self._solve_level(values, anchor - values["loc"], self._start)
            values["loc"] = values["loc"] - self._start * values["scale"]
            return standard

        return place

    def _by_two_anchors(self, bounded: bool) -> Callable[[dict[str, Real]], Law]:
        # Anchors on the extremes keep all the data inside the support.
        marks = self._marks
        early = marks.first
        late = (
            marks.last if bounded or marks.last_failure <= early else marks.last_failure
        )
        late = late if late > early else early + marks.range
        rise = np.log(max(marks.log_odds(late) - marks.log_odds(early), 0.5))
        self._add_log_odds_axis("loc", early)
        self.axes.append(Axis("scale", np.exp, (-12, 7), [[rise]]))

        def place(values: dict[str, Real]) -> Law:
            standard = self._standard(values)
            low = standard.from_log_odds(values["loc"])
            high = standard.from_log_odds(values["loc"] + values["scale"])
            values["scale"] = (late - early) / (high - low)
            values["loc"] = early - values["scale"] * low
            return standard

        return place

    def _by_one_anchor(
        self, lower: Array, upper: Array
    ) -> Callable[[dict[str, Real]], Law]:
        marks, loc = self._marks, self.fixed.get("loc")
        # As above: anchor on the extreme that an end of the support could cross.
        if np.isfinite(lower).any() and (loc is None or lower.any()):
            anchor = marks.first
        else:
            anchor = marks.last if np.isfinite(upper).any() else marks.middle

        def place_loc(values: dict[str, Real]) -> Law:
            standard = self._standard(values)
            quantile = standard.from_log_odds(values["loc"])
            values["loc"] = anchor - values["scale"] * quantile
            return standard

        if loc is None:
            self._add_log_odds_axis("loc", anchor)
            return place_loc
        if (lower >= 0).all():
            self._add_log_odds_axis(self.blueprint.level, anchor)
            return lambda values: self._solve_level(values, anchor - loc)
        if "scale" not in self.fixed:
            # About a fixed centre, a quantile of either sign cannot give the scale.
            unit = max(abs(marks.first - loc), abs(marks.last - loc)) or 1.0
            starts = [[-4.0, -2.0, -1.0], [0.1, 2.0, 5.0]]
            self.axes.append(
                Axis("scale", lambda u: unit * np.exp(u), (-40, 40), starts)
            )
        return self._standard

    def _add_log_odds_axis(self, name: str, anchor: float) -> None:
        if name not in self.fixed:
            # Truncation hides how many failed before the first entry.
            offsets = (0, 2, 6) if self._marks.truncated else (0,)
            self.axes.append(log_odds_axis(name, self._marks.log_odds(anchor), offsets))

    def _standard(self, values: Mapping[str, Real]) -> Law:
        return self.blueprint.law(*(values[s.name] for s in self.blueprint.shapes))

    def _solve_level(self, values: dict[str, Real], age: Real, start: float = 0) -> Law:
        """Replace the log-odds at `age` past the support's `start` by the level."""
        level, solve = self.blueprint.level, self.blueprint.solve_level
        if level in self.fixed:
            return self._standard(values)
        if solve is not None:
            values[level] = solve(age / values["scale"], values[level], values)
            return self._standard(values)
        standard = self._standard(values)
        values["scale"] = age / (standard.from_log_odds(values["scale"]) - start)
        return standard
