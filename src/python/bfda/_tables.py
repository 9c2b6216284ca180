"""Numbers and times as the library takes them, and its arrays back into frames."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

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


def typed(values: Any) -> tuple[str, Floats]:
    """The kind of a column, and its numbers. Dates become days since 1970 in UTC, and durations days. Text has none."""
    index = pd.Index(values)
    if isinstance(index.dtype, pd.CategoricalDtype):
        kind, levels = typed(index.dtype.categories)
        return kind, levels if kind == "text" else np.append(levels, np.nan)[index.codes]
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    content = pd.api.types.infer_dtype(index) if index.dtype == object else index.dtype.kind
    if content in ("m", "timedelta", "timedelta64"):
        return "duration", numbers(pd.TimedeltaIndex(index.to_numpy()) / _DAY, "times")
    if content in ("M", "date", "datetime", "datetime64"):
        plain = index if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
        moments = pd.to_datetime(plain, utc=True).tz_localize(None)
        midnights = moments.normalize()
        # In two parts, as the library's reader forms them: the whole would lose a microsecond to rounding.
        seconds = numbers((moments - midnights) / pd.Timedelta(seconds=1), "times")
        return "date", numbers((midnights - _EPOCH) / _DAY, "times") + seconds / 86400
    if content in ("f", "i", "u", "b", "floating", "integer", "mixed-integer-float", "decimal", "boolean"):
        return "number", numbers(index, "values")
    return "text", np.empty(0)


def to_days(times: Any, local: bool = False) -> tuple[Floats, str]:
    """The times as numbers, and their kind: "number", "duration", "date" or "date-time".

    If `local`, any offset from UTC in their text is ignored.
    """
    index = pd.Index(times if np.ndim(times) == 1 else np.ravel(times))
    kind, days = typed(index)
    if kind == "text":
        first = next(iter(index.dropna()), None)
        if not (isinstance(first, str) and first[4:5] == "-"):
            return numbers(index, "times"), "number"
        if local:
            index = index.str.replace(r"(:\d\d(\.\d+)?) ?(Z|[+-]\d\d(:?\d\d)?)$", r"\1", regex=True)
        kind, days = typed(pd.to_datetime(index, utc=True))
    return days, "date-time" if kind == "date" and np.any(days % 1 > 0) else kind


def on_axis(times: Any, curves: Any, argument: str) -> Floats:
    """Numbers, dates or durations, counted as the times of the library's `curves` are."""
    days, kind = to_days(times)
    return np.asarray(curves.on_axis(np.ascontiguousarray(days, float), kind, argument))


def from_days(times: Floats, time_format: str) -> Any:
    if time_format == "number":
        return times
    return pd.to_datetime(pd.array(np.round(times * 86400e6), dtype="Int64"), unit="us").to_numpy()


def observations(curves: Any) -> dict[str, Any]:
    """The columns curve, t and y."""
    names = np.repeat(np.array(curves.names, dtype=object), curves.counts)
    return {"curve": names, "t": from_days(curves.times, curves.time_format), "y": curves.values}
