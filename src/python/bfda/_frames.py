"""Data frames for the library's reader, which finds their layout. Only the part of the index is decided here."""

import re
import warnings
from collections.abc import Sequence
from datetime import time
from typing import Any

import numpy as np
import pandas as pd

from ._native import core
from ._reading import native_options, remembered
from ._tables import to_days, typed

_FIRST_ROWS = 20_000  # all that the layout is found from
_NO_CODES = np.empty(0, np.int64)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d)?")
_STEPS = ("time", "day", "week", "month", "year")  # from fine to coarse
_STEP_NAMES = dict.fromkeys(("date", "visit", "doy", "yday", "dayofyear", "dow", "weekday", "dayofweek"), "day") | (
    dict.fromkeys(("hr", "hrs", "hod", "tod"), "time")
)
_PARTS = {"day": (24, 48, 96, 144, 288, 1440), "week": (7, 168), "year": (12, 52, 53, 365, 366)}


def _strengths(heading: Any) -> list[int]:
    """How plainly it names the curves, the times and the values: 0 for not at all, 1 for vaguely."""
    return list(core.role_strengths([str(heading)])[0])


def curve_strength(heading: Any) -> int:
    return _strengths(heading)[0]


def _column(heading: Any, cells: pd.Series, as_names: bool) -> tuple[Any, ...]:
    kind, values = typed(cells)
    if cells.dtype.kind in "iu" and np.any(np.abs(values) >= 2**53):
        kind = "text"
    codes, words = _NO_CODES, []
    if kind == "text" or as_names:
        codes, distinct = pd.factorize(cells)
        words = [str(word) for word in distinct]
    name_kind, name_value = ("text", [0.0]) if isinstance(heading, str | tuple) else typed([heading])
    name = (str(heading), name_kind, float(next(iter(name_value), 0)))
    return (*name, kind, np.ascontiguousarray(values), words, np.ascontiguousarray(codes, np.int64))


def _columns(table: pd.DataFrame, names: Sequence[int] = ()) -> list[tuple[Any, ...]]:
    return [_column(heading, cells, j in names) for j, (heading, cells) in enumerate(table.items())]


def _lay_out(table: pd.DataFrame, reading: dict[str, Any], with_values: bool = True) -> Any:
    return core.lay_out(_columns(table.head(_FIRST_ROWS)), native_options(reading), with_values)


def find_columns(table: pd.DataFrame, roles: int = 3) -> list[Any] | None:
    """The columns of the curve, the time and the value, if it is a long table whose headings name all but one."""
    if sum(any(_strengths(heading)) for heading in table.columns) < roles - 1:
        return None
    try:
        kind, keys, *others = _lay_out(table, {"layout": "long" if roles == 2 else None}, roles == 3)
    except ValueError:
        return None
    if kind != "long" or not keys:
        return None
    found = [table.columns[j] for j in [keys[0], *others[: roles - 1]]]
    return found if sum(_strengths(name)[role] > 0 for role, name in enumerate(found)) >= roles - 1 else None


def selected_rows(table: pd.DataFrame, reading: dict[str, Any]) -> pd.DataFrame:
    """Those that `where` keeps."""
    if "where" not in reading:
        return table
    return table.iloc[core.selected_rows(_columns(table), native_options({"where": reading["where"]}))]


def is_long(table: pd.DataFrame) -> bool:
    """Stricter than `find_columns`: curves called x, y and z are not a long table."""
    found = find_columns(table)
    return found is not None and curve_strength(found[0]) > 0


def _declares_times(index: pd.Index) -> bool:
    return typed(index[:100])[0] in ("date", "duration") or _strengths(index.name)[1] > 0


def holds_times(index: pd.Index) -> bool:
    """Plain integers do not count, since they are usually the numbers of rows."""
    return _declares_times(index) or index.dtype.kind == "f"


def _are_clock_times(labels: pd.Index) -> bool:
    is_clock = [isinstance(label, time) or bool(_CLOCK.fullmatch(str(label))) for label in labels[:100]]
    return bool(is_clock) and all(is_clock)


def _step(axis: pd.Index) -> str | None:
    """What an axis's labels count: one of `_STEPS`, or None if they are no times."""
    kind, values = typed(axis[:100])
    if kind == "text" and _are_times(axis[:100]) and not _are_clock_times(axis):
        values, kind = to_days(axis[:100])
    if kind.startswith("date"):
        return "time" if np.any(values % 1 > 0) else "day"
    name = str(axis.name).lower()
    if name in _STEP_NAMES:
        return _STEP_NAMES[name]
    if _strengths(axis.name)[1] > 0:
        return unit if (unit := core.unit_of_heading(name)) in _STEPS else "time"
    return "time" if kind == "duration" or _are_clock_times(axis) else None


def _divide(labels: pd.Index, step: str | None) -> bool:
    """Whether they number the parts of such a period, as 1 to 24 do those of a day."""
    runs = [range(first, first + count) for count in _PARTS.get(str(step), ()) for first in (0, 1)]
    return any(len(labels) == len(run) and list(labels) == list(run) for run in runs)


def _are_default(labels: pd.Index) -> bool:
    return isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.name is None


def _has_a_row_per_time(table: pd.DataFrame) -> bool:
    """Each row is a curve unless the labels say otherwise. If both axes are times, as days and hours, the finer is."""
    index, columns = table.index, table.columns
    down, across = _step(index), _step(columns)
    if curve_strength(columns.name) > 0 and curve_strength(index.name) == 0 and _are_times(index[:100]):
        return down is not None or not index.equals(pd.RangeIndex(len(index))) or index.name is not None
    if down == "day" and list(columns) == list(range(24)) and not _are_default(columns):
        return False
    if down is not None:
        return across is None or _STEPS.index(down) < _STEPS.index(across) or not _are_times(columns)
    fractions = index.dtype.kind == "f" and bool(np.any(typed(index)[1] % 1 > 0))
    return fractions and index.name is None and not holds_times(columns)


def _are_times(headings: pd.Index) -> bool:
    if _are_clock_times(headings):
        return True
    try:
        to_days(headings)
    except ValueError:
        return False
    return True


def _after_index(table: pd.DataFrame, names: Sequence[Any]) -> pd.DataFrame:
    return table.reset_index(names=list(names), allow_duplicates=True)


def _with_index(table: pd.DataFrame, reading: dict[str, Any]) -> tuple[pd.DataFrame, str | None]:
    """The index as a first column if it says anything, and the layout if that settles it."""
    index, wanted, layout = table.index, reading.get("columns"), reading.get("layout")
    names = ["time"] if index.names == [None] and holds_times(index) else index.names
    apart = None not in names and not set(names) & set(table.columns)
    if wanted is not None and isinstance(index, pd.MultiIndex) and None in names:
        return table if set(wanted) <= set(map(str, table.columns)) else table.reset_index(), layout
    if wanted is not None:
        used = {part for word in wanted for part in (word, *word.split("+"))}
        return _after_index(table, names) if apart and used & set(map(str, names)) else table, layout
    if find_columns(table) is not None and (is_long(table) or not _has_a_row_per_time(table)):
        return table, layout
    if isinstance(index, pd.MultiIndex):
        return table.reset_index(allow_duplicates=True), layout
    if apart and is_long(_after_index(table.head(_FIRST_ROWS), names)):
        return _after_index(table, names), layout
    if table.shape[1] > 1 and curve_strength(table.columns[0]) > 0 and not _declares_times(index):
        if _are_times(table.columns[1:]):
            return table, layout or "wide"
        if not _has_a_row_per_time(table):
            return table, layout
    step = _step(index)
    if layout is None and table.columns.name is None and _divide(table.columns, step) and _has_a_row_per_time(table):
        warnings.warn(
            f'each of the {table.shape[1]} columns was taken for a curve. If each {step} is one, give layout="wide"',
            stacklevel=5,
        )
    if (layout == "wide-columns" and _declares_times(index)) or (layout != "wide" and _has_a_row_per_time(table)):
        return _after_index(table, [index.name if _strengths(index.name)[1] > 1 else "t"]), layout or "wide-columns"
    if _are_times(table.columns) and layout in (None, "wide"):
        return _after_index(table, ["curve"]), "wide"
    numbers_rows = index.name is None and (index.equals(pd.RangeIndex(len(index))) or not index.is_unique)
    return table if numbers_rows else _after_index(table, [index.name or ""]), layout


def one_level(table: pd.DataFrame) -> pd.DataFrame:
    """Without the name of the one variable above a pivot table's headings."""
    if not isinstance(table.columns, pd.MultiIndex):
        return table
    if table.columns.droplevel(-1).nunique() > 1:
        raise ValueError(f"choose one variable among {list(table.columns.droplevel(-1).unique())[:10]}")
    return table.set_axis(table.columns.get_level_values(-1), axis="columns")


def _with_recalled_columns(table: pd.DataFrame, reading: dict[str, Any]) -> dict[str, Any]:
    """The library recalls them too, but the index must be a column by then if they name it."""
    wanted = remembered(reading, "columns") or []
    present = {str(name) for name in (*table.columns, *table.index.names)}
    is_there = [not word or word in present or set(word.split("+")) <= present for word in wanted]
    if not wanted or not all(is_there[:3]) or {"columns", "layout", "curves"} & reading.keys():
        return reading
    return reading | {"columns": wanted if all(is_there) else wanted[:3]}


def read_frame(table: pd.DataFrame, reading: dict[str, Any]) -> tuple[Any, Any]:
    """The curves, and the column or the headings that name them."""
    table = one_level(table)
    reading = _with_recalled_columns(table, reading)
    table, layout = _with_index(table, reading)
    reading = reading | {"layout": layout}
    kind, keys, *_ = _lay_out(table, reading)
    curves = core.read_frame(_columns(table, keys), native_options(reading))
    if kind == "wide-columns":
        names = set(curves.names)
        return curves, [heading for heading in table.columns if str(heading) in names]
    return curves, table.iloc[:, keys[0]] if len(keys) == 1 else () if keys else range(1, len(table) + 1)
