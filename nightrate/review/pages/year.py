"""Show Year: each property's prices as one chart, with a button to approve them."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Response

from nightrate.infra.database.views.calendar import Listing, calendar_nights, paid_last_year
from nightrate.infra.database.views.pending import Waiting, waiting
from nightrate.models.approval.worklist import as_ranges
from nightrate.models.core.days import to_day
from nightrate.models.core.rule import Rule
from nightrate.models.history.public_holidays import named_days
from nightrate.models.rules.coverage import on_dates
from nightrate.review.charts import Mark, band, night_chart, runs_of
from nightrate.review.guard import LARGEST_REQUEST
from nightrate.review.pages.calendars import chosen_listings, known_listing
from nightrate.review.rendering import paged
from nightrate.review.visit import Visit

router = APIRouter()

PROPERTIES_A_PAGE = 4
YEAR_NIGHTS = 365
_SERIES = ("market", "paid", "in_force", "recommended")  # from the back of the chart to its front


class Year:
    """One property's coming nights, with their chart."""

    def __init__(
        self, listing: Listing, first: date, rows: pd.DataFrame, paid: np.ndarray, rules: Sequence[Rule]
    ) -> None:
        """Build the chart from the property's rows of `calendar_nights` and the rates `paid` a year earlier."""

        def amounts(column: str, currency: str) -> np.ndarray:
            """Return a column's amounts in the property's present currency, since one axis cannot hold two."""
            is_own = rows[currency] == (listing.currency or "").upper()
            return np.where(is_own, rows[column].to_numpy(dtype=float), np.nan)

        series = {
            "market": np.where(rows["beyond_feed"] == 1, np.nan, amounts("market_rate", "currency")),
            "paid": paid,
            "in_force": amounts("in_force", "in_force_currency"),
            "recommended": amounts("recommended", "currency"),
        }
        pending, blocked = (rows["status"] == "pending").to_numpy(), (rows["booking"] == "blocked").to_numpy()
        sold = rows["units_sold"].to_numpy() / max(listing.rooms or 1, 1)  # the share of its units
        self.listing, self.first = listing, first
        self.nights = rows[["stay_date"]].assign(**series, pending=pending, sold=sold, blocked=blocked)
        self.summary = _summary(self.nights)
        self.waiting = int(pending.sum())
        self.pending_ids = as_ranges(rows["recommendation_id"].to_numpy()[pending]) if self.waiting else ""
        self.holidays = _holidays(listing.country, first, len(rows))
        days, events = to_day(pd.Timestamp(first)) + np.arange(len(rows)), []
        for rule in rules:
            if rule.is_event and rule.covers_property(listing.property_id, listing.cluster_id, listing.tags):
                runs = runs_of(on_dates(rule, days))  # an event on some weekdays only has several
                events += [Mark(rule.name or "Event", start, length) for start, length, covered in runs if covered]
        self.events = sorted(events, key=lambda mark: mark.first)
        self.chart = night_chart(first, series, scattered="paid")
        self.bands = {"sold": band(sold > 0, sold), "blocked": band(blocked)}  # SVG paths that shade those nights

    def day(self, position: int) -> date:
        """Return the date of the night at this position in the chart."""
        return self.first + timedelta(position)

    def months(self) -> list[dict[str, Any]]:
        """Return a summary of each calendar month's nights."""
        by_month = self.nights.groupby(self.nights["stay_date"].dt.to_period("M"))
        return [{"month": month, **_summary(nights)} for month, nights in by_month]

    def readings(self) -> dict[str, Any]:
        """Return the values that the page's script shows for the night under the pointer."""
        notes: list[list[str]] = [[] for _ in range(len(self.nights))]
        for mark in (*self.holidays, *self.events):
            for night in notes[mark.first : mark.first + mark.nights]:
                night.append(mark.label)
        values = self.nights[[*_SERIES, "sold", "blocked"]].round(2)
        columns = values.astype(object).where(values.notna(), None).to_dict("list")
        return {"first": self.first.isoformat(), "currency": self.listing.currency, "notes": notes, **columns}


@router.get("/year")
def year(visit: Visit, property_id: str = Query("", alias="id"), q: str = "", tag: str = "", page: int = 1) -> Response:
    """Show a page of properties' yearly charts, those with pending prices first, or one property's."""
    choice = chosen_listings(visit, q, tag)
    found = choice.listings
    only = frozenset(one.property_id for one in found) if choice.tag else visit.session.user.properties
    # Read before the prices: if a batch arrives in between, a decision is refused as stale, not applied unseen.
    state = waiting(visit.engine, only)
    found.sort(key=lambda listing: listing.property_id not in state.nights)
    if property_id:
        (shown,) = _years(visit, [known_listing(visit, property_id)], state)
        others = (one for one in found if one.property_id in state.nights and one.property_id != property_id)
        return visit.render("year.html", year=shown, state=state, following=next(others, None))
    on_page, paging = paged(len(found), page, PROPERTIES_A_PAGE)
    listings = found[on_page]
    return visit.render(
        "years.html",
        years=_years(visit, listings, state) if listings else [],
        state=state,
        fits_a_form=len(state.ids) < LARGEST_REQUEST / 2,
        search=q,
        choice=choice,
        found=len(found),
        **paging,
    )


def _years(visit: Visit, listings: Sequence[Listing], state: Waiting) -> list[Year]:
    """Build each property's price chart for a year, or up to the last pending night, so none is approved unseen."""
    first = min(visit.mornings({listing.timezone for listing in listings}).values())
    length = max(YEAR_NIGHTS, ((state.last_night or first) - first).days + 1)
    nights = calendar_nights(visit.engine, listings, first, first + timedelta(length - 1), visit.today)
    paid, rules = paid_last_year(visit.engine, listings, first, length, visit.today), visit.settings.rules
    return [
        Year(listing, first, nights[at * length : (at + 1) * length], paid[at], rules)
        for at, listing in enumerate(listings)
    ]


@lru_cache(maxsize=64)
def _holidays(country: str | None, first: date, nights: int) -> list[Mark]:
    """Return a chart label for each public holiday in the `nights` from `first`, merging consecutive days."""
    start, marks = to_day(pd.Timestamp(first)), list[Mark]()
    for day, name in named_days(country or "", start, start + nights - 1)[["day", "name"]].to_numpy():
        if marks and (marks[-1].label, marks[-1].first + marks[-1].nights) == (name, day - start):
            marks[-1] = marks[-1]._replace(nights=marks[-1].nights + 1)
        else:
            marks.append(Mark(name, int(day - start), 1))
    return marks


def _summary(nights: pd.DataFrame) -> dict[str, Any]:
    """Return these nights' mean prices, range of recommendations, share sold and number pending. None is unknown."""
    known = {name: values[np.isfinite(values)] for name in _SERIES for values in [nights[name].to_numpy()]}
    priced, on_sale = known["recommended"], ~nights["blocked"].to_numpy()
    return {
        **{name: values.mean() if len(values) else None for name, values in known.items()},
        "range": (priced.min(), priced.max()) if len(priced) else None,
        "sold": nights["sold"].to_numpy()[on_sale].mean() if on_sale.any() else None,
        "waiting": int(nights["pending"].sum()),
    }
