"""Trained regressions and classifiers, applied to new curves."""

import json
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._fit import Fit
from ._native import core
from ._sources import as_curves
from ._tables import Data, PathLike, frame, from_days
from ._variables import Covariates, variables


def fit_or_curves(source: Any, times: Any = None) -> Any:
    if isinstance(source, Fit):
        return source._native
    is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
    return core.load(source, 0) if is_folder else as_curves(source, times)


def paths_among(*sources: Any) -> list[Path]:
    return [Path(source).absolute() for source in sources if isinstance(source, str | os.PathLike)]


def fitted_frame(regression: Any) -> pd.DataFrame:
    curves, times, observed, band, (_, lower, upper) = regression.fitted()
    when = {"t": from_days(times, regression.time_format)} if len(times) else {}
    return frame(band, curve=curves, **when, y=observed).assign(new_lower=lower, new_upper=upper)


def probability_frame(classification: Any) -> pd.DataFrame:
    curves, classes = classification.curves, classification.classes
    names = {"curve": np.repeat(curves, len(classes)), "label": np.tile(classes, len(curves))}
    return pd.DataFrame(names | {"probability": classification.probabilities})


def likeliest(probabilities: pd.DataFrame) -> pd.DataFrame:
    return probabilities.loc[probabilities.groupby("curve", sort=False)["probability"].idxmax()].reset_index(drop=True)


class Model:
    """A regression or a classifier with all that it was learned from. It comes from `bfda.load_model`."""

    def __init__(self, native: Any) -> None:
        self._native = native

    def __reduce__(self) -> tuple[Any, tuple[dict[str, bytes]]]:
        with tempfile.TemporaryDirectory() as folder:
            self._native.save(folder)
            return _from_files, ({file.name: file.read_bytes() for file in Path(folder).glob("*.nc")},)

    def predict(
        self, *predictors: Data, times: Any = None, covariates: Covariates | None = None, every_label: bool = False
    ) -> pd.DataFrame:
        """Predicts new curves, a set for each predictor.

        A regression gives the columns of its `fitted`. A classifier gives curve, label and probability: for the
        likeliest label, or for `every_label`.
        """
        result = self._native.apply([as_curves(data, times) for data in predictors], variables(covariates))
        for message in json.loads(result.summary())["warnings"]:
            warnings.warn(message, stacklevel=2)
        if isinstance(result, core.Regression):
            return fitted_frame(result)
        return probability_frame(result) if every_label else likeliest(probability_frame(result))


def _from_files(files: dict[str, bytes]) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        return load_model(folder)


def load_model(directory: PathLike, *, threads: int = 0) -> Model:
    """Opens what `bfda regress`, `bfda classify` or their results' `save` wrote."""
    return Model(core.load_model(directory, threads))
