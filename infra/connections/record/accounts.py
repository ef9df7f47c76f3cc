"""Recognise a vendor's account, and keep its record whole across a renaming, an upgrade and a restore.

An account's key is the name that its connection had at first. Everything that is kept about it goes by that key,
whatever name, token or address the connection has since been given.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.connections.files import read_record
from nightrate.infra.connections.home import claim_home
from nightrate.infra.connections.record import prices
from nightrate.infra.connections.record.markups import OWN, shares_at
from nightrate.infra.database import schema
from nightrate.infra.database.approval.in_force import SETS_PRICE
from nightrate.infra.database.bulk.frames import insert_frame, read_frame, upsert_frame
from nightrate.infra.database.engine import has_rows, reading, writing
from nightrate.infra.database.schema import calendar_prices, decision_log, properties, pushed_nights, sources
from nightrate.infra.database.schema import connected_accounts as accounts
from nightrate.infra.settings import Settings
from nightrate.infra.settings.services import Connection
from nightrate.models.approval.offers import NIGHT

_MARKUPS_FILE = "markups.json"  # by connection, the [time, share] of each mark-up under which prices were sent
_REMOTE_NIGHT = ["remote_id", "stay_date"]
_DAY = 86_400


def account_keys(database: sa.Connection, settings: Settings) -> dict[str, str]:
    """Return, by connection name, the id under which each channel manager account's data is stored.

    Stored accounts are matched by token, address and name. Nothing is written.
    """
    known = database.execute(sa.select(accounts).order_by(accounts.c.account)).all()
    likeness = [
        ((row.token_digest == now["token_digest"], row.url == now["url"], row.name == name), name, row.account)
        for name, connection in settings.connections.items()
        for now in [_description(name, connection)]
        for row in known
        if row.system == connection.system
    ]
    keys: dict[str, str] = {}
    for alike, name, key in sorted(likeness, key=lambda pair: (sum(pair[0]), pair[0]), reverse=True):
        if any(alike) and name not in keys and key not in keys.values():
            keys[name] = key
    if not known and len(settings.connections) == 1:  # it may have stored stays under another name, in an older version
        files = database.scalars(sa.select(sources.c.name).where(sources.c.name.like("connections/%/stays")).distinct())
        if len(earlier := [file.removeprefix("connections/").removesuffix("/stays") for file in files]) == 1:
            return dict(zip(settings.connections, earlier, strict=True))
    for name in (name for name in settings.connections if name not in keys):
        taken = {*keys.values(), *(row.account for row in known)}
        keys[name] = next(key for n in count(1) if (key := f"{name}-{n}" if n > 1 else name) not in taken)
    return keys


def register_accounts(engine: sa.Engine, settings: Settings) -> dict[str, str]:
    """Store each channel manager account's name, address and token hash, and return its id by connection name."""
    with reading(engine) as database:
        keys, changed = _changed_rows(database, settings)
        claim_home(settings, has_accounts=has_rows(database, accounts))
    if changed:
        with writing(engine) as database:
            keys, changed = _changed_rows(database, settings)  # another process may have come first
            for name, row in changed.items():
                if not database.execute(accounts.update().where(accounts.c.account == keys[name]).values(row)).rowcount:
                    database.execute(accounts.insert().values(account=keys[name], **row))
                    _carry_over(database, settings, name, keys[name])
    return keys


def _changed_rows(database: sa.Connection, settings: Settings) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Return each connection's account key, and the account details that differ from those stored."""
    keys, stored = account_keys(database, settings), [row._asdict() for row in database.execute(sa.select(accounts))]
    rows = {name: _description(name, connection) for name, connection in settings.connections.items()}
    return keys, {name: row for name, row in rows.items() if {"account": keys[name], **row} not in stored}


def _description(name: str, connection: Connection) -> dict[str, str]:
    """Return a connection's row for `connected_accounts`: system, URL, name and a hash of its token."""
    digest = hashlib.sha256(f"{connection.account_id}\n{connection.token.get_secret_value()}".encode()).hexdigest()
    return {"system": connection.system, "url": connection.url, "name": name, "token_digest": digest[:16]}


def _carry_over(database: sa.Connection, settings: Settings, name: str, account: str) -> None:
    """Migrate a channel manager account's mark-ups and sent and seen prices from schema 0006 or older.

    Older versions stored every calendar price in `rates`, ours too. Those that match a decision are logged as ours.
    """
    sent_under = read_record(settings.home / _MARKUPS_FILE).get(account) or []
    for since, share in dict(sent_under).items():
        period = {"account": account, "remote_id": OWN[0], "channel": OWN[1], "since": since, "share": share}
        database.execute(schema.markup_periods.insert().values(period))
    if settings.sole_connection == name:  # its properties need not have named it
        database.execute(pushed_nights.update().where(pushed_nights.c.account == "").values(account=account))
    pushed = read_frame(database, sa.select(pushed_nights).where(pushed_nights.c.account == account))
    pushed = pushed[pushed["price"].notna() | pushed["in_flight"].notna()]

    seen = _stored_rates(database, account)
    is_ours = _follows_a_decision(database, seen) if sent_under else np.zeros(len(seen), bool)
    markup = shares_at({OWN: sent_under}, OWN, seen["at"] + _DAY, settings.connections[name].markup)
    seen = seen.assign(
        price=(seen["price"] * (1 + markup)).round(3), origin=np.where(is_ours, prices.OURS, prices.THEIRS)
    )
    # A later pull on the same day replaced the host's price in `rates`, and only the pushed night remembers it.
    first_seen = seen.drop_duplicates(_REMOTE_NIGHT).query("origin == @prices.OURS")[[*_REMOTE_NIGHT, "at"]]
    originals = pushed.merge(first_seen).assign(price=lambda rows: rows["original_price"], origin=prices.THEIRS)
    shown = pushed.assign(price=pushed["seen_price"], at=pushed["sent_at"], origin=prices.OURS)
    written = pushed.assign(at=pushed["sent_at"], origin=prices.WRITTEN)
    entries = pd.concat([originals, seen, written, shown[shown["state"] == "live"]]).dropna(subset=["price", "at"])
    columns = [*_REMOTE_NIGHT, "origin", "price", "at", "currency"]
    insert_frame(database, calendar_prices, entries[columns].astype({"origin": "str"}).assign(account=account))


def _stored_rates(database: sa.Connection, account: str) -> pd.DataFrame:
    """Read the calendar prices that this account's pulls stored in `rates`, with listing id and Unix time."""
    rates = schema.FACTS["rates"]
    query = (
        sa.select(*rates.c[(*NIGHT, "listed_on", "price")], *properties.c["remote_id", "currency"])
        .join_from(rates, sources, rates.c.source_id == sources.c.source_id)
        .join(properties, properties.c.property_id == rates.c.property_id)
        .where(sources.c.name == f"connections/{account}/rates", properties.c.remote_id.is_not(None))
    )
    rows = read_frame(database, query.order_by(rates.c.listed_on))
    at = (rows["listed_on"] - pd.Timestamp(0)).dt.total_seconds()
    return rows.assign(at=at, currency=rows["currency"].str.strip().str.upper())


def _follows_a_decision(database: sa.Connection, seen: pd.DataFrame) -> np.ndarray:
    """Flag the calendar prices within one currency unit of a price decided for their night by the day seen."""
    log = decision_log.c
    query = sa.select(*log[tuple(NIGHT)], log.price.label("decided"), sa.func.min(log.decided_at).label("decided_at"))
    query = query.where(log.action.in_(SETS_PRICE)).group_by(*log[(*NIGHT, "price")])
    pairs = seen.reset_index().merge(read_frame(database, query), on=NIGHT)
    decided_on = pd.to_datetime(pairs["decided_at"], utc=True).dt.tz_localize(None).dt.normalize()
    matches = ((pairs["price"] - pairs["decided"]).abs() < 1) & (decided_on <= pairs["listed_on"])
    return seen.index.isin(pairs.loc[matches, "index"])


@contextmanager
def keeping_the_record(database: sa.Connection) -> Iterator[None]:
    """Save the tables of what was sent to channel managers, and merge them back after the block restores a backup.

    A restore does not take back the prices that were sent.
    """
    keyed = (accounts, schema.markup_periods, schema.push_holds)
    present = {table: read_frame(database, sa.select(table)) for table in (*keyed, pushed_nights, calendar_prices)}
    yield
    if present[accounts].empty and present[pushed_nights].empty:
        return
    for table in keyed:
        upsert_frame(database, table, present[table])
    key = [column.name for column in pushed_nights.primary_key]
    nights = pd.concat([read_frame(database, sa.select(pushed_nights)), present[pushed_nights]])
    nights = nights.sort_values("sent_at", kind="stable", na_position="first").drop_duplicates(key, keep="last")
    entries = pd.concat([read_frame(database, sa.select(calendar_prices)), present[calendar_prices]])
    entries = entries.drop(columns="entry_id").drop_duplicates([*key, "at", "price"], keep="last")
    for table in (pushed_nights, calendar_prices):
        database.execute(table.delete())
    # The restored log gives out the later decisions' numbers again.
    insert_frame(database, pushed_nights, nights.assign(decision_id=np.nan, compared_with=np.nan, markup=np.nan))
    insert_frame(database, calendar_prices, entries.sort_values("at", kind="stable"))
