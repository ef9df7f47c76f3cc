"""Fits the demand model by Fisher scoring, with a Laplace posterior."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import block_diag, cho_factor, cho_solve

from nightrate.models.core.grouped import group_sum
from nightrate.models.core.priors import DemandPriors
from nightrate.models.demand import terms
from nightrate.models.demand.calendar import Calendar
from nightrate.models.demand.terms import MIDPOINT, SHARED, TRAFFIC

MAX_ROUNDS = 20
REWEIGHTED_ROUNDS = 5  # a fixed number, so that the calendar moves smoothly from one morning to the next
SWING, REGROWTH = 0.5, 1.3  # a step that undoes this share of the last one halves the damping factor; others raise it
TOLERANCE = 0.03  # in log sales
LARGEST_STEP = 1.5
ROWS_AT_ONCE = 8192  # so that their slopes stay in the processor's cache

_DEMAND, _PEAK, _LOAD = list(MIDPOINT).index("demand"), list(MIDPOINT).index("peak"), list(TRAFFIC).index("market_load")
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Observations:
    """One market's rows. `night`, `period`, `month` and `prop` number their effects from 0."""

    calendar: Calendar
    sizes: tuple[int, int, int]  # periods, months and properties
    market_load: np.ndarray  # by night
    night: np.ndarray
    period: np.ndarray
    month: np.ndarray
    prop: np.ndarray
    sales: np.ndarray
    days: np.ndarray
    offset: np.ndarray  # of log traffic
    earliness: np.ndarray  # against that of the usual sale
    baseline: np.ndarray
    departure: np.ndarray
    traffic: np.ndarray  # TRAFFIC × rows
    midpoint: np.ndarray  # MIDPOINT × rows, but for "demand" and "peak", which follow the fit


class Effects(NamedTuple):
    """The coefficients that belong to one market."""

    calendar: np.ndarray
    period: np.ndarray
    month: np.ndarray
    lead_tilt: np.ndarray
    midpoint: np.ndarray  # one number
    prop: np.ndarray


class Fit(NamedTuple):
    """The normal posterior of the coefficients that all markets share."""

    shared: np.ndarray  # in the order of SHARED
    covariance: np.ndarray  # of those


class Rates(NamedTuple):
    """The model's log sales a day on one market's rows, with their derivatives."""

    log_rate: np.ndarray
    usual_demand: float  # the night's log traffic, averaged over the sales
    moved: np.ndarray  # the rows with a departure
    slopes: np.ndarray  # of their log rate: in the market's midpoint, each of MIDPOINT, and the log scale


def rates_of(seen: Observations, effects: Effects, shared: np.ndarray) -> Rates:
    """Return the demand model's log sales a day on one market's rows, and their slopes in the price response."""
    traffic, midpoint, scale = shared[: len(TRAFFIC)], shared[len(TRAFFIC) : -1], np.exp(shared[-1])
    by_night, room = seen.calendar.basis @ effects.calendar, len(terms.ROOM)
    demand = by_night[seen.night] + effects.prop[seen.prop]
    demand += traffic[room:] @ seen.traffic[room:] + effects.month[seen.month]
    usual = float(demand @ seen.sales / max(seen.sales.sum(), 1e-9))
    log_rate = seen.offset + demand + effects.period[seen.period] + traffic[:room] @ seen.traffic[:room]
    log_rate += (seen.calendar.lead_tilts @ effects.lead_tilt)[seen.night] * seen.earliness

    moved = np.flatnonzero(seen.departure)
    features = seen.midpoint.take(moved, axis=1)
    features[_DEMAND] = demand[moved] - usual
    features[_PEAK] = terms.peak(by_night + traffic[_LOAD] * seen.market_load)[seen.night[moved]]
    hosts = (seen.baseline[moved] - midpoint @ features - effects.midpoint) / scale
    ours = hosts + seen.departure[moved] / scale
    paid_hosts, paid_ours = 1 / (1 + np.exp(hosts)), 1 / (1 + np.exp(ours))
    log_rate[moved] += np.log(paid_ours / paid_hosts)
    slope = (paid_hosts - paid_ours) / scale
    by_scale = (1 - paid_ours) * ours - (1 - paid_hosts) * hosts
    return Rates(log_rate, usual, moved, np.vstack([slope, features * slope, by_scale]))


def fit_demand(markets: Sequence[Observations], priors: DemandPriors) -> tuple[Fit, list[Effects]]:
    """Fit a Poisson model of daily sales. Return the shared coefficients' posterior, and each market's effects.

    It finds the mode of Σ sales log λ − Σ days λ under the priors, where the rate λ is defined in `terms`.

    Each round is a damped step of Fisher scoring (McCullagh and Nelder, "Generalized Linear Models", 1989). With a
    market's information split into A (its own effects), B (those × the shared terms) and C (shared × shared), the
    shared terms' covariance is (prior precision + Σ (C − Bᵀ A⁻¹ B))⁻¹. The night's demand in the midpoint, and the
    weights of the heavy-tailed priors, are last round's. It logs a warning if the steps have not died down.
    """
    prior_mean, prior_sd = terms.shared_prior(priors)
    solvers, shared = [_Market(seen, priors) for seen in markets], prior_mean
    share, last = 1.0, np.zeros(len(shared))
    for number in range(MAX_ROUNDS):
        reduced = (solver.reduced(shared, reweigh=number < REWEIGHTED_ROUNDS) for solver in solvers)
        information, score = map(sum, zip(*reduced, strict=True))
        covariance = np.linalg.inv(information + np.diag(prior_sd**-2.0))
        step = covariance @ (score - (shared - prior_mean) / prior_sd**2)
        step /= max(np.abs(step / prior_sd).max(), 1)
        swings = step / prior_sd @ last < -SWING * (last @ last)
        share, last = share / 2 if swings else min(share * REGROWTH, 1), step / prior_sd
        shared = shared + share * step
        if max(share * np.abs(last).max() / 2, *(solver.follow(step, share) for solver in solvers)) < TOLERANCE:
            break
    else:
        logger.warning("The demand model had not converged after %d rounds. Its last estimate is used.", MAX_ROUNDS)
    return Fit(shared, covariance), [solver.effects for solver in solvers]


def pooled(fits: Sequence[Fit], priors: DemandPriors) -> Fit:
    """Combine normal posteriors of demand coefficients, fitted on separate data, counting their prior only once."""
    if len(fits) == 1:
        return fits[0]
    prior_mean, prior_sd = terms.shared_prior(priors)
    precisions = [np.linalg.inv(fit.covariance) for fit in fits]
    covariance = np.linalg.inv(sum(precisions) - (len(fits) - 1) * np.diag(prior_sd**-2.0))
    pull = sum(own @ (fit.shared - prior_mean) for own, fit in zip(precisions, fits, strict=True))
    return Fit(prior_mean + covariance @ pull, covariance)


def market_prior(periods: int, months: int, tilts: int, priors: DemandPriors) -> np.ndarray:
    """Return the prior precision matrix of one market's demand effects, in four blocks.

    They are for lead-time periods, months of booking, seasons that book early or late, and what guests will pay.
    """
    period_apart, month_apart = (np.abs(np.subtract.outer(*[np.arange(size)] * 2)) for size in (periods, months))
    return np.linalg.inv(
        block_diag(
            priors.market**2 + priors.lead_period**2 * 0.7**period_apart,
            priors.booking_date**2 * np.exp(-month_apart * terms.BOOKING_MONTH / priors.booking_date_days),
            priors.lead_tilt**2 * np.eye(tilts),
            priors.market_midpoint**2,
        )
    )


def _membership(groups: np.ndarray, size: int) -> sparse.csc_array:
    """Return a groups × rows indicator matrix, from the several groups that each row is in."""
    starts = np.arange(0, groups.size + 1, groups.shape[1])
    return sparse.csc_array((np.ones(groups.size), groups.ravel(), starts), (size, len(groups)))


class _Market:
    """One market's effects. The properties' are eliminated first, so that the system does not grow with the market."""

    def __init__(self, seen: Observations, priors: DemandPriors) -> None:
        """Prepare the index arrays, slopes and priors for fitting one market's demand effects."""
        self._seen, self._property_sd, calendar = seen, priors.property, seen.calendar
        periods, months, properties = seen.sizes
        tilts = calendar.lead_tilts.shape[1]
        # Rows are summed by night, by period and month together, and by property. All three take one pass.
        time, self._group_ends = (
            seen.period * months + seen.month,
            np.cumsum([calendar.basis.shape[0], periods * months]),
        )
        groups = np.column_stack([seen.night, self._group_ends[0] + time, self._group_ends[1] + seen.prop])
        blocks = (slice(start, start + ROWS_AT_ONCE) for start in range(0, len(groups), ROWS_AT_ONCE))
        self._members = [(rows, _membership(groups[rows], self._group_ends[1] + properties)) for rows in blocks]
        self._by_time = np.hstack([np.repeat(np.eye(periods), months, axis=0), np.tile(np.eye(months), (periods, 1))])
        self._pairs = [
            (rows * width + columns, height, width)
            for rows, height, columns, width in (
                (seen.night, calendar.basis.shape[0], seen.period, periods),
                (seen.night, calendar.basis.shape[0], seen.month, months),
                (seen.night, calendar.basis.shape[0], seen.prop, properties),
                (seen.prop, properties, time, periods * months),
            )
        ]
        # The slopes of log λ in the lead tilts and TRAFFIC, and with any departure in the midpoints and the scale.
        slopes = [calendar.lead_tilts.T.take(seen.night, axis=1) * seen.earliness, seen.traffic]
        self._columns = [*range(tilts), *range(tilts + 1, tilts + 1 + len(TRAFFIC))]
        if seen.departure.any():
            slopes.append(np.zeros((len(MIDPOINT) + 2, len(seen.night))))
            self._columns += [tilts, *range(tilts + 1 + len(TRAFFIC), tilts + 1 + len(SHARED))]
        self._slopes = np.vstack(slopes)
        self._splits = np.cumsum([calendar.basis.shape[1], periods, months, tilts, 1])
        self._mean = np.r_[calendar.mean, np.zeros(self._splits[-1] - self._splits[0])]
        self._own, self._prop = self._mean, np.zeros(properties)
        self._prior, self._variance = market_prior(periods, months, tilts, priors), calendar.heavy_scale**2

    @property
    def effects(self) -> Effects:
        """The market's current coefficients, split into calendar, period, month, tilt, midpoint and property."""
        return Effects._make([*np.split(self._own, self._splits[:-1]), self._prop])

    def reduced(self, shared: np.ndarray, reweigh: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the shared coefficients' Fisher information and gradient, with this market's own eliminated.

        The elimination is a Schur complement. With `reweigh`, the heavy-tailed priors' weights are updated first.
        """
        own, calendar = len(self._own), self._seen.calendar
        system, by_prop, prop_information = self._sums(shared)
        if reweigh:
            self._squares = self.effects.calendar**2 + self._variance
        prior = block_diag(calendar.prior(self._squares), self._prior)
        system[:own, :own] += prior
        system[:own, -1] -= prior @ (self._own - self._mean)
        by_prop[:, -1] -= self._prop / self._property_sd**2
        self._prop_through = by_prop / (prop_information + self._property_sd**-2)[:, None]
        system -= by_prop[:, :-1].T @ self._prop_through
        self._variance = 1 / np.diag(system)[: self._splits[0]]
        self._through = cho_solve(cho_factor(system[:own, :own], check_finite=False), system[:own, own:])
        rest = system[own:, own:] - system[own:, :own] @ self._through
        return rest[:, :-1], rest[:, -1]

    def follow(self, shared_step: np.ndarray, share: float) -> float:
        """Update this market's coefficients by `share` of the Newton step implied by the shared ones' step.

        It returns the largest change in the full, undamped step, to test for convergence.
        """
        step = self._through[:, -1] - self._through[:, :-1] @ shared_step
        prop_step = self._prop_through[:, -1] - self._prop_through[:, :-1] @ np.r_[step, shared_step]
        by_night = self._seen.calendar.basis @ step[: self._splits[0]]
        size = max(np.abs(part).max() for part in (by_night, step[self._splits[0] :], prop_step))
        damping = share * LARGEST_STEP / max(size, LARGEST_STEP)
        self._own, self._prop = self._own + damping * step, self._prop + damping * prop_step
        return size

    def _sums(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the Fisher information of this market's Poisson sales model in three blocks.

        They are market and shared coefficients × themselves, property effects × those, and the property effects'
        diagonal. The first two end in a column with the gradient of the log likelihood.
        """
        seen, calendar = self._seen, self._seen.calendar
        rates = rates_of(seen, self.effects, shared)
        expected, slopes = seen.days * np.exp(rates.log_rate), self._slopes
        if len(rates.moved):
            slopes[-len(rates.slopes) :, rates.moved] = rates.slopes
        sums, among_slopes = self._weighted_sums(expected, seen.sales - expected)
        # Only the slopes that are not all zero were multiplied out. This puts them in their places.
        placed = np.eye(calendar.lead_tilts.shape[1] + len(SHARED) + 2)[[*self._columns, -1]]
        of_nights, of_times, of_props = np.split(sums @ placed, self._group_ends)
        night_period, night_month, night_prop, prop_time = (
            group_sum(cell, expected, height * width).reshape(height, width) for cell, height, width in self._pairs
        )

        # Rows: the calendar, periods, months and properties. Columns: periods, months, the slopes and the score.
        night = calendar.transposed @ np.hstack([night_period, night_month, of_nights])
        time = self._by_time.T @ np.hstack([prop_time.sum(axis=0)[:, None] * self._by_time, of_times])
        by_slope = np.hstack([time[:, len(time) : -1].T, placed[:-1, :-1].T @ among_slopes @ placed])
        own = (calendar.transposed * night_period.sum(axis=1) @ calendar.basis).toarray()
        system = np.block([[own, night], [night[:, :-1].T, np.vstack([time, by_slope])]])
        by_prop = np.hstack([(calendar.transposed @ night_prop).T, prop_time @ self._by_time, of_props])
        return system, by_prop, prop_time.sum(axis=1)

    def _weighted_sums(self, expected: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sum expected sales × slopes, and residuals, for Fisher scoring: by night, time and property, and by slope."""
        width = len(self._slopes)
        sums, among_slopes = np.zeros((self._group_ends[1] + len(self._prop), width + 1)), np.zeros((width, width + 1))
        for rows, members in self._members:
            slopes = self._slopes[:, rows]
            weighted = np.empty((width + 1, slopes.shape[1]))
            np.multiply(slopes, expected[rows], out=weighted[:-1])
            weighted[-1] = residual[rows]
            sums += members @ weighted.T
            among_slopes += slopes @ weighted.T
        return sums, among_slopes
