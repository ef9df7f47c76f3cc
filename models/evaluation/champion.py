"""Carries a champion over to tonight, and compares it with the challenger."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.evaluation.bias import LARGEST_MISS
from nightrate.models.evaluation.holdout import FEWEST_STAYS, Holdout
from nightrate.models.evaluation.sale_chance import FEWEST_WEEKS, brier
from nightrate.models.evaluation.uncertainty import clustered_mean
from nightrate.models.pricing.model import BASIS, Model
from nightrate.models.pricing.pipeline import price

MARGIN = 0.02  # in mean absolute log error, which is about 2% of the price, and in the Brier score
CONFIDENCE = 0.99
MAX_CHAMPION_AGE_DAYS = 28  # an older champion gives way without a comparison on held-out bookings
LARGE_MOVE, MOVED_NIGHTS = 0.03, 0.1  # a property has moved if this share of its nights has moved so far

# What a version was fitted with. The other settings are the host's wishes, and always tonight's.
_FITTED_WITH = (
    *("ridge_form", "ridge_lambda", "full_trust_nights", "min_booked_nights"),
    *("holiday_lift", "confirm_events", "dismiss_events", "priors"),
)
_AGENT_SETTINGS = ("agent", "warm_up", "online_clusters")


class HoldoutComparison(NamedTuple):
    """Both models' scores on the same bookings. An excess is the challenger's score less the champion's."""

    stays: int
    challenger_error: float  # the mean absolute log of the price over the rate paid
    champion_error: float
    excess_low: float
    excess_high: float
    challenger_brier: float  # of the chance of a sale, or NaN for an agent that gives none
    champion_brier: float
    brier_excess_low: float

    @property
    def clearly_worse(self) -> bool:
        """Whether the challenger's price error or Brier score exceeds the champion's by the margin, beyond noise."""
        return self.excess_low > MARGIN or self.brier_excess_low > MARGIN


def carry_over(champion: Model, tonight: Model) -> Model:
    """Return the earlier model `champion` set up to price under the rules of the newly fitted one, `tonight`.

    Properties that are new, or whose set-up (such as currency or rooms) has changed, fall back on `tonight`.
    """
    assert tonight.curves
    old = champion.stored or champion.curves
    assert old
    shared = old.ids.intersection(tonight.curves.ids, sort=False)
    then, now = old.of(shared), tonight.curves.of(shared)
    ids = pd.Series(shared[np.all([then[name] == now[name] for name in BASIS if name in then.by_property], axis=0)])
    if ids.empty:
        return tonight
    kept, fitted_with = champion.of(ids), {name: getattr(champion.config, name) for name in _FITTED_WITH}
    same_agent = all(getattr(champion.config, name) == getattr(tonight.config, name) for name in _AGENT_SETTINGS)
    # Tonight's curves fill in only what the champion never fitted, such as demand for an agent without it.
    curves = tonight.curves.of(kept.theta["property_id"])
    return replace(
        kept,
        config=tonight.config.model_copy(update=fitted_with),
        curves=curves | kept.curves if kept.curves else curves,
        posterior=kept.posterior if same_agent else tonight.of(ids).posterior,
        fallback=tonight,
    )


def judge(held_out: Holdout, champions_fit: Model) -> HoldoutComparison | None:
    """Compare challenger and champion on recent bookings that neither fit has seen, or return None without enough.

    The champion itself has seen these bookings and would win by memory, so its holdout fit stands in.
    """
    model = carry_over(champions_fit, held_out.model)
    if model is held_out.model or len(held_out.stays) < FEWEST_STAYS or held_out.own.sales.empty:
        return None
    _, open_nights, sales = held_out.scored(model)
    new, old = (np.minimum(rows["asked"].abs(), LARGEST_MISS).to_numpy() for rows in (held_out.own.sales, sales))
    # A group's rooms are booked together and at one rate, so a day of bookings is one observation.
    _, low, high = clustered_mean(new - old, sales["booked"].to_numpy(), CONFIDENCE)
    ours, theirs = (brier(rows, "chance") for rows in (held_out.own.open_nights, open_nights))
    weeks = open_nights.groupby(["property_id", "week"]).ngroup()
    brier_low = clustered_mean((ours - theirs).to_numpy(), weeks.to_numpy(), CONFIDENCE, FEWEST_WEEKS).low
    errors = new.mean(), old.mean(), low, high
    return HoldoutComparison(len(held_out.stays), *errors, ours.mean(), theirs.mean(), brier_low)


def price_moves(old: Model, new: Model, nights: pd.DataFrame) -> pd.Series:
    """Return the mean absolute log change in price of each property that has moved, from the same live facts."""
    nights = nights.assign(approved_price=np.nan)  # which would hold both prices for a while
    before, after = (price(model.of(nights["property_id"]), nights) for model in (old, new))
    moves = np.log(after["price"] / before["price"]).abs()
    large = (moves > LARGE_MOVE).groupby(nights["property_id"]).mean()
    return moves.groupby(nights["property_id"]).mean()[large > MOVED_NIGHTS]
