"""Data frames for the library's reader, which finds their layout. Only the part of the index is decided here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._native import configured, core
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
    return core.lay_out(_columns(table.head(_FIRST_ROWS)), configured(core.ReadOptions(), reading), with_values)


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


def _has_a_row_per_time(table: pd.DataFrame) -> bool:
    fractions = table.index.dtype.kind == "f" and bool(np.any(typed(table.index)[1] % 1 > 0))
    return _declares_times(table.index) or (fractions and table.index.name is None and not holds_times(table.columns))


def _are_times(headings: pd.Index) -> bool:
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
    if _has_a_row_per_time(table):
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


def read_frame(table: pd.DataFrame, reading: dict[str, Any]) -> Any:
    table, layout = _with_index(one_level(table), reading)
    reading = reading | {"layout": layout}
    keys = _lay_out(table, reading)[1]
    return core.read_frame(_columns(table, keys), configured(core.ReadOptions(), reading))
