"""The record of the vendors' accounts, and pushed nights by account and listing in place of the property."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_KEPT = (
    "remote_id, stay_date, property_id, decision_id, markup, state, reason, tries, price, min_stay, seen_price, "
    "original_price, original_min_stay, in_flight, sent_at"
)


def upgrade() -> None:
    """Create the tables of channel manager accounts, prices, mark-ups and holds, and rekey `pushed_nights`."""
    _create("connected_accounts", ["account"], *_texts("account", "system", "url", "name", "token_digest"))
    _create(
        "calendar_prices",
        ["entry_id"],
        sa.Column("entry_id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        *_texts("account", "remote_id"),
        sa.Column("stay_date", sa.Date(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("price", sa.Double(), nullable=False),
        sa.Column("currency", sa.Text()),
        sa.Column("min_stay", sa.Integer()),
    )
    columns = ["account", "remote_id", "stay_date"]
    op.create_index(op.f("ix_calendar_prices_account_remote_id_stay_date"), "calendar_prices", columns)
    _create(
        "markup_periods",
        ["account", "remote_id", "channel", "since"],
        *_texts("account", "remote_id", "channel"),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("share", sa.Double(), nullable=False),
    )
    _create(
        "push_holds",
        ["account", "remote_id", "kind"],
        *_texts("account", "remote_id", "kind", "message"),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("choice", sa.Text()),
        sa.Column("chosen_by", sa.Text()),
    )
    _rekey_pushed_nights()


def _rekey_pushed_nights() -> None:
    """Rebuild `pushed_nights` with account, listing and night as its key. Of duplicates, the last sent wins.

    The account is the connection's name, or '' where the property names none.
    """
    op.execute(
        "CREATE TEMPORARY TABLE earlier_nights AS SELECT n.*, COALESCE(p.connection, '') AS account, "
        "UPPER(TRIM(COALESCE(d.currency, p.currency))) AS currency, ROW_NUMBER() OVER ("
        "PARTITION BY COALESCE(p.connection, ''), n.remote_id, n.stay_date ORDER BY COALESCE(n.sent_at, 0) DESC"
        ") AS place FROM pushed_nights n LEFT JOIN properties p ON p.property_id = n.property_id "
        "LEFT JOIN decision_log d ON d.decision_id = n.decision_id"
    )
    op.drop_table("pushed_nights")
    _create(
        "pushed_nights",
        ["account", "remote_id", "stay_date"],
        *_texts("account", "remote_id"),
        sa.Column("stay_date", sa.Date(), nullable=False),
        sa.Column("property_id", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text()),
        sa.Column("compared_with", sa.BigInteger()),
        sa.Column("decision_id", sa.BigInteger()),
        sa.Column("markup", sa.Double()),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("price", sa.Double()),
        sa.Column("min_stay", sa.Integer()),
        sa.Column("seen_price", sa.Double()),
        sa.Column("original_price", sa.Double()),
        sa.Column("original_min_stay", sa.Integer()),
        sa.Column("in_flight", sa.Text()),
        sa.Column("sent_at", sa.Double()),
    )
    op.execute(
        f"INSERT INTO pushed_nights (account, currency, compared_with, {_KEPT}) "
        f"SELECT account, currency, decision_id, {_KEPT} FROM earlier_nights WHERE place = 1"
    )
    op.execute("DROP TABLE earlier_nights")


def _create(table: str, key: list[str], *columns: sa.Column) -> None:
    """Create a table with these columns and this primary key."""
    op.create_table(table, *columns, sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{table}")))


def _texts(*names: str) -> list[sa.Column]:
    """Return a text column that cannot be null for each name."""
    return [sa.Column(name, sa.Text(), nullable=False) for name in names]
