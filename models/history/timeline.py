"""Look up what stood for a night on a given morning, for millions of nights at once."""

import numpy as np

_DAY_BITS = 17  # days from 1970 to 2328
_LAST_DAY = 2**_DAY_BITS - 1


def _keys(owner: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> np.ndarray:
    calendar_cell = (owner.astype(np.int64) << _DAY_BITS) + np.clip(night, 0, _LAST_DAY)
    return (calendar_cell << _DAY_BITS) + np.clip(day, 0, _LAST_DAY)


class Timeline:
    """Dated entries for each owner (a property or a market) and night. The latest one stands."""

    def __init__(self, owner: np.ndarray, night: np.ndarray, day: np.ndarray, **values: np.ndarray) -> None:
        keys = _keys(owner, night, day)
        order = np.argsort(keys, kind="stable")
        # A blank first entry answers for the nights on which nothing stands.
        self._keys = np.concatenate([[-1], keys[order]])
        self._values = {name: np.concatenate([[np.nan], v[order]]) for name, v in {"day": day, **values}.items()}

    def at(self, owner: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> dict[str, np.ndarray]:
        """The standing entry's values and its `day`, or NaN."""
        keys = _keys(owner, night, day)
        entry = np.searchsorted(self._keys, keys, side="right") - 1
        entry[self._keys[entry] >> _DAY_BITS != keys >> _DAY_BITS] = 0
        return {name: values[entry] for name, values in self._values.items()}


class Tally:
    """Units held for each owner and night, from dated changes."""

    def __init__(self, owner: np.ndarray, night: np.ndarray, day: np.ndarray, change: np.ndarray) -> None:
        keys = _keys(owner, night, day)
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._running = np.concatenate([[0], np.cumsum(change[order])])

    def at(self, owner: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        start = np.searchsorted(self._keys, _keys(owner, night, 0), side="left")
        stop = np.searchsorted(self._keys, _keys(owner, night, day), side="right")
        return self._running[stop] - self._running[start]
