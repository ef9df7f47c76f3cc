"""Define the state tables. They follow from `decision_log` and `recommendations`, so no backup carries them."""

import sqlalchemy as sa

from nightrate.infra.database import schema

metadata = sa.MetaData(naming_convention=schema.metadata.naming_convention)

# Each night's last log entry that sets a price, with the terms of the row behind it. A night that has lost its price
# keeps a row, with no price. The night's pending row is found by the index `one_pending_row_a_night`.
current_prices = sa.Table(
    "current_prices",
    metadata,
    sa.Column("property_id", sa.Text, primary_key=True),
    sa.Column("stay_date", sa.Date, primary_key=True),
    sa.Column("decision_id", sa.BigInteger, nullable=False),
    sa.Column("recommendation_id", sa.BigInteger),
    sa.Column("status", sa.Text, nullable=False),  # approved, overridden, or withdrawn if there is no price
    sa.Column("price", sa.Double),
    sa.Column("currency", sa.Text),
    sa.Column("min_stay", sa.Integer),
    sa.Column("rule_effect", sa.Double),
    sa.Column("decided_by", sa.Text, nullable=False),
    sa.Column("decided_at", sa.DateTime(timezone=True), nullable=False),
    sqlite_with_rowid=False,  # so that a property's nights lie together
)

# A summary of each property's pending rows.
pending_totals = sa.Table(
    "pending_totals",
    metadata,
    sa.Column("property_id", sa.Text, nullable=False, index=True),
    sa.Column("currency", sa.Text, nullable=False),
    sa.Column("pending", sa.Integer, nullable=False),
    sa.Column("first_night", sa.Date, nullable=False),
    sa.Column("last_night", sa.Date, nullable=False),
    sa.Column("lowest", sa.Double, nullable=False),
    sa.Column("highest", sa.Double, nullable=False),
    sa.Column("first_id", sa.BigInteger, nullable=False),
    sa.Column("last_id", sa.BigInteger, nullable=False),
)

# How many of each property's nights have a price in force.
priced_totals = sa.Table(
    "priced_totals",
    metadata,
    sa.Column("property_id", sa.Text, primary_key=True),
    sa.Column("nights", sa.Integer, nullable=False),
)

# A row for each act, action and reason. `views.history.recent_decisions` describes the columns.
act_totals = sa.Table(
    "act_totals",
    metadata,
    sa.Column("first_id", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("decided_at", sa.DateTime(timezone=True), nullable=False),
    *(sa.Column(name, sa.Text) for name in ("decided_by", "action", "reason", "property_id", "currency")),
    *(sa.Column(name, sa.Integer) for name in ("stay_only", "unpriced", "nights", "properties")),
    *(sa.Column(name, sa.Date) for name in ("first_night", "last_night")),
    *(sa.Column(name, sa.Double) for name in ("lowest", "highest")),
    sa.Column("undoes", sa.BigInteger),
)

# People's answers to offers, counted by the bands of `approval.acceptance`. An undo adds negative counts.
answer_totals = sa.Table(
    "answer_totals",
    metadata,
    sa.Column("decided_at", sa.DateTime(timezone=True), nullable=False),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("action", "lead", "change")),
    *(sa.Column(name, sa.Integer, nullable=False) for name in ("batch_id", "nights")),
)

# The log as pricing reads it: some of one property's entries in each row, as `packed.RECORD` lays them out.
# A large run adds the newer entries, since packing them at once would double the time that a decision takes.
packed_decisions = sa.Table(
    "packed_decisions",
    metadata,
    sa.Column("property_id", sa.Text, nullable=False),
    sa.Column("up_to", sa.BigInteger, nullable=False, index=True),  # the log was packed up to this id
    sa.Column("records", sa.LargeBinary, nullable=False),
    sa.Index(None, "property_id", "up_to", unique=True),
)
