"""Users' files, frames, matrices and lists into the library's curves."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._frames import curve_strength, holds_times, is_long, one_level, read_frame
from ._native import configured, core
from ._tables import Floats, numbers, to_days

READING = ("layout", "decimal", "date_order", "curves", "skip", "ignore", "align", "sheet", "variable")


def reading_options(columns: Sequence[Any] | None, options: dict[str, Any]) -> dict[str, Any]:
    """The fields of the library's options for reading."""
    reading = dict(options)
    sheet, variable = reading.pop("sheet", None), reading.pop("variable", None)
    for name, words in (("columns", columns), ("ignore", reading.get("ignore"))):
        listed = words.split(",") if isinstance(words, str) else words
        reading[name] = None if listed is None else [str(word) for word in listed]
    return reading | {"part": sheet or variable}


def _make(names: Any, codes: Any, times: Any, values: Floats) -> Any:
    days, kind = to_days(times)
    points = (np.ascontiguousarray(np.ravel(part), float) for part in (days, values))
    notes = ("number", "day") if kind == "duration" else (kind, "")
    return core.make_curves([str(name) for name in names], np.ascontiguousarray(codes, np.int64), *points, *notes)


def _from_matrix(names: Any, values: Floats, times: Any) -> Any:
    if values.ndim != 2:
        raise ValueError(f"the curves must be the rows of a matrix, but the data have the shape {values.shape}")
    rows, points = values.shape
    times = np.arange(1, points + 1) if times is None else times
    if np.shape(times) not in ((points,), values.shape):
        raise ValueError(f"the times have the shape {np.shape(times)}, but the curves {values.shape}")
    every = pd.Index(times).take(np.tile(np.arange(points), rows)) if np.ndim(times) == 1 else np.ravel(times)
    return _make(range(1, rows + 1) if names is None else names, np.repeat(np.arange(rows), points), every, values)


def _from_lists(names: Sequence[Any], lists: Sequence[Any], times: Any) -> Any:
    values = [numbers(curve, "values").ravel() for curve in lists]
    if times is None and all(isinstance(curve, pd.Series) and holds_times(curve.index) for curve in lists):
        times = [curve.index for curve in lists]
    if times is None:
        if len({len(curve) for curve in values}) > 1:
            raise ValueError("curves of different lengths need times=, with an array for each")
        return _from_matrix(names, np.array(values), None)
    own = [times] * len(values) if np.ndim(next(iter(times), 0)) == 0 else list(times)
    if len(own) != len(values):
        raise ValueError(f"there are {len(values)} curves but times for {len(own)}")
    for name, curve, its_times in zip(names, values, own, strict=True):
        if np.size(its_times) != len(curve):
            raise ValueError(f"curve {name} has {len(curve)} values but {np.size(its_times)} times")
    codes = np.repeat(np.arange(len(values)), [len(curve) for curve in values])
    return _make(names, codes, np.concatenate([np.ravel(part) for part in own]), np.concatenate(values))


def _from_arrays(data: Any, times: Any) -> Any:
    if isinstance(data, pd.DataFrame):
        table = one_level(data)
        if table.shape[1] > 1 and curve_strength(table.columns[0]) > 0:
            table = table.set_index(table.columns[0])
        return _from_matrix(table.index, numbers(table, "values"), times)
    if isinstance(data, Mapping) and data:
        own = [times[name] for name in data] if isinstance(times, Mapping) else times
        return _from_lists(list(data), list(data.values()), own)
    if isinstance(data, list | tuple) and data and np.ndim(data[0]) > 0:
        return _from_lists(range(1, len(data) + 1), data, times)
    return _from_matrix(None, numbers(data, "values"), times)


def _holds_columns(data: Mapping[Any, Any]) -> bool:
    named = any(curve_strength(name) > 0 for name in data)
    return named and len({np.size(column) for column in data.values()}) == 1 and is_long(pd.DataFrame(data))


def as_curves(data: Any, times: Any = None, columns: Sequence[Any] | None = None, **options: Any) -> Any:
    reading = reading_options(columns, options)
    if isinstance(data, str | os.PathLike):
        return core.read_curves(data, configured(core.ReadOptions(), reading))
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        data = data.to_frame("value")
    if isinstance(data, Mapping) and times is None and (columns is not None or _holds_columns(data)):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame) and (times is None or columns is not None):
        return read_frame(data, reading)
    curves = _from_arrays(data, times)
    return core.align_starts(curves) if configured(core.ReadOptions(), reading).align == "start" else curves


def new_curves(data: Any, times: Any = None, columns: Sequence[Any] | None = None, **options: Any) -> Any:
    """The same, for curves that no fit's summary will warn of."""
    curves = as_curves(data, times, columns, **options)
    for message in curves.warnings:
        warnings.warn(message, stacklevel=3)
    return curves
