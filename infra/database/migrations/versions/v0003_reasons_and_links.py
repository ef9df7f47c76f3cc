"""A property's links and pinned price, the reason for a night's demand, undone decisions and changes of files."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_COLUMNS: dict[str, dict[str, type[sa.types.TypeEngine]]] = {
    "properties": {"pin_base_price": sa.Double, "part_of": sa.Text, "connection": sa.Text, "remote_id": sa.Text},
    "recommendations": {"demand_factor": sa.Double, "demand_reason": sa.Text},
    "decision_log": {"undoes": sa.BigInteger},
}


def upgrade() -> None:
    """Add columns for linked listings, pinned prices, demand reasons and undos, and the table `file_changes`."""
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind()))
    op.create_table(
        "file_changes",
        sa.Column("change_id", sa.Integer(), nullable=False),
        sa.Column("changed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("changed_by", sa.Text(), nullable=False),
        sa.Column("file", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("change_id", name=op.f("pk_file_changes")),
    )
