"""What the maximiser needs to know of any family, SciPy's and users' too."""

from dataclasses import replace
from typing import Any

from scipy import stats

from .._adapters.continuous import Adapted
from .._adapters.reading import kernels
from .._adapters.scipy_private import shape_infos
from .._adapters.sources import Explored
from .._likelihood.axes import Shape
from .._likelihood.model import Blueprint
from .._typing import (
    Dist,
)
from ._compounds import LOMAX_SHAPE, WEIBULL_SHAPE
from ._family import Family

_EXPONENTIAL_LIMIT = replace(LOMAX_SHAPE, limits=("", "an exponential law"))
_KNOWN_SHAPES: dict[type, tuple[Shape, ...]] = {
    type(stats.weibull_min): (WEIBULL_SHAPE,),
    type(stats.lomax): (_EXPONENTIAL_LIMIT,),
    # Further out, x - loc would lose the data in the scale.
    type(stats.pareto): (replace(_EXPONENTIAL_LIMIT, name="b", search=(1e-3, 1e4)),),
}


def check_family(family: Any) -> None:
    if not isinstance(family, stats.rv_continuous):
        raise TypeError(
            "family must be an unfrozen rv_continuous, such as stats.weibull_min, "
            f"got {type(family).__name__}"
        )


def blueprint(family: Dist) -> Blueprint:
    """Return what the maximiser needs to fit any ``rv_continuous``."""
    if isinstance(family, Family):
        return family.blueprint()
    domains = _KNOWN_SHAPES.get(type(family)) or [
        Shape(**vars(info)) for info in shape_infos(family)
    ]
    law = kernels(family) or (lambda *shapes: Adapted(Explored(family, shapes)))
    return Blueprint(family.name, domains, law)
