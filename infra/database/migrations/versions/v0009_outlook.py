"""Add the tables of the revenue forecast and of the properties that need a look."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_FIGURES = (
    "on_the_books revenue costs nights_available nights_open nights_sold last_year budget "
    "lowest highest own_variance shared_sd"
)


def upgrade() -> None:
    """Create the tables `forecasts`, of revenue, and `concerns`, of warnings about properties."""
    op.create_table(
        "forecasts",
        sa.Column("property_id", sa.Text(), nullable=False),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("as_of", sa.Date(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        *(sa.Column(name, sa.Double()) for name in _FIGURES.split()),
        sa.PrimaryKeyConstraint("property_id", "month", name=op.f("pk_forecasts")),
    )
    op.create_table(
        "concerns",
        *(
            sa.Column(name, sa.Text(), nullable=False)
            for name in ("property_id", "kind", "evidence", "action", "change")
        ),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("property_id", name=op.f("pk_concerns")),
    )
