"""Gather the pending prices into a few items for Today, ordered by the money at stake.

A stretch is a property's neighbouring nights in one item. An item holds the nights that one cause moves one way, in
one currency. Nights that need no thought make up the routine items. A sold night joins the item with its cause, and
needs no decision if there is none.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from nightrate.models.core.days import nights_of, to_days
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.grouped import first_known

SMALL_CHANGE = 0.10
UNKNOWN_CHANCE = 0.5  # of a sale, where the agent states none
MOST_CAUSES = 12  # in one currency
OTHER_CAUSES = "Other reasons"
ITEM_COLUMNS = [
    *("recommendation_id", "property_id", "name", "stay_date", "price", "current_price", "currency", "min_stay"),
    *("market_rate", "anchor", "cause", "old_min_stay", "priced_until", "units_left", "chance", "stay_only"),
]
_ITEM_KEY = ["kind", "cause", "first_prices", "currency"]


class ItemKind(StrEnum):
    RISE = "rise"
    CUT = "cut"
    STAY = "stay"  # the minimum stay changes, and the price hardly
    OWN_STAY = "own_stay"  # the minimum stay changes on a night with the host's own price
    SMALL = "small"
    OPENED = "opened"
    SOLD = "sold"


class Stretch:
    """Neighbouring nights of one property. `old` and `new` are the prices of `night`, which has most at stake."""

    def __init__(self, rows: dict[str, np.ndarray]) -> None:
        """Summarise one property's run of nights awaiting approval: dates, old and new prices, and money at stake."""
        days: list[date] = rows["stay_date"].astype("datetime64[D]").tolist()
        old, new, top = rows["old"], rows["price"], int(rows["stake"].argmax())
        compared = not np.isnan(old).any()
        self.property_id, self.name = rows["property_id"][0], rows["name"][0]
        self.first, self.last, self.nights = days[0], days[-1], len(days)
        self.night, self.new = days[top], float(new[top])
        self.old = None if np.isnan(old[top]) else float(old[top])
        self.stake = float(rows["stake"].sum())
        self.ids = as_ranges(rows["recommendation_id"])
        self.old_range = (float(old.min()), float(old.max())) if compared else None
        self.new_range = (float(new.min()), float(new.max()))
        self.change = float(new.sum() / old.sum() - 1) if compared else None  # of the mean price, as a share
        # Each change of minimum stay. It is from None where no price is in force.
        stays = zip(np.nan_to_num(rows["old_min_stay"]).tolist(), rows["min_stay"].tolist(), strict=True)
        self.min_stays = [(int(was) or None, int(will)) for was, will in sorted(set(stays)) if (was or 1) != will]


@dataclass(eq=False)
class Item:
    """Pending prices that move one way for one cause, and can be decided with one button."""

    kind: ItemKind
    cause: str
    first_prices: bool  # no price stands, so `old` is the going rate: the market rate times the anchor
    currency: str
    rows: pd.DataFrame  # in order of property and night

    def __post_init__(self) -> None:
        """Work out what every item is sorted and found by. The other figures wait until a page shows them."""
        self.key = digest_of(self.kind.value, self.cause, self.first_prices, self.currency)[:16]
        self.routine = self.kind in (ItemKind.SMALL, ItemKind.OPENED, ItemKind.SOLD)  # it needs no thought
        self.nights, self.sold = len(self.rows), int(self.rows["sold"].sum())  # sold or blocked
        self.stake = float(self.rows["stake"].sum())  # each price change times the units expected to sell

    @cached_property
    def new_min_stays(self) -> int:
        """Count the nights in this group of pending prices whose minimum stay changes."""
        return int((self.rows["min_stay"] != self.rows["old_min_stay"].fillna(1)).sum())

    @cached_property
    def properties(self) -> int:
        """The number of properties among these pending prices."""
        return self.rows["property_id"].nunique()

    @cached_property
    def dates(self) -> tuple[date, date]:
        """The first and last night of these pending prices."""
        return self.rows["stay_date"].min().date(), self.rows["stay_date"].max().date()

    @cached_property
    def mean_prices(self) -> tuple[float | None, float]:
        """Return the mean old and new price. There is no old one unless every night has one."""
        old = self.rows["old"]
        return None if old.hasnans else float(old.mean()), float(self.rows["price"].mean())

    @cached_property
    def ids(self) -> str:
        """The recommendations' ids as ranges, such as "1-3,7"."""
        return as_ranges(self.rows["recommendation_id"].to_numpy())

    @property
    def stretch_count(self) -> int:
        """The number of runs of consecutive nights at one property."""
        return len(self._stretches)

    def stretches(self, count: int, skip: int = 0) -> list[Stretch]:
        """Return a page of the runs of consecutive nights at one property, with the most money at stake first."""
        shown = self._stretches[skip : skip + count]
        _, positions = nights_of(shown[:, 0], shown[:, 1])
        columns = {str(name): values.to_numpy() for name, values in self.rows.take(positions).items()}
        edges = pairwise(np.r_[0, np.cumsum(shown[:, 1] - shown[:, 0])])
        return [Stretch({name: values[start:end] for name, values in columns.items()}) for start, end in edges]

    @cached_property
    def _stretches(self) -> np.ndarray:
        """The start and end position in `rows` of each run of consecutive nights, with the most at stake first."""
        prop, night = self.rows["property_id"].cat.codes.to_numpy(), to_days(self.rows["stay_date"])
        starts = np.flatnonzero(np.r_[True, (np.diff(prop) != 0) | (np.diff(night) != 1)])
        stakes = np.add.reduceat(self.rows["stake"].to_numpy(), starts)
        return np.column_stack([starts, np.r_[starts[1:], len(night)]])[np.argsort(-stakes, kind="stable")]


def with_units(pending: pd.DataFrame, taken: pd.DataFrame) -> pd.DataFrame:
    """Add to each night awaiting approval its free units, `units_left`, and the `chance` that each one sells.

    `pending` has `rooms`, `available` and `expected_occupancy`. `taken` holds the stays and blocks, which decide where
    `available` is empty. A night on sale has a unit left.
    """
    stay, night = nights_of(to_days(taken["check_in"]), to_days(taken["check_out"]))
    nights = pd.MultiIndex.from_arrays([pending["property_id"], to_days(pending["stay_date"])])
    row = nights.get_indexer(pd.MultiIndex.from_arrays([taken["property_id"].take(stay), night]))
    guests = (taken["status"] != "blocked").to_numpy()[stay]
    held, sold = (np.bincount(row[chosen], minlength=len(pending)) for chosen in (row >= 0, (row >= 0) & guests))
    rooms = pending["rooms"].fillna(1).to_numpy()
    left = np.maximum(rooms - held, 1)
    chance = np.clip((pending["expected_occupancy"].to_numpy() * rooms - sold) / left, 0, 1)
    full = np.where(pending["available"].isna(), held >= rooms, pending["available"] == 0)
    return pending.assign(units_left=np.where(full, 0, left), chance=first_known(chance, UNKNOWN_CHANCE))


def compared_with(pending: pd.DataFrame) -> pd.Series:
    """Return the price to compare each offer with: the standing price, or else the going rate."""
    return pending["current_price"].where(pending["current_price"] > 0, pending["market_rate"] * pending["anchor"])


def items_of(pending: pd.DataFrame) -> list[Item]:
    """Group the pending prices by direction, cause and currency, into items that one click can decide.

    Of its `ITEM_COLUMNS`, `priced_until` is the last night that its property has an approved price for, and `cause` is
    that of its change.
    """
    unpriced, old = ~(pending["current_price"] > 0), compared_with(pending)
    change, min_stay = pending["price"] - old, pending["min_stay"].fillna(1)
    small = change.abs() < SMALL_CHANGE * old
    kinds = {
        ItemKind.OWN_STAY: pending["stay_only"],
        ItemKind.OPENED: (unpriced & (pending["stay_date"] > pending["priced_until"])) | old.isna(),
        ItemKind.STAY: small & (pending["old_min_stay"].fillna(min_stay) != min_stay),
        ItemKind.SMALL: small,
        ItemKind.RISE: change > 0,
    }
    codes = [list(ItemKind).index(kind) for kind in kinds]
    kind = np.select(list(kinds.values()), codes, list(ItemKind).index(ItemKind.CUT))
    has_cause, compared = kind <= list(ItemKind).index(ItemKind.CUT), ~kinds[ItemKind.OPENED]
    rows = pending[["recommendation_id", "stay_date", "price", "currency", "old_min_stay"]].assign(
        property_id=pending["property_id"].astype("category"),
        name=pending["name"].fillna(pending["property_id"]).astype("category"),
        old=old.where(compared),
        min_stay=min_stay,
        sold=pending["units_left"] == 0,
        stake=change.abs().fillna(0) * pending["units_left"] * pending["chance"],
        kind=kind,
        cause=pending["cause"].where(has_cause).fillna(""),
        first_prices=unpriced & compared,
    )
    groups = rows.assign(cause=_main_causes(rows)).sort_values(["property_id", "stay_date"]).groupby(_ITEM_KEY)
    items = [
        Item(list(ItemKind)[kind], cause, bool(first_prices), currency, part.drop(columns=_ITEM_KEY))
        for (kind, cause, first_prices, currency), part in groups
    ]
    return _in_order(items)


def _main_causes(rows: pd.DataFrame) -> pd.Series:
    """Return each price change's cause, with those that have least money at stake merged as "Other reasons"."""
    groups = rows.groupby(_ITEM_KEY)
    stakes = groups["stake"].sum().reset_index()
    rank = stakes["stake"].where(stakes["cause"] != "").groupby(stakes["currency"]).rank("first", ascending=False)
    return rows["cause"].mask((rank > MOST_CAUSES).to_numpy()[groups.ngroup().to_numpy()], OTHER_CAUSES)


def without(items: list[Item], decided_ids: np.ndarray) -> list[Item]:
    """Drop the recommendations with these ids from each group of pending prices, and any group left empty."""
    return _narrowed(items, lambda rows: ~np.isin(rows["recommendation_id"].to_numpy(dtype=np.int64), decided_ids))


def of_properties(items: list[Item], property_ids: Collection[str]) -> list[Item]:
    """Keep only these properties' nights in each group of pending prices, and drop any group left empty."""
    return _narrowed(items, lambda rows: rows["property_id"].isin(property_ids).to_numpy())


def _narrowed(items: list[Item], keeps: Callable[[pd.DataFrame], np.ndarray]) -> list[Item]:
    """Keep the nights that `keeps` flags in each group of pending prices, drop empty groups, and sort again."""
    left = []
    for item in items:
        kept = keeps(item.rows)
        if kept.all():
            left.append(item)
        elif kept.any():
            left.append(replace(item, rows=item.rows[kept]))
    return _in_order(left)


def as_ranges(ids: np.ndarray) -> str:
    """Write ids as ranges, such as "1-3,7"."""
    ids = np.sort(ids.astype(np.int64))
    breaks = np.diff(ids) != 1
    firsts, lasts = ids[np.r_[True, breaks]].tolist(), ids[np.r_[breaks, True]].tolist()
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))


def _in_order(items: list[Item]) -> list[Item]:
    """Sort groups of pending prices by currency, routine ones last, then by money at stake, most first.

    The groups with only sold nights are first merged into one for each currency.
    """
    idle = [item for item in items if item.sold == item.nights]
    items = [item for item in items if item.sold < item.nights]
    for currency in {item.currency for item in idle}:
        own = [item for item in idle if item.currency == currency]
        rows = pd.concat([item.rows.assign(old=np.nan) if item.first_prices else item.rows for item in own])
        items.append(Item(ItemKind.SOLD, "", False, currency, rows.sort_values(["property_id", "stay_date"])))
    return sorted(items, key=lambda item: (item.currency, item.routine, -item.stake))
