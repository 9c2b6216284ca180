"""Regression on curves."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._fit import Fit
from ._native import core
from ._tables import Data, PathLike, as_curves, curve_strength, find_columns, frame, from_days, numbers

_SOURCES = (Fit, pd.DataFrame, str, os.PathLike)  # each holds a whole set of curves


class Regression:
    """The result of `bfda.regress`. `coefficients`, `fitted` and `summary` hold what the command line's files do."""

    def __init__(self, native: Any, inputs: list[Path]) -> None:
        self._native = native
        self._inputs = inputs
        self.summary: dict[str, Any] = json.loads(native.summary())
        terms = [
            frame(band, term=name, t=from_days(times if len(times) else np.array([np.nan]), native.time_format))
            for name, times, band in native.terms()
        ]
        self.coefficients: pd.DataFrame = pd.concat(terms, ignore_index=True)
        curves, times, observed, band = native.fitted()
        when = {"t": from_days(times, native.time_format)} if len(times) else {}
        self.fitted: pd.DataFrame = frame(band, curve=curves, **when, y=observed)

    def save(self, directory: PathLike) -> None:
        """Writes the files of `bfda regress`, all or none."""
        self._native.save(directory, self._inputs)


def _variables(table: pd.DataFrame) -> Any:
    named = [name for name in table.columns if curve_strength(name) > 1]
    table = table.set_index(named[0]) if named else table
    coded = pd.get_dummies(table, prefix_sep="=", drop_first=True, dtype=float)
    coded.loc[table.isna().any(axis=1).to_numpy()] = np.nan
    values = numbers(coded, "variables").ravel()
    return core.Variables([str(name) for name in table.index], [str(name) for name in coded.columns], values)


def _fit_or_curves(source: Any) -> Any:
    if isinstance(source, Fit):
        return source._native
    return (
        core.load(source, 0) if isinstance(source, str | os.PathLike) and Path(source).is_dir() else as_curves(source)
    )


def _response(source: Any) -> Any:
    if isinstance(source, str | os.PathLike) and not Path(source).is_dir():
        return core.read_response(source)
    if isinstance(source, pd.Series) and isinstance(source.index, pd.MultiIndex):
        return as_curves(source)
    if isinstance(source, pd.Series | Mapping):
        return _variables(pd.Series(source, dtype=float).rename("y").to_frame())
    if isinstance(source, pd.DataFrame) and source.shape[1] <= 2 and find_columns(source) is None:
        return _variables(source)
    if not isinstance(source, _SOURCES) and np.ndim(source) == 1:
        raise ValueError("responses are matched to curves by name: give a Series or a dictionary, not a bare array")
    curves = _fit_or_curves(source)
    return curves.data if isinstance(curves, core.Fit) else curves


def _by_term(predictors: Any) -> Mapping[str, Any]:
    if isinstance(predictors, list | tuple) and all(isinstance(one, _SOURCES) for one in predictors):
        return {f"x{number}": one for number, one in enumerate(predictors, 1)}
    return predictors if isinstance(predictors, Mapping) else {} if predictors is None else {"x": predictors}


def regress(
    response: Fit | Data | Mapping[Any, float],
    predictors: Fit | Data | Sequence[Fit | Data] | Mapping[str, Fit | Data] | None = None,
    covariates: pd.DataFrame | PathLike | None = None,
    *,
    level: float = 0.95,
    seed: int = 1,
    threads: int = 0,
) -> Regression:
    """Regresses a scalar response on curves, or a functional one on their values at the same time.

    Args:
        response: A Series or dictionary by curve name, or a frame curve, y; or curves, in any form that `fit` takes.
        predictors: A fit or raw curves, a dictionary of them by the term's name, or a list of fits, frames or paths.
        covariates: A frame with a row per curve, named by its index or its column curve.
        level: The bands' probability.
        seed: For smoothing raw predictors.
        threads: Zero for all cores.

    Curves are matched by name. Those without a response are predicted.
    """
    named = _by_term(predictors)
    if covariates is None:
        variables = core.Variables([], [], [])
    else:
        variables = _variables(covariates) if isinstance(covariates, pd.DataFrame) else core.read_variables(covariates)
    terms = {str(name): _fit_or_curves(source) for name, source in named.items()}
    inputs = [
        Path(source).absolute()
        for source in (response, covariates, *named.values())
        if isinstance(source, str | os.PathLike)
    ]
    result = Regression(core.regress(_response(response), terms, variables, level, seed, threads), inputs)
    for message in result.summary["warnings"]:
        warnings.warn(message, stacklevel=2)
    return result
