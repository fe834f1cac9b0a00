"""Ordered samples, life tests, components, the histogram, moments and BLUEs."""

from ._blue import BlueResult, blue
from ._components import component_order_statistics
from ._histogram import OrderHistogram
from ._life_test import LifeTest, life_test
from ._moments import OrderMoments, order_moments
from ._samples import order_statistics
from ._simulation import simulate_order_moments

__all__ = [
    "BlueResult",
    "LifeTest",
    "OrderHistogram",
    "OrderMoments",
    "blue",
    "component_order_statistics",
    "life_test",
    "order_moments",
    "order_statistics",
    "simulate_order_moments",
]
