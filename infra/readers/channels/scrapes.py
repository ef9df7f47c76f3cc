"""Read Inside Airbnb's calendar, listings and reviews. Hosts' and reviewers' columns are never read."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from nightrate.infra.readers.channels.fields import Layout
from nightrate.infra.readers.options import DEFAULT_OPTIONS, ReadOptions
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.decoding import read_start, read_text
from nightrate.infra.readers.parsing.grid import Header, find_header, read_grid, tidy
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import ANY_CLUSTER, TABLES
from nightrate.models.history.channels import Grade

_PERCENT_PER_STAR = 20
_OUR_HEADERS = {header_key(name) for name in ("cluster_id", "property_id")}


def _layout(marks: str, as_named: str, **headers: str) -> Layout:
    """Build the `Layout` that recognises one kind of Inside Airbnb file and maps its columns.

    `marks` lists the headers that identify it, and `as_named` those that keep their names. `headers` gives the header
    of each other field.
    """
    return Layout("", "", Grade.FEED, [marks.split()], {column: column for column in as_named.split()} | headers)


_LAYOUTS = {
    "competitors": _layout("listing_id date available", "listing_id available price", stay_date="date"),
    "listings": _layout(
        "id latitude longitude room_type",
        "latitude longitude room_type bedrooms accommodates price last_review bathrooms bathrooms_text minimum_nights "
        "availability_365",
        listing_id="id",
        observed_on="last_scraped",
        rating="review_scores_rating",
        review_count="number_of_reviews",
        neighbourhood="neighbourhood_cleansed|neighbourhood",
    ),
    "reviews": _layout("listing_id date comments", "date", property_id="listing_id", text="comments"),
}


def recognise_scrape(path: Path | str) -> str | None:
    """Return the name of the input table that an Inside Airbnb file holds, by its headers, or None for other files."""
    try:
        head = read_start(Path(path), "", DEFAULT_OPTIONS)[:16_384]
    except (OSError, DataError):
        return None  # whoever reads it says what is wrong
    return next((table for table, one in _LAYOUTS.items() if _fits(find_header(head, one.known_keys()), one)), None)


def read_scrape(
    path: Path | str, table_name: str, options: ReadOptions = DEFAULT_OPTIONS, name: str | None = None
) -> pd.DataFrame:
    """Read a scrape's file as typed rows with their provenance. A review's `property_id` is its listing's id."""
    path = Path(path)
    name = name or path.name
    table, layout = TABLES[table_name], _LAYOUTS[table_name]
    options.check_file_size(path.stat().st_size, name)
    data, (marks,) = read_text(path, name, options), layout.marks
    if not _fits(header := find_header(data, layout.known_keys()), layout):
        raise DataError(f"{name} is not a scrape of {table_name}. Its header row must have: {', '.join(marks)}.")
    positions = layout.locate([header_key(cell) for cell in header.cells])
    grid = read_grid(data, header, positions, [one for one in positions if layout.headers[one] in marks], name, options)
    del data
    present = replace(table, columns=tuple(column for column in table.columns if column.name in grid.cells))
    grid = tidy(grid, present)
    if "bathrooms_text" in grid.cells:
        grid = replace(grid, cells=_with_bathrooms(grid.cells))
    rows = typed_rows(grid, table, name, options, header.delimiter)
    if "price" in rows:
        rows["price"] = rows["price"].mask(rows["price"] == 0)  # how a scrape says that it found none
    if table_name == "reviews":
        return rows[rows["text"].notna()].reset_index(drop=True)
    if table_name == "competitors":
        day, rows["cluster_id"] = rows["stay_date"].min(), ANY_CLUSTER
    else:
        # A scrape takes a few days, and counts as one. The summary file has no date but those of its reviews.
        day = rows["observed_on"].min() if rows["observed_on"].notna().any() else rows["last_review"].max()
        if pd.isna(day) and len(rows):
            raise DataError(f"{name} does not say when it was scraped. Download the detailed listings.csv.gz instead.")
        if rows["rating"].notna().any() and rows["rating"].median() > 5:
            rows["rating"] /= _PERCENT_PER_STAR
    return rows.assign(observed_on=pd.Series(day, index=rows.index, dtype=rows["observed_on"].dtype))


def _fits(header: Header, layout: Layout) -> bool:
    """Return whether the header row is that of this kind of scraped file, and not of one of our own tables."""
    keys = set(map(header_key, header.cells))
    return layout.claims(keys) and keys.isdisjoint(_OUR_HEADERS)


def _with_bathrooms(cells: pd.DataFrame) -> pd.DataFrame:
    """Fill in bathrooms. Scrapes from 2020 on may give only words, such as "1.5 shared baths" or "Half-bath"."""
    words = cells["bathrooms_text"]
    counted = words.str.extract(r"(\d+(?:\.\d+)?)", expand=False).mask(words.str.contains("(?i)half"), "0.5").fillna("")
    stated = cells.get("bathrooms", counted)
    return cells.assign(bathrooms=stated.mask(stated == "", counted)).drop(columns="bathrooms_text")
