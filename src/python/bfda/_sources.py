"""Users' files, frames, matrices and lists into the library's curves."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._arrow import as_pandas
from ._frames import curve_strength, holds_times, is_long, one_level, read_frame
from ._native import core
from ._reading import FOR_TABLES, SIZES, given_sizes, native_options, normalised, paths_of, remembered
from ._tables import Floats, numbers, to_days


class Source(NamedTuple):
    """The library's curves, and their ids as they were given, if those have a type of their own."""

    curves: Any
    ids: Any = ()


class _Points(NamedTuple):
    """`codes` has each point's position among the `names`, which are None if the curves have none."""

    names: Any
    curves: int
    codes: Any
    times: Any
    values: Floats


def _on_local_clock(times: Any) -> Any:
    """Without the time zones of any date-times, so that a day starts at their own midnight."""
    if isinstance(times, pd.DataFrame):
        columns = {j: _on_local_clock(cells) for j, (_, cells) in enumerate(times.reset_index(drop=True).items())}
        return (
            pd.DataFrame(columns)
            .set_axis(_on_local_clock(times.index))
            .set_axis(_on_local_clock(times.columns), axis=1)
        )
    if isinstance(times, pd.MultiIndex):
        levels = [_on_local_clock(times.get_level_values(k)) for k in range(times.nlevels)]
        return pd.MultiIndex.from_arrays(levels, names=times.names)
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        return (times.dt if isinstance(times, pd.Series) else times).tz_localize(None)
    if times.dtype == object and pd.api.types.infer_dtype(times) == "datetime":
        return times.map(lambda time: time if pd.isna(time) else time.replace(tzinfo=None))
    return times


def _is_split(reading: Mapping[str, Any]) -> bool:
    return bool(reading.get("split") or remembered(reading, "split"))


def _read_points(points: _Points, sizes: Any, reading: dict[str, Any]) -> Source:
    times = points.times if np.ndim(points.times) == 1 else np.ravel(points.times)
    days, kind = to_days(_on_local_clock(pd.Index(times)) if _is_split(reading) else times, local=_is_split(reading))
    numbered = points.names is None or reading.get("curves") == "rows"
    ids = range(1, points.curves + 1) if numbered else points.names
    columns = (np.ascontiguousarray(np.ravel(part), float) for part in (days, points.values, sizes))
    notes = ("number", "day") if kind == "duration" else (kind, "")
    codes = np.ascontiguousarray(points.codes, np.int64)
    names = [str(name) for name in ids]
    return Source(core.make_curves(names, codes, *columns, *notes, numbered, native_options(reading)), ids)


def _from_matrix(names: Any, values: Floats, times: Any) -> _Points:
    if values.ndim != 2:
        raise ValueError(f"the curves must be the rows of a matrix, but the data have the shape {values.shape}")
    rows, points = values.shape
    times = np.arange(1, points + 1) if times is None else times
    if np.shape(times) not in ((points,), values.shape):
        raise ValueError(f"the times have the shape {np.shape(times)}, but the curves {values.shape}")
    every = pd.Index(times).take(np.tile(np.arange(points), rows)) if np.ndim(times) == 1 else np.ravel(times)
    return _Points(names, rows, np.repeat(np.arange(rows), points), every, values)


def _from_lists(names: Sequence[Any] | None, lists: Sequence[Any], times: Any) -> _Points:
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
    for name, curve, its_times in zip(names or range(1, len(values) + 1), values, own, strict=True):
        if np.size(its_times) != len(curve):
            raise ValueError(f"curve {name} has {len(curve)} values but {np.size(its_times)} times")
    codes = np.repeat(np.arange(len(values)), [len(curve) for curve in values])
    return _Points(names, len(values), codes, np.concatenate([np.ravel(part) for part in own]), np.concatenate(values))


def _from_arrays(data: Any, times: Any, by_column: bool) -> _Points:
    if isinstance(data, pd.DataFrame):
        table = one_level(data).T if by_column else one_level(data)
        if table.shape[1] > 1 and curve_strength(table.columns[0]) > 0:
            table = table.set_index(table.columns[0])
        return _from_matrix(table.index, numbers(table, "values"), times)
    if isinstance(data, Mapping) and data:
        own = [times[name] for name in data] if isinstance(times, Mapping) else times
        return _from_lists(list(data), list(data.values()), own)
    if by_column:
        return _from_matrix(None, numbers(data, "values").T, np.transpose(times) if np.ndim(times) == 2 else times)
    if isinstance(data, list | tuple) and data and np.ndim(data[0]) > 0:
        return _from_lists(None, data, times)
    return _from_matrix(None, numbers(data, "values"), times)


def _sizes_of(points: _Points, sizes: Any, data: Any, times: Any, by_column: bool) -> Any:
    """One for each of the points, from one number or from as many as the data have, in the same shape."""
    if np.isscalar(sizes):
        return np.full(points.values.size, sizes, float)
    if isinstance(data, Mapping) and isinstance(sizes, Mapping) and data.keys() == sizes.keys():
        sizes = {name: sizes[name] for name in data}
    own = _from_arrays(sizes, times, by_column)
    if not np.array_equal(own.codes, points.codes):
        raise ValueError("the trials or exposures must be one number, or have the shape of the values")
    return own.values


def _with_sizes(table: pd.DataFrame, name: str, sizes: Any) -> tuple[pd.DataFrame, str]:
    """With one more column, and its heading."""
    if not np.isscalar(sizes) and np.shape(sizes) != (len(table),):
        raise ValueError(f"{name} must name a column, be one number, or have one for each row of a long table")
    while name in table.columns:
        name += "_"
    return table.assign(**{name: sizes}), name


def _holds_columns(data: Mapping[Any, Any]) -> bool:
    named = any(curve_strength(name) > 0 for name in data)
    return named and len({np.size(column) for column in data.values()}) == 1 and is_long(pd.DataFrame(data))


def as_table(data: Any, times: Any, reading: Mapping[str, Any]) -> Any:
    """A frame of pandas for whatever is a table with its own times, and else the data as they are."""
    data = as_pandas(data)
    if isinstance(data, pd.Series) and (isinstance(data.index, pd.MultiIndex) or holds_times(data.index)):
        return data.to_frame("value")
    if not isinstance(data, Mapping) or times is not None:
        return data
    recalled = remembered(reading, "columns")
    has_columns = "columns" in reading or (recalled and set(recalled[1:3] or [None]) <= set(data))
    has_columns = has_columns or any((reading.get(name) or remembered(reading, name)) in data for name in SIZES)
    return pd.DataFrame(data) if has_columns or _holds_columns(data) else data


def _subjects(given: Any, source: Source) -> Any:
    """From a Series or a dictionary by curve name, or from a list in the order of a matrix's or a list's curves."""
    if not isinstance(given, pd.Series | Mapping):
        if np.shape(given) != (len(source.ids),) or len(source.ids) != len(set(source.ids)):
            raise ValueError(
                "subject must name a column, map curves to subjects, or have one for each row of a wide table"
            )
        given = pd.Series(list(given), index=list(source.ids))
    known = pd.Series(given).dropna().convert_dtypes()
    return core.Grouping("subject", [str(name) for name in known.index], [str(subject) for subject in known])


def read_source(data: Any, times: Any = None, options: Mapping[str, Any] | None = None, like: Any = None) -> Source:
    """`like` are the fitted curves, if these are new ones."""
    source = _read_curves(data, times, options, like)
    given = (options or {}).get("subject")
    if given is None or isinstance(given, str):
        return source
    return source._replace(curves=source.curves.with_subjects(_subjects(given, source)))


def _read_curves(data: Any, times: Any, options: Mapping[str, Any] | None, like: Any) -> Source:
    reading = normalised(options or {}, like)
    option, sizes = given_sizes(options or {})
    if files := paths_of(data):
        if option:
            raise ValueError(f"for a file, {option}= must name a column")
        if times is not None:
            raise ValueError("a file has its own times, so it takes no times=")
        return Source(core.read_curves(files, native_options(reading)))
    data, times = as_table(data, times, reading), as_pandas(times)
    if isinstance(data, pd.DataFrame) and (times is None or "columns" in reading):
        if option:
            data, reading[option] = _with_sizes(data, option, sizes)
        return Source(*read_frame(_on_local_clock(data) if _is_split(reading) else data, reading))
    given = [name for name in FOR_TABLES if (options or {}).get(name) is not None]
    if given or reading.get("layout") in ("long", "pairs") or reading.get("curves") == "files":
        name = given[0] if given else "layout" if reading.get("layout") in ("long", "pairs") else "curves"
        raise ValueError(f"that {name}= is for files or tables, not for a matrix or for lists with times")
    if named := [name for name in SIZES if isinstance((options or {}).get(name), str)]:
        raise ValueError(f"a matrix or lists have no columns, so {named[0]}= must be the numbers themselves")
    by_column = reading.get("layout") == "wide-columns"
    points = _from_arrays(data, times, by_column)
    return _read_points(points, _sizes_of(points, sizes, data, times, by_column) if option else (), reading)


def new_source(data: Any, times: Any, options: Mapping[str, Any], like: Any) -> Source:
    """The same, for curves that no fit's summary will warn of."""
    source = read_source(data, times, options, like)
    for message in source.curves.warnings:
        warnings.warn(message, stacklevel=3)
    return source
