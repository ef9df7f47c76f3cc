"""Select the nights that a decision or an export is about."""

from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from typing import Protocol

import sqlalchemy as sa

from nightrate.infra.database.schema import properties
from nightrate.models.core.errors import UsageError


class Nights(Protocol):
    """Any set of nights that can filter a table in SQL."""

    def covers(self, table: sa.FromClause) -> sa.ColumnElement[bool]:
        """Return the SQL condition that the property and night of a row of `table` are among these nights."""


def same_night(one: sa.FromClause, other: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test whether two rows have the same property and night."""
    return (one.c.property_id == other.c.property_id) & (one.c.stay_date == other.c.stay_date)


@dataclass(frozen=True)
class Selection:
    """Some properties and a range of nights, both ends included. A part that is left out does not narrow it."""

    property_ids: tuple[str, ...] = ()
    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        """Raise `UsageError` if the first night is after the last."""
        if self.first and self.last and self.first > self.last:
            raise UsageError(f"The first night, {self.first}, is after the last, {self.last}. Swap them.")

    def covers(self, table: sa.FromClause) -> sa.ColumnElement[bool]:
        """Return the SQL condition that a row of `table` lies in this selection."""
        return sa.and_(
            table.c.property_id.in_(self.property_ids) if self.property_ids else sa.true(),
            table.c.stay_date >= self.first if self.first else sa.true(),
            table.c.stay_date <= self.last if self.last else sa.true(),
        )

    def check_properties(self, connection: sa.Connection) -> None:
        """Raise `UsageError` for an unknown property, and suggest the nearest id."""
        if not self.property_ids:
            return
        known = set(connection.scalars(sa.select(properties.c.property_id)))
        for name in self.property_ids:
            if name not in known:
                by_lower_case = {other.lower(): other for other in sorted(known)}
                nearest = get_close_matches(name.lower(), by_lower_case, n=1)
                hint = f"Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else "Use its property_id."
                raise UsageError(f"There is no property {name!r}. {hint}")
