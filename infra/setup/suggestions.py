"""Suggest rows for properties.csv from exports, a connection's listings, or a scrape."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import pandas as pd

from nightrate.infra.connections.inbound.copies import load_copy
from nightrate.infra.connections.inbound.tables import account_files
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.inbox import Surveyed
from nightrate.infra.readers.reading import LACKS
from nightrate.infra.settings import Settings
from nightrate.infra.setup.places import located
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import ANY_CLUSTER, PROPERTIES, RATES, RESERVATIONS, no_text
from nightrate.models.history.first_properties import bounds_around, clusters_of, suggest_properties
from nightrate.models.history.listing_matches import match_listings

EXAMPLE_ID = "my-place"
_PRICES = ["min_price", "max_price", "base_price"]
_PLACE = ["latitude", "longitude"]
_ENOUGH_STAYS = 5  # with fewer, the calendar says more about the usual price
_NOTES_SHOWN = 10
_NO_LISTINGS = PROPERTIES.empty().assign(price=pd.Series(dtype=float)).set_index("property_id")


@dataclass
class Suggestion:
    rows: pd.DataFrame  # those that the host's file lacks. `basis` says in words where the prices come from
    notes: list[str] = field(default_factory=list)
    to_map: dict[str, tuple[str, str]] = field(default_factory=dict)  # for a row that it has: connection and remote_id
    is_example: bool = False  # nothing names the host's own listing
    matches: pd.DataFrame = field(default_factory=pd.DataFrame)  # the listings that seem to be another


def rows_of(files: Sequence[Surveyed], table: str) -> list[pd.DataFrame]:
    """Return the rows of each file that holds some of this table."""
    return [file.rows for file in files if file.table == table and file.rows is not None and len(file.rows)]


def suggest(
    files: Sequence[Surveyed], settings: Settings, own_listings: Sequence[str] = (), country: str | None = None
) -> Suggestion:
    """Suggest rows for the listings that properties.csv lacks. `own_listings` are the host's ids in a scrape."""
    files = sorted(files, key=lambda file: LACKS["fees_in_amounts"] not in file.lacks)  # the rent alone goes last
    known = pd.concat([PROPERTIES.empty(), *rows_of(files, "properties")], ignore_index=True)
    draft = Suggestion(pd.DataFrame())
    listed, pulled_stays, pulled_rates = _from_connections(settings, known, draft)
    stays = [*_under_one_name(rows_of(files, "reservations"), pulled_stays, listed), *pulled_stays]
    paid = suggest_properties(stays or [RESERVATIONS.empty()]).set_index("property_id")
    rates = pd.concat([RATES.empty(), *rows_of(files, "rates"), *pulled_rates], ignore_index=True)
    scraped = _own_scraped_listings(files, own_listings)

    rows = listed.combine_first(paid[["name", "rooms", "currency"]]).combine_first(scraped.drop(columns="price"))
    if rows.empty and known.empty:
        rows = rows.reindex([*dict.fromkeys([*rates["property_id"].dropna(), *settings.calendar_urls])])
        draft.is_example = rows.empty and any(rows_of(files, name) for name in ("listings", "competitors", "market"))
        rows = rows.reindex([EXAMPLE_ID]) if draft.is_example else rows
    rows = rows[~rows.index.isin([*known["property_id"], *settings.ignored_listings])].sort_index()
    draft.matches = match_listings(stays, [*known["property_id"], *listed.index])
    asked = [
        (rates.set_index("property_id")["price"], "its calendar"),
        (pd.concat([listed["price"], scraped["price"]]), "its listing"),
        *([(_market_prices(files), "the whole market")] if draft.is_example else []),
    ]
    rows = rows.drop(columns=_PRICES, errors="ignore").join(_prices(rows.index, paid, asked, listed["min_price"]))
    rows = _with_places(rows.rename_axis("property_id").reset_index(), files, settings, country)
    clustered = [known] if len(known) else [*rows_of(files, "market"), *rows_of(files, "competitors")]
    clusters = {cluster for table in clustered for cluster in table["cluster_id"].dropna().unique()} - {ANY_CLUSTER}
    draft.rows = rows.assign(
        name=rows["name"].astype("str").fillna(rows["property_id"]),
        rooms=rows["rooms"].fillna(1).astype(int),
        cluster_id=clusters_of(rows["currency"], sorted(clusters)),
    )
    draft.notes += [
        f"{row.foreign_stays:,} of the stays of {row.Index} are in {row.foreign_currency}: they fill the calendar, "
        "and their amounts are not used."
        for row in paid[paid["foreign_stays"] > 0].head(_NOTES_SHOWN).itertuples()
    ]
    if draft.is_example:
        draft.notes.append(
            f"No file names a listing of yours, so {EXAMPLE_ID} stands for it. Give it your own prices, bedrooms, "
            "latitude and longitude. If it is in the scrape, --listing ID takes them from there."
        )
    return draft


def _from_connections(
    settings: Settings, known: pd.DataFrame, draft: Suggestion
) -> tuple[pd.DataFrame, list[pd.DataFrame], list[pd.DataFrame]]:
    """Return the channel managers' listings by property_id, with their stays and rates, and add notes to `draft`."""
    mapped = known.dropna(subset="remote_id").fillna({"connection": settings.sole_connection or ""})
    ids = dict(zip(zip(mapped["connection"], mapped["remote_id"], strict=True), mapped["property_id"], strict=True))
    names, taken = Names(settings.listing_names, known[known["remote_id"].isna()]), set(mapped["property_id"])
    parts, stays, rates = [_NO_LISTINGS], [], []
    for name in settings.connections:
        copy = load_copy(settings, name)
        listings = [one for one in copy.listings if one.listed or (name, one.remote_id) in ids]
        if left_out := len(copy.listings) - len(listings):
            draft.notes.append(f"{name}: the listings that are unlisted or archived are left out ({left_out:,}).")
        notes = [f"{one.name}: {one.read_only or one.note}." for one in listings if one.read_only or one.note]
        draft.notes += notes[:_NOTES_SHOWN]
        for listing in listings:
            if (name, listing.remote_id) not in ids:
                own = names.find(listing.name) or names.find(listing.remote_id) or " ".join(listing.name.split())
                own = f"{listing.name} {listing.remote_id[:8]}" if own in taken else own
                own = f"{name} {listing.remote_id}" if own in taken else own
                taken.add(ids.setdefault((name, listing.remote_id), own))
                draft.to_map |= {own: (name, listing.remote_id)} if own in known["property_id"].array else {}
        if listings:
            rows = pd.DataFrame(map(asdict, listings)).assign(connection=name)
            for column, source in (("property_id", "remote_id"), ("part_of", "part_of")):
                rows[column] = [ids.get((name, remote_id)) for remote_id in rows[source]]
            rows = rows.reindex(columns=["property_id", *parts[0]]).astype({"property_id": "str", **parts[0].dtypes})
            rows[["price", "min_price"]] /= 1 + settings.connections[name].markup
            pulled = account_files(settings, name, copy, rows.set_index("remote_id").assign(own_currency=True))
            stays += [pulled[0].rows] if len(pulled[0].rows) else []
            rates.append(pulled[2].rows)
            parts.append(rows.set_index("property_id"))
    return pd.concat(parts), stays, rates


def _under_one_name(
    exports: Sequence[pd.DataFrame], pulled: Sequence[pd.DataFrame], listed: pd.DataFrame
) -> list[pd.DataFrame]:
    """Return exported reservations with each `property_id` changed to that of the matching channel manager listing.

    A listing matches by a shared reservation, or else by name.
    """
    if listed.empty:
        return list(exports)
    names = Names({}, listed.reset_index())
    of_code = pd.concat([RESERVATIONS.empty(), *pulled]).groupby("reservation_id")["property_id"].last()
    renamed = []
    for rows in exports:
        theirs = rows["reservation_id"].map(of_code).groupby(rows["property_id"]).transform("last")
        renamed.append(rows.assign(property_id=theirs.fillna(names.ids(rows["property_id"])).astype("str")))
    return renamed


def _own_scraped_listings(files: Sequence[Surveyed], ids: Sequence[str]) -> pd.DataFrame:
    """Return the coordinates, size and asking price of the host's own listings `ids`, from the latest scrape."""
    if not ids:
        return _NO_LISTINGS
    scrapes = rows_of(files, "listings")
    if not scrapes:
        raise UsageError("--listing needs a scrape in the inbox. Put in Inside Airbnb's listings.csv.gz.")
    latest = pd.concat(scrapes).sort_values("observed_on").groupby("listing_id").last()
    if unknown := [one for one in ids if one not in latest.index]:
        raise UsageError(f"The scrape has no listing {unknown[0]!r}. Its id is the number in its address on Airbnb.")
    own = latest.loc[list(dict.fromkeys(ids)), [*_PLACE, "bedrooms", "accommodates", "price"]]
    for calendars in rows_of(files, "competitors"):
        asked = calendars[calendars["listing_id"].isin(ids)].groupby("listing_id")["price"].median()
        own["price"] = own["price"].fillna(asked)
    return own.assign(listing_id=own.index).rename_axis("property_id")


def _market_prices(files: Sequence[Surveyed]) -> pd.Series:
    """Return the asking prices in the first of `listings`, `competitors` and `market` to have any, under a dummy id."""
    for table, column in (("listings", "price"), ("competitors", "price"), ("market", "rate")):
        prices = pd.concat([pd.Series(dtype=float), *(rows[column].dropna() for rows in rows_of(files, table))])
        if len(prices):
            return prices.set_axis(pd.Index([EXAMPLE_ID], dtype="str").repeat(len(prices)))
    return prices.set_axis(pd.Index([], dtype="str"))


def _prices(
    ids: pd.Index, paid: pd.DataFrame, asked: Sequence[tuple[pd.Series, str]], floors: pd.Series
) -> pd.DataFrame:
    """Return each property's suggested base, minimum and maximum price, from paid stays or else asking prices."""
    asking = pd.DataFrame(index=ids, columns=_PRICES, dtype=float).assign(basis=no_text(ids))
    for prices, basis in asked:
        prices = prices[(prices > 0) & prices.index.isin(ids)]
        found = bounds_around(prices.reset_index(drop=True), prices.index.to_series().reset_index(drop=True))
        asking = asking.fillna(found[_PRICES].assign(basis=basis))
    paid = paid.reindex(ids).fillna({"paid_stays": 0})
    stays = paid["paid_stays"].map(lambda stays: f"{stays:,.0f} paid stay{'s' * (stays != 1)}")
    by_stays = (paid["paid_stays"] >= _ENOUGH_STAYS) | ((paid["paid_stays"] > 0) & asking["base_price"].isna())
    base = paid["base_price"].where(by_stays, asking["base_price"])
    lowest, floors = pd.concat([paid["min_price"], asking["min_price"]], axis=1).min(axis=1), floors.reindex(ids)
    return pd.DataFrame(
        {
            "min_price": lowest.mask((floors > lowest) & (floors <= base), floors),
            "max_price": pd.concat([paid["max_price"], asking["max_price"]], axis=1).max(axis=1),
            "base_price": base,
            "basis": stays.where(by_stays, asking["basis"]).astype("str"),
        }
    )


def _with_places(
    rows: pd.DataFrame, files: Sequence[Surveyed], settings: Settings, country: str | None
) -> pd.DataFrame:
    """Fill in country, time zone and currency. A property without a place is taken to lie in the scrape's town."""
    rows = rows.assign(country=country) if country else rows
    place = rows[_PLACE].mask((rows[_PLACE] == 0).all(axis=1), axis=0)  # how a system says that it has none
    town = pd.concat(scrapes)[_PLACE].median() if (scrapes := rows_of(files, "listings")) else {}
    return located(rows.assign(**place.fillna(town)), settings.timezone).assign(**place)
