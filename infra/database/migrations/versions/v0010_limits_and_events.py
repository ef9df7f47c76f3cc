"""Store what the agent weighed for each price, how far each property's prices may move, and the events found."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    """Add to `recommendations` the figures behind each price, and create `move_limits` and `found_events`."""
    for name in ("guests_now", "halfway_now", "unsold_worth", "unit_cost", "largest_move", "bookings_to_go"):
        op.add_column("recommendations", sa.Column(name, sa.Double()))
    op.create_table(
        "move_limits",
        sa.Column("property_id", sa.Text(), nullable=False),
        sa.Column("largest_move", sa.Double(), nullable=False),
        sa.Column("bookings_to_go", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("property_id", name=op.f("pk_move_limits")),
    )
    op.create_table(
        "found_events",
        sa.Column("cluster_id", sa.Text(), nullable=False),
        sa.Column("first_night", sa.Date(), nullable=False),
        sa.Column("nights", sa.Integer(), nullable=False),
        sa.Column("premium", sa.Double(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("next_night", sa.Date(), nullable=True),
        sa.PrimaryKeyConstraint("cluster_id", "first_night", name=op.f("pk_found_events")),
    )
