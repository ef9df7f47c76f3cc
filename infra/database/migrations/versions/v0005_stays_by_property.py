"""An index for one property's stays, which each calendar asks for."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Index the table `reservations` by property."""
    op.create_index("ix_reservations_property_id", "reservations", ["property_id"])
