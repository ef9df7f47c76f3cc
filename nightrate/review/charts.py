"""Draw prices by night as SVG paths. A night is one unit wide, and the page stretches the drawing to fit."""

import math
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

HEIGHT = 1000
_MOST_TICKS = 5
_MOST_MONTHS = 13


class Mark(NamedTuple):
    label: str
    first: int  # the night's position
    nights: int


class NightChart(NamedTuple):
    nights: int
    lines: dict[str, str]  # for each series with a known value
    ticks: list[tuple[float, float]]  # a price, and its distance from the top in percent
    months: list[Mark]


def night_chart(first: date, series: Mapping[str, np.ndarray], scattered: str | None = None) -> NightChart:
    """Chart each series of nightly prices as an SVG step line. The `scattered` one gets a dash for each night.

    Its outliers are held at the chart's edge.
    """
    known = {name: values[np.isfinite(values)] for name, values in series.items()}
    known = {name: values for name, values in known.items() if len(values)}
    extent = [np.percentile(values, [2, 98] if name == scattered else [0, 100]) for name, values in known.items()]
    ticks = _ticks(float(np.min(extent)), float(np.max(extent))) if extent else [0.0, 1.0]
    low, high = ticks[0], ticks[-1]
    lines = {
        name: _path(np.rint(HEIGHT * np.clip((high - series[name]) / (high - low), 0, 1)), joined=name != scattered)
        for name in known
    }
    nights = len(next(iter(series.values())))
    heights = [(tick, round(100 * (high - tick) / (high - low), 2)) for tick in ticks] if extent else []
    days = pd.date_range(first, periods=nights)
    months = [Mark(f"{days[start]:%b}", start, length) for start, length, _ in runs_of(days.month.to_numpy())]
    return NightChart(nights, lines, heights, months[:: math.ceil(len(months) / _MOST_MONTHS)])


def band(chosen: np.ndarray, filled: np.ndarray | None = None) -> str:
    """Return an SVG path with a column for each chosen night, as high as its share in `filled`, or full height."""
    tall = np.where(chosen, HEIGHT if filled is None else np.rint(HEIGHT * filled), 0).astype(int)
    return "".join(f"M{left},{HEIGHT}v-{height}h{width}v{height}z" for left, width, height in runs_of(tall) if height)


def runs_of(values: np.ndarray) -> list[tuple[int, int, int]]:
    """Return the start, length and value of each run of equal whole numbers or flags."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    lengths = np.diff(np.r_[starts, len(values)])
    return list(zip(starts.tolist(), lengths.tolist(), values[starts].tolist(), strict=True))


def _ticks(low: float, high: float) -> list[float]:
    """Return round, evenly spaced values for a price axis that spans `low` to `high`."""
    spread = max(high - low, high / 10, 0.01)
    unit = 10.0 ** math.floor(math.log10(spread / _MOST_TICKS))
    step = next(unit * size for size in (1, 2, 5, 10) if spread / (unit * size) <= _MOST_TICKS)
    bottom, top = max(math.ceil(low / step) - 1, 0), math.floor(high / step) + 1
    return [round(number * step, 4) for number in range(bottom, top + 1)]


def _path(heights: np.ndarray, joined: bool) -> str:
    """Return an SVG path with a level step at each night's height, `joined` by risers, and broken at NaN."""
    tall = np.nan_to_num(heights, nan=-1).astype(int)
    steps = ((x, width, y, joined and x > 0 and tall[x - 1] >= 0) for x, width, y in runs_of(tall) if y >= 0)
    return "".join(f"V{y}h{width}" if follows else f"M{x},{y}h{width}" for x, width, y, follows in steps)
