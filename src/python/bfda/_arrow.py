"""Frames and columns of other libraries, such as polars, into those of pandas."""

import importlib
import importlib.util
from typing import Any

import pandas as pd


def _from_polars(column: Any) -> pd.Series:
    values = pd.Series(column.to_numpy(), name=column.name)
    if zone := getattr(column.dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    if type(column.dtype).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(column.dtype.categories.to_list()))
    return values


def as_pandas(data: Any) -> Any:
    """Converts what has the Arrow stream interface or the data frame interchange protocol, and nothing else."""
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index):
        return data
    if not hasattr(data, "__arrow_c_stream__") and not hasattr(data, "__dataframe__"):
        return data
    if type(data).__module__.startswith("polars."):
        return pd.DataFrame({c.name: _from_polars(c) for c in data}) if hasattr(data, "columns") else _from_polars(data)
    if importlib.util.find_spec("pyarrow") is None:
        raise ValueError(f"reading a {type(data).__name__} needs pyarrow: install it, or give a pandas frame")
    pyarrow = importlib.import_module("pyarrow")
    if not hasattr(data, "__arrow_c_stream__"):
        return importlib.import_module("pyarrow.interchange").from_dataframe(data).to_pandas()
    if isinstance(data, pyarrow.Table):
        return data.to_pandas()
    stream = pyarrow.chunked_array(data)
    if not pyarrow.types.is_struct(stream.type):
        return stream.to_pandas()
    return pyarrow.Table.from_struct_array(stream).to_pandas()
