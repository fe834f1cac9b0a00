"""Many members of one family, such as the fits to a bootstrap's resamples."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._laws.law import Law
from .._laws.scaled import Scaled
from .._runtime.cautions import held_warnings
from .._typing import Array, Dist
from ..distributions._blueprints import blueprint
from ._estimate import Estimate
from ._quantities import Quantities


@dataclass(frozen=True)
class Laws:
    """A law for each of `rows`, which hold the parameters in SciPy's order."""

    family: Dist
    rows: Array

    @classmethod
    def fitted(cls, fit: Estimate) -> Self:
        return cls(fit.family, np.array([list(fit.params.values())]))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Array | slice) -> "Laws":
        return Laws(self.family, self.rows[index])

    def column(self) -> Law:
        """Return the laws in a column, to be evaluated at a row of ages."""
        return self._law(self.rows.T[:, :, None])

    def values(self, quantities: Quantities, which: Array) -> Array:
        """Return a row of working values, one for each law, for each of `which`."""
        columns = self.rows.T[:, None]
        params = dict(zip(blueprint(self.family).names, columns, strict=True))
        with held_warnings():
            values = quantities.working(params, self._law(columns), which)
        return np.broadcast_to(values, (len(which), len(self)))

    def _law(self, columns: Array) -> Law:
        *shapes, loc, scale = np.ascontiguousarray(columns)
        return Scaled(blueprint(self.family).law(*shapes), loc, scale)
