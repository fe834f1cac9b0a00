"""Figures. Each function takes ``ax=``, returns its Axes, and never calls ``show``."""

from ._distribution import distribution
from ._fit import fit, survival
from ._forecast import forecast
from ._order import order_statistics
from ._probability import probability
from ._samplers import samplers

__all__ = [
    "distribution",
    "fit",
    "forecast",
    "order_statistics",
    "probability",
    "samplers",
    "survival",
]
