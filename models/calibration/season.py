"""The shape of a market's rates over the calendar: season, weekday, holidays, trend and recent weeks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from dateutil.easter import easter
from scipy.linalg import block_diag, cho_factor, cho_solve

from nightrate.models.calibration.basis import DAYS_A_YEAR, Part, between_knots, every, indicator
from nightrate.models.calibration.events import find_events
from nightrate.models.core.days import WEEK, nights_of, to_dates, weekday
from nightrate.models.core.grouped import group_sum
from nightrate.models.history.portfolio import Span
from nightrate.models.history.public_holidays import holiday_nights, weekend_nights

SEASON_KNOTS = 73
TREND_STEP = 91  # days between the trend's knots

# Prior standard deviations, in log price.
BROAD_SEASON_SD, FINE_SEASON_SD = 0.25, 0.06
TREND_STEP_SD = 0.04
WEEK_SD, WEEK_CORRELATION = 0.05, 0.6
WEEKDAY_SD, HOLIDAY_SD = 0.08, 0.15

FIRST_NOISE_SD, LEAST_NOISE_SD = 0.15, 0.05
ROBUST_ROUNDS, EVENT_ROUNDS = 3, 2


class SeasonFit(NamedTuple):
    curve: np.ndarray  # log rate by night, around zero
    levels: np.ndarray  # each seller's log level
    events: np.ndarray  # the curve's part that is due to a holiday or a returning event
    event_names: np.ndarray


class Season:
    """Bayesian linear regression: log nightly rate = the seller's level + the curve's mean over the stay.

    A stay has one amount for all its nights. Spreading it evenly would flatten weekends and holidays,
    so a stay's row is the mean of its nights' rows.
    """

    def __init__(self, span: Span, country: str = "") -> None:
        self._span, self._country, nights = span, country, span.nights
        festive = sparse.csr_array(holiday_nights(country, nights)[:, None].astype(float)), np.array([[HOLIDAY_SD**2]])
        parts = [_weeks(nights), _year(nights), _trend(nights), _weekdays(nights, country), _holidays(nights), festive]
        self._basis = sparse.hstack([basis for basis, _ in parts], format="csr")
        self._precision = block_diag(*(np.linalg.inv(covariance) for _, covariance in parts))
        self._weeks = parts[0][0]

    def fit(
        self, seller: np.ndarray, check_in: np.ndarray, check_out: np.ndarray, log_rate: np.ndarray, weight: np.ndarray
    ) -> SeasonFit:
        """Minimise Σ w · huber((log rate − level − x·β) / σ) + βᵀ P β / 2, by reweighted least squares (Huber, 1964).

        Arguments have an entry per stay. `seller` numbers the properties, and the feed, from 0 without holes.
        The number of rounds is fixed, so that the curve moves smoothly from one morning to the next. Holidays and
        events that then stand out get effects of their own, and further rounds.
        """
        stay, night = nights_of(check_in, check_out)
        shares = 1 / (check_out - check_in)[stay]
        column, nights, sellers = night - self._span.first, len(self._span), seller.max() + 1
        # The design is stays @ basis. Summing over the stays first keeps the products small.
        stays = sparse.csr_array((shares, (stay, column)), (len(seller), nights))
        by_night = sparse.csr_array(stays.T)

        def solve(basis: sparse.csr_array, prior: np.ndarray, precision: np.ndarray, rounds: int) -> _Round:
            transposed = sparse.csr_array(basis.T)
            for _ in range(rounds):
                weighted = by_night.copy()
                weighted.data *= precision[weighted.indices]
                # The levels are eliminated first, so that the system's size does not grow with the cluster.
                total = group_sum(seller, precision, sellers)
                mean = group_sum(seller, precision * log_rate, len(total)) / total
                cross = transposed @ group_sum(
                    column * sellers + seller[stay], shares * precision[stay], nights * sellers
                ).reshape(nights, sellers)
                system = (transposed @ (weighted @ stays) @ basis).toarray() - (cross / total) @ cross.T + prior
                effects = cho_solve(cho_factor(system), transposed @ (weighted @ (log_rate - mean[seller])))
                levels = mean - effects @ cross / total
                residual = log_rate - levels[seller] - stays @ (basis @ effects)
                noise = _noise_sd(np.abs(residual))
                precision = weight / noise**2 / np.maximum(np.abs(residual) / noise, 1)  # Huber's weights
            return _Round(effects, levels, residual, noise, precision)

        fit = solve(self._basis, self._precision, weight / FIRST_NOISE_SD**2, ROBUST_ROUNDS)
        # One year's weeks take up some of an event, and would not bring it back next year.
        premium = fit.residual + stays @ (self._weeks @ fit.effects[: self._weeks.shape[1]])
        events = find_events(self._country, self._span, stays, check_in, premium, fit.noise)
        if not len(events.sd):
            return SeasonFit(self._basis @ fit.effects, fit.levels, np.zeros(nights), np.full(nights, None))
        basis = sparse.hstack([self._basis, events.basis], format="csr")
        fit = solve(basis, block_diag(self._precision, np.diag(events.sd**-2.0)), fit.precision, EVENT_ROUNDS)
        return SeasonFit(basis @ fit.effects, fit.levels, *events.by_night(fit.effects[-len(events.sd) :]))


class _Round(NamedTuple):
    effects: np.ndarray
    levels: np.ndarray
    residual: np.ndarray
    noise: float
    precision: np.ndarray  # of each stay, for the next round


@lru_cache(maxsize=8)
def season_of(span: Span, country: str) -> Season:
    return Season(span, country)


def _noise_sd(residual: np.ndarray) -> float:
    # A handful of stays is fitted almost exactly, which says little about the noise.
    trust = len(residual) / (len(residual) + 30)
    return max(trust * 1.48 * float(np.median(residual)) + (1 - trust) * FIRST_NOISE_SD, LEAST_NOISE_SD)


def _year(nights: np.ndarray) -> Part:
    angle = 2 * np.pi * np.arange(SEASON_KNOTS) / SEASON_KNOTS
    days_apart = np.abs(np.sin((angle[:, None] - angle) / 2)) * DAYS_A_YEAR / np.pi
    covariance = BROAD_SEASON_SD**2 * np.exp(-0.5 * (days_apart / 45) ** 2) + FINE_SEASON_SD**2 * np.exp(
        -days_apart / 15
    )
    return between_knots(nights / DAYS_A_YEAR * SEASON_KNOTS, SEASON_KNOTS), covariance


def _trend(nights: np.ndarray) -> Part:
    """A random walk: the latest level carries forward, and growth is not extrapolated."""
    basis, apart = every(TREND_STEP, nights)
    knots = np.arange(len(apart))
    return basis, TREND_STEP_SD**2 * (np.minimum.outer(knots, knots) + 1)


def _weeks(nights: np.ndarray) -> Part:
    """What sets these weeks apart from other years. For future weeks, the rates already on the books say it."""
    basis, apart = every(WEEK, nights)
    return basis, WEEK_SD**2 * WEEK_CORRELATION ** (apart / WEEK)


def _weekdays(nights: np.ndarray, country: str) -> Part:
    weekend = np.isin(np.arange(WEEK), weekend_nights(country))
    return indicator(weekday(nights), WEEK), WEEKDAY_SD**2 * (0.25 * np.eye(WEEK) + np.outer(weekend, weekend))


def _holidays(nights: np.ndarray) -> Part:
    dates = to_dates(nights).astype("datetime64[D]")
    years = dates.astype("datetime64[Y]")
    to_new_year = ((years + 1).astype("datetime64[D]") - dates).astype(int)
    first, last = years[[0, -1]].astype(int) + 1970
    easter_sundays = np.array([easter(year) for year in range(first, last + 1)], dtype="datetime64[D]")
    to_easter = (easter_sundays[(years - years[0]).astype(int)] - dates).astype(int)
    new_year = [to_new_year == 1, to_new_year == 2]
    christmas = np.isin(to_new_year, (7, 8))
    # Easter moves by weeks from year to year, and takes the school holidays around it along.
    around_easter = [np.isin(to_easter, (1, 2, 3)), (to_easter >= 1) & (to_easter <= 8), np.abs(to_easter - 1) <= 14]
    flags = [*new_year, christmas, *around_easter]
    return sparse.csr_array(np.column_stack(flags).astype(float)), HOLIDAY_SD**2 * np.eye(len(flags))
