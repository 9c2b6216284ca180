"""Regression on curves."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ._arrow import as_pandas
from ._fit import Bands, Fit
from ._model import Model, fit_or_curves, fitted_frame, paths_among, require_raw_curves, subjects_named
from ._native import core
from ._reading import native_options, normalised, subject_column
from ._sources import read_source
from ._tables import Data, PathLike, frame, from_days
from ._types import OwnTypes
from ._variables import Covariates, variables

_SOURCES = (Fit, pd.DataFrame, str, os.PathLike)  # each holds a whole set of curves


class Regression:
    """The result of `bfda.regress`. `coefficients`, `tests`, `fitted` and `summary` hold what its files do."""

    def __init__(self, native: Any, inputs: list[Path], ids: OwnTypes | None) -> None:
        self._native = native
        self._keeps_types = ids is not None
        self._inputs = inputs
        self.summary: dict[str, Any] = json.loads(native.summary())
        terms = [
            frame(band, term=name, t=from_days(times if len(times) else np.array([np.nan]), native.time_format))
            for name, times, band in native.terms()
        ]
        empty = pd.DataFrame(columns=["term", "t", "mean", "lower", "upper"])
        self.coefficients: pd.DataFrame = pd.concat(terms, ignore_index=True) if terms else empty
        self.fitted: pd.DataFrame = (ids or OwnTypes()).restore(fitted_frame(native))

    @property
    def tests(self) -> pd.DataFrame:
        """A p-value for each predictor and covariate. If the model has no test, it is empty and a warning says why."""
        if self._native.why_untested:
            warnings.warn(f"there are no p-values: {self._native.why_untested}", stacklevel=2)
        return pd.DataFrame(self._native.tests(), columns=["term", "p_value"]).astype({"p_value": float})

    @property
    def model(self) -> Model:
        """What `predict` uses. Unlike the rest, it can be pickled."""
        return Model(self._native.trained, OwnTypes() if self._keeps_types else None)

    def predict(self, *predictors: Data, covariates: Covariates | None = None, **reading: Any) -> pd.DataFrame:
        """Predicts new curves, a set for each predictor, with the columns of `fitted`."""
        return self.model.predict(*predictors, covariates=covariates, **reading)

    def save(self, directory: PathLike) -> None:
        """Writes the files of `bfda regress`, all or none."""
        self._native.save(directory, self._inputs)


def _response(source: Any, reading: dict[str, Any], is_alone: bool, subject: str) -> Any:
    """A functional response shares the predictors' times, so it is cut and converted as they are.

    If it `is_alone`, with no raw predictor, all the options are for it.
    """
    shared = reading if is_alone else {name: reading.get(name) for name in ("split", "time_unit", "missing")}
    if isinstance(source, str | os.PathLike) and not Path(source).is_dir():
        return core.read_response(source, native_options(normalised(shared) | {"subject": subject}))
    if isinstance(table := as_pandas(source), pd.DataFrame):
        source = table
    if isinstance(source, pd.Series) and isinstance(source.index, pd.MultiIndex):
        return read_source(source, None, shared).curves
    if isinstance(source, pd.Series | Mapping):
        return variables(pd.Series(source, dtype=float).rename("y").to_frame())
    if isinstance(source, pd.DataFrame) and len(set(source.columns) - {subject}) <= 2:
        return variables(source, subject=subject)
    if not isinstance(source, _SOURCES) and np.ndim(source) == 1:
        raise ValueError("responses are matched to curves by name: give a Series or a dictionary, not a bare array")
    return fit_or_curves(source, None, shared).curves


def _by_term(predictors: Any) -> Mapping[str, Any]:
    if isinstance(predictors, list | tuple) and all(isinstance(as_pandas(one), _SOURCES) for one in predictors):
        return {f"x{number}": one for number, one in enumerate(predictors, 1)}
    return predictors if isinstance(predictors, Mapping) else {} if predictors is None else {"x": predictors}


def regress(
    response: Fit | Data | Mapping[Any, float],
    predictors: Fit | Data | Sequence[Fit | Data] | Mapping[str, Fit | Data] | None = None,
    covariates: Covariates | None = None,
    *,
    level: float = 0.95,
    seed: int = 1,
    threads: int = 0,
    model: Literal["linear", "gp"] = "linear",
    bands: Bands = "pointwise",
    keep_types: bool = False,
    **reading: Any,
) -> Regression:
    """Regresses a scalar response on curves, or a functional one on their values at the same time.

    Args:
        response: A Series or dictionary by curve name, or a frame curve, y; or curves, in any form that `fit` takes.
        predictors: A fit or raw curves, a dictionary of them by the term's name, or a list of fits, frames or paths.
        covariates: A frame with a row per curve, named by its index or its column curve.
        level: The bands' probability.
        seed: For smoothing raw predictors.
        threads: Zero for all cores.
        model: "gp" is a Gaussian process on the curves or their derivatives, for a scalar response.
        bands: Of the coefficient functions.
        keep_types: Whether the results give the curves' ids in their own type, and not as text.
        **reading: The options of `fit` for reading and preparing raw curves, such as columns= or split=. With
            subject=, or a fit that has subjects, each subject stays within one fold.

    Curves are matched by name. Those without a response are predicted.
    """
    named = _by_term(predictors)
    sources = {str(name): fit_or_curves(source, None, reading) for name, source in named.items()}
    is_alone = all(isinstance(source.curves, core.Fit) for source in sources.values())
    subject = subjects_named(sources.values(), reading)
    outcome = _response(response, reading, is_alone, subject)
    if not isinstance(outcome, core.Curves):
        require_raw_curves(list(sources.values()), reading)
    outcome = outcome.data if isinstance(outcome, core.Fit) else outcome
    terms = {name: source.curves for name, source in sources.items()}
    known = variables(covariates, subject=subject)
    native = core.regress(outcome, terms, known, level, seed, threads, model, bands, subject_column(reading))
    ids = OwnTypes(next((source.ids for source in sources.values()), ())) if keep_types else None
    result = Regression(native, paths_among(response, covariates, *named.values()), ids)
    for message in result.summary["warnings"]:
        warnings.warn(message, stacklevel=2)
    return result
