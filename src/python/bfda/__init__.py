"""Bayesian functional data analysis: smooth noisy curves, and estimate their mean and covariance, with bands.

>>> result = bfda.fit("data.csv")
>>> result.fitted  # a frame with the columns curve, t, y, mean, lower, upper
"""

from ._fit import Components, Fit, fit, load
from ._native import core as _native_core
from ._regress import Regression, regress
from ._simulate import Simulation, simulate
from ._tables import Band

__version__: str = _native_core.version
__all__ = ["Band", "Components", "Fit", "Regression", "Simulation", "fit", "load", "regress", "simulate"]
