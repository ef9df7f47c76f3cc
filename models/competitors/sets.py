"""Chooses each property's competitors: the active short-stay listings nearest to it in place, type and size."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from nightrate.models.core.config import PricingConfig
from nightrate.models.core.tables import ANY_CLUSTER, LISTINGS

EARTH_RADIUS_KM = 6371.0
LONG_STAY_NIGHTS = 28
DORMANT_DAYS = 730  # since the last review

# Unlikeness is measured in kilometres. Each of these counts as that much distance.
OTHER_TYPE_KM, BEDROOM_KM, DOUBLE_GUESTS_KM = 15.0, 3.0, 1.5
FEWEST_MEMBERS = 5
SLACK_KM = 2.5  # beyond twice the unlikeness of the last of those few, a listing is no longer alike
UNPLACED_FACTOR = 5  # without a place, the set is this much larger, to stand for the whole town
SURROUNDING_LISTINGS = 400

_TYPES = ("private", "shared", "hotel")  # anything else is an entire home
_PLACE = ["latitude", "longitude"]
_TRAITS = [*_PLACE, "room_type", "bedrooms", "accommodates"]
_PAIR = ["property_id", "listing_id"]
_MEMBER = {"property_id": "str", "listing_id": "str", "distance_km": "float64", "pinned": "bool"}


def competitor_sets(properties: pd.DataFrame, listings: pd.DataFrame, config: PricingConfig) -> pd.DataFrame:
    """Return a row per competitor: `property_id`, `listing_id`, `distance_km` (empty without a place) and `pinned`."""
    if listings.empty:
        return pd.DataFrame(columns=list(_MEMBER)).astype(_MEMBER)
    listings = latest_listings(listings)
    homes = with_traits(properties, listings)
    comp_sets = listings[~listings["listing_id"].isin(own_listings(properties))]
    pinned = _named_pairs(config.pin_competitors, homes, comp_sets).assign(pinned=True)
    dropped = _named_pairs([entry for entry in config.drop_competitors if ":" in entry], homes, comp_sets)
    pool = comp_sets[is_competing(comp_sets) & ~comp_sets["listing_id"].isin(config.drop_competitors)]
    found = [_nearest(part, among, dropped, config) for part, among in _searches(homes, pool)]
    members = pd.concat([pinned, *found], ignore_index=True).drop_duplicates(_PAIR)
    members = members.sort_values(_PAIR, ignore_index=True)
    here = homes.set_index("property_id").loc[members["property_id"]]
    there = listings.set_index("listing_id").loc[members["listing_id"]]
    return members.assign(distance_km=np.linalg.norm(position(here) - position(there), axis=1))[list(_MEMBER)]


def surroundings(properties: pd.DataFrame, listings: pd.DataFrame, config: PricingConfig) -> pd.DataFrame:
    """Return a row for each of many listings of any size near each market's first property, to sample its demand."""
    homes = with_traits(properties, latest_listings(listings))
    centres = homes.groupby(["cluster_id", "currency"]).head(1).assign(bedrooms=np.nan, accommodates=np.nan)
    return competitor_sets(centres, listings, config.model_copy(update={"competitor_set_size": SURROUNDING_LISTINGS}))


def with_bare_calendars(listings: pd.DataFrame, calendars: pd.DataFrame) -> pd.DataFrame:
    """Return `listings`, or if it is empty, a placeholder listing for each scraped calendar with no cluster."""
    if len(listings):
        return listings
    bare = calendars.loc[calendars["cluster_id"] == ANY_CLUSTER, list(LISTINGS.key)].drop_duplicates()
    return pd.concat([LISTINGS.empty(), bare], ignore_index=True)


def latest_listings(listings: pd.DataFrame) -> pd.DataFrame:
    """Return a row per listing, in order of id, with the last known value of each trait."""
    return listings.sort_values(["listing_id", "observed_on"]).groupby("listing_id", as_index=False).last()


def own_listings(properties: pd.DataFrame) -> pd.Series:
    """Return the portfolio's own listing ids, which must never count as its competitors."""
    return properties["listing_id"].fillna(properties["property_id"])


def is_competing(listings: pd.DataFrame) -> pd.Series:
    """Flag the listings that are open, take short stays, are not dormant and are still in the newest scrape."""
    dormant = (listings["observed_on"] - listings["last_review"]).dt.days > DORMANT_DAYS
    closed, long_stay = listings["availability_365"] == 0, listings["minimum_nights"] >= LONG_STAY_NIGHTS
    return ~(dormant | closed | long_stay | _is_delisted(listings))


def with_traits(properties: pd.DataFrame, listings: pd.DataFrame) -> pd.DataFrame:
    """Fill the properties' empty traits from their own listing, and an empty place from their cluster."""
    homes = properties.sort_values("property_id", ignore_index=True)
    scraped = listings.set_index("listing_id").reindex(own_listings(homes)).reset_index(drop=True)
    homes[_TRAITS] = homes[_TRAITS].fillna(scraped[_TRAITS])
    homes[_PLACE] = homes[_PLACE].fillna(homes.groupby("cluster_id")[_PLACE].transform("median"))
    return homes


def _is_delisted(listings: pd.DataFrame) -> pd.Series:
    """Flag the listings whose neighbours were mostly seen well after them. Towns are scraped on different days."""
    placed = listings.dropna(subset=_PLACE)
    if placed["observed_on"].nunique() < 2:
        return pd.Series(False, index=listings.index)
    points, seen = position(placed), placed["observed_on"].to_numpy()
    distance, neighbour = KDTree(points).query(points, k=min(len(placed), 20))
    later = (seen[neighbour] - seen[:, None] > np.timedelta64(14, "D")) & (distance < 10)
    return pd.Series(later.mean(axis=1) >= 0.5, index=placed.index).reindex(listings.index, fill_value=False)


def _named_pairs(entries: tuple[str, ...] | list[str], homes: pd.DataFrame, comp_sets: pd.DataFrame) -> pd.DataFrame:
    """Expand entries, each `property_id:listing_id` or a listing's id for every property, into pairs."""
    named = pd.DataFrame([entry.rpartition(":")[::2] for entry in entries], columns=_PAIR, dtype="str")
    named = named[named["listing_id"].isin(comp_sets["listing_id"])]
    for_all = homes[["property_id"]].merge(named.loc[named["property_id"] == "", ["listing_id"]], how="cross")
    return pd.concat([for_all, named[named["property_id"].isin(homes["property_id"])]], ignore_index=True)


def _searches(homes: pd.DataFrame, pool: pd.DataFrame) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Group the properties that state the same traits, each group with the listings that it may compete with."""
    has_place = pool[_PLACE].notna().all(axis=1)
    own_cluster = homes["cluster_id"].where(homes["cluster_id"].isin(pool["cluster_id"]), "")
    keys = [own_cluster, homes[_PLACE].notna().all(axis=1) & has_place.any()]
    keys += [homes["bedrooms"].notna(), homes["accommodates"].notna()]
    # A scrape names no currency. With several, only a place or a cluster_id tells whose market it is.
    one_currency = homes["currency"].nunique() == 1
    searches = []
    for (cluster, placed, *_), part in homes.groupby(keys):
        unclaimed = ~pool["cluster_id"].isin(homes["cluster_id"]) & (placed or one_currency)
        among = pool[(unclaimed | (pool["cluster_id"] == cluster)) & (has_place | (not placed))]
        if len(among):
            searches.append((part if placed else part.assign(latitude=np.nan), among))
    return searches


def _nearest(homes: pd.DataFrame, pool: pd.DataFrame, dropped: pd.DataFrame, config: PricingConfig) -> pd.DataFrame:
    """Pair each property with the listings in `pool` most like it in place, type and size, except `dropped` ones."""
    # A listing's empty size is filled from its other size, or else with the median.
    bedrooms = pool["bedrooms"].fillna(np.ceil(pool["accommodates"] / 2.5))
    guests = pool["accommodates"].fillna(2 * pool["bedrooms"].clip(lower=1))
    usual = pd.DataFrame({"bedrooms": bedrooms, "accommodates": guests})
    here, there = _points(homes), _points(pool.assign(**usual.fillna(usual.dropna().median())))
    stated = ~np.isnan(here[0]) & ~np.isnan(there).any(axis=0)
    # Listings that are equally alike are picked by a hash of their id, which favours neither old nor new ones.
    lot = pd.util.hash_array(pool["listing_id"].to_numpy(dtype=object)) / 2.0**64 * 1e-3
    size = config.competitor_set_size * (1 if stated[0] else UNPLACED_FACTOR)
    wanted = min(size + np.max(dropped["property_id"].value_counts().to_numpy(), initial=0), len(pool))
    tree = KDTree(np.column_stack([there[:, stated], lot]))
    unlikeness, row = tree.query(np.column_stack([here[:, stated], np.zeros(len(here))]), k=np.arange(wanted) + 1)
    home, row = np.repeat(np.arange(len(homes)), wanted), row.ravel()
    pairs = pd.DataFrame({"property_id": homes["property_id"].array[home], "listing_id": pool["listing_id"].array[row]})
    pairs["unlikeness"] = unlikeness.ravel()
    too_far = np.linalg.norm(here[home, :3] - there[row, :3], axis=1) > config.competitor_radius_km
    pairs = pairs[~too_far & ~pd.MultiIndex.from_frame(pairs[_PAIR]).isin(pd.MultiIndex.from_frame(dropped))]
    rank = pairs.groupby("property_id").cumcount()
    closest = pairs["unlikeness"].where(rank < FEWEST_MEMBERS).groupby(pairs["property_id"]).transform("max")
    return pairs.loc[(rank < size) & (pairs["unlikeness"] <= 2 * closest + SLACK_KM), _PAIR].assign(pinned=False)


def _points(rows: pd.DataFrame) -> np.ndarray:
    """Return coordinates for place, type and size, in which Euclidean distance is the unlikeness in kilometres."""
    bedrooms, guests = (rows[name].to_numpy(dtype=float) for name in ("bedrooms", "accommodates"))
    size = BEDROOM_KM * bedrooms, DOUBLE_GUESTS_KM * np.log2(np.maximum(guests, 1))
    return np.column_stack([position(rows), OTHER_TYPE_KM * _one_hot_room_types(rows), *size])


def is_whole_home(rows: pd.DataFrame) -> np.ndarray:
    """Flag the rows whose `room_type` names no kind of room. An empty one counts as a whole home."""
    return _one_hot_room_types(rows).sum(axis=1) == 0


def _one_hot_room_types(rows: pd.DataFrame) -> np.ndarray:
    words = rows["room_type"].astype("str").fillna("").str.lower().replace("room", "private")
    return np.column_stack([words.str.contains(name) for name in _TYPES])


def position(rows: pd.DataFrame) -> np.ndarray:
    """Return rows × 3 Cartesian coordinates in kilometres, or NaN without a place."""
    north, east = np.radians(rows[_PLACE].to_numpy(dtype=float)).T
    up = np.where(np.isnan(east), np.nan, np.sin(north))
    return EARTH_RADIUS_KM * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), up])
