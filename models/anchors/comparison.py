"""Compares each property with its comp set, and finds the stored multipliers that still apply to that set."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from nightrate.models.anchors.trait_model import FEWEST_LISTINGS, NUMBERS, PLACE, TRAITS, usual_prices
from nightrate.models.competitors.calendars import set_rates
from nightrate.models.competitors.sets import is_competing, is_whole_home, latest_listings, own_listings, position
from nightrate.models.core.grouped import first_known, group_mean
from nightrate.models.history.log import Log

LOWEST, HIGHEST = 0.5, 2.0  # of any multiplier
MOST_LISTINGS = 10_000  # the nearest are learned from: full-grown trees take about 30 kB a listing
LARGE_BEDROOMS, PEERS, FEWEST_PEERS, PEERS_SHARE = 3, 20, 8, 0.85
HOST = "host"  # the source of a row that only records the host's own anchor
SHARED_MEMBERS = 0.5  # a set that keeps this share of its members is the same set


class CompSetComparison:
    """Compares each property with its competitors. Arrays and frames have a row per property.

    A property that is not `compared` has no priced competitors, and is judged against its peers.
    """

    def __init__(self, log: Log) -> None:
        """Match each property with its priced competitors in the scrape, leaving out the portfolio's own listings."""
        self.portfolio = portfolio = log.portfolio
        self._scrape = log.feed.scrape
        listings, own = latest_listings(log.listings), own_listings(portfolio.properties)
        self._own = listings.set_index("listing_id").reindex(own).reset_index(drop=True)
        # The portfolio's own listings ask our prices, which must not come back as evidence.
        priced = listings["price"].between(0, np.inf, inclusive="neither") & ~listings["listing_id"].isin(own)
        self._priced = listings[priced].reset_index(drop=True)
        members = log.competitor_sets[["property_id", "listing_id"]].merge(self._priced.reset_index(names="row"))
        members = members.assign(property=portfolio.locate(members["property_id"]))
        self._members = members if len(self._priced) >= FEWEST_LISTINGS else members[:0]
        self.sizes = np.bincount(self._members["property"], minlength=len(portfolio))
        self.compared = self.sizes > 0

    @cached_property
    def set_prices(self) -> np.ndarray:
        """The robust mean of the listed prices of each property's competitors."""
        prop, row = (self._members[name].to_numpy() for name in ("property", "row"))
        return set_rates(self._priced[["price"]].to_numpy(), prop, row, len(self.portfolio))[:, 0]

    @cached_property
    def set_traits(self) -> pd.DataFrame:
        """The median traits and most common room type of each property's competitors."""
        types = self._members.groupby(["property", "room_type"], as_index=False).size()
        common = types.sort_values("size", kind="stable").groupby("property")["room_type"].last()
        medians = self._members.groupby("property")[NUMBERS].median()
        return medians.assign(room_type=common).reindex(range(len(self.portfolio)))[TRAITS]

    @cached_property
    def traits(self) -> pd.DataFrame:
        """Each property's traits as the host states them, or else as its own listing does."""
        stated = self.portfolio.properties.reindex(columns=TRAITS)
        return stated.where(stated.notna(), self._own[TRAITS])

    def estimates(self) -> np.ndarray:
        """Return each property's price as predicted from place, size and rating, over its competitors', or NaN.

        An unknown trait takes each competitor's value in turn. The set's median would pick one corner of the town's
        prices, and one that may be far from its middle.
        """
        estimates = np.full(len(self.portfolio), np.nan)
        if self.compared.any():
            prop = self._members["property"].to_numpy()
            homes = self.traits.take(prop).set_axis(self._members.index).fillna(self._members[TRAITS])
            homes["rating"] = homes["rating"].mask(homes["review_count"] == 0)
            examples = self._priced
            if len(examples) > MOST_LISTINGS:
                here, there = (rows[PLACE].fillna(0).to_numpy(dtype=float) for rows in (homes, examples))
                examples = examples.iloc[np.argsort(KDTree(here).query(there)[0], kind="stable")[:MOST_LISTINGS]]
            log_prices = np.log(usual_prices(examples, homes))
            estimates = np.exp(group_mean(prop, log_prices, len(self.portfolio))) / self.set_prices
            peers = self._prices_of_peers() / self._scrape.levels[len(self.portfolio.markets) :]
            estimates = first_known(estimates ** (1 - PEERS_SHARE) * peers**PEERS_SHARE, estimates)
        estimates[self.compared & self.traits.isna().all(axis=1).to_numpy()] = 1  # nothing tells it from its set
        return np.clip(estimates, LOWEST, HIGHEST)

    def _prices_of_peers(self) -> np.ndarray:
        """Return, for a large home, the median price of the nearest whole homes with as many bedrooms, or NaN.

        There are few of them, so the trees and the comp set both fill up with smaller ones. A large home's listed price
        is often its cheapest night, and its calendar shows the dear ones that are left, so the two are averaged.
        """
        prices, traits = np.full(len(self.portfolio), np.nan), self.traits
        pool = self._priced[is_competing(self._priced) & is_whole_home(self._priced)].dropna(subset=PLACE)
        large = traits[self.compared & is_whole_home(traits) & (traits["bedrooms"] >= LARGE_BEDROOMS)]
        for bedrooms, homes in large.dropna(subset=PLACE).groupby("bedrooms"):
            if len(peers := pool[pool["bedrooms"] == bedrooms]) >= FEWEST_PEERS:
                nearest = KDTree(position(peers)).query(position(homes), k=min(PEERS, len(peers)))[1]
                both = np.array([peers["price"], self._scrape.listing_levels[peers["listing_id"]]])
                prices[homes.index] = np.sqrt(np.median(both[:, nearest], axis=2).prod(axis=0))
        return prices

    def bases(self) -> list[set[str]]:
        """Fingerprint each property's competitors as a set of hashed ids. With none, hash its cluster and currency."""
        properties = self.portfolio.properties
        bases = [{mark} for mark in _short_hashes(properties["cluster_id"] + " " + properties["currency"])]
        marks = _short_hashes(self._members["listing_id"])
        for prop, rows in self._members.groupby("property").indices.items():
            bases[prop] = set(marks[rows])
        return bases


def _short_hashes(names: pd.Series) -> np.ndarray:
    """Hash each name to five hexadecimal digits."""
    return np.char.mod("%05x", pd.util.hash_array(names.to_numpy(dtype=object)) % 16**5)


def stored_multipliers(anchors: pd.DataFrame, comparison: CompSetComparison) -> pd.DataFrame:
    """Return each property's latest stored row of `anchors`, which holds its price relative to its competitors'.

    The row is empty if there is none, if the host set it, or if the competitors have largely changed since.
    """
    latest = anchors.sort_values("set_on").drop_duplicates("property_id", keep="last")
    rows = comparison.portfolio.properties[["property_id"]].merge(latest, how="left")
    earlier = [set(digest.partition(":")[2].split()) for digest in rows["input_digest"].fillna("")]
    sets = zip(earlier, comparison.bases(), strict=True)
    # A digest that lists no competitors passes.
    same = np.array([not then or len(then & now) >= SHARED_MEMBERS * max(len(then), len(now)) for then, now in sets])
    return rows[same & (rows["source"] != HOST)].reindex(rows.index).assign(property_id=rows["property_id"])
