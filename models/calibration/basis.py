"""Building blocks of a regression over the calendar. Each is a sparse matrix of nights × effects."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sparse

from nightrate.models.core.days import YEAR
from nightrate.models.history.public_holidays import named_days

DAYS_A_YEAR = 365.25
EVENT_KNOTS = 104  # three and a half days apart
AROUND_A_HOLIDAY = ((-3, -2), (-1, 0), (1, 2))  # nights before it, its eve and itself, and nights after it

Part = tuple[sparse.csr_array, np.ndarray]  # with the effects' prior covariance


class Holidays(NamedTuple):
    basis: sparse.csr_array  # an effect for each name and each of AROUND_A_HOLIDAY
    names: np.ndarray  # of each effect


def indicator(column: np.ndarray, columns: int, value: np.ndarray | float = 1.0) -> sparse.csr_array:
    rows = len(column)
    return sparse.csr_array((np.full(rows, value, dtype=float), column, np.arange(rows + 1)), (rows, columns))


def between_knots(position: np.ndarray, knots: int) -> sparse.csr_array:
    """Linear interpolation on a circle of knots."""
    below = np.floor(position).astype(int)
    share = position - below
    return indicator(below % knots, knots, 1 - share) + indicator((below + 1) % knots, knots, share)


def every(step: int, nights: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Knots on fixed dates, so that a curve does not shift from one morning to the next, and the days between them."""
    position = nights / step - nights[0] // step
    knots = np.arange(int(position[-1]) + 2)
    return between_knots(position, len(knots)), step * np.abs(knots[:, None] - knots)


def returning_events(nights: np.ndarray) -> sparse.csr_array:
    """Bumps that come back on the same weekdays, 52 weeks later."""
    return between_knots(nights % YEAR * EVENT_KNOTS / YEAR, EVENT_KNOTS)


@lru_cache(maxsize=64)
def holidays_by_name(country: str, first: int, end: int) -> Holidays:
    """A holiday's date may move from year to year, so its nights are counted from the day itself."""
    days = named_days(country, first - 3, end + 3)
    number, names = pd.factorize(days["name"], sort=True)
    basis = np.zeros((end - first, len(names), len(AROUND_A_HOLIDAY)))
    for part, offsets in enumerate(AROUND_A_HOLIDAY):
        for offset in offsets:
            night = days["day"].to_numpy(dtype=int) + offset - first
            held = (night >= 0) & (night < len(basis))
            basis[night[held], number[held], part] = 1
    return Holidays(sparse.csr_array(basis.reshape(len(basis), -1)), np.repeat(names.to_numpy(), len(AROUND_A_HOLIDAY)))
