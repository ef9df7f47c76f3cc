"""What each property-week of the live trial earned. No price, offer or decision enters: only the assigned group."""

import numpy as np
import pandas as pd

from nightrate.models.core.as_of import known_on
from nightrate.models.core.days import WEEK, nights_of, to_day, to_days
from nightrate.models.core.grouped import first_known, group_mean, group_sum
from nightrate.models.core.tables import Tables
from nightrate.models.history.books import stays_from
from nightrate.models.history.linked import with_closures
from nightrate.models.history.portfolio import Portfolio
from nightrate.models.pricing.live_trial import PROPERTY_WEEK


def week_outcomes(
    tables: Tables,
    assignments: pd.DataFrame,
    as_of: pd.Timestamp,
    first: pd.Timestamp | None = None,
    last: pd.Timestamp | None = None,
) -> pd.DataFrame:
    """Return a row per property-week, summing its finished nights from `first` to `last` that were on sale.

    `nights` counts the units that were not blocked. `revenue_before` and `sold_before` were on the books on the
    morning that the week first had a group, so no assignment can have moved them.
    """
    tables, today = with_closures(known_on(tables, as_of)), to_day(as_of)
    portfolio = Portfolio.from_table(tables["properties"].dropna(subset=["cluster_id", "currency", "rooms"]))
    weeks = _groups_on_monday(assignments)
    weeks = weeks[portfolio.locate(weeks["property_id"]) >= 0]
    prop, monday = portfolio.locate(weeks["property_id"]), to_days(weeks["week"])
    start, end = 0 if first is None else to_day(first), today if last is None else min(today, to_day(last) + 1)
    week, night = nights_of(np.maximum(monday, start), np.minimum(monday + WEEK, end))

    held = held_nights(tables["reservations"], portfolio, today, night.min(initial=end), end)
    cell = pd.Index(prop[week] * today + night).get_indexer(held["property"] * today + held["night"])
    held, cell = held[cell >= 0], cell[cell >= 0]
    blocked, cancelled, rate = (held[name].to_numpy() for name in ("blocked", "cancelled", "rate"))
    entered = to_days(weeks["entered_on"])[week[cell]]
    early = (held["dated"] & (held["booked"] < entered)).to_numpy() & ~blocked
    before = early & (~cancelled | (held["cancelled_on"].to_numpy() >= entered))
    sold = ~blocked & ~cancelled
    rooms = portfolio.rooms[prop[week]]
    on_sale = np.clip(
        group_sum(cell, sold, len(night)), rooms - group_sum(cell, blocked & ~cancelled, len(night)), rooms
    )

    def by_week(values: np.ndarray) -> np.ndarray:
        return group_sum(week[cell], values, len(weeks))

    outcomes = weeks[[*PROPERTY_WEEK, "trial_group"]].assign(
        currency=portfolio.properties["currency"].array.take(prop),
        nights=group_sum(week, on_sale, len(weeks)),
        sold=by_week(sold),
        revenue=by_week(rate * sold),
        sold_before=by_week(before),
        revenue_before=by_week(rate * before),
        revenue_booked_before=by_week(rate * (sold & early)),
    )
    return outcomes[outcomes["nights"] > 0].reset_index(drop=True)


def _groups_on_monday(assignments: pd.DataFrame) -> pd.DataFrame:
    """Return the group that each property-week had as it began."""
    assignments = assignments[assignments["assigned_on"] <= assignments["week"]]
    entered = assignments.groupby(PROPERTY_WEEK)["assigned_on"].transform("min")
    weeks = assignments.assign(entered_on=entered).drop_duplicates(PROPERTY_WEEK, keep="last")
    return weeks.dropna(subset="trial_group").sort_values(PROPERTY_WEEK)


def held_nights(reservations: pd.DataFrame, portfolio: Portfolio, today: int, start: int, end: int) -> pd.DataFrame:
    """Return a row per reservation and night, from night `start` until before `end`."""
    stays = rated_stays(reservations, portfolio, today)
    stay, night = nights_of(stays["check_in"].to_numpy().clip(min=start), stays["check_out"].to_numpy().clip(max=end))
    return stays.take(stay).assign(night=night)


def rated_stays(reservations: pd.DataFrame, portfolio: Portfolio, today: int) -> pd.DataFrame:
    """Return the stays with a nightly `rate`, which is the property's mean if no amount is in its currency."""
    own = reservations["property_id"].map(portfolio.properties.set_index("property_id")["currency"]).astype("str")
    stated = reservations["currency"].str.strip().str.upper()
    foreign = stated.str.fullmatch("[A-Z]{3}") & (stated != own)
    stays = stays_from(reservations.assign(amount=reservations["amount"].mask(foreign)), portfolio, today)
    prop, check_in, check_out = (stays[name].to_numpy() for name in ("property", "check_in", "check_out"))
    rate = stays["amount"].to_numpy() / np.maximum(check_out - check_in, 1)
    usual = group_mean(prop, np.where(stays["blocked"] | stays["cancelled"], np.nan, rate), len(portfolio))
    return stays.assign(rate=first_known(rate, usual[prop], 0.0))
