"""Calibrates the baseline price: the market rate, θ and the anchor, each fitted given the others."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.calibration.anchor import anchors, paid_levels
from nightrate.models.calibration.day_signal import THETA, signals
from nightrate.models.calibration.events import Event
from nightrate.models.calibration.evidence import (
    first_nights,
    listed_nights,
    paid_stays,
    per_stay,
    sold_nights,
    unsold_nights,
)
from nightrate.models.calibration.market_rate import MarketRates, market_rates, with_going_rate
from nightrate.models.calibration.occupancy_forecast import fit_occupancy
from nightrate.models.calibration.theta import Sample, blend, blend_alpha, fitted_slopes, ridge_sample
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.curves import Curves
from nightrate.models.core.grouped import first_known, ratio
from nightrate.models.history.log import Log

LISTED_NIGHT_WEIGHT = 0.05  # an asking price that nobody has paid yet, in stays
# A stay at approved prices only repeats an earlier baseline. At full weight, that fit's errors would add up.
APPROVED_STAY_WEIGHT = 0.05
EXCEPTION_DAYS = 56  # of booking, within which the share of stays at approved prices is counted


_Priced = list[tuple[pd.DataFrame, np.ndarray | float]]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The baseline price as fitted to one log, with the evidence that it was fitted on."""

    log: Log
    forecast: Curves  # of occupancy
    theta: pd.DataFrame  # a row per property: property_id, the six θ, alpha, booked_nights and anchor
    rates: MarketRates
    sold: pd.DataFrame
    unsold: pd.DataFrame
    sample: Sample
    events: list[list[Event]]  # by market

    @property
    def curves(self) -> Curves:
        """Return the curves of occupancy and of market rates together."""
        return self.forecast | self.rates.curves

    def baseline(self, rows: pd.DataFrame) -> np.ndarray:
        """Return each row's price by the host's usual pricing: market rate × property's level × nightly factors."""
        anchor = self.theta["anchor"].to_numpy()[rows["property"].to_numpy()]
        return self.rates.when_priced(rows) * self.rates.going(rows) * anchor * signals(self.theta, rows).product

    def residuals(self) -> np.ndarray:
        """Return log(paid / baseline) for each paid stay."""
        sold = self.sold
        return np.log(per_stay(sold, sold["price"].to_numpy()) / per_stay(sold, self.baseline(sold)))


def calibrate(log: Log, config: PricingConfig) -> Calibration:
    """Fit the baseline price (market rate × property's level × nightly factors) to the booking history."""
    forecast, size = fit_occupancy(log), len(log.portfolio)
    sold, unsold = sold_nights(log, forecast, config), unsold_nights(log, forecast)
    stays = paid_stays(log)
    booked_nights = np.bincount(stays["property"], stays["check_out"] - stays["check_in"], size).astype(int)
    alpha = blend_alpha(booked_nights, config)
    neutral = _neutral_points(log, forecast)
    unpaid = np.setdiff1d(np.arange(size), sold["property"])
    priced: _Priced = [(sold, _stay_weights(log, sold)), (listed_nights(log, forecast, unpaid), LISTED_NIGHT_WEIGHT)]

    def fit_theta(rates: MarketRates, unsold: pd.DataFrame, config: PricingConfig) -> tuple[pd.DataFrame, Sample]:
        """Fit each property's day-signal weights θ given these market rates, and return the regression's rows too."""
        sample = ridge_sample(log, rates, [sold, unsold], neutral, config)
        return blend(neutral.join(fitted_slopes(sample, size, config)), alpha), sample

    # Rates fitted to paid prices would absorb the day signal and count it twice, so it is divided out:
    # first at its default, then as fitted.
    theta = blend(neutral.assign(**{n: r.default for n, r in THETA.items() if n not in neutral}), alpha)
    rates, events = market_rates(log, _neutral_stays(priced, theta), config)
    theta, sample = fit_theta(rates, unsold, config.model_copy(update={"ridge_form": "corrected"}))
    if config.ridge_form == "printed":
        # The paper's ridge takes every unsold night. Where its price is unknown, the baseline stands in.
        anchor = anchors(log, rates, _neutral_stays(priced, theta, rates))
        corrected = Calibration(log, forecast, theta.assign(anchor=anchor), rates, sold, unsold, sample, events)
        every = unsold_nights(log, forecast, unpriced_too=True)
        imputed = every.assign(price=first_known(every["price"].to_numpy(), corrected.baseline(every)))
        theta, sample = fit_theta(rates, imputed, config)
    rates, events = market_rates(log, _neutral_stays(priced, theta), config)
    stays = _neutral_stays(priced, theta, rates)
    anchor = anchors(log, rates, stays)
    # Against the paid level itself, so that the going rate cannot undo a host's own anchor.
    dated = stays[stays["dated"] & stays["is_paid"] & (stays["approved"] == 0)]
    level = paid_levels(log, stays, rates.priors)[dated["property"].to_numpy()]
    rates = with_going_rate(log, rates, dated, np.log(dated["premium"].to_numpy()) - level)
    theta = (
        log.portfolio.properties[["property_id"]]
        .join(theta)
        .assign(alpha=alpha, booked_nights=booked_nights, anchor=anchor)
    )
    return Calibration(log, forecast, theta, rates, sold, unsold, sample, events)


def _neutral_points(log: Log, forecast: Curves) -> pd.DataFrame:
    """Return the market occupancy `theta_target` and own occupancy `theta_fill` at which prices are not adjusted."""
    sold, on_sale = (units[:, : log.span.finished] for units in (log.books.sold, log.books.on_sale))
    fill = ratio((sold * (on_sale > 0)).sum(axis=1), on_sale.sum(axis=1), empty=THETA["theta_fill"].default)
    target = forecast["recent_occupancy"]
    _, low, high = THETA["theta_target"]
    return pd.DataFrame({"theta_target": np.clip(target, low, high), "theta_fill": fill})


def _stay_weights(log: Log, sold: pd.DataFrame) -> np.ndarray:
    """Return each paid stay's weight in the fit of the baseline, where an ordinary one at the host's price has 1.

    A group's rooms count as under two stays, by Kish's design effect. While most stays sell at approved prices,
    the others are exceptions, such as discounts, so they count only by their share of the cluster's in those weeks.
    """
    stays, approved = first_nights(sold), per_stay(sold, sold["approved"].to_numpy())
    booked, market = stays["booked"].to_numpy(), log.portfolio.market_of[stays["property"].to_numpy()]
    is_live = booked >= np.min(log.listed_rates.decision_days, initial=log.span.today)
    others = pd.Series(1 - approved).groupby([market, is_live, (log.span.today - booked) // EXCEPTION_DAYS])
    own = np.maximum(others.transform("mean").to_numpy(), APPROVED_STAY_WEIGHT)
    return (own + approved * (APPROVED_STAY_WEIGHT - own)) / stays["design_effect"].to_numpy()


def _neutral_stays(priced: _Priced, theta: pd.DataFrame, rates: MarketRates | None = None) -> pd.DataFrame:
    """Return a row per stay with its nightly `rate` after dividing out factors such as occupancy and lead time.

    `priced` has the paid nights and then the listed ones, each with their stays' weights. Given `rates`, `premium` is
    that rate over the market's.
    """
    parts = []
    for is_paid, (rows, weight) in zip((True, False), priced, strict=True):
        # An approved night counts at the level it was priced from. Its paid price would feed our own premium,
        # or the channel's discount, back in on every run.
        neutral = np.where(rows["approved"], rows["stored_base"], rows["price"] / signals(theta, rows).product)
        approved = per_stay(rows, rows["approved"].to_numpy())
        stays = first_nights(rows)[["property", "night", "nights", "booked", "dated"]].assign(
            rate=per_stay(rows, neutral), weight=weight, approved=approved, is_paid=is_paid
        )
        if rates is not None:
            stays["premium"] = stays["rate"] / per_stay(rows, rates.when_priced(rows) * rates.going(rows))
        parts.append(stays)
    return pd.concat(parts, ignore_index=True)
