"""Write the files that `init` drafts: rows for properties.csv and a commented settings file."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from textwrap import wrap
from typing import Literal, get_args, get_origin

import pandas as pd
from pydantic_core import to_jsonable_python

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.cells import guard_formulas
from nightrate.infra.readers.parsing.decoding import read_text
from nightrate.infra.readers.parsing.grid import find_header
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.settings import PREFIX, Settings
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import PROPERTIES, RESERVATIONS

FILE_NAME = "properties.csv"
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")  # of the properties files that can be edited line by line
FIRST_COLUMNS = ("property_id", "name", "cluster_id", "rooms", "currency", "min_price", "max_price", "base_price")
_FOR_THE_HOST = ("bedrooms", "country", "timezone", "latitude", "longitude")
_WHERE_KNOWN = ("accommodates", "listing_id", "part_of", "connection", "remote_id")
NO_RESERVATIONS = ",".join(RESERVATIONS.names) + "\n"


def whole_file(suggested: pd.DataFrame) -> str:
    """Return the text of a new properties.csv with the suggested rows."""
    headers = (*FIRST_COLUMNS, *_FOR_THE_HOST, *_optional_columns_with_values(suggested))
    text = _under_headers(suggested, headers).to_csv(index=False, lineterminator="\n")
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes UTF-8 for a code page


def lines_to_add(suggested: pd.DataFrame, file: Path, options: ReadOptions) -> list[str]:
    """Return a header and the suggested rows, with the columns and separator of the user's file if that is text."""
    headers, delimiter = [*FIRST_COLUMNS], ","
    if file.suffix.lower() in TEXT_SUFFIXES:
        header = find_header(read_text(file, file.name, options), PROPERTIES.names)
        headers, delimiter = list(header.cells), header.delimiter
    if "remote_id" in _optional_columns_with_values(suggested):
        headers += [name for name in ("connection", "remote_id") if header_key(name) not in map(header_key, headers)]
    return _under_headers(suggested, headers).to_csv(index=False, sep=delimiter, lineterminator="\n").split("\n")[:-1]


def _optional_columns_with_values(suggested: pd.DataFrame) -> list[str]:
    return [column for column in _WHERE_KNOWN if column in suggested and suggested[column].notna().any()]


def _under_headers(suggested: pd.DataFrame, headers: Sequence[str]) -> pd.DataFrame:
    """Return suggested property rows as text, in the columns that `headers` name, however those are spelt."""
    spelt = pd.DataFrame(
        {header_key(column): _as_text(suggested[column]) for column in PROPERTIES.names if column in suggested}
    )
    return spelt.reindex(columns=[header_key(header) for header in headers]).set_axis(headers, axis=1)


def _as_text(values: pd.Series) -> pd.Series:
    """Format a column for CSV: two decimals, or six for coordinates, and text with formulas escaped."""
    if pd.api.types.is_numeric_dtype(values):
        digits = 6 if values.name in ("latitude", "longitude") else 2
        return values.map(lambda number: f"{number:.{digits}f}".removesuffix(".00"), na_action="ignore")
    return guard_formulas(values.astype("str"))


_PREFACE = f"""\
## Nightrate's settings. To change one, take the # off its line and edit the value.
## A variable such as {PREFIX}MIN_CHANGE wins over this file. Keep the file private: addresses are secrets.
"""


def settings_text() -> str:
    """Return a settings file in which every setting is described and commented out."""
    # The general settings come first, and then each group as `Settings` lists them.
    groups = [getattr(base, "model_fields", {}) for base in Settings.__bases__]
    place = {name: number for number, group in enumerate(groups) for name in group}
    names = sorted((name for name in Settings.model_fields if name != "home"), key=lambda name: place.get(name, 0))
    blocks = [_PREFACE]
    for name in names:
        field = Settings.model_fields[name]
        words, value = f"{(field.description or name).rstrip('.')}.", field.get_default(call_default_factory=True)
        if get_origin(field.annotation) is Literal:
            words += f" One of: {', '.join(map(_toml, get_args(field.annotation)))}."
        if field.examples and value in (None, [], {}):
            words, value = f"{words} Such as:", field.examples[0]
        # Two marks, so that a line of prose stays a comment when a whole block is uncommented.
        prose = "".join(f"## {line}\n" for line in wrap(words, 110, break_on_hyphens=False))
        blocks.append(f"{prose}# {name} = {_toml(to_jsonable_python('' if value is None else value))}\n")
    return "\n".join(blocks)


def _toml(value: object) -> str:
    """Write a value as TOML on one line. A [table] would take in every setting that is uncommented below it."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_toml(key)} = {_toml(inner)}" for key, inner in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def save_new(path: Path, text: str, *, private: bool = False) -> bool:
    """Write a file unless it exists, and return whether it was written."""
    if os.path.lexists(path):
        return False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600 if private else 0o666, exist_ok=False)
        path.write_bytes(text.encode())
    except OSError as error:
        raise UsageError(f"{path} cannot be written: {error.strerror}. Check the folder's permissions.") from None
    return True
