"""Covariates, as the engine takes them."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ._arrow import as_pandas
from ._frames import curve_strength
from ._native import core
from ._reading import native_options
from ._tables import PathLike, numbers

Covariates: TypeAlias = pd.DataFrame | PathLike


def by_curve(table: pd.DataFrame, subject: str = "") -> pd.DataFrame:
    """With any column of the curves' names as its index. That of the `subject`s gives way to an index of names."""
    is_indexed = table.index.name is not None or not pd.api.types.is_integer_dtype(table.index)
    named = [name for name in table.columns if curve_strength(name) > 1 and not (is_indexed and name == subject)]
    return table.set_index(max(named, key=curve_strength)) if named else table


def groupings(table: pd.DataFrame, used: Sequence[Any]) -> list[Any]:
    """The other columns of a frame that has the curves' names as its index."""
    columns = [(str(name), cells.dropna()) for name, cells in table.items() if name not in used]
    return [
        core.Grouping(name, list(map(str, cells.index)), list(map(str, cells.convert_dtypes())))
        for name, cells in columns
    ]


def subject_groupings(table: pd.DataFrame, subject: str) -> list[Any]:
    """For a frame whose rows are named by the subjects themselves."""
    return groupings(table.index.to_frame(), []) if subject and table.index.name == subject else []


def columns_of(terms: Sequence[Any], columns: Iterable[Any]) -> list[Any]:
    """Those that the terms need. An interaction or a factor(...) has its own."""
    named = {str(column): column for column in columns}
    return [named.get(name, name) for name in core.columns_of_terms([str(term) for term in terms], list(named))]


def variables(
    source: Covariates | None, terms: Sequence[str] | None = None, in_order: bool = False, subject: str = ""
) -> Any:
    """Words become indicators of all their levels but the first, in sorted order or that of their categories.

    The indicators follow the numbers, unless they are to stay `in_order`. A column of `subject`s is no variable.
    """
    if source is None:
        return core.Variables([], [], [], [], [])
    source = as_pandas(source)
    if not isinstance(source, pd.DataFrame):
        return core.read_covariates(source, list(terms or ()), native_options({"subject": subject}))
    table = by_curve(source, subject)
    used = columns_of(terms, table.columns) if terms else [name for name in table.columns if name != subject]
    if lacking := [name for name in used if name not in table.columns]:
        raise ValueError(f"the covariates have no column {lacking[0]!r}")
    unused = groupings(table, used) + subject_groupings(table, subject)
    table = table[used]
    if not used and unused:
        return core.Variables([str(name) for name in table.index], [], [], [], unused)
    words = {
        name: column.astype("category").cat.remove_unused_categories()
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_datetime64_any_dtype(column)
    }
    table = table.copy()
    for name, column in words.items():
        table[name] = column
    parts = [table[[name]] for name in table.columns] if in_order else [table]
    coded = pd.concat([pd.get_dummies(part, prefix_sep="=", drop_first=True) for part in parts], axis=1).astype(float)
    coded.loc[table.isna().any(axis=1).to_numpy()] = np.nan
    baselines = [f"{name}={level}" for name, column in words.items() for level in column.cat.categories[:1]]
    names = [str(name) for name in coded.columns]
    values = numbers(coded, "variables").ravel()
    return core.Variables([str(name) for name in table.index], names, values, baselines, unused)


def terms_of(data: pd.DataFrame, curve: Any, terms: Sequence[str]) -> Any:
    """From the columns of a long frame, each of which must have one value for a curve."""
    terms = columns_of(terms, data.columns)
    if lacking := [term for term in terms if term not in data.columns]:
        raise ValueError(f"the data have no column {lacking[0]!r}")
    keys = [curve] if curve in data.columns or curve in data.index.names else str(curve).split("+")
    grouped = data.groupby(keys, observed=True)[list(terms)]
    for term, counts in grouped.nunique().items():
        if counts.max() > 1:
            raise ValueError(f"{term!r} changes within curve {counts.idxmax()!r}, but must have one value for a curve")
    table = grouped.first()
    if len(keys) > 1:
        table.index = ["+".join(map(str, parts)) for parts in table.index]
    return variables(table.rename_axis("curve").reset_index(), in_order=True)
