"""Find the properties that need a look, each with its evidence and one change to try.

A property's peers are the others of its market. The thresholds were set on five real logs, to keep false alarms rare.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from babel.numbers import format_currency

from nightrate.models.business.pickup import silences
from nightrate.models.business.sales import Sales
from nightrate.models.core.days import MONTH, YEAR
from nightrate.models.core.grouped import group_median, ratio

HEADINGS = {  # the most pressing first. A property is listed once, under the first that applies.
    "at_minimum": "Held at its minimum price",
    "at_maximum": "Held at its maximum price",
    "quiet": "No booking for unusually long",
    "base_price": "Bookings contradict its base price",
    "behind": "Far behind on bookings",
    "early": "Selling out early",
    "behind_budget": "Far behind its budget",
}
NEAR, FAR = 30, 120  # nights ahead
QUIET_DAYS, MISSING_BOOKINGS = 14, 5.0
BEHIND_POINTS, BEHIND_RATIO = 0.4, 0.3
EARLY_SHARE, EARLY_POINTS, EARLY_STAYS = 0.7, 0.35, 5
BOUND_NIGHTS, FEWEST_NIGHTS, BOUND_SHARE, BOUND_GAP = 90, 14, 0.5, 0.1
BASE_STAYS, BASE_NIGHTS, BASE_GAP, BASE_AGREEMENT = 10, 180, 0.3, 0.85
BUDGET_MONTHS, BUDGET_SHARE = 3, 0.8
FILLING = 0.7  # the forecast occupancy from which a month lacks rate, and not guests
STEP = 10  # percent, for a suggested rule. A guess: large enough to be noticed in a search.


class Concern(NamedTuple):
    property_id: str
    kind: str  # a key of HEADINGS
    evidence: str
    action: str  # in words
    change: str  # JSON, with the keys of a `rule` to add, or the `cells` of the properties table to set
    weight: float  # the nights that it is about, to rank those of one kind by


def concerns(sales: Sales, prices: pd.DataFrame, months: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each property that needs the host's attention, with the evidence and a change to try.

    `months` is the forecast of these properties, with ranges.
    """
    watch = _Watch(sales, prices)
    found = (watch.bounds(), watch.quiet(), watch.base_price(), watch.behind(), watch.early(), watch.budget(months))
    return pd.DataFrame([one for kind in found for one in kind], columns=Concern._fields).drop_duplicates("property_id")


class _Watch:
    def __init__(self, sales: Sales, prices: pd.DataFrame) -> None:
        """Keep the sales and prices to be searched for concerns, and count each coming night's free units."""
        self.sales, self.prices, self.today = sales, prices, sales.span.today
        self.free = (sales.on_sale - sales.sold)[:, sales.span.finished :]
        self.ids = sales.portfolio.properties["property_id"].tolist()
        # The last year's stays with an amount, without those at a monthly rate, and their mean cost of a night.
        stays = sales.stays[~sales.stays["cancelled"] & sales.stays["check_in"].between(self.today - YEAR, self.today)]
        self._paid = paid = stays[(stays["amount"] > 0) & (stays["check_out"] - stays["check_in"] < MONTH)]
        self._nightly_cost = ratio(sales.by_property(paid, paid["cost"]), sales.by_property(paid, 1.0), 0)

    def quiet(self) -> Iterator[Concern]:
        """Yield a warning, with a discount to try, for each open property that has gone unusually long unbooked."""
        sales, (days, expected, theirs) = self.sales, silences(self.sales)
        open_share = ratio(self.free[:, : 2 * NEAR].sum(axis=1), sales.portfolio.rooms * 2 * NEAR, 0)
        is_quiet = (days >= QUIET_DAYS) & (expected * open_share >= MISSING_BOOKINGS) & (open_share >= 0.5)
        for at in np.flatnonzero(is_quiet).tolist():
            meanwhile = f" The others in its cluster took {theirs[at]:,.0f}." if self.sales.has_peers[at] else ""
            evidence = (
                f"Its last booking came {'over a year' if days[at] == YEAR else f'{days[at]} days'} ago, and it would "
                f"usually have had about {expected[at]:.0f} since.{meanwhile} Check that it is live on every channel, "
                "and that your export has its bookings. If it is closed, block its nights."
            )
            yield self._cut(at, "quiet", evidence, NEAR)

    def behind(self) -> Iterator[Concern]:
        """Flag a property whose next nights are far emptier than its peers', or than its own a year ago."""
        own, usual, nights = self._pace(0, NEAR)
        flagged = (nights >= FEWEST_NIGHTS) & (usual - own >= BEHIND_POINTS) & (own <= BEHIND_RATIO * usual)
        for at in np.flatnonzero(flagged & self.sales.settled).tolist():
            evidence = f"It has sold {own[at]:.0%} of its next {NEAR} nights, against {self._usual(at, usual)}."
            yield self._cut(at, "behind", evidence, NEAR)

    def early(self) -> Iterator[Concern]:
        """Flag a property whose far nights have gone to many guests, while its peers' are still open."""
        own, usual, nights = self._pace(NEAR, FAR)
        stays = self.sales.stays
        coming = stays[~stays["cancelled"] & stays["check_in"].between(self.today + NEAR, self.today + FAR - 1)]
        many = self.sales.by_property(coming, 1.0) >= EARLY_STAYS
        flagged = many & (nights >= NEAR) & (own >= EARLY_SHARE) & (own - usual >= EARLY_POINTS)
        for at in np.flatnonzero(flagged).tolist():
            against = self._usual(at, usual)
            evidence = f"It has sold {own[at]:.0%} of the nights {NEAR} to {FAR} days ahead, against {against}."
            rule = {"name": "Selling early", "percent": STEP, "beyond_days": NEAR}
            action = f"Add {STEP}% to its nights beyond {NEAR} days"
            yield self._concern(at, "early", evidence, action, self.free[at, NEAR:FAR].sum(), rule=rule)

    def bounds(self) -> Iterator[Concern]:
        """Flag a property whose own minimum or maximum holds most of its open nights well away from their price."""
        sales, prices = self.sales, self.prices
        wanted = prices["market_rate"] * prices["anchor"] * prices["day_signal"] * prices["arm"]
        is_open = self.free[:, :BOUND_NIGHTS] > 0
        price, all_wanted = sales.coming(prices, prices["price"])[:, :BOUND_NIGHTS], sales.coming(prices, wanted)
        wanted = all_wanted[:, :BOUND_NIGHTS]
        nights = (is_open & ~np.isnan(price)).sum(axis=1)
        for column, word, sign in (("min_price", "minimum", -1), ("max_price", "maximum", 1)):
            bound = sales.portfolio.column(column)[:, None]
            held = is_open & (np.abs(price / bound - 1) < BOUND_GAP / 2) & (sign * (wanted / bound - 1) >= BOUND_GAP)
            for at in np.flatnonzero((nights >= FEWEST_NIGHTS) & (held.sum(axis=1) >= BOUND_SHARE * nights)).tolist():
                usual, count = np.median(wanted[at, held[at]]), held[at].sum()
                # A new maximum should also free the high season. A minimum guards against more, so it moves less.
                least = np.nanquantile(all_wanted[at], 0.95) if sign > 0 else self._nightly_cost[at]
                moved = _round(max(usual, least))
                if sign * (moved - bound[at, 0]) > 0:
                    evidence = (
                        f"Its {word} of {self._money(at, bound[at, 0])} holds {count} of its next {nights[at]} open "
                        f"nights, which would otherwise be about {self._money(at, _round(usual))}."
                    )
                    action = f"Move the {word} to {self._money(at, moved)}"
                    yield self._concern(at, f"at_{word}", evidence, action, count, cells={column: moved})

    def base_price(self) -> Iterator[Concern]:
        """Flag a base price that nearly all of a year's guests paid far more than, or far less."""
        sales, stays, base = self.sales, self._paid, self.sales.portfolio.column("base_price")
        count, gap = sales.by_property(stays, 1.0), stays["rate"] / base[stays["property"]]
        paid = group_median(stays["property"].to_numpy(), stays["rate"].to_numpy(), len(base))
        agreeing = np.maximum(sales.by_property(stays, gap > 1), sales.by_property(stays, gap < 1))
        seasoned = (count >= BASE_STAYS) & (sales.opened <= self.today - BASE_NIGHTS)
        wrong = (np.abs(np.log(ratio(paid, base))) >= BASE_GAP) & (agreeing >= BASE_AGREEMENT * count)
        low, high = (sales.portfolio.column(name) for name in ("min_price", "max_price"))
        for at in np.flatnonzero(seasoned & wrong).tolist():
            moved = float(np.clip(_round(paid[at]), low[at], high[at]))
            evidence = (
                f"Its base price is {self._money(at, base[at])}, but {agreeing[at]:.0f} of its {count[at]:.0f} stays "
                f"in the last year paid {'more' if paid[at] > base[at] else 'less'}. The median was "
                f"{self._money(at, _round(paid[at]))} a night."
            )
            if moved != base[at]:
                action, nights = f"Set the base price to {self._money(at, moved)}", self.free[at, :NEAR].sum()
                yield self._concern(at, "base_price", evidence, action, nights, cells={"base_price": moved})

    def budget(self, months: pd.DataFrame) -> Iterator[Concern]:
        """Flag the first coming month whose range lies wholly below its budget, while nights are left to sell."""
        months = months.groupby("property_id").head(BUDGET_MONTHS)
        short = (months["high"] < months["budget"]) & (months["revenue"] < BUDGET_SHARE * months["budget"])
        months = months[short & (months["nights_open"] >= FEWEST_NIGHTS)].drop_duplicates("property_id")
        for at, row in zip(self.sales.portfolio.locate(months["property_id"]), months.to_dict("records"), strict=True):
            likely, high, budget = (self._money(at, round(row[name])) for name in ("revenue", "high", "budget"))
            evidence = (
                f"{row['month']:%B} is heading for {likely}, against a budget of {budget}. "
                f"The top of its range is {high}."
            )
            if row["occupancy"] < FILLING and 2 * row["nights_open"] > row["nights_available"]:
                ends = (row["month"] + pd.offsets.MonthBegin() - pd.Timestamp(self.today, unit="D")).days
                yield self._cut(at, "behind_budget", evidence, NEAR * -(-ends // NEAR))
            else:
                evidence += f" It should end {row['occupancy']:.0%} full, so a discount would not close the gap."
                dates = {"from": f"{row['month']:%Y-%m-%d}", "to": f"{row['month'] + pd.offsets.MonthEnd():%Y-%m-%d}"}
                rule = {"name": "Behind budget", "boldness": "bold", **dates}
                action = f"Let its prices for {row['month']:%B} move further"
                yield self._concern(at, "behind_budget", evidence, action, row["nights_open"], rule=rule)

    def _pace(self, first: int, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the share sold of the nights so many days ahead, the usual share, and the units on sale."""
        sales = self.sales
        now = slice(sales.span.finished + first, sales.span.finished + end)
        earlier = slice(now.start - YEAR, now.stop - YEAR)
        sold, on_sale = sales.sold[:, now].sum(axis=1), sales.on_sale[:, now].sum(axis=1)
        held = np.minimum(sales.total(sales.held_on(self.today - YEAR), 1.0), sales.on_sale)[:, earlier].sum(axis=1)
        last_year = ratio(held, sales.on_sale[:, earlier].sum(axis=1) * sales.known[:, earlier].all(axis=1))
        peers = ratio(sales.of_peers(sold), sales.of_peers(on_sale))
        return ratio(sold, on_sale), np.where(self.sales.has_peers, peers, last_year), on_sale

    def _usual(self, at: int, shares: np.ndarray) -> str:
        """Word the share sold that property `at` is compared with: its peers', or its own a year ago."""
        whose = "for the others in its cluster" if self.sales.has_peers[at] else "on this day last year"
        return f"{shares[at]:.0%} {whose}"

    def _money(self, at: int, amount: float) -> str:
        """Format an amount in the currency of the property at position `at`."""
        currency = self.sales.portfolio.properties["currency"].iloc[at]
        return format_currency(amount, currency, "¤#,##0.##", locale="en", currency_digits=False)

    def _cut(self, at: int, kind: str, evidence: str, days: int) -> Concern:
        """Build a warning for property `at` that suggests a discount until half its next `days` nights are sold."""
        rule = {"name": "Slow pace", "percent": -STEP, "occupancy_below": 0.5, "occupancy_days": days}
        action = f"Take {STEP}% off its next {days} nights, while under half of them are sold"
        return self._concern(at, kind, evidence, action, self.free[at, :NEAR].sum(), rule=rule)

    def _concern(self, at: int, kind: str, evidence: str, action: str, weight: float, **change: Any) -> Concern:
        """Build a warning about the property at index `at`. The change to try is a `rule` for it, or its `cells`."""
        if "rule" in change:
            change["rule"] |= {"properties": [self.ids[at]]}
        return Concern(self.ids[at], kind, evidence, action, json.dumps(change), float(weight))


def _round(price: float) -> float:
    """Round to a price that a person would type: two significant digits, or whole units from 100 to 999."""
    return float(round(price) if 100 <= price < 1000 else f"{price:.2g}")
