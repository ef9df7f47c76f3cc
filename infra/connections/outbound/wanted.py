"""Work out what a property's calendar should show, what others changed there, and the reasons to send nothing.

A few changed prices, within the bounds, are the host's edits, and become their own prices. More are a conflict.
Nothing here reads or writes.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from nightrate.infra.connections.outbound.ledger import MappedProperty
from nightrate.infra.connections.outbound.nights import PushRecord, Wanted, is_someone_elses
from nightrate.infra.connections.record.prices import History, last_seen
from nightrate.infra.connections.vendors.records import Calendar, RemoteListing
from nightrate.infra.database.approval.in_force import OWN_STAY
from nightrate.infra.settings.services import Connection
from nightrate.models.core.days import to_day, to_days
from nightrate.models.core.rule import Rule
from nightrate.models.rules.coverage import gap_lengths
from nightrate.models.rules.rounding import decimals_of, marked_up, without_markup
from nightrate.models.rules.stays import least_stated_min_stay

# A guess: a host edits a weekend or a week by hand, and a pricing tool moves most of the calendar.
MOST_EDITS, ALWAYS_FEW = 7, 3


def mapped_twice(held: Mapping[str, Sequence[MappedProperty]], connections: Mapping[str, Connection]) -> set[str]:
    """Return the ids of the properties that are linked to the same channel manager listing as another property."""
    listing_of = {
        prop.property_id: (connections[name].system, connections[name].url, prop.remote_id)
        for name, props in held.items()
        for prop in props
    }
    claims = Counter(listing_of.values())
    return {property_id for property_id, listing in listing_of.items() if claims[listing] > 1}


def listing_refusal(prop: MappedProperty, listing: RemoteListing | None, calendar: Calendar, vendor: str) -> str | None:
    """Say why nothing may be written to a property's listing, or return None."""
    if listing is None:
        return f"{vendor} has no listing {prop.remote_id}. Correct remote_id in properties, and run again"
    own = prop.currency_code
    theirs = {listing.currency, *(day.currency for day in calendar.values())} - {None}
    if theirs != {own}:
        other = " and ".join(sorted(map(str, theirs - {own}))) or "not stated"
        return f"its currency is {own or 'empty'}, and in {vendor} it is {other}. Make them agree, and run again"
    unit_unknown = [day.read_only for day in calendar.values()]
    return listing.read_only or (unit_unknown[0] if unit_unknown and all(unit_unknown) else None)


def wanted_nights(
    prop: MappedProperty,
    decisions: pd.DataFrame,
    calendar: Calendar,
    history: History,
    markup: float,
    rules: Sequence[Rule],
) -> dict[date, Wanted]:
    """Return, by night, the decided price with its mark-up and the minimum stay that the calendar should show."""
    nights, price = list(decisions["stay_date"].dt.date), decisions["price"]
    there = pd.Series([calendar[night].price if night in calendar else None for night in nights], dtype=float)
    # A price that was taken over need not come back to the same cent when it is marked up again.
    is_there = without_markup(there, markup).round(_price_decimals_at_least_two(prop)) == price
    # The calendar's price as last seen before the decision, or else as first seen after it.
    decided_at = (pd.to_datetime(decisions["decided_at"], utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    entries = [history.get(night, []) for night in nights]
    seen = (last_seen(own, before=at) or last_seen(own[::-1]) for own, at in zip(entries, decided_at, strict=True))
    columns = (
        marked_up(price, decisions["currency"].fillna(prop.currency or ""), markup).mask(is_there, there),
        _stated_min_stays(prop, decisions, calendar, rules).astype("Int64"),
        pd.Series([entry.price if entry else None for entry in seen], decisions.index, dtype=float),
        _refusals(prop, decisions),
        decisions["action"] == "overridden",
    )
    values = (column.astype(object).where(column.notna(), None) for column in columns)
    return dict(zip(nights, map(Wanted, decisions["decision_id"].astype(int), *values), strict=True))


def _price_decimals_at_least_two(prop: MappedProperty) -> int:
    return max(decimals_of(prop.currency or ""), 2)


def _refusals(prop: MappedProperty, decisions: pd.DataFrame) -> pd.Series:
    """Return why each decided price may not be sent, because of its bounds or its currency, or else NaN."""
    low, high, own = prop.min_price, prop.max_price, prop.currency_code
    if low is None or high is None:
        outside, bounds = True, "the property has no bounds. Give it min_price and max_price, and run again"
    else:
        outside = ~decisions["price"].between(low, high)
        bounds = (
            f"the price is outside the bounds, {low:.12g} to {high:.12g} {own}. "
            "Decide another, or widen them and run again"
        )
    refusals = pd.Series(bounds, index=decisions.index, dtype="str").where(decisions["price"].notna() & outside)
    foreign = decisions["price"].notna() & (decisions["currency"].str.upper() != own)
    return refusals.mask(foreign, f"the price was decided in another currency than {own}. Run, and decide it again")


def _stated_min_stays(
    prop: MappedProperty, decisions: pd.DataFrame, calendar: Calendar, rules: Sequence[Rule]
) -> pd.Series:
    """Return the minimum stays that someone asked for. A default of 1 must not replace the channel manager's own."""
    decided = decisions["min_stay"].where(decisions["price"].notna())
    meant = (decided > 1) | (decisions["cause"] == OWN_STAY)
    if not any(rule.min_stay for rule in rules) and prop.minimum_nights is None:
        return decided.where(meant)
    night = to_days(decisions["stay_date"])
    offset = (night - to_day(pd.Timestamp(prop.today))).clip(max=len(calendar))  # a night beyond it is not sent
    days = (calendar.get(day) for day in pd.date_range(prop.today, periods=offset.max(initial=0) + 2).date)
    gap = gap_lengths(np.array([[day is None or not day.closed for day in days]]))[0, offset]
    lead = night - to_days(decisions["as_of"].fillna(pd.Timestamp(prop.today)))
    nights = pd.DataFrame({"night": night, "lead": lead, "gap_nights": gap})
    nights = nights.assign(property_id=prop.property_id, cluster_id=prop.cluster_id, tags=prop.tags)
    stated = least_stated_min_stay(rules, nights)
    stated = np.where(np.isnan(stated), prop.minimum_nights or np.nan, stated)
    return decided.where(meant | (stated == 1) | ((gap == 1) & ~np.isnan(stated)))


def find_changed(
    prop: MappedProperty,
    calendar: Calendar,
    wanted: Mapping[date, Wanted],
    records: Mapping[date, PushRecord],
    markup: float,
) -> tuple[dict[date, float], dict[date, float]]:
    """Return the prices that someone else set on decided nights, without the mark-up: the edited and the overruled.

    An edit is overruled where the host has since set their own price here.
    """
    edited: dict[date, float] = {}
    overruled: dict[date, float] = {}
    for night, target in wanted.items():
        day, record = calendar.get(night), records.get(night, PushRecord())
        if day and day.price and is_someone_elses(day, target, record):
            # An edit that the calendar did not show yet after the override was made is the later of the two.
            is_newer = target.is_override and not target.refusal and record.compared_with != target.decision_id
            own = float(without_markup(pd.Series([day.price]), markup).iloc[0])
            (overruled if is_newer else edited)[night] = round(own, _price_decimals_at_least_two(prop))
    return edited, overruled


def why_conflict(prop: MappedProperty, edited: Mapping[date, float], compared: int, unverified: bool) -> str | None:
    """Say why prices edited in the channel manager need a person's choice, or None if they can become overrides."""
    if not edited:
        return None
    if unverified:
        return "This home was restored or copied, so they may be later prices of its own"
    if len(edited) > min(MOST_EDITS, max(ALWAYS_FEW, compared / 2)):
        return "So many changes usually come from another pricing tool"
    low, high = prop.min_price or 0, prop.max_price or float("inf")
    if outside := [price for price in edited.values() if not low <= price <= high]:
        return f"{outside[0]:.12g} is outside the bounds, {low:.12g} to {high:.12g}"
    return None


def describe_change(prop: MappedProperty, prices: Mapping[date, float], vendor: str, markup: float) -> str:
    """Say in a sentence which nights were changed at the vendor, and to what."""
    return (
        f"{prop.property_id}: the price of {describe_nights(prices)} was changed in {vendor}, "
        f"{'the first ' if len(prices) > 1 else ''}to {prices[min(prices)]:.12g} {prop.currency}"
        f"{' before the mark-up' if markup else ''}."
    )


def describe_nights(nights: Collection[date]) -> str:
    """Name one night, or count several and give their range."""
    return f"{len(nights):,} nights from {min(nights)} to {max(nights)}" if len(nights) > 1 else str(min(nights))
