"""Concatenates large frames without holding them twice."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals


def stacked(
    parts: Sequence[pd.DataFrame], order: np.ndarray | None = None, release: Callable[[], None] = lambda: None
) -> pd.DataFrame:
    """Concatenate frames and put the rows in `order`, emptying `parts` on the way so that memory does not double."""
    if len(parts) == 1:
        return parts[0]
    columns = {}
    for name in list(parts[0]):
        column = _joined([part.pop(name) for part in parts])
        columns[name] = column if order is None else column.take(order).reset_index(drop=True)
        release()
    return pd.DataFrame(columns, copy=False)


def _joined(pieces: list[pd.Series]) -> pd.Series:
    """Concatenate series and keep categories, which `pd.concat` would turn into text where they differ."""
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    if isinstance(pieces[0].dtype, pd.CategoricalDtype):
        return pd.Series(union_categoricals(pieces, sort_categories=True))
    return pd.concat(pieces, ignore_index=True)
