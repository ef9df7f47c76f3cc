"""An index of the decisions that are no approvals, so that finding them does not read years of approvals."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    """Index by night the rows of `decision_log` that are not approvals."""
    where = sa.text("action <> 'approved'")
    op.create_index("no_approvals_by_night", "decision_log", ["stay_date"], sqlite_where=where, postgresql_where=where)
