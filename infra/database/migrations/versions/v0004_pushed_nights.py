"""The state of each night on a channel manager's calendar."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    """Create the table `pushed_nights`, which records what was sent to a channel manager for each night."""
    op.create_table(
        "pushed_nights",
        sa.Column("property_id", sa.Text(), nullable=False),
        sa.Column("stay_date", sa.Date(), nullable=False),
        sa.Column("remote_id", sa.Text(), nullable=False),
        sa.Column("decision_id", sa.BigInteger(), nullable=True),
        sa.Column("markup", sa.Double(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("price", sa.Double(), nullable=True),
        sa.Column("min_stay", sa.Integer(), nullable=True),
        sa.Column("seen_price", sa.Double(), nullable=True),
        sa.Column("original_price", sa.Double(), nullable=True),
        sa.Column("original_min_stay", sa.Integer(), nullable=True),
        sa.Column("in_flight", sa.Text(), nullable=True),
        sa.Column("sent_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("property_id", "stay_date", name=op.f("pk_pushed_nights")),
    )
