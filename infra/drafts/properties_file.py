"""Rows for properties.csv, for the listings that the inbox's files name and it does not."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from nightrate.infra.readers.decoding import read_text
from nightrate.infra.readers.grid import find_header
from nightrate.infra.readers.headers import header_key
from nightrate.infra.readers.inbox import Surveyed
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.reading import LACKS
from nightrate.infra.readers.tidying import guard_formulas
from nightrate.models.first_properties import suggest_properties
from nightrate.models.tables import ANY_CLUSTER, PROPERTIES

FILE_NAME = "properties.csv"
_SUGGESTED = ("property_id", "name", "cluster_id", "rooms", "currency", "min_price", "max_price", "base_price")
_FOR_THE_HOST = ("bedrooms", "country", "timezone", "latitude", "longitude")


def rows_of(files: Sequence[Surveyed], table: str) -> list[pd.DataFrame]:
    return [file.rows for file in files if file.table == table and file.rows is not None and len(file.rows)]


def missing_properties(files: Sequence[Surveyed]) -> pd.DataFrame:
    files = sorted(files, key=lambda file: LACKS["fees_in_amounts"] not in file.lacks)  # the rent alone goes last
    reservations, known = rows_of(files, "reservations"), rows_of(files, "properties")
    if not reservations:
        return pd.DataFrame(columns=[*_SUGGESTED, "paid_stays"])
    clustered = known or [*rows_of(files, "market"), *rows_of(files, "competitors")]
    clusters = {cluster for rows in clustered for cluster in rows["cluster_id"].dropna().unique()} - {ANY_CLUSTER}
    suggested = suggest_properties(reservations, sorted(clusters))
    return suggested[~suggested["property_id"].isin([name for rows in known for name in rows["property_id"]])]


def whole_file(suggested: pd.DataFrame) -> str:
    text = _cells(suggested, (*_SUGGESTED, *_FOR_THE_HOST)).to_csv(index=False, lineterminator="\n")
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes UTF-8 for a code page


def lines_to_add(suggested: pd.DataFrame, file: Path, options: ReadOptions) -> list[str]:
    """A header and the rows, with the columns and the separator of the user's file where that is text."""
    headers, delimiter = [*_SUGGESTED], ","
    if file.suffix.lower() in (".csv", ".tsv", ".txt"):
        header = find_header(read_text(file, file.name, options), PROPERTIES.names)
        headers, delimiter = list(header.cells), header.delimiter
    return _cells(suggested, headers).to_csv(index=False, sep=delimiter, lineterminator="\n").split("\n")[:-1]


def _cells(suggested: pd.DataFrame, headers: Sequence[str]) -> pd.DataFrame:
    spelt = pd.DataFrame({header_key(column): _spell(suggested[column]) for column in _SUGGESTED})
    return spelt.reindex(columns=[header_key(header) for header in headers]).set_axis(headers, axis=1)


def _spell(values: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values):
        return values.map(lambda number: f"{number:.2f}".removesuffix(".00"), na_action="ignore")
    return guard_formulas(values.astype("str"))
