"""Add the state tables, serve `prices_in_force` from them, and drop the stamps and triggers of the file cache.

`revisions.upgrade` fills the new tables, in the same transaction.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

_VIEW = """VIEW prices_in_force AS
SELECT property_id, stay_date, price, currency, min_stay, status, decided_by, decided_at
FROM current_prices
WHERE price IS NOT NULL AND property_id NOT IN (SELECT property_id FROM properties WHERE NOT active)
"""
_MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    """Create the tables of current prices and totals, base `prices_in_force` on them, and drop `table_stamps`."""
    _create_price_and_totals_tables()
    connection = op.get_bind()
    inspector = sa.inspect(connection)
    is_view = "prices_in_force" in inspector.get_view_names()
    is_ours = is_view and "later.decision_id > entry.decision_id" in inspector.get_view_definition("prices_in_force")
    if connection.dialect.name == "postgresql":
        op.execute("DROP FUNCTION IF EXISTS nightrate_restamp CASCADE")
        if is_ours:
            op.execute(f"CREATE OR REPLACE {_VIEW}")  # which keeps its grants, and the users' views of it
    else:
        triggers = sa.text("SELECT name FROM sqlite_master WHERE type = 'trigger' AND sql LIKE '%table_stamps%'")
        for name in connection.scalars(triggers).all():
            op.execute(f"DROP TRIGGER {name}")
        if is_ours:
            op.execute("DROP VIEW prices_in_force")
            op.execute(f"CREATE {_VIEW}")
    op.drop_table("table_stamps")


def _create_price_and_totals_tables() -> None:
    op.create_table(
        "current_prices",
        *_required(property_id=sa.Text, stay_date=sa.Date, decision_id=sa.BigInteger, status=sa.Text),
        *_optional(recommendation_id=sa.BigInteger, price=sa.Double, currency=sa.Text),
        *_optional(min_stay=sa.Integer, rule_effect=sa.Double),
        *_required(decided_by=sa.Text, decided_at=_MOMENT),
        sa.PrimaryKeyConstraint("property_id", "stay_date", name=op.f("pk_current_prices")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "pending_totals",
        *_required(property_id=sa.Text, currency=sa.Text, pending=sa.Integer, first_night=sa.Date, last_night=sa.Date),
        *_required(lowest=sa.Double, highest=sa.Double, first_id=sa.BigInteger, last_id=sa.BigInteger),
    )
    op.create_index("ix_pending_totals_property_id", "pending_totals", ["property_id"])
    op.create_table(
        "priced_totals",
        *_required(property_id=sa.Text, nights=sa.Integer),
        sa.PrimaryKeyConstraint("property_id", name=op.f("pk_priced_totals")),
    )
    op.create_table(
        "act_totals",
        sa.Column("first_id", sa.BigInteger, autoincrement=False),
        *_required(decided_at=_MOMENT),
        *_optional(decided_by=sa.Text, action=sa.Text, reason=sa.Text, property_id=sa.Text, currency=sa.Text),
        *_optional(stay_only=sa.Integer, unpriced=sa.Integer, nights=sa.Integer, properties=sa.Integer),
        *_optional(first_night=sa.Date, last_night=sa.Date, lowest=sa.Double, highest=sa.Double, undoes=sa.BigInteger),
        sa.PrimaryKeyConstraint("first_id", name=op.f("pk_act_totals")),
    )
    op.create_table(
        "answer_totals",
        *_required(decided_at=_MOMENT, action=sa.Text, lead=sa.Text, change=sa.Text),
        *_required(batch_id=sa.Integer, nights=sa.Integer),
    )
    op.create_table("packed_decisions", *_required(property_id=sa.Text, up_to=sa.BigInteger, records=sa.LargeBinary))
    op.create_index("ix_packed_decisions_up_to", "packed_decisions", ["up_to"])
    op.create_index("ix_packed_decisions_property_id_up_to", "packed_decisions", ["property_id", "up_to"], unique=True)


def _required(**kinds: Any) -> list[sa.Column]:
    """Return a column that cannot be null for each name and SQL type."""
    return [sa.Column(name, kind, nullable=False) for name, kind in kinds.items()]


def _optional(**kinds: Any) -> list[sa.Column]:
    """Return a nullable column for each name and SQL type."""
    return [sa.Column(name, kind) for name, kind in kinds.items()]
