"""Define the tables. A change here needs a migration, and a test fails until it has one."""

import sqlalchemy as sa

from nightrate.models.core import tables as inputs

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

# SQLite numbers the rows only of a plain INTEGER key, which has 64 bits there.
_ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_MOMENT = sa.DateTime(timezone=True)  # always UTC
_KINDS: dict[inputs.Kind, type[sa.types.TypeEngine]] = {
    "text": sa.Text,
    "date": sa.Date,
    "number": sa.Double,
    "count": sa.Double,
    "flag": sa.Double,
}
_WORKING_KINDS = {"beyond_feed": sa.Boolean, "units_left": sa.Integer, "demand_reason": sa.Text}  # the rest are floats

# One row per version of an input file. Between two rows of one key, the higher serial wins.
sources = sa.Table(
    "sources",
    metadata,
    sa.Column("source_id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("table_name", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("sha256", sa.Text, nullable=False),
    sa.Column("stored_at", _MOMENT, nullable=False),
    sa.Column("serial", sa.Integer),  # where it is empty, source_id stands for it
)


def _fact_table(table: inputs.Table) -> sa.Table:
    """Build the SQL table for an input table, with columns that say which file and row each row came from."""
    columns: list[sa.Column] = [sa.Column(column.name, _KINDS[column.kind]) for column in table.columns]
    key = table.key
    if table is inputs.REVIEWS:  # PostgreSQL cannot index a long text
        columns.append(sa.Column("text_sha256", sa.Text))
        key = tuple("text_sha256" if name == "text" else name for name in key)
    if table is inputs.PROPERTIES:
        columns.append(sa.Column("active", sa.Boolean, nullable=False))
    return sa.Table(
        table.name,
        metadata,
        *columns,
        sa.Column("source_id", sa.Integer, sa.ForeignKey("sources.source_id"), nullable=False),
        sa.Column("source_row", sa.Integer),
        sa.PrimaryKeyConstraint(*key),
    )


FACTS = {name: _fact_table(table) for name, table in inputs.TABLES.items() if table is not inputs.DECISIONS}
properties = FACTS["properties"]
sa.Index(None, FACTS["reservations"].c.property_id)


def select_input(table: inputs.Table) -> sa.Select:
    """Select an input table's stored rows, without their provenance and without properties that have left."""
    query = sa.select(*FACTS[table.name].c[tuple(table.names)])
    return query.where(properties.c.active) if table is inputs.PROPERTIES else query


batches = sa.Table(
    "batches",
    metadata,
    sa.Column("batch_id", sa.Integer, primary_key=True),
    sa.Column("as_of", sa.Date, nullable=False),
    sa.Column("created_at", _MOMENT, nullable=False),
    sa.Column("input_fingerprint", sa.Text, nullable=False),
    sa.Column("publish_key", sa.Text, nullable=False),
    sa.Column("agent", sa.Text, nullable=False),
    sa.Column("mlflow_run_id", sa.Text),
    sa.Column("model_version", sa.Text),
    sa.Column("rows", sa.Integer, nullable=False),
)
LAST_BATCH = sa.select(batches).order_by(batches.c.batch_id.desc()).limit(1)
LAST_BATCH_ID = sa.select(sa.func.max(batches.c.batch_id))
LAST_DAY = LAST_BATCH.with_only_columns(batches.c.as_of)  # which readers treat as today

# The last run's limit on each property's prices, as a share of the host's usual ones.
move_limits = sa.Table(
    "move_limits",
    metadata,
    sa.Column("property_id", sa.Text, primary_key=True),
    sa.Column("largest_move", sa.Double, nullable=False),
    sa.Column("bookings_to_go", sa.Double),  # until it widens
)

# The peaks that the last run found in the rates paid.
found_events = sa.Table(
    "found_events",
    metadata,
    sa.Column("cluster_id", sa.Text, primary_key=True),
    sa.Column("first_night", sa.Date, primary_key=True),
    sa.Column("nights", sa.Integer, nullable=False),
    sa.Column("premium", sa.Double, nullable=False),  # in log price
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("next_night", sa.Date),  # from which it is next priced, if ever
)

# Each mix of rules' adjustments that a batch applied to some night, as JSON: [[label, percent], ...].
adjustment_sets = sa.Table(
    "adjustment_sets",
    metadata,
    sa.Column("adjustment_set_id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("adjustments", sa.Text, nullable=False),
)

# A literal, because a partial index is not used for a bound parameter.
IS_PENDING = sa.text("recommendations.status = 'pending'")

recommendations = sa.Table(
    "recommendations",
    metadata,
    sa.Column("recommendation_id", _ROW_ID, primary_key=True),
    sa.Column("batch_id", sa.Integer, sa.ForeignKey("batches.batch_id")),  # empty on a row that an override added
    sa.Column("property_id", sa.Text, nullable=False),
    sa.Column("stay_date", sa.Date, nullable=False),
    sa.Column("as_of", sa.Date, nullable=False),
    sa.Column("currency", sa.Text, nullable=False),
    sa.Column("price", sa.Double, nullable=False),
    sa.Column("market_rate", sa.Double),
    sa.Column("anchor", sa.Double),
    sa.Column("day_signal", sa.Double),
    sa.Column("arm", sa.Double),
    sa.Column("available", sa.Boolean),
    sa.Column("expected_occupancy", sa.Double),
    sa.Column("propensity", sa.Double),
    sa.Column("trial_group", sa.Text),
    sa.Column("min_stay", sa.Integer),
    sa.Column("cause", sa.Text),
    sa.Column("bound_by", sa.Text),
    *(sa.Column(name, _WORKING_KINDS.get(name, sa.Double)) for name in inputs.WORKING_COLUMNS),
    sa.Column("adjustment_set_id", sa.Integer, sa.ForeignKey("adjustment_sets.adjustment_set_id")),
    sa.Column("current_price", sa.Double),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("executed_price", sa.Double),
    sa.Column("decided_by", sa.Text),
    sa.Column("decided_at", _MOMENT),
    sa.CheckConstraint("status IN ('pending', 'approved', 'overridden', 'rejected', 'superseded')", name="status"),
    sa.Index(None, "property_id", "stay_date"),
    sa.Index(
        "one_pending_row_a_night",
        "property_id",
        "stay_date",
        unique=True,
        sqlite_where=sa.text("status = 'pending'"),
        postgresql_where=sa.text("status = 'pending'"),
    ),
)

_NO_APPROVAL = sa.text("action <> 'approved'")

# Rows are only ever added. `price` is the one rejected, or else the one in force from then on, if any.
decision_log = sa.Table(
    "decision_log",
    metadata,
    sa.Column("decision_id", _ROW_ID, primary_key=True),
    sa.Column("recommendation_id", _ROW_ID, sa.ForeignKey("recommendations.recommendation_id"), index=True),
    sa.Column("property_id", sa.Text, nullable=False),
    sa.Column("stay_date", sa.Date, nullable=False),
    sa.Column("action", sa.Text, nullable=False),  # approved, overridden, rejected or cleared
    sa.Column("price", sa.Double),
    sa.Column("currency", sa.Text),
    sa.Column("decided_by", sa.Text, nullable=False),
    sa.Column("decided_at", _MOMENT, nullable=False),
    sa.Column("reason", sa.Text),
    sa.Column("undoes", sa.BigInteger),  # the decision_id that this row takes back
    sa.Index(None, "property_id", "stay_date", "decision_id"),
    sa.Index("no_approvals_by_night", "stay_date", sqlite_where=_NO_APPROVAL, postgresql_where=_NO_APPROVAL),
)
IS_NO_APPROVAL = decision_log.c.action != sa.literal_column("'approved'")  # as its index has it

# What was changed on the page in a file of the inbox or in the settings, so that it can be shown and taken back.
file_changes = sa.Table(
    "file_changes",
    metadata,
    sa.Column("change_id", sa.Integer, primary_key=True),
    sa.Column("changed_at", _MOMENT, nullable=False),
    sa.Column("changed_by", sa.Text, nullable=False),
    sa.Column("file", sa.Text, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("detail", sa.Text),  # JSON, with the values before and after
)

# A vendor's account. Its key outlasts a change of its connection's name, address or token.
connected_accounts = sa.Table(
    "connected_accounts",
    metadata,
    sa.Column("account", sa.Text, primary_key=True),
    sa.Column("system", sa.Text, nullable=False),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("token_digest", sa.Text, nullable=False),
)

# Every price that was written to a calendar or seen on it, and whose it is.
calendar_prices = sa.Table(
    "calendar_prices",
    metadata,
    sa.Column("entry_id", _ROW_ID, primary_key=True),
    sa.Column("account", sa.Text, nullable=False),
    sa.Column("remote_id", sa.Text, nullable=False),
    sa.Column("stay_date", sa.Date, nullable=False),
    sa.Column("at", sa.Double, nullable=False),  # Unix time
    sa.Column("origin", sa.Text, nullable=False),  # sent: written or put_back; seen: ours, theirs or unknown
    sa.Column("price", sa.Double, nullable=False),
    sa.Column("currency", sa.Text),
    sa.Column("min_stay", sa.Integer),
    sa.Index(None, "account", "remote_id", "stay_date"),
)

# A vendor's mark-up for a listing and channel. Where those two are '', it is the connection's own.
markup_periods = sa.Table(
    "markup_periods",
    metadata,
    sa.Column("account", sa.Text, primary_key=True),
    sa.Column("remote_id", sa.Text, primary_key=True),
    sa.Column("channel", sa.Text, primary_key=True),
    sa.Column("since", sa.Double, primary_key=True),  # Unix time
    sa.Column("share", sa.Double, nullable=False),
)

# What keeps prices from being sent until a person acts.
push_holds = sa.Table(
    "push_holds",
    metadata,
    sa.Column("account", sa.Text, primary_key=True),
    sa.Column("remote_id", sa.Text, primary_key=True),
    sa.Column("kind", sa.Text, primary_key=True),  # conflict, stop or unverified
    sa.Column("message", sa.Text, nullable=False),
    sa.Column("since", sa.Double, nullable=False),  # Unix time
    sa.Column("choice", sa.Text),  # ours or theirs
    sa.Column("chosen_by", sa.Text),
)

# What `push` knows of each night on a channel manager's calendar. Its prices are the calendar's, with the mark-up.
pushed_nights = sa.Table(
    "pushed_nights",
    metadata,
    sa.Column("account", sa.Text, primary_key=True),
    sa.Column("remote_id", sa.Text, primary_key=True),
    sa.Column("stay_date", sa.Date, primary_key=True),
    sa.Column("property_id", sa.Text, nullable=False),  # the one that the listing was last mapped to
    sa.Column("currency", sa.Text),
    sa.Column("compared_with", sa.BigInteger),  # the decision that stood when the calendar was last looked at
    sa.Column("decision_id", sa.BigInteger),  # the decision that `state` is about
    sa.Column("markup", sa.Double),
    sa.Column("state", sa.Text, nullable=False),  # live, waiting, failed or closed
    sa.Column("reason", sa.Text),
    sa.Column("tries", sa.Integer, nullable=False),  # pushes in a row that left it not live
    sa.Column("price", sa.Double),  # ours; empty while the calendar's is left alone
    sa.Column("min_stay", sa.Integer),
    sa.Column("seen_price", sa.Double),
    sa.Column("original_price", sa.Double),  # from before our first write
    sa.Column("original_min_stay", sa.Integer),
    sa.Column("in_flight", sa.Text),  # JSON: the prices sent and not yet seen, oldest first
    sa.Column("sent_at", sa.Double),  # Unix time
)

# A row for each batch that changed a property-week's group. The group is empty once the week has left the trial.
trial_weeks = sa.Table(
    "trial_weeks",
    metadata,
    sa.Column("week", sa.Date, primary_key=True),
    sa.Column("property_id", sa.Text, primary_key=True),
    sa.Column("batch_id", sa.Integer, sa.ForeignKey("batches.batch_id"), primary_key=True),
    sa.Column("trial_group", sa.Text),
)

# The latest run's revenue forecast, as sums that can be added over properties. `business.ranges` reads them.
forecasts = sa.Table(
    "forecasts",
    metadata,
    sa.Column("property_id", sa.Text, primary_key=True),
    sa.Column("month", sa.Date, primary_key=True),
    sa.Column("as_of", sa.Date, nullable=False),
    sa.Column("currency", sa.Text, nullable=False),
    *(sa.Column(name, sa.Double) for name in ("on_the_books", "revenue", "costs", "nights_available", "nights_open")),
    *(sa.Column(name, sa.Double) for name in ("nights_sold", "last_year", "budget", "lowest", "highest")),
    *(sa.Column(name, sa.Double) for name in ("own_variance", "shared_sd")),
)

# The properties that the latest run found to need a look, as `business.watch` describes them.
concerns = sa.Table(
    "concerns",
    metadata,
    sa.Column("property_id", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("kind", "evidence", "action", "change")),
    sa.Column("weight", sa.Double, nullable=False),
)

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("run_id", sa.Integer, primary_key=True),
    sa.Column("as_of", sa.Date, nullable=False),
    sa.Column("started_at", _MOMENT, nullable=False),
    sa.Column("finished_at", _MOMENT),
    sa.Column("outcome", sa.Text),  # empty while it runs, or if it was killed
    sa.Column("message", sa.Text),
    sa.Column("report", sa.Text),
    sa.Column("batch_id", sa.Integer, sa.ForeignKey("batches.batch_id")),
)

findings = sa.Table(
    "findings",
    metadata,
    sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.run_id"), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("code", sa.Text, nullable=False),
    sa.Column("effect", sa.Text, nullable=False),
    sa.Column("message", sa.Text, nullable=False),
    sa.Column("table_name", sa.Text),
    sa.Column("property_id", sa.Text),
    sa.Column("rows", sa.Integer, nullable=False),
)

flagged_rows = sa.Table(
    "flagged_rows",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    sa.Column("table_name", sa.Text),
    sa.Column("source_file", sa.Text),
    sa.Column("source_row", sa.Integer),
    sa.Column("code", sa.Text, nullable=False),
    sa.Column("effect", sa.Text, nullable=False),
    sa.Column("property_id", sa.Text),
    sa.Column("reason", sa.Text),
    sa.Column("record", sa.Text),
    sa.Column("first_run_id", sa.Integer, sa.ForeignKey("runs.run_id"), nullable=False),
    sa.Column("last_run_id", sa.Integer, sa.ForeignKey("runs.run_id"), nullable=False),
)
