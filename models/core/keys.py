"""Matches rows by several columns. Each key becomes one small number, so that arrays can replace hash joins."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

NOWHERE = -1
_SPARSEST = 8  # possible keys for each row, beyond which they are numbered afresh


def key_numbers(frames: Sequence[pd.DataFrame], key: Sequence[str]) -> list[np.ndarray]:
    """Number the rows of each frame so that equal keys get equal numbers. A key with an empty cell is NOWHERE."""
    sizes = [len(frame) for frame in frames]
    filled = [frame for frame in frames if len(frame)] or frames
    numbers, possible = np.zeros(sum(sizes), np.int64), 1
    partial = np.zeros(len(numbers), bool)
    for name in key:
        codes, distinct = pd.factorize(pd.concat([frame[name] for frame in filled], ignore_index=True))
        partial |= codes < 0
        numbers *= len(distinct)
        numbers += codes
        possible *= len(distinct)
        if possible > _SPARSEST * len(numbers):
            numbers = _ranks(numbers)
            possible = int(numbers.max(initial=0)) + 1
    numbers[partial] = NOWHERE
    return np.split(numbers, np.cumsum(sizes)[:-1])


def _ranks(numbers: np.ndarray) -> np.ndarray:
    """Return dense ranks. Rows mostly come in sorted runs, so a stable sort is several times faster than hashing."""
    order, ranks = np.argsort(numbers, kind="stable"), np.empty_like(numbers)
    ranks[order] = np.cumsum(np.diff(numbers[order], prepend=numbers[order[:1]]) > 0)
    return ranks


def last_places(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return the last position in `among` of each of the `wanted` key numbers, or NOWHERE."""
    places = np.full(max(wanted.max(initial=0), among.max(initial=0)) + 2, NOWHERE, np.int32)
    np.maximum.at(places, among, np.arange(len(among), dtype=np.int32))
    places[NOWHERE] = NOWHERE
    return places[wanted]


def is_last(numbers: np.ndarray) -> np.ndarray:
    """Flag the rows whose key no later row has."""
    return last_places(numbers, numbers) <= np.arange(len(numbers))


def last_of_each(rows: pd.DataFrame, key: Sequence[str]) -> pd.DataFrame:
    """Keep the last row of each key, and every row without a whole key."""
    last = is_last(*key_numbers([rows], key))
    return (rows if last.all() else rows[last]).reset_index(drop=True)


def places_in(among: pd.DataFrame, rows: pd.DataFrame, key: Sequence[str]) -> np.ndarray:
    """Return, for each of `rows`, the position of the last row in `among` with its key, or NOWHERE."""
    if among.empty or rows.empty:
        return np.full(len(rows), NOWHERE, np.int32)
    return last_places(*key_numbers([rows, among], key))
