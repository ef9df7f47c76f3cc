"""Fits one market's rates by robust Bayesian regression on the calendar, the lead time and each seller's level."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from scipy.linalg import block_diag, cho_factor, cho_solve

from nightrate.models.calibration.basis import Term, calendar_terms, weekend_drift
from nightrate.models.calibration.events import Event, Verdicts, event_term, find_events
from nightrate.models.core.days import nights_of
from nightrate.models.core.grouped import group_sum
from nightrate.models.core.priors import RatePriors
from nightrate.models.history.portfolio import Span

LEAD_KNOTS = np.array([0, 3, 9, 22, 60])  # days. The curve is the rate at the last of them.
CONTRACT_LEAD = 90  # many earlier bookings are at contract rates, which are no guide for the public price
LEAST_NOISE, NOISE_STAYS = 0.05, 30
GROSS_RESIDUAL = 0.7  # in log price. Beyond it a stay soon loses all weight, or alone it would bend its fortnight.
STIFF_START = 1.5  # times the prior's noise
ROUNDS = 3  # a fixed number, so that the curve moves smoothly from one morning to the next


class RateFit(NamedTuple):
    """One market's fitted rates, all in log price."""

    curve: np.ndarray  # by night, around zero
    levels: np.ndarray  # by seller
    lead: np.ndarray  # the coefficients of `lead_terms`
    premium: np.ndarray  # by night: the curve's part that is due to a holiday or an event
    premium_names: np.ndarray
    events: list[Event]
    residual: np.ndarray  # by stay


def nearness(lead: np.ndarray) -> np.ndarray:
    """Expand lead times in days into piecewise-linear features on a new last axis: 0 far ahead, 1 on the day.

    Each feature rises across one interval between LEAD_KNOTS.
    """
    return np.clip((LEAD_KNOTS[1:] - lead[..., None]) / np.diff(LEAD_KNOTS), 0, 1)


def lead_terms(lead: np.ndarray, age: np.ndarray, priors: RatePriors) -> np.ndarray:
    """Return rows × features for regressing rates on lead time: linear ramps, then the same fading with `age`.

    `age` is the days since each booking, so the second set captures recent changes in last-minute pricing.
    """
    return np.hstack([near := nearness(lead), near * np.exp(-np.maximum(age, 0) / priors.lead_memory_days)[:, None]])


def fit_rates(
    stays: pd.DataFrame, country: str, span: Span, priors: RatePriors, verdicts: Verdicts | None = None
) -> RateFit:
    """Fit log nightly rate = the seller's level + the calendar's mean over the stay + the lead time's effect.

    `stays` have `seller` (numbered from 0 without holes), `night` (the first), `nights`, `booked`, its `age` in days,
    `log_rate` and `weight`. A stay has one amount, so its row is the mean of its nights', and weekends stay sharp.
    A first fit with a smooth season shows the peaks, and each event among them has an effect in the second.
    """
    regression = _Regression(stays, span, priors)
    smooth = priors.calendar.model_copy(update={"fine_season": priors.calendar.fine_season / 10})
    terms = calendar_terms(country, span.first, span.end, smooth)
    # Without this term, a weekend premium that the host brought in lately would be taken for many one-off events.
    weekend = weekend_drift(country, span.nights, priors.weekend_drift, priors.calendar.drift_days)
    regression.fit([*(terms[name] for name in ("weekday", "season", "drift")), weekend])
    # A group's rooms are one booking, and no proof of an event.
    by_booking = stays.assign(premium=regression.residual).groupby(["seller", "night", "nights", "booked"])
    peaks = by_booking["premium"].median().reset_index()
    events = find_events(country, span, peaks, regression.noise, priors.smallest_peak, verdicts or Verdicts())

    terms = calendar_terms(country, span.first, span.end, priors.calendar)
    terms = terms | {"weekend_drift": weekend, "event": event_term(events, span.first, span.end, priors.calendar.event)}
    *by_term, lead = regression.fit(list(terms.values()))
    effects = dict(zip(terms, by_term, strict=True))
    named = np.hstack([terms[name].basis.toarray() * effects[name] for name in ("holiday", "event")])
    names = np.array([*terms["holiday"].names, *terms["event"].names], dtype=object)[np.abs(named).argmax(axis=1)]
    curve = np.sum([term.basis @ effects[name] for name, term in terms.items()], axis=0)
    premium = named.sum(axis=1)
    events = [one._replace(premium=premium[one.first - span.first :][: one.nights].mean()) for one in events]
    return RateFit(curve, regression.levels, lead[:-1], premium, names, events, regression.residual)


class _Regression:
    """Minimises Σ w · huber(residual / σ) + βᵀ P β / 2 by reweighted least squares (Huber, 1964)."""

    def __init__(self, stays: pd.DataFrame, span: Span, priors: RatePriors) -> None:
        """Build the design matrix of stays × nights and lead-time terms, for regressing log nightly rates."""
        self._priors, self._seller = priors, stays["seller"].to_numpy()
        self._log_rate, self._weight = stays["log_rate"].to_numpy(), stays["weight"].to_numpy()
        check_in, nights, booked = (stays[name].to_numpy() for name in ("night", "nights", "booked"))
        stay, night = nights_of(check_in, check_in + nights)
        shares = sparse.csr_array((1 / nights[stay], (stay, night - span.first)), (len(stays), len(span)))
        terms = lead_terms(check_in - booked, stays["age"].to_numpy(), priors)
        lead = np.column_stack([terms, check_in - booked >= CONTRACT_LEAD])
        # The design is rows @ basis. Summing over the stays first keeps the products small.
        self._rows = sparse.hstack([shares, sparse.csr_array(lead)], format="csr")
        self._lead = Term(sparse.eye_array(lead.shape[1]), priors.lead_step**2 * np.eye(lead.shape[1]))

    def fit(self, terms: list[Term]) -> list[np.ndarray]:
        """Regress log rates on the calendar `terms` and lead time, and return the effects of each in that order.

        It also sets `levels`, `residual` and `noise`.
        """
        seller, rows, every = self._seller, self._rows, [*terms, self._lead]
        basis = sparse.block_diag([sparse.hstack([term.basis for term in terms]), self._lead.basis], format="csr")
        prior = block_diag(*(np.linalg.inv(term.covariance) for term in every))
        mean_effects = np.concatenate([np.broadcast_to(term.mean, len(term.covariance)) for term in every])
        transposed, by_column = sparse.csr_array(basis.T), sparse.csr_array(rows.T)
        members = sparse.csr_array((np.ones(len(seller)), (np.arange(len(seller)), seller)))
        precision = self._weight / (STIFF_START * self._priors.noise) ** 2  # a stiff first curve, so that outliers show
        for _ in range(ROUNDS):
            weighted = by_column.copy()
            weighted.data *= precision[weighted.indices]
            # The levels are eliminated first, so that the system's size does not grow with the cluster.
            total = group_sum(seller, precision, 0)
            mean = group_sum(seller, precision * self._log_rate, 0) / total
            cross = transposed @ (weighted @ members).toarray()
            system = (transposed @ (weighted @ rows) @ basis).toarray() - (cross / total) @ cross.T + prior
            score = transposed @ (weighted @ (self._log_rate - mean[seller])) + prior @ mean_effects
            effects = cho_solve(cho_factor(system), score)
            self.levels = mean - effects @ cross / total
            self.residual = self._log_rate - self.levels[seller] - rows @ (basis @ effects)
            # A handful of stays is fitted almost exactly, which says little about the noise.
            own, share = 1.48 * np.median(np.abs(self.residual)), len(seller) / (len(seller) + NOISE_STAYS)
            self.noise = max(share * own + (1 - share) * self._priors.noise, LEAST_NOISE)
            precision = self._weight / self.noise**2 / np.maximum(np.abs(self.residual) / self.noise, 1)
            precision /= np.maximum(np.abs(self.residual) / GROSS_RESIDUAL, 1) ** 4
        return np.split(effects, np.cumsum([len(term.covariance) for term in terms]))
