"""Declares the calendar's terms once, for the regressions of both rates and demand."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from dateutil.easter import easter

from nightrate.models.core.days import WEEK, to_dates, to_days, weekday
from nightrate.models.core.priors import CalendarPriors
from nightrate.models.history.public_holidays import holiday_nights, named_days, school_holidays, weekend_nights

DAYS_A_YEAR = 365.25
SEASON_KNOTS = 52
BROAD_SEASON_DAYS, FINE_SEASON_DAYS = 45, 15  # over which the two parts of the season stay alike
AROUND_A_HOLIDAY = ((-3, -2), (-1, 0), (1, 2))  # nights before it, its eve and itself, and nights after it
EASTER, SCHOOL_HOLIDAYS = "Easter Sunday", "School holidays"


class Term(NamedTuple):
    """A group of effects with a normal prior. The curve by night is `basis @ effects`."""

    basis: sparse.csr_array  # nights × effects
    covariance: np.ndarray
    mean: np.ndarray | float = 0.0
    names: tuple[str, ...] = ()  # of each effect, where a host would know it by name


@lru_cache(maxsize=32)
def calendar_terms(country: str, first: int, end: int, priors: CalendarPriors) -> dict[str, Term]:
    """Return the regression terms for weekday, season, drift and holidays, for nights `first` up to `end`."""
    nights = np.arange(first, end)
    weekend = weekend_contrast(country)
    days_off = np.column_stack([holiday_nights(country, nights), school_holidays(country, nights)])
    holidays, names = _holidays_by_name(country, first, end)
    return {
        "weekday": Term(
            indicator(weekday(nights), WEEK),
            priors.weekday**2 * np.eye(WEEK) + priors.weekend**2 * np.outer(weekend, weekend),
            priors.weekend_mean * weekend,
        ),
        "season": _season(nights, priors),
        "drift": _drift(nights, priors.drift, priors.drift_days),
        "days_off": Term(sparse.csr_array(days_off), priors.days_off**2 * np.eye(2), names=("", SCHOOL_HOLIDAYS)),
        "holiday": Term(holidays, priors.holiday**2 * np.eye(len(names)), names=names),
    }


def weekend_contrast(country: str) -> np.ndarray:
    """Return, for each weekday from Monday, 1 on the weekend's nights and 0 on the others, less their mean."""
    return np.isin(np.arange(WEEK), weekend_nights(country)) - 2 / WEEK


def weekend_drift(country: str, nights: np.ndarray, sd: float, days: float) -> Term:
    """Return the term for slow change in the weekend's premium, which fades over so many `days`."""
    drift = _drift(nights, sd, days)
    return drift._replace(basis=sparse.csr_array(drift.basis * weekend_contrast(country)[weekday(nights)][:, None]))


def indicator(column: np.ndarray, columns: int, value: np.ndarray | float = 1.0) -> sparse.csr_array:
    """Return a sparse rows × `columns` matrix that has `value` in each row's `column`, and 0 elsewhere."""
    rows = len(column)
    return sparse.csr_array((np.full(rows, value, dtype=float), column, np.arange(rows + 1)), (rows, columns))


def between_knots(position: np.ndarray, knots: int) -> sparse.csr_array:
    """Return the weights of a linear interpolation on a circle of knots."""
    below = np.floor(position).astype(int)
    share = position - below
    return indicator(below % knots, knots, 1 - share) + indicator((below + 1) % knots, knots, share)


@lru_cache(maxsize=32)
def festive_days(country: str, first: int, end: int) -> pd.DataFrame:
    """Return the country's holidays as `day` and `name`, with the three that move travellers in any country."""
    own = named_days(country, first - 3, end + 3)
    first_year, last_year = pd.DatetimeIndex(to_dates(np.array([first - 3, end + 3]))).year
    common = pd.DataFrame(
        [
            (pd.Timestamp(day), name)
            for year in range(first_year, last_year + 1)
            for day, name in ((easter(year), EASTER), (f"{year}-12-25", "Christmas Day"), (f"{year}-12-31", "New Year"))
        ],
        columns=["day", "name"],
    )
    common = common.assign(day=to_days(common["day"]))
    return pd.concat([own[~own["day"].isin(common["day"])], common]).sort_values(["day", "name"], ignore_index=True)


def _holidays_by_name(country: str, first: int, end: int) -> tuple[sparse.csr_array, tuple[str, ...]]:
    """Return a nights × effects basis and the effects' names. Nights count from the holiday, whose date may move."""
    days = festive_days(country, first, end)
    number, names = pd.factorize(days["name"], sort=True)
    basis = np.zeros((end - first, len(names), len(AROUND_A_HOLIDAY)))
    for part, offsets in enumerate(AROUND_A_HOLIDAY):
        for offset in offsets:
            night = days["day"].to_numpy(dtype=int) + offset - first
            held = (night >= 0) & (night < len(basis))
            basis[night[held], number[held], part] = 1
    return sparse.csr_array(basis.reshape(len(basis), -1)), tuple(names.repeat(len(AROUND_A_HOLIDAY)))


def _season(nights: np.ndarray, priors: CalendarPriors) -> Term:
    """Return the basis and prior covariance for a smooth yearly effect on `nights`: a periodic Gaussian process."""
    angle = 2 * np.pi * np.arange(SEASON_KNOTS) / SEASON_KNOTS
    apart = np.abs(np.sin((angle[:, None] - angle) / 2)) * DAYS_A_YEAR / np.pi
    broad, fine = np.exp(-0.5 * (apart / BROAD_SEASON_DAYS) ** 2), np.exp(-apart / FINE_SEASON_DAYS)
    basis = between_knots(nights / DAYS_A_YEAR * SEASON_KNOTS, SEASON_KNOTS)
    return Term(basis, priors.season**2 * broad + priors.fine_season**2 * fine)


def _drift(nights: np.ndarray, sd: float, days: float) -> Term:
    """Return the basis and prior covariance for a slow trend over `nights`: an Ornstein-Uhlenbeck process.

    The knots lie on fixed dates, so that the fit is stable from day to day.
    """
    step = int(np.clip(days / 4, 14, 91))
    position = nights / step - nights[0] // step
    knots = np.arange(int(position[-1]) + 2)
    apart = step * np.abs(knots[:, None] - knots)
    return Term(between_knots(position, len(knots)), sd**2 * np.exp(-apart / days))
