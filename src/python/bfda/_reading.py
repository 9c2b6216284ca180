"""The options for reading and preparing data."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

from ._native import configured, core

FOR_TABLES = ("columns", "decimal", "date_order", "skip", "ignore", "sheet", "variable", "table", "where")
SIZES = ("trials", "exposure")
PREPARING = ("align", "exclude", "missing", "limits", "split", "time_unit", "unwrap")
READING = (*FOR_TABLES, *SIZES, *PREPARING, "layout", "curves", "subject")


def require_reading(options: Mapping[str, Any]) -> None:
    for name in options:
        if name not in READING:
            raise TypeError(f"there is no option {name!r}")


def paths_of(data: Any) -> list[Any]:
    """The files that `data` names, if it is a path or a list of them."""
    files = list(data) if isinstance(data, list | tuple) else [data]
    return files if all(isinstance(file, str | os.PathLike) for file in files) else []


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def words_of(value: Any) -> list[str]:
    return value.split(",") if isinstance(value, str) else [str(word) for word in _listed(value)]


def _conditions(where: Any) -> list[str]:
    if not isinstance(where, Mapping):
        return [str(condition) for condition in _listed(where)]
    if lacking := [column for column, values in where.items() if not _listed(values)]:
        raise ValueError(f"where has no value for {lacking[0]!r}")
    return [f"{column}={value}" for column, values in where.items() for value in _listed(values)]


def _limits(pair: Any) -> dict[str, float]:
    """None, NaN or an infinity leaves its side open."""
    try:
        low, high = (math.nan if limit is None else float(limit) for limit in _listed(pair))
    except (TypeError, ValueError):
        raise ValueError(f"limits must be (low, high), with None for an open side, not {pair!r}") from None
    sides = [("lower_limit", low, -math.inf), ("upper_limit", high, math.inf)]
    return {name: limit for name, limit, is_open in sides if not math.isnan(limit) and limit != is_open}


def given_sizes(options: Mapping[str, Any]) -> tuple[str, Any]:
    """The option that has the trials or exposures themselves, and those. Empty and None if there is none."""
    given = [name for name in SIZES if not isinstance(options.get(name), str | None)]
    return (given[0], options[given[0]]) if given else ("", None)


def normalised(options: Mapping[str, Any], like: Any = None) -> dict[str, Any]:
    """As the library names them, and without those that are None. `like` are the fitted curves, if these are new."""
    require_reading(options)
    reading = {name: value for name, value in options.items() if value is not None}
    for name in {"columns", "ignore"} & reading.keys():
        reading[name] = words_of(reading[name])
    # To the library, one empty entry overrules what the fit remembers.
    for name in {"exclude", "missing", "where"} & reading.keys():
        reading[name] = (_conditions if name == "where" else words_of)(reading[name]) or [""]
    if not isinstance(reading.get("subject"), str):
        reading.pop("subject", None)  # the subjects themselves are attached after reading
    for name in set(SIZES) & reading.keys():
        if not isinstance(reading[name], str):
            reading[name] = name  # what the fit calls the numbers, which join the data
    if "limits" in reading:
        reading |= _limits(reading.pop("limits"))
    if isinstance(reading.get("split"), timedelta):
        reading["split"] = f"{reading['split'].total_seconds()}s"
    for name in {"table", "split"} & reading.keys():
        reading[name] = str(reading[name])
    for name in {"sheet", "variable"} & reading.keys():
        reading["part"] = str(reading.pop(name))
    return reading if like is None else reading | {"remembered": like.preparation}


def remembered(reading: Mapping[str, Any], name: str) -> Any:
    return json.loads(reading.get("remembered", "{}")).get(name)


def subject_column(options: Mapping[str, Any], like: Any = None) -> str:
    """The column that names the subjects: as given, or as the fitted curves `like` had it. Empty if there is none."""
    given = options.get("subject")
    if given is not None or like is None:
        return given if isinstance(given, str) else "" if given is None else "subject"
    return str(json.loads(like.preparation).get("subject", ""))


def native_options(reading: Mapping[str, Any]) -> Any:
    return configured(core.ReadOptions(), dict(reading))
