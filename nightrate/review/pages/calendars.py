"""Show the calendars of the portfolio and of one property, and why one of their nights has its price."""

import json
from calendar import Calendar
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Response

from nightrate.infra.connections.state import night_states
from nightrate.infra.database.views.calendar import Listing, calendar_nights, find_listings, listing_of
from nightrate.infra.database.views.explanations import explain_night
from nightrate.infra.database.views.history import last_seen
from nightrate.models.core.as_of import FIRST_YEAR, LAST_YEAR
from nightrate.models.core.days import to_day
from nightrate.models.core.errors import UsageError
from nightrate.models.core.rule import Rule, tags_in
from nightrate.models.rules.above import without_other_property
from nightrate.models.rules.coverage import NO_RULE, Coverage, on_dates
from nightrate.review.rendering import paged
from nightrate.review.visit import Visit

router = APIRouter()

PROPERTIES_A_PAGE = 20
NIGHTS_A_PAGE = 14
BY_MORNING = ("Gap", "Occupancy", "Last minute", "Far out")  # the kinds of rule whose nights change from day to day

# By property and night, its state in the channel manager and the reason.
PushedNights = Mapping[tuple[str, date], tuple[str, str | None]]
_THINNEST = 1.0  # percent, so that a small step still shows


class DatedRules(NamedTuple):
    events: list[Rule]
    adjusting: list[Rule]  # those whose `percent` applies, and any season that sets something else


def rules_by_night(rules: Sequence[Rule], listings: Sequence[Listing], first: date, nights: int) -> list[DatedRules]:
    """Return the host's events and price rules that apply to each listing and night, ordered by listing first."""
    days = to_day(pd.Timestamp(first)) + np.arange(nights)
    dated = [rule for rule in rules if rule.kind not in BY_MORNING and not rule.away_until]
    frame = pd.DataFrame(listings)[["property_id", "cluster_id", "tags"]].take(np.arange(len(listings)).repeat(nights))
    coverage = Coverage(dated, frame.assign(night=np.tile(days, len(listings)), lead=0, gap_nights=0))
    found = [DatedRules([], []) for _ in range(len(frame))]
    for winner in coverage.adjustments():
        for row in np.flatnonzero(winner != NO_RULE):
            found[row].adjusting.append(dated[winner[row]])
    for rule in rules:
        if rule.is_event or (rule.is_season and rule.percent is None and rule in dated):
            scope = [rule.covers_property(one.property_id, one.cluster_id, one.tags) for one in listings]
            for row in np.flatnonzero(np.outer(scope, on_dates(rule, days))):
                (found[row].events if rule.is_event else found[row].adjusting).append(rule)
    return found


class CalendarNight:
    """One night's cell: its booking, its price in force and recommended price, its minimum stay and its rules."""

    def __init__(self, row: Any, listing: Listing, today: date, dated: DatedRules, pushed: PushedNights) -> None:
        self.listing, self.day = listing, row.stay_date.date()
        self.past = self.day < today
        self.booking, self.units_sold = row.booking, row.units_sold
        self.pushed = pushed.get((listing.property_id, self.day))
        self.events = [*dict.fromkeys(rule.name or "Event" for rule in dated.events)]

        self.amount = row.listed if row.in_force is None else row.in_force
        self.currency = row.in_force_currency or listing.currency
        self.price = self._text(self.amount, self.currency)
        self.standing = row.standing or (None if self.amount is None else "listed")  # or approved, or overridden
        self.min_stay = None if row.min_stay_in_force is None else int(row.min_stay_in_force)

        self.recommendation_id = None if row.recommendation_id is None else int(row.recommendation_id)
        self.status, self.pending = row.status, row.status == "pending"  # of the latest row
        self.stay_only = bool(row.stay_only)  # that row offers just a minimum stay, at the host's own price
        self.recommended = self._text(row.recommended, row.currency)
        offered = row.min_stay if self.pending or row.standing == "overridden" else row.models_min_stay
        self.recommended_min_stay = int(offered or 1)
        comparable = None not in (self.amount, row.recommended) and self.currency == row.currency
        self.rises = row.recommended > self.amount if comparable and row.recommended != self.amount else None
        self.market = "" if row.beyond_feed else self._text(row.market_rate and round(row.market_rate), row.currency)
        self.rules = [*self._rule_labels(row.adjustments, dated), *filter(None, [row.bound_by])]

    @property
    def can_take(self) -> bool:
        """Test whether this coming night has no override, and a recommended price neither pending nor in force."""
        if self.past or self.pending or not self.recommended or self.standing == "overridden":
            return False
        return (self.standing, self.price, self.min_stay) != ("approved", self.recommended, self.recommended_min_stay)

    @property
    def unpriced(self) -> bool:
        """Test whether a decision has left this coming night without a price."""
        keeps_its_own = self.listing.remote_id and (self.status, self.standing) == ("rejected", "listed")
        return self.can_take and self.standing != "approved" and not keeps_its_own

    def _text(self, value: float | None, currency: str | None) -> str:
        """Format a price, or None as "", naming its currency only if it is not the listing's."""
        if value is None:
            return ""
        digits = f"{value:,.3f}".removesuffix("0").removesuffix(".00")
        return digits if currency == self.listing.currency else f"{digits} {currency}"

    def _rule_labels(self, stored: str | None, dated: DatedRules) -> list[str]:
        """Return the labels of the rules that adjust the night's price, such as a season with its percentage.

        A coming night uses today's rules, since a changed rule need not move its price enough for a new offer. The
        labels that depend on the morning and the bookings come from `stored`, the night's last offer.
        """
        labels = json.loads(stored or "[]")
        if not self.past:
            by_morning = [(label, percent) for label, percent in labels if label.startswith(BY_MORNING)]
            labels = [*((rule.label, rule.percent) for rule in dated.adjusting), *by_morning]
        return [label if percent is None else f"{label} {percent:+g}%" for label, percent in labels]


@router.get("/calendar")
def portfolio(visit: Visit, q: str = "", tag: str = "", start: str = "", page: int = 1) -> Response:
    """Show the calendar of a page of properties, for two weeks from `start`."""
    seen, choice = last_seen(visit.engine), chosen_listings(visit, q, tag)
    found = choice.listings
    today = min(visit.mornings({listing.timezone for listing in found} or {None}).values())
    first = read_day(start) if start else today
    on_page, paging = paged(len(found), page, PROPERTIES_A_PAGE)
    listings, step = found[on_page], timedelta(days=NIGHTS_A_PAGE)
    nights = nights_of(visit, listings, first, first + step - timedelta(days=1)) if listings else []
    return visit.render(
        "calendar.html",
        rows=[nights[at : at + NIGHTS_A_PAGE] for at in range(0, len(nights), NIGHTS_A_PAGE)],
        seen=seen,
        search=q,
        choice=choice,
        found=len(found),
        **paging,
        first=first,
        earlier=first - step,
        later=first + step,
        as_of=today,
    )


@router.get("/property")
def month_of_property(visit: Visit, property_id: str = Query("", alias="id"), month: str = "") -> Response:
    """Show one property's calendar for a month."""
    seen, listing = last_seen(visit.engine), known_listing(visit, property_id)
    today = visit.mornings({listing.timezone})[listing.timezone]
    try:
        first = read_day(f"{month.strip()}-01") if month else today.replace(day=1)
    except UsageError:
        raise UsageError(f"{month!r} is not a month from {FIRST_YEAR} to {LAST_YEAR}. Write it as YYYY-MM.") from None
    following = (first + timedelta(days=31)).replace(day=1)
    nights = nights_of(visit, [listing], first, following - timedelta(days=1))
    weeks = Calendar().monthdayscalendar(first.year, first.month)
    return visit.render(
        "property.html",
        seen=seen,
        listing=listing,
        weeks=[[nights[number - 1] if number else None for number in week] for week in weeks],
        waiting=sum(night.pending for night in nights),
        first=first,
        earlier=first - timedelta(days=1),
        later=following,
        as_of=today,
    )


def known_listing(visit: Visit, property_id: str) -> Listing:
    """Return the property with this id, or raise `UsageError`."""
    listing = listing_of(visit.engine, property_id)
    if listing is None:
        raise UsageError(f"There is no property {property_id!r} in the portfolio. Search for it in the calendar.")
    return listing


def read_day(text: str) -> date:
    """Read a date written as YYYY-MM-DD, or raise `UsageError`."""
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise UsageError(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise UsageError(f"{day} should lie between {FIRST_YEAR} and {LAST_YEAR}.")
    return day


def nights_of(visit: Visit, listings: Sequence[Listing], first: date, last: date) -> list[CalendarNight]:
    """Build a calendar cell for each listing and night, in that order."""
    nights = calendar_nights(visit.engine, listings, first, last, visit.today)
    mornings = visit.mornings({listing.timezone for listing in listings})
    if visit.session.user.limited:
        nights["bound_by"] = nights["bound_by"].map(without_other_property, na_action="ignore")
    records = nights.astype(object).where(nights.notna(), None).itertuples()
    length = (last - first).days + 1
    dated = rules_by_night(visit.settings.rules, listings, first, length)
    pushed = night_states(visit.engine, visit.settings, [listing.property_id for listing in listings])
    owners = (listing for listing in listings for _ in range(length))
    cells = zip(records, owners, dated, strict=True)
    return [CalendarNight(row, listing, mornings[listing.timezone], rules, pushed) for row, listing, rules in cells]


class Choice(NamedTuple):
    listings: list[Listing]
    tag: str
    tags: list[str]  # those to choose from


def chosen_listings(visit: Visit, search: str = "", tag: str = "") -> Choice:
    """Return the properties that the user may see and that match the search and the tag."""
    seen = [listing for listing in find_listings(visit.engine) if visit.session.user.sees(listing.property_id)]
    tag = ", ".join(tags_in(tag))
    tags = sorted({*(name for listing in seen for name in tags_in(listing.tags)), *filter(None, [tag])})
    return Choice([listing for listing in seen if listing.matches(search, tag)], tag, tags)


class Bar(NamedTuple):
    """A bar's place and size, in percent of the drawing's width."""

    left: float
    width: float


@router.get("/why")
def why(visit: Visit, property_id: str = Query("", alias="property"), date: str = "") -> Response:
    """Show how one night's price was made, with the form to decide it."""
    listing, day = known_listing(visit, property_id), read_day(date)
    # Read first: if a batch arrives in between, a decision is refused as stale, not applied to an unseen price.
    seen, night = last_seen(visit.engine), nights_of(visit, [listing], day, day)[0]
    try:
        found = explain_night(visit.engine, property_id, day, alone=visit.session.user.limited)
        explanation, note, beyond_feed = found.with_price_in_force, found.note, found.beyond_feed
    except UsageError as error:  # stepping onto an unpriced night should leave the way back open
        explanation, note, beyond_feed = None, str(error), False
    return visit.render(
        "why.html",
        listing=listing,
        night=night,
        why=explanation,
        note=note,
        beyond_feed=beyond_feed,
        seen=seen,
        bars=waterfall([step.total for step in explanation.steps]) if explanation else [],
        earlier=day - timedelta(days=1),
        later=day + timedelta(days=1),
    )


def waterfall(totals: Sequence[float]) -> list[Bar]:
    """Lay out a waterfall chart of a price's running totals, with a bar for each step and one for the result.

    The axis skips zero, or the steps would be specks.
    """
    if not totals:
        return []
    high = max(totals)
    low = max(min(totals) - (high - min(totals)) / 2, 0) if high > min(totals) else 0
    marks = [0.0, *((total - low) / ((high - low) or 1) * 100 for total in totals), 0.0]
    spans = [(min(pair), max(abs(pair[1] - pair[0]), _THINNEST)) for pair in pairwise(marks)]
    return [Bar(round(min(left, 100 - width), 2), round(width, 2)) for left, width in spans]
