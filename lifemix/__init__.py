"""Lifetime distributions, samplers and order statistics for ``scipy.stats``."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import distributions, inference, order, pickling, sampling
from ._numerics.loops import backend as backend
from ._runtime.cautions import LifemixWarning as LifemixWarning
from ._typing import Distribution as Distribution
from ._typing import FrozenDistribution as FrozenDistribution
from .distributions import *  # noqa: F403
from .inference import *  # noqa: F403
from .order import *  # noqa: F403
from .sampling import *  # noqa: F403

__version__ = "1.0.0"

globals()["__all__"] = [
    "Distribution",
    "FrozenDistribution",
    "LifemixWarning",
    "backend",
] + [
    name
    for package in (distributions, inference, order, sampling)
    for name in package.__all__
]

pickling.restore_old_paths()

if TYPE_CHECKING:
    from . import plot as plot
else:

    def __getattr__(name: str) -> ModuleType:
        # Matplotlib is slow to import, so the plots load on first use.
        if name == "plot":
            return importlib.import_module(".plot", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
