"""Sums what each property-week of the live trial earned, by its assigned group and not by any price or decision."""

import numpy as np
import pandas as pd

from nightrate.models.core.as_of import known_on
from nightrate.models.core.days import WEEK, nights_of, to_day, to_days
from nightrate.models.core.grouped import group_sum
from nightrate.models.core.tables import Tables
from nightrate.models.history.books import rated_stays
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

    stays = rated_stays(tables["reservations"], portfolio, today)
    check_in, check_out = (stays[day].to_numpy() for day in ("check_in", "check_out"))
    stay, stayed = nights_of(check_in.clip(min=night.min(initial=end)), check_out.clip(max=end))
    cell = pd.Index(prop[week] * today + night).get_indexer(stays["property"].to_numpy()[stay] * today + stayed)
    held, cell = stays.take(stay[cell >= 0]), cell[cell >= 0]
    blocked, cancelled, rate = (held[name].to_numpy() for name in ("blocked", "cancelled", "rate"))
    entered = to_days(weeks["entered_on"])[week[cell]]
    early = (held["dated"] & (held["booked"] < entered)).to_numpy() & ~blocked
    before = early & (~cancelled | (held["cancelled_on"].to_numpy() >= entered))
    sold = ~blocked & ~cancelled
    rooms = portfolio.rooms[prop[week]]
    unblocked = rooms - group_sum(cell, blocked & ~cancelled, len(night))
    on_sale = np.clip(group_sum(cell, sold, len(night)), unblocked, rooms)

    def by_week(values: np.ndarray) -> np.ndarray:
        """Sum a value of each booked night by property-week."""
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
    """Return a row per property and week of the live trial, with its last group assigned by that week's Monday."""
    assignments = assignments[assignments["assigned_on"] <= assignments["week"]]
    entered = assignments.groupby(PROPERTY_WEEK)["assigned_on"].transform("min")
    weeks = assignments.assign(entered_on=entered).drop_duplicates(PROPERTY_WEEK, keep="last")
    return weeks.dropna(subset="trial_group").sort_values(PROPERTY_WEEK)
