"""Add a property's tags and costs, and the table of monthly budgets."""

from uuid import uuid4

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    """Add columns for tags and costs to `properties`, and create the table `budget`."""
    for name, kind in {"tags": sa.Text(), "cost_per_night": sa.Double(), "cost_per_stay": sa.Double()}.items():
        op.add_column("properties", sa.Column(name, kind))
    op.create_table(
        "budget",
        sa.Column("property_id", sa.Text(), nullable=False),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("revenue", sa.Double(), nullable=True),
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("source_row", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(["source_id"], ["sources.source_id"], name=op.f("fk_budget_source_id")),
        sa.PrimaryKeyConstraint("property_id", "month", name=op.f("pk_budget")),
    )
    _stamp_budget()


def _stamp_budget() -> None:
    """Add triggers that write a new random value to `table_stamps` when `budget` changes, so that caches expire."""
    op.execute(f"INSERT INTO table_stamps (table_name, stamp) VALUES ('budget', '{uuid4().hex}')")
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE TRIGGER restamp AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON budget "
            "FOR EACH STATEMENT EXECUTE FUNCTION nightrate_restamp()"
        )
        return
    restamp = "UPDATE table_stamps SET stamp = hex(randomblob(16)) WHERE table_name = 'budget' AND stamp IS NOT NULL"
    for event in ("insert", "update", "delete"):
        op.execute(f"CREATE TRIGGER restamp_budget_on_{event} AFTER {event.upper()} ON budget BEGIN {restamp}; END")
