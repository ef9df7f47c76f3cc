"""Each row's status, from all the columns in which a system may say that it is no sale."""

import re
from collections.abc import Mapping

import pandas as pd

from nightrate.infra.readers.channels.fields import Columns
from nightrate.infra.readers.channels.words import ADJUSTMENT, CHANNELS, NO_STAY, ROW_TYPES, SOURCES, STATUSES, meaning
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import FLAGS
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.reading import Note
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATION_STATUSES

KNOWN = (*RESERVATION_STATUSES, NO_STAY, ADJUSTMENT)
_SHOWN = 5  # words


def source_field(position: int) -> str:
    """Return the field name for the column at this position that says where a booking came from."""
    return f"source {position}"


def statuses(cells: pd.DataFrame, columns: Columns, name: str, options: ReadOptions) -> tuple[pd.Series, list[Note]]:
    """Return one of KNOWN for each row, or else its unknown word, for which the suites set the row aside."""
    chosen = {header_key(word): status for word, status in options.status_names.items()}
    said = pd.Series("confirmed", index=cells.index, dtype="str")
    sources = [_meanings(cells[source_field(position)], SOURCES, chosen) for position in columns.sources]
    sources = [source.where(source.isin(["blocked", NO_STAY])) for source in sources]
    if "is_owner" in cells:
        sources.append(said.mask(cells["is_owner"].str.lower().map(FLAGS) == 1, "blocked"))
    cancelled = pd.Series(False, index=cells.index)
    if "is_cancelled" in cells:
        cancelled = cells["is_cancelled"].str.lower().map(FLAGS) == 1
    elif "status" not in cells and "cancelled_on" in cells:
        cancelled = cells["cancelled_on"].str.contains("[1-9]")
    read = {
        field: _meanings(cells[field], words, own)
        for field, words, own in (
            ("row_type", ROW_TYPES, CHANNELS | chosen),
            ("status", STATUSES, {**columns.layout.statuses, **chosen}),
        )
        if field in cells
    }
    if "row_type" in read:  # a row without dates is no stay, whatever it is called
        read["row_type"] = read["row_type"].mask(read["row_type"].isna() & (cells["check_in"] == ""), NO_STAY)
    if "status" in read and not columns.layout.marks and not (read["status"] == "confirmed").any():
        read["status"] = read["status"].mask(cells["status"] == "", "confirmed")  # the sheet marks only exceptions
    accounts = [*read.values(), *sources, said.mask(cancelled, "cancelled")]
    for status in ("blocked", "cancelled", ADJUSTMENT, NO_STAY):  # each overrules those before it
        for account in accounts:
            said = said.mask(account == status, status)
    notes = []
    for field, found in read.items():
        unknown = found.isna() & (said == "confirmed")
        said = said.mask(unknown, cells[field])
        if (words := cells[field][unknown & (cells[field] != "")]).size:
            notes.append(Note("unknown_word", _about(words, columns.title(field))))
            if field == "row_type" and not (found == "confirmed").any():
                raise DataError(f"{name} has no row of a known type of stay. {notes[-1].text}")
    return said, notes


def _meanings(written: pd.Series, words: Mapping[str, re.Pattern[str]], own: Mapping[str, str]) -> pd.Series:
    return written.map({text: meaning(text, words, own) for text in written.unique()}).astype("str")


def _about(words: pd.Series, header: str) -> str:
    distinct = [repr(word[:40]) for word in words.unique()]
    listed = ", ".join(distinct[:_SHOWN]) + ", and more" * (len(distinct) > _SHOWN)
    rows = f"row {words.index[0]}" + (f" and {len(words) - 1:,} more" if len(words) > 1 else "")
    return (
        f"Its column {header!r} has words that are not known, so their rows are not used: {listed} ({rows}). "
        "Say what each means under Files on the review page, or in the setting status_names."
    )
