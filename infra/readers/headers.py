"""Which of a file's headers is which column of a table."""

import difflib
import re
from collections.abc import Sequence

from nightrate.models.errors import DataError
from nightrate.models.tables import Table


def header_key(header: object) -> str:
    """The same for `check_in`, `Check-in`, ` CHECK IN ` and `checkIn`."""
    return re.sub(r"[\W_]+", "", str(header).casefold())


def locate_columns(headers: Sequence[object], table: Table, name: str) -> dict[str, int]:
    """The position of each of the table's columns among the headers."""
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
    missing = [column.name for column in table.columns if column.required and column.name not in positions]
    if missing:
        unknown = {header_key(header): str(header).strip() for header in headers if header_key(header) not in wanted}
        listed = ", ".join(column + _near_miss(column, unknown) for column in missing)
        required = ", ".join(column.name for column in table.columns if column.required)
        raise DataError(
            f"{name} lacks the column{'s' * (len(missing) > 1)} {listed}. "
            f"The header row of {table.name} must have: {required}."
        )
    return positions


def _near_miss(column: str, unknown: dict[str, str]) -> str:
    key = header_key(column)
    close = difflib.get_close_matches(key, list(unknown), n=1, cutoff=0.7)
    close = close or [other for other in unknown if key in other and len(other) < len(key) + 10]
    return f" (rename {unknown[close[0]]!r}, if that is it)" if close else ""
