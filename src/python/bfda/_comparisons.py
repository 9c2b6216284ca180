"""The tables of effects and of group comparisons."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ._tables import Band, frame


def stacked(parts: list[pd.DataFrame], *labels: str) -> pd.DataFrame:
    """The bands of several functions, under columns with these `labels`."""
    if parts:
        return pd.concat(parts, ignore_index=True)
    return frame(Band(*np.empty((3, 0))), **{label: [] for label in labels}, t=[])


def p_values(tests: Iterable[Any]) -> pd.DataFrame:
    return pd.DataFrame([(term, p_value) for term, p_value, _ in tests], columns=["term", "p_value"])


def contrast_frame(contrasts: list[Any], grid: Any) -> pd.DataFrame:
    parts = [frame(band, term=term, contrast=name, t=grid) for name, band, (term, _, _) in contrasts]
    own_p_values = np.repeat([p_value for _, _, (_, p_value, _) in contrasts], len(grid))
    return stacked(parts, "term", "contrast").assign(p_value=own_p_values)


def significant_times(tests: Iterable[tuple[str, str, Any]], dated: Callable[[Any], Any]) -> pd.DataFrame:
    """From each test with its table and any contrast's name."""
    rows = [(table, term, name, *ends) for table, name, (term, _, times) in tests for ends in times]
    found = pd.DataFrame(rows, columns=["table", "term", "contrast", "from", "to"])
    return found.assign(**{end: dated(found[end].to_numpy(float)) for end in ("from", "to")})
