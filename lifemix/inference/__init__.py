"""Fitting, model comparison, intervals and goodness of fit."""

from ._compare import Comparison, compare
from ._fit import fit
from ._goodness import GoodnessOfFit
from ._result import FitResult

__all__ = ["Comparison", "FitResult", "GoodnessOfFit", "compare", "fit"]
