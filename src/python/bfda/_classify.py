"""Classification of curves."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ._fit import Fit
from ._model import Model, fit_or_curves, likeliest, paths_among, probability_frame
from ._native import core
from ._tables import Data, PathLike
from ._variables import by_curve


class Classification:
    """The result of `bfda.classify`. `classes`, `probabilities` and `summary` hold what the command's files do."""

    def __init__(self, native: Any, inputs: list[Path]) -> None:
        self._native = native
        self._inputs = inputs
        self.summary: dict[str, Any] = json.loads(native.summary())
        self.probabilities: pd.DataFrame = probability_frame(native)
        self.classes: pd.DataFrame = likeliest(self.probabilities)

    @property
    def model(self) -> Model:
        """What `predict` uses. Unlike the rest, it can be pickled."""
        return Model(self._native.trained)

    def predict(self, data: Data, times: Any = None, *, every_label: bool = False) -> pd.DataFrame:
        """Classifies new curves, with the columns of `classes`."""
        return self.model.predict(data, times=times, every_label=every_label)

    def save(self, directory: PathLike) -> None:
        """Writes the files of `bfda classify`, all or none."""
        self._native.save(directory, self._inputs)


def _labels(source: Any) -> tuple[list[str], list[str]]:
    if isinstance(source, str | os.PathLike):
        curves, labels = core.read_labels(source)
        return curves, labels
    if isinstance(source, pd.DataFrame):
        table = by_curve(source)
        if "label" not in table.columns and table.shape[1] != 1:
            raise ValueError("the labels' frame must have the columns curve and label")
        source = table["label"] if "label" in table.columns else table.iloc[:, 0]
    if not isinstance(source, pd.Series | Mapping):
        raise ValueError("labels are matched to curves by name: give a Series or a dictionary, not a bare array")
    known = pd.Series(source).dropna().convert_dtypes()
    return [str(name) for name in known.index], [str(label) for label in known]


def classify(
    data: Fit | Data,
    labels: pd.Series | pd.DataFrame | Mapping[Any, Any] | PathLike,
    *,
    times: Any = None,
    seed: int = 1,
    threads: int = 0,
) -> Classification:
    """Learns the classes of the labelled curves, and predicts the others.

    Args:
        data: A fit, or curves in any form that `fit` takes.
        labels: A Series or dictionary by curve name, or a frame or file with the columns curve and label.
        times: As for `fit`.
        seed: For smoothing raw curves.
        threads: Zero for all cores.
    """
    native = core.classify(fit_or_curves(data, times), *_labels(labels), seed, threads)
    result = Classification(native, paths_among(data, labels))
    for message in result.summary["warnings"]:
        warnings.warn(message, stacklevel=2)
    return result
