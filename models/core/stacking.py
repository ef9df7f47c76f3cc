"""Joining large frames end to end."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals


def stacked(
    parts: Sequence[pd.DataFrame], order: np.ndarray | None = None, release: Callable[[], None] = lambda: None
) -> pd.DataFrame:
    """One frame, with its rows in that order.

    The parts are emptied as it grows, and `release` hands their memory back, so that memory does not double.
    """
    if len(parts) == 1:
        return parts[0]
    columns = {}
    for name in list(parts[0]):
        column = _joined([part.pop(name) for part in parts])
        columns[name] = column if order is None else column.take(order).reset_index(drop=True)
        release()
    return pd.DataFrame(columns, copy=False)


def _joined(pieces: list[pd.Series]) -> pd.Series:
    """`pd.concat` would turn categories back into text, unless all pieces had the same ones."""
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    if isinstance(pieces[0].dtype, pd.CategoricalDtype):
        return pd.Series(union_categoricals(pieces, sort_categories=True))
    return pd.concat(pieces, ignore_index=True)
