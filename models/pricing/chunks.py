"""Cuts a portfolio into chunks of whole clusters, each with the rows that it needs.

The cut depends on the portfolio alone, so that prices do not depend on how many workers there are.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from nightrate.models.competitors.calendars import with_nights_on_sale
from nightrate.models.competitors.sets import competitor_sets, own_listings, surroundings, with_bare_calendars
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_day
from nightrate.models.core.tables import TABLES, Tables
from nightrate.models.history.linked import with_closures
from nightrate.models.history.portfolio import CompSets, PortfolioTotals

CHUNK_PROPERTIES = 250  # enough to share what is fitted per chunk. Below twice this, a portfolio is one chunk.

# The decisions about these properties, for tables that leave them out because they are too many to hold.
DecisionsOf = Callable[[pd.Series], pd.DataFrame]
Piece = TypeVar("Piece")
Result = TypeVar("Result")


class Executor(Protocol):
    """A function like `map`, which may run the work in threads or on Dask."""

    def __call__(self, work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> Iterable[Result]: ...


class Chunk(NamedTuple):
    tables: Tables
    as_of: pd.Timestamp
    whole: PortfolioTotals | None  # None where the chunk is the whole portfolio


def in_turn(work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> Iterable[Result]:
    """Run the work on each piece in this thread, as the simplest `Executor`."""
    return map(work, pieces)


def chunks(
    tables: Tables, as_of: pd.Timestamp, config: PricingConfig, decisions_of: DecisionsOf | None = None
) -> Iterator[Chunk]:
    """Split the input tables into chunks of whole clusters of properties, and yield one at a time to save memory."""
    number = chunk_numbers(tables["properties"])
    if not number.any():
        yield Chunk(with_decisions(tables, decisions_of), as_of, None)
        return
    known = {name: rows[rows.columns.intersection(TABLES[name].names)] for name, rows in tables.items()}
    known = with_closures(known_on(known, as_of))
    properties, whole, comp_sets = (
        known["properties"],
        PortfolioTotals.of(known, to_day(as_of)),
        _comp_sets(known, config),
    )
    keys = {name: "property_id" if "property_id" in rows else "cluster_id" for name, rows in known.items()}
    rows_of = {name: _rows_by_chunk(known[name][key], properties[key], number) for name, key in keys.items()}
    for chunk in range(number.max() + 1):
        part = {name: rows.take(rows_of[name][chunk]) for name, rows in known.items()}
        own = CompSets(*(rows[rows["property_id"].isin(part["properties"]["property_id"])] for rows in comp_sets))
        part |= _scrapes(known, part, own, others=properties[number != chunk])
        yield Chunk(with_decisions(part, decisions_of), as_of, whole._replace(comp_sets=own))


def with_decisions(tables: Tables, decisions_of: DecisionsOf | None) -> Tables:
    """Add the host's price decisions for the tables' properties, fetched by `decisions_of` if it is given."""
    return tables | {"decisions": decisions_of(tables["properties"]["property_id"])} if decisions_of else tables


def chunk_numbers(properties: pd.DataFrame) -> np.ndarray:
    """Assign each property a chunk number, so that chunks are of similar size and no cluster is split.

    Clusters are ordered by currency, since a new market borrows the season of the others in its currency. Within a
    currency they are shuffled by a hash, so that many new markets do not fill a batch alone.
    """
    clusters = properties.groupby("cluster_id").agg(currency=("currency", "min"), size=("currency", "size"))
    clusters = clusters.assign(hash=cluster_hashes(clusters.index))
    sizes = clusters.sort_values(["currency", "hash"])["size"]
    count = max(len(properties) // CHUNK_PROPERTIES, 1)
    place = (sizes.cumsum() - sizes / 2) * count // len(properties)
    return pd.factorize(place)[0][sizes.index.get_indexer(properties["cluster_id"])]


def cluster_hashes(cluster_ids: pd.Series | pd.Index) -> np.ndarray:
    """Hash each cluster id to an evenly spread unsigned number of 64 bits."""
    return pd.util.hash_array(cluster_ids.to_numpy(dtype=object))


def _rows_by_chunk(names: pd.Series, known_names: pd.Series, number: np.ndarray) -> list[np.ndarray]:
    """Return the positions of each chunk's rows. Rows that name no known property or cluster are in none."""
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    chunk_of = pd.Series(number, index=pd.Index(known_names)).groupby(level=0).first()
    chunk = chunk_of.reindex(distinct, fill_value=-1).to_numpy()[codes]
    return np.split(np.argsort(chunk, kind="stable"), np.cumsum(np.bincount(chunk + 1, minlength=number.max() + 2)))[1:]


def _comp_sets(known: Tables, config: PricingConfig) -> CompSets:
    """Choose every property's competitors, and every market's surrounding listings, from the scrape."""
    listings = known["listings"]
    if listings.empty:
        listings = with_bare_calendars(listings, with_nights_on_sale(known["competitors"]))
    return CompSets(*(choose(known["properties"], listings, config) for choose in (competitor_sets, surroundings)))


def _scrapes(known: Tables, part: Tables, comp_sets: CompSets, others: pd.DataFrame) -> Tables:
    """Return the scraped rows that a chunk needs: its competitors' calendars, and no other chunk's own listing."""
    listings, calendars = known["listings"], known["competitors"]
    if listings.empty and calendars.empty:
        return {}
    watched = pd.concat([rows["listing_id"] for rows in comp_sets])
    wanted = calendars["listing_id"].isin(watched) | calendars["cluster_id"].isin(part["properties"]["cluster_id"])
    calendars = calendars[wanted]
    return {
        "listings": listings[~listings["listing_id"].isin(own_listings(others))],
        "competitors": calendars[~calendars["listing_id"].isin(others["listing_id"])],
    }
