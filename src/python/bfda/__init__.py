"""Bayesian functional data analysis: smooth noisy curves, and estimate their mean and covariance, with bands.

>>> result = bfda.fit("data.csv")
>>> result.fitted  # a frame with the columns curve, t, y, mean, lower, upper
"""

from ._classify import Classification, classify
from ._fit import Components, Fit, Interrupted, fit, load
from ._model import Model, load_model
from ._native import core as _native_core
from ._regress import Regression, regress
from ._simulate import Simulation, simulate
from ._tables import Band

__version__: str = _native_core.version
__all__ = [
    "Band",
    "Classification",
    "Components",
    "Fit",
    "Interrupted",
    "Model",
    "Regression",
    "Simulation",
    "classify",
    "fit",
    "load",
    "load_model",
    "regress",
    "simulate",
]
