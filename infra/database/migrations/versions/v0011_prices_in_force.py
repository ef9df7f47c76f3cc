"""Add the view `prices_in_force`, which gives other systems the rows of `export` in plain SQL."""

import logging

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

# A night's price is that of its last entry that sets one. That entry has no price if the night has lost its price.
_VIEW = """
CREATE VIEW prices_in_force AS
SELECT entry.property_id, entry.stay_date, entry.price, entry.currency, offered.min_stay,
    CASE WHEN entry.action = 'overridden' THEN 'overridden' ELSE 'approved' END AS status,
    entry.decided_by, entry.decided_at
FROM decision_log AS entry
LEFT JOIN recommendations AS offered ON offered.recommendation_id = entry.recommendation_id
WHERE entry.action IN ('approved', 'overridden', 'cleared', 'reverted')
    AND entry.price IS NOT NULL
    AND entry.property_id NOT IN (SELECT property_id FROM properties WHERE NOT active)
    AND NOT EXISTS (
        SELECT 1 FROM decision_log AS later
        WHERE later.property_id = entry.property_id AND later.stay_date = entry.stay_date
            AND later.decision_id > entry.decision_id
            AND later.action IN ('approved', 'overridden', 'cleared', 'reverted')
    )
"""


def upgrade() -> None:
    """Create the view `prices_in_force`, unless the user already has a table or view of that name."""
    if sa.inspect(op.get_bind()).has_table("prices_in_force"):  # users could add their own before this one existed
        logging.getLogger("nightrate").warning("The database has a prices_in_force of your own, which was kept.")
    else:
        op.execute(_VIEW)
