"""A stamp on each table that changes with its rows, and a file's precedence apart from its id."""

from uuid import uuid4

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_INPUTS = ("reservations", "market", "competitors", "listings", "anchors", "rates", "reviews")
_OFFERED = (
    "property_id, stay_date, batch_id, as_of, currency, price, market_rate, anchor, day_signal, arm, available, "
    "expected_occupancy, propensity, trial_group, min_stay, rule_effect, current_price"
)
# Nightrate itself only adds to the last two, and decides or supersedes their rows, which leaves their stamps alone.
_EVENTS = {
    **dict.fromkeys(_INPUTS, ("INSERT", "UPDATE", "DELETE")),
    "decision_log": ("UPDATE", "DELETE"),
    "recommendations": (f"UPDATE OF {_OFFERED}",),
}
_RESTAMP = "UPDATE table_stamps SET stamp = {new} WHERE table_name = {table} AND stamp IS NOT NULL"


def upgrade() -> None:
    """Add `sources.serial`, and `table_stamps`, in which triggers renew a table's random token when it changes."""
    op.add_column("sources", sa.Column("serial", sa.Integer()))
    stamps = op.create_table(
        "table_stamps",
        sa.Column("table_name", sa.Text(), nullable=False),
        sa.Column("stamp", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("table_name", name=op.f("pk_table_stamps")),
    )
    op.bulk_insert(stamps, [{"table_name": table, "stamp": uuid4().hex} for table in _EVENTS])
    if op.get_bind().dialect.name == "postgresql":
        _create_postgresql_stamp_triggers()
    else:
        _create_sqlite_stamp_triggers()


def _create_postgresql_stamp_triggers() -> None:
    """Create PostgreSQL triggers that renew a table's random token in `table_stamps` whenever its rows change."""
    restamp = _RESTAMP.format(new="md5(random()::text || clock_timestamp()::text)", table="TG_TABLE_NAME")
    op.execute(
        "CREATE OR REPLACE FUNCTION nightrate_restamp() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT "
        f"AS $$ BEGIN {restamp}; RETURN NULL; END $$"
    )
    for table, events in _EVENTS.items():
        op.execute(
            f"CREATE TRIGGER restamp AFTER {' OR '.join(events)} OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION nightrate_restamp()"
        )


def _create_sqlite_stamp_triggers() -> None:
    """Create SQLite triggers that renew a table's random token in `table_stamps` whenever its rows change."""
    for table, events in _EVENTS.items():
        restamp = _RESTAMP.format(new="hex(randomblob(16))", table=f"'{table}'")
        for event in events:
            name = f"restamp_{table}_on_{event.split()[0].lower()}"
            op.execute(f"CREATE TRIGGER {name} AFTER {event} ON {table} BEGIN {restamp}; END")
