"""Classification of curves."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ._arrow import as_pandas
from ._fit import Fit
from ._model import Model, fit_or_curves, likeliest, paths_among, probability_frame, require_raw_curves, subjects_named
from ._native import core
from ._reading import native_options, subject_column
from ._tables import Data, PathLike
from ._types import OwnTypes
from ._variables import Covariates, by_curve, groupings, subject_groupings, variables


class Classification:
    """The result of `bfda.classify`. `classes`, `probabilities` and `summary` hold what the command's files do."""

    def __init__(self, native: Any, inputs: list[Path], ids: OwnTypes, labels: OwnTypes | None) -> None:
        self._native = native
        self._inputs = inputs
        self._labels = labels
        self.summary: dict[str, Any] = json.loads(native.summary())
        table, own_labels = probability_frame(native), labels or OwnTypes()
        self.probabilities: pd.DataFrame = own_labels.restore(ids.restore(table), "label")
        self.classes: pd.DataFrame = own_labels.restore(ids.restore(likeliest(table)), "label")

    @property
    def model(self) -> Model:
        """What `predict` uses. Unlike the rest, it can be pickled."""
        return Model(self._native.trained, self._labels)

    def predict(
        self,
        data: Data,
        times: Any = None,
        *,
        covariates: Covariates | None = None,
        every_label: bool = False,
        **reading: Any,
    ) -> pd.DataFrame:
        """Classifies new curves, with the columns of `classes`. They are read as the labelled ones were."""
        return self.model.predict(data, times=times, covariates=covariates, every_label=every_label, **reading)

    def save(self, directory: PathLike) -> None:
        """Writes the files of `bfda classify`, all or none."""
        self._native.save(directory, self._inputs)


def _labels(source: Any, subject: str) -> tuple[Any, OwnTypes]:
    """As the library takes them, and what restores their own type."""
    if isinstance(source, str | os.PathLike):
        return core.read_labels(source, native_options({"subject": subject})), OwnTypes()
    unused = []
    if isinstance(frame := as_pandas(source), pd.DataFrame):
        table = by_curve(frame, subject)
        others = table.drop(columns=subject, errors="ignore")
        if "label" not in others.columns and others.shape[1] != 1:
            raise ValueError("the labels' frame must have the columns curve and label")
        source = table["label"] if "label" in table.columns else others.iloc[:, 0]
        unused = groupings(table, [source.name]) + subject_groupings(table, subject)
    if not isinstance(source, pd.Series | Mapping):
        raise ValueError("labels are matched to curves by name: give a Series or a dictionary, not a bare array")
    given = pd.Series(source).dropna()
    texts = [str(label) for label in given.convert_dtypes()]
    return core.Labels([str(name) for name in given.index], texts, unused), OwnTypes(given, texts)


def classify(
    data: Fit | Data,
    labels: pd.Series | pd.DataFrame | Mapping[Any, Any] | PathLike,
    covariates: Covariates | None = None,
    *,
    terms: Sequence[str] | None = None,
    times: Any = None,
    seed: int = 1,
    threads: int = 0,
    keep_types: bool = False,
    **reading: Any,
) -> Classification:
    """Learns the classes of the labelled curves, and predicts the others.

    Args:
        data: A fit, or curves in any form that `fit` takes.
        labels: A Series or dictionary by curve name, or a frame or file with the columns curve and label.
        covariates: Further predictors: a frame or file with a row per curve. New curves then need theirs too.
        terms: Which of its columns to take. "a*b" adds an interaction, and "factor(a)" takes a number for levels.
        times: As for `fit`.
        seed: For smoothing raw curves.
        threads: Zero for all cores.
        keep_types: Whether the results give ids and labels in their own types, and not as text.
        **reading: The options of `fit` for reading and preparing raw curves, such as columns= or split=. With
            subject=, or a fit that has subjects, each subject stays within one fold.
    """
    source = fit_or_curves(data, times, reading)
    require_raw_curves([source], reading)
    subject = subjects_named([source], reading)
    known, own_labels = _labels(labels, subject)
    words = terms.split(",") if isinstance(terms, str) else [str(term) for term in terms or ()]
    table = variables(covariates, words, True, subject)
    native = core.classify(source.curves, known, seed, threads, subject_column(reading), table, words)
    ids = OwnTypes(source.ids if keep_types else ())
    result = Classification(native, paths_among(data, labels, covariates), ids, own_labels if keep_types else None)
    for message in result.summary["warnings"]:
        warnings.warn(message, stacklevel=2)
    return result
