"""Match a file's headers to the columns of a table."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from nightrate.infra.readers.options import ReadOptions
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import Table


def header_key(header: object) -> str:
    """Normalise a header, so that `check_in`, `Check-in` and `checkIn` are equal, with or without accents."""
    return _without_case_accents_or_punctuation(str(header)[:500])


@lru_cache(maxsize=4096)
def _without_case_accents_or_punctuation(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text).casefold()) or text.strip()  # such as "€"


def own_layout(headers: Sequence[str], options: ReadOptions) -> dict[str, str]:
    """Return the column mapping in the setting `layouts` that fits these headers, or {}.

    Headers that it maps to "unused" may be missing from the file.
    """
    keys = set(map(header_key, headers)) - {""}
    mappings = [{header_key(old): new for old, new in mapping.items()} for mapping in options.layouts.values()]
    fitting = [one for one in mappings if {key for key in one if one[key] != "unused"} <= keys <= one.keys()]
    return min(reversed(fitting), key=len, default={})


def renamed(headers: Sequence[str], table: Table, options: ReadOptions) -> list[str]:
    """Rename a file's headers by the setting `layouts`, or else by `column_names` for columns that it would lack."""
    lacking = {column for column in table.names if header_key(column) not in map(header_key, headers)}
    chosen = {header_key(header): column for header, column in options.column_names.items() if column in lacking}
    chosen = own_layout(headers, options) or chosen
    return [chosen.get(header_key(header), header) for header in headers]


def fits(headers: Sequence[str], table: Table) -> bool:
    """Return whether the headers include every column that the table requires."""
    return {header_key(column.name) for column in table.columns if column.required} <= set(map(header_key, headers))


def locate_columns(headers: Sequence[object], table: Table, name: str) -> dict[str, int]:
    """Return the position of each of the table's columns among the headers."""
    wanted = {header_key(column): column for column in table.names}
    positions: dict[str, int] = {}
    for position, header in enumerate(headers):
        column = wanted.get(header_key(header))
        if column in positions:
            raise DataError(
                f"{name} has the column {column} twice, as columns {positions[column] + 1} and {position + 1}. "
                "Remove or rename one of them."
            )
        if column:
            positions[column] = position
    if any(column.required and column.name not in positions for column in table.columns):
        cure = "The setting column_names maps other headers to these."
        raise DataError(f"{lacking_columns(headers, table, name)} {cure}")
    return positions


def lacking_columns(headers: Sequence[object], table: Table, name: str) -> str:
    """Write the message that says which required columns a file lacks, with any near misses."""
    required, wanted = [column.name for column in table.columns if column.required], set(map(header_key, table.names))
    missing = [column for column in required if header_key(column) not in map(header_key, headers)]
    unknown = {header_key(header): str(header).strip() for header in headers if header_key(header) not in wanted}
    listed = []
    for column in missing:
        key = header_key(column)
        close = difflib.get_close_matches(key, list(unknown), n=1, cutoff=0.7)
        close = close or [other for other in unknown if key in other and len(other) < len(key) + 10]
        listed.append(f"{column} (rename {unknown[close[0]]!r}, if that is it)" if close else column)
    return (
        f"{name} lacks the column{'s' * (len(missing) > 1)} {', '.join(listed)}. "
        f"The header row of {table.name} must have: {', '.join(required)}."
    )
