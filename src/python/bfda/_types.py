"""Ids and labels in the type that they were given in. The library knows them only as text."""

from collections.abc import Iterable
from typing import Any

import pandas as pd


class OwnTypes:
    """Turns text back into the values that it was made from. Without any values, it leaves text as it is."""

    def __init__(self, values: Iterable[Any] = (), texts: list[str] | None = None) -> None:
        given = pd.Series(values if isinstance(values, pd.Series | pd.Index) else list(values))
        if texts is None:
            given = given.dropna().drop_duplicates()
            texts = [str(value) for value in given]
        by_text = given.set_axis(texts)
        self._values = by_text[~by_text.index.duplicated()]

    def __call__(self, texts: Any) -> Any:
        """All or none, so that a column has one type. Names that the library made, such as ID+DATE, are text."""
        places = self._values.index.get_indexer(texts) if len(self._values) else [-1]
        return texts if min(places, default=0) < 0 else self._values.array.take(places)

    def restore(self, table: pd.DataFrame, column: str = "curve") -> pd.DataFrame:
        return table.assign(**{column: self(table[column])}) if len(self._values) else table
