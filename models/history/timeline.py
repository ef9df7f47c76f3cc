"""Look up what stood for a night on a given morning, for millions of nights at once."""

import numpy as np

_DAY_BITS = 17  # days from 1970 to 2328
_LAST_DAY = 2**_DAY_BITS - 1
_MOST_NIGHTS = 4096  # in a calendar's table. Entries further apart, as after a mistyped year, are searched for.


class _Calendar:
    """Entries in the order of series, night and day, with a table of where each series' night begins.

    Most nights have one entry or none, so the table answers them. A search would take ten times as long.
    """

    def __init__(self, series: np.ndarray, night: np.ndarray, day: np.ndarray) -> None:
        """Sort dated records by series (a property or market), night and day, and index where each night starts."""
        night, day = np.clip(night, 0, _LAST_DAY), np.clip(day, 0, _LAST_DAY)
        # A blank night on each side, and a blank last series, answer for all that lies outside.
        self._first, last = (int(night.min()) - 1, int(night.max()) + 1) if len(night) else (0, 0)
        self._nights, self._last_series = last - self._first + 1, np.max(series, initial=-1) + 1
        cell = self._cell(series, night)
        keys = (cell << _DAY_BITS) + day
        self.order = np.argsort(keys, kind="stable")
        self._keys, self._starts = keys[self.order], None
        if self._nights <= _MOST_NIGHTS:
            entries = np.bincount(cell, minlength=(self._last_series + 1) * self._nights)
            self._starts = np.concatenate([[0], np.cumsum(entries)]).astype(np.int32)
            days = np.append(day[self.order], 0).astype(np.int32)
            self._first_day, self._last_day = days[self._starts[:-1]], days[self._starts[1:] - 1] * (entries > 0)

    def until(self, series: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Return the start and stop, in the sorted records, of those for each series and night dated up to `day`.

        A series is a property or a market, and a record is a dated value such as a listed price or a booking.
        """
        cell, day = self._cell(series, night), np.clip(day, 0, _LAST_DAY)
        if self._starts is None:
            return np.searchsorted(self._keys, cell << _DAY_BITS), self._search(cell, day)
        ended = self._last_day.take(cell) <= day
        stop, between = self._starts.take(cell + ended), np.flatnonzero((self._first_day.take(cell) <= day) & ~ended)
        stop.flat[between] = self._search(cell.take(between), np.broadcast_to(day, cell.shape).take(between))
        return self._starts.take(cell), stop

    def _cell(self, series: np.ndarray, night: np.ndarray) -> np.ndarray:
        """Return the flat index of each property or market and night. Those out of range get a blank cell."""
        row = np.minimum(series, self._last_series).astype(np.int64, copy=False)
        return row * self._nights + np.clip(night - self._first, 0, self._nights - 1)

    def _search(self, cell: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Binary-search the sorted records for the position after each cell's last one dated up to `day`."""
        return np.searchsorted(self._keys, (cell << _DAY_BITS) + day, side="right")


class Timeline:
    """Dated entries for each series (a property or a market) and night. The latest one stands."""

    def __init__(self, series: np.ndarray, night: np.ndarray, day: np.ndarray, **values: np.ndarray) -> None:
        """Index `values` by series (a property or market), night, and the day on which each was recorded."""
        self._calendar = _Calendar(series, night, day)
        order = self._calendar.order
        # A blank first entry answers for the nights on which nothing stands.
        self._values = {name: np.concatenate([[np.nan], v[order]]) for name, v in {"day": day, **values}.items()}

    def __len__(self) -> int:
        """Count the dated records."""
        return len(self._calendar.order)

    def at(self, series: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> dict[str, np.ndarray]:
        """Return the latest values recorded by `day` for each property or market and night, and their day, or NaN."""
        if not len(self):
            return {name: np.full(night.shape, np.nan) for name in self._values}
        start, stop = self._calendar.until(series, night, day)
        entry = stop * (stop > start)
        return {name: values.take(entry) for name, values in self._values.items()}


class Tally:
    """Units held for each series and night, from dated changes."""

    def __init__(self, series: np.ndarray, night: np.ndarray, day: np.ndarray, change: np.ndarray) -> None:
        """Index dated changes in booked units by series (a property or market) and night, as running totals."""
        self._calendar = _Calendar(series, night, day)
        self._running = np.concatenate([[0], np.cumsum(change[self._calendar.order])])

    def at(self, series: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Return the units held for each series and night, on the morning of `day`."""
        start, stop = self._calendar.until(series, night, day)
        return self._running.take(stop) - self._running.take(start)
