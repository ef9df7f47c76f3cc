"""Describe how one file's columns are read now, for the form that maps them."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nightrate.infra.readers.channels.fields import FIELDS, SOURCE, UNUSED, Columns
from nightrate.infra.readers.channels.mapping import map_columns
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.recognition import match, parquet_headers, texts_of
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.readers.channels.statuses import CHANNELS, ROW_TYPES, STATUSES, meaning
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import is_calendar
from nightrate.infra.readers.parsing.grid import find_header, sample_columns
from nightrate.infra.readers.parsing.headers import header_key, own_layout, renamed
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATION_STATUSES, RESERVATIONS, Table

MOST_HEADERS, MOST_WORDS = 500, 30
_EXAMPLES = 3


class FileColumns(NamedTuple):
    fields: dict[str, str]  # by header, what it is read as
    examples: dict[str, list[str]]  # by header. They may name guests.
    choices: list[str]  # the fields that a header can be mapped to
    words: list[str]  # the statuses and types of row that have no meaning without `status_names`
    ambiguous: dict[str, str]  # by field, why the user has to confirm it


NO_COLUMNS = FileColumns({}, {}, [], [], {})


def columns_of(path: Path, name: str, table: Table, options: ReadOptions, names: Names) -> FileColumns:
    """Return the field of `table` that each column of a file is read as, with example cells, for the mapping form.

    A calendar, a scrape or a damaged file has no columns to map.
    """
    if headers := parquet_headers(path):
        return _described(headers, _by_name(headers, table, options), [[]] * len(headers), table.names)
    with suppress(DataError):
        texts = [] if recognise_scrape(path) else texts_of(path, name, options, whole=True)
        matches = [(match(text, table, options, names, name), text) for text in texts if not is_calendar(text)]
        for found, text in sorted(matches, key=lambda pair: pair[0] is None)[:1]:
            if table is RESERVATIONS and not (found and found.columns is None):
                return _of_stays(found.columns if found and found.columns else map_columns(text, name, options, names))
            header = found.header if found else find_header(text, [*table.names, *options.own_headers])
            fields, cells = _by_name(header.cells, table, options), sample_columns(text, header)
            if table is not RESERVATIONS:
                return _described(header.cells, fields, cells, table.names)
            said = dict.fromkeys(cells[fields.index("status")])
            words = [word for word in said if word.lower() not in ("", "canceled", *RESERVATION_STATUSES)]
            return _described(header.cells, fields, cells, [*FIELDS, SOURCE])._replace(words=words[:MOST_WORDS])
    return NO_COLUMNS


def layout_name(headers: list[str], file: str, options: ReadOptions) -> str:
    """Return the name of the saved column mapping with exactly these headers, or a new name based on `file`."""
    own = own_layout(headers, options)
    for name, mapping in reversed(options.layouts.items()):
        if {*map(header_key, mapping)} == own.keys() == {*map(header_key, headers)}:
            return name
    names = (file, *(f"{file} ({number})" for number in range(2, len(options.layouts) + 3)))
    return next(name for name in names if name not in options.layouts)


def _by_name(headers: list[str], table: Table, options: ReadOptions) -> list[str]:
    """Return the column of `table` that each header names, or UNUSED where it names none."""
    columns = {header_key(column): column for column in table.names}
    return [columns.get(header_key(header), UNUSED) for header in renamed(headers, table, options)]


def _of_stays(columns: Columns) -> FileColumns:
    """Describe a reservations file for the mapping form: each header's field, examples and unknown status words."""
    fields, words = columns.fields(), []
    for field, known, own in (("status", STATUSES, columns.layout.statuses), ("row_type", ROW_TYPES, CHANNELS)):
        if one := columns.get(field):
            words += [word for word in dict.fromkeys(one.filled) if not meaning(word, known, own)]
    read_as = [fields.get(one.position, UNUSED) for one in columns.samples]
    described = _described(columns.header.cells, read_as, [one.cells for one in columns.samples], [*FIELDS, SOURCE])
    return described._replace(words=words[:MOST_WORDS], ambiguous=columns.ambiguous)


def _described(headers: list[str], fields: list[str], cells: list[list[str]], choices: list[str]) -> FileColumns:
    """Pair each of a file's headers with its field and example cells, for the mapping form.

    Only the first column of a repeated header is kept, since a mapping cannot tell them apart.
    """
    firsts = {header_key(header): at for at, header in reversed(list(enumerate(headers[:MOST_HEADERS])))}
    places = {" ".join(headers[at].split()): at for at in sorted(at for key, at in firsts.items() if key)}
    if len(places) < 2:
        return NO_COLUMNS
    examples = {header: [*filter(None, dict.fromkeys(cells[at]))][:_EXAMPLES] for header, at in places.items()}
    return FileColumns({header: fields[at] for header, at in places.items()}, examples, choices, [], {})
