"""Users' frames, matrices and lists into the library's curves, and its arrays back into frames."""

import datetime
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ._native import configured, core

Floats: TypeAlias = NDArray[np.float64]
PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = PathLike | pd.DataFrame | Mapping[Any, ArrayLike] | ArrayLike | Sequence[ArrayLike]

_EPOCH = pd.Timestamp("1970-01-01")
_DAY = pd.Timedelta(days=1)


class Band(NamedTuple):
    """Posterior means and pointwise credible bounds, as arrays of one shape."""

    mean: Floats
    lower: Floats
    upper: Floats


def shaped(band: Sequence[Floats], *shape: int) -> Band:
    return Band(*(np.reshape(part, shape) for part in band))


def frame(band: Sequence[Floats], **leading: Any) -> pd.DataFrame:
    return pd.DataFrame(leading | {name: np.ravel(part) for name, part in zip(Band._fields, band, strict=True)})


def numbers(values: Any, what: str) -> Floats:
    try:
        if isinstance(values, pd.DataFrame | pd.Series | pd.Index):
            return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the {what} must be numbers: {error}") from None


def to_days(times: Any) -> tuple[Floats, str]:
    """The times as numbers, and how they were written. Dates become days since 1970 in UTC, and durations days."""
    index = pd.Index(times if np.ndim(times) == 1 else np.ravel(times))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        return numbers(index / _DAY, "times"), "number"
    if not isinstance(index, pd.DatetimeIndex):
        first = next(iter(index.dropna()), None)
        if not (isinstance(first, datetime.date) or (isinstance(first, str) and first[4:5] == "-")):
            return numbers(index, "times"), "number"
    days = numbers((pd.to_datetime(index, utc=True).tz_localize(None) - _EPOCH) / _DAY, "times")
    return days, "date-time" if np.any(days % 1 > 0) else "date"


def from_days(times: Floats, time_format: str) -> Any:
    return times if time_format == "number" else pd.to_datetime(np.round(times * 86400e6), unit="us").to_numpy()


def _make(names: Any, codes: Any, times: Any, values: Floats, sds: ArrayLike = ()) -> Any:
    days, time_format = to_days(times)
    points = (np.ascontiguousarray(np.ravel(part), float) for part in (days, values, sds))
    return core.make_curves([str(name) for name in names], np.ascontiguousarray(codes, np.int64), *points, time_format)


def _error_columns(table: pd.DataFrame) -> list[Any]:
    return [name for name, kind in table.dtypes.items() if core.names_errors(str(name)) and kind.kind in "fiu"]


def find_columns(table: pd.DataFrame, roles: int = 3) -> list[Any] | None:
    """The columns of the curve, the time and the value, by the headings that files may have."""
    strengths = np.array(core.role_strengths([str(name) for name in table.columns])).reshape(-1, 3)
    found: list[Any] = []
    for role in range(roles):
        own = np.where(table.columns.isin(found), 0, strengths[:, role])
        best = list(table.columns[own == max(1, own.max(initial=0))])
        best = [name for name in best if len(best) == 1 or name not in _error_columns(table)]
        found.append(best[0] if len(best) == 1 else None)
    rest = [name for name in table.columns if name not in found]
    rest = [name for name in rest if len(rest) == 1 or name not in _error_columns(table)]
    if found.count(None) == 1 == len(rest):
        found[found.index(None)] = rest[0]
    return None if None in found else found


def curve_strength(heading: Any) -> int:
    """How plainly a heading names the curves: 0 for not at all, 1 for vaguely."""
    return int(core.role_strengths([str(heading)])[0][0])


def _declares_times(index: pd.Index) -> bool:
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return dated or bool(core.role_strengths([str(index.name)])[0][1])


def _holds_times(index: pd.Index) -> bool:
    """Plain integers do not count, since they are usually the numbers of rows."""
    return _declares_times(index) or index.dtype.kind == "f"


def _has_a_row_per_time(table: pd.DataFrame) -> bool:
    fractions = table.index.dtype.kind == "f" and bool(np.any(numbers(table.index, "index") % 1 > 0))
    return _declares_times(table.index) or (fractions and table.index.name is None and not _holds_times(table.columns))


def _is_long(headings: Sequence[Any]) -> bool:
    """Stricter than `find_columns`: curves called x, y and z are not a long table."""
    found = find_columns(pd.DataFrame(columns=[str(heading) for heading in headings]))
    return found is not None and curve_strength(found[0]) > 0


def _with_index_as_column(table: pd.DataFrame, columns: Sequence[Any] | None) -> pd.DataFrame:
    """A long table may keep its curves or its times in the index."""
    names = ["time"] if table.index.names == [None] and _holds_times(table.index) else table.index.names
    if None in names or set(names) & set(table.columns):
        return table
    wanted = _is_long([*names, *table.columns]) if columns is None else set(names) & set(columns)
    return table.reset_index(names=list(names)) if wanted else table


def _from_long_frame(table: pd.DataFrame, columns: Sequence[Any]) -> Any:
    if len(columns) not in (3, 4) or not set(columns) <= set(table.columns):
        raise ValueError(
            f"columns must name the curve, the time and the value among {list(table.columns)}, "
            "and may add the values' standard deviations"
        )
    codes, names = pd.factorize(table[columns[0]])
    if (codes < 0).any():
        raise ValueError(f"row {table.index[int(np.argmin(codes))]} has no curve name")
    sds = numbers(table[columns[3]], "standard deviations") if len(columns) == 4 else ()
    return _make(names, codes, table[columns[1]], numbers(table[columns[2]], "values"), sds)


def _point_out_errors(table: pd.DataFrame, used: Sequence[Any]) -> None:
    if unused := [name for name in _error_columns(table) if name not in used]:
        warnings.warn(
            f"the column {unused[0]!r} is not used. If it holds the values' standard deviations, "
            f"give columns={(*used, unused[0])}",
            stacklevel=5,
        )


def _from_frame(table: pd.DataFrame, times: Any, columns: Sequence[Any] | None) -> Any:
    if isinstance(table.columns, pd.MultiIndex):
        if table.columns.droplevel(-1).nunique() > 1:
            raise ValueError(f"choose one variable among {list(table.columns.droplevel(-1).unique())[:10]}")
        table = table.set_axis(table.columns.get_level_values(-1), axis="columns")
    if columns is not None:
        return _from_long_frame(_with_index_as_column(table, columns), columns)
    if times is None and (columns := find_columns(table)) is None:
        table = _with_index_as_column(table, None)
        columns = find_columns(table)
        if columns is None and isinstance(table.index, pd.MultiIndex):
            return _from_frame(table.reset_index(), None, None)
    if columns is not None:
        _point_out_errors(table, columns)
        return _from_long_frame(table, columns)
    if table.shape[1] > 1 and curve_strength(table.columns[0]) > 0:
        table = table.set_index(table.columns[0])
    if times is None and _has_a_row_per_time(table):
        table = table.T
    try:
        to_days(table.columns if times is None else times)
    except ValueError:
        raise ValueError(
            f"the headings {list(table.columns)[:10]} are neither those of a long table nor times: "
            "give columns=(curve, time, value), or times= for a curve per row"
        ) from None
    return _from_matrix(table.index, numbers(table, "values"), table.columns if times is None else times)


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
    if times is None and all(isinstance(curve, pd.Series) and _holds_times(curve.index) for curve in lists):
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


def as_curves(data: Any, times: Any = None, columns: Sequence[Any] | None = None, **reading: Any) -> Any:
    if isinstance(data, str | os.PathLike):
        names = None if columns is None else [str(column) for column in columns]
        return core.read_curves(data, configured(core.ReadOptions(), reading | {"columns": names}))
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        data = data.to_frame("value")
    if isinstance(data, Mapping) and times is None and (columns is not None or _is_long(list(data))):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, times, columns)
    if isinstance(data, Mapping) and data:
        own = [times[name] for name in data] if isinstance(times, Mapping) else times
        return _from_lists(list(data), list(data.values()), own)
    if isinstance(data, list | tuple) and data and np.ndim(data[0]) > 0:
        return _from_lists(range(1, len(data) + 1), data, times)
    return _from_matrix(None, numbers(data, "values"), times)


def observations(curves: Any) -> dict[str, Any]:
    """The columns curve, t and y."""
    names = np.repeat(np.array(curves.names, dtype=object), curves.counts)
    return {"curve": names, "t": from_days(curves.times, curves.time_format), "y": curves.values}
