"""Trained regressions and classifiers, applied to new curves."""

import json
import os
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._arrow import as_pandas
from ._fit import Fit
from ._native import core
from ._reading import paths_of, require_reading, subject_column
from ._sources import Source, new_source, read_source
from ._tables import Data, PathLike, frame, from_days
from ._types import OwnTypes
from ._variables import Covariates, variables


def fit_or_curves(source: Any, times: Any = None, reading: dict[str, Any] | None = None) -> Source:
    """The library's fit if the source is one, and else its curves."""
    require_reading(reading or {})
    if isinstance(source, Fit):
        return Source(source._native, source.names if source._keeps_types else ())
    is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
    return Source(core.load(source, 0)) if is_folder else read_source(source, times, reading)


def require_raw_curves(sources: list[Source], reading: dict[str, Any]) -> None:
    given = [
        name
        for name, value in reading.items()
        if value is not None and not (name == "subject" and isinstance(value, str))
    ]
    if given and all(isinstance(source.curves, core.Fit) for source in sources):
        raise ValueError(f"{given[0]}= describes raw curves, and a fit keeps its own as they were read")


def subjects_named(sources: Iterable[Source], reading: dict[str, Any]) -> str:
    """The column that is given, or else that of the first fit."""
    fits = [source.curves.data for source in sources if isinstance(source.curves, core.Fit)]
    return subject_column(reading, fits[0] if fits else None)


def paths_among(*sources: Any) -> list[Path]:
    return [Path(file).absolute() for source in sources for file in paths_of(source)]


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


def _without_idle_gaps(covariates: Any, needed: list[str]) -> Any:
    """A gap in any column blanks its row. So incomplete columns, such as the labels, go unless they are `needed`."""
    if not isinstance(table := as_pandas(covariates), pd.DataFrame):
        return covariates
    return table[[name for name, cells in table.items() if str(name) in needed or cells.notna().all()]]


class Model:
    """A regression or a classifier with all that it was learned from. It comes from `bfda.load_model`."""

    def __init__(self, native: Any, labels: OwnTypes | None = None) -> None:
        self._native = native
        self._labels = labels

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        with tempfile.TemporaryDirectory() as folder:
            self._native.save(folder)
            return _from_files, ({file.name: file.read_bytes() for file in Path(folder).glob("*.nc")}, self._labels)

    def predict(
        self,
        *predictors: Data,
        times: Any = None,
        covariates: Covariates | None = None,
        every_label: bool = False,
        keep_types: bool | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """Predicts new curves, a set for each predictor. They are read and prepared as the model's own were.

        A regression gives the columns of its `fitted`. A classifier gives curve, label and probability: for the
        likeliest label, or for `every_label`. `keep_types` is as it was for the model, by default.
        """
        require_reading(reading)
        fits = [fit.data for fit in self._native.fits] + [None] * len(predictors)
        sources = [new_source(data, times, reading, like) for data, like in zip(predictors, fits, strict=False)]
        subject = subject_column(reading, fits[0])
        known = variables(
            _without_idle_gaps(covariates, [*self._native.covariates.variables, subject]), subject=subject
        )
        result = self._native.apply([source.curves for source in sources], known)
        for message in json.loads(result.summary())["warnings"]:
            warnings.warn(message, stacklevel=2)
        keeps_types = self._labels is not None if keep_types is None else keep_types
        ids = OwnTypes(sources[0].ids if keeps_types and sources else ())
        if isinstance(result, core.Regression):
            return ids.restore(fitted_frame(result))
        table = ids.restore(probability_frame(result) if every_label else likeliest(probability_frame(result)))
        return self._labels.restore(table, "label") if keeps_types and self._labels else table


def _from_files(files: dict[str, bytes], labels: OwnTypes | None = None) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        return Model(core.load_model(folder, 0), labels)


def load_model(directory: PathLike, *, threads: int = 0) -> Model:
    """Opens what `bfda regress`, `bfda classify` or their results' `save` wrote."""
    return Model(core.load_model(directory, threads))
