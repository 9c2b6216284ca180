"""Data frames for the library's reader, which finds their layout. Only the part of the index is decided here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._native import core
from ._reading import native_options, remembered
from ._tables import to_days, typed

_FIRST_ROWS = 20_000  # all that the layout is found from
_NO_CODES = np.empty(0, np.int64)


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


def is_long(table: pd.DataFrame) -> bool:
    """Stricter than `find_columns`: curves called x, y and z are not a long table."""
    found = find_columns(table)
    return found is not None and curve_strength(found[0]) > 0


def _declares_times(index: pd.Index) -> bool:
    return typed(index[:100])[0] in ("date", "duration") or _strengths(index.name)[1] > 0


def holds_times(index: pd.Index) -> bool:
    """Plain integers do not count, since they are usually the numbers of rows."""
    return _declares_times(index) or index.dtype.kind == "f"


def _coarseness(axis: pd.Index) -> int | None:
    """How long the steps are that an axis's labels count, from 0 for plain time to 4 for years. None for no time."""
    kind, values = typed(axis[:100])
    by_unit = {"day": 1, "week": 2, "month": 3, "year": 4}
    unit = core.unit_of_heading(str(axis.name))
    if kind == "date":
        return 0 if np.any(values % 1 > 0) else 1
    if _strengths(axis.name)[1] > 0:
        return by_unit.get(unit, int(str(axis.name).lower() in ("date", "visit")))
    return 0 if kind == "duration" or pd.api.types.infer_dtype(axis[:100]) == "time" else None


def _has_a_row_per_time(table: pd.DataFrame) -> bool:
    """Each row is a curve unless the labels say otherwise. If both axes are times, as days and hours, the finer is."""
    index, columns = table.index, table.columns
    down, across = _coarseness(index), _coarseness(columns)
    if curve_strength(columns.name) > 0 and curve_strength(index.name) == 0 and _are_times(index[:100]):
        return down is not None or not index.equals(pd.RangeIndex(len(index))) or index.name is not None
    if down == 1 and columns.name is not None and list(columns) == list(range(24)):
        return False
    if down is not None:
        return across is None or down < across or not _are_times(columns)
    fractions = index.dtype.kind == "f" and bool(np.any(typed(index)[1] % 1 > 0))
    return fractions and index.name is None and not holds_times(columns)


def _are_times(headings: pd.Index) -> bool:
    if pd.api.types.infer_dtype(headings) == "time":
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
