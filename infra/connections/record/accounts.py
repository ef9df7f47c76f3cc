"""Recognise a vendor's account after its connection was renamed, or given a new token or address.

An account's key is the name that its connection had at first. Everything that is kept about it goes by that key.
"""

import hashlib
from itertools import count

import sqlalchemy as sa

from nightrate.infra.connections.home import claim_home
from nightrate.infra.connections.record.carrying_over import carry_over, earlier_names
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import connected_accounts as accounts
from nightrate.infra.settings import Settings
from nightrate.infra.settings.services import Connection


def account_keys(database: sa.Connection, settings: Settings) -> dict[str, str]:
    """Return each connection's account key, matching stored accounts by token, address and name. Nothing is written."""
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
    if not known and len(settings.connections) == len(earlier := earlier_names(database)) == 1:
        return dict(zip(settings.connections, earlier, strict=True))
    for name in (name for name in settings.connections if name not in keys):
        taken = {*keys.values(), *(row.account for row in known)}
        keys[name] = next(key for n in count(1) if (key := f"{name}-{n}" if n > 1 else name) not in taken)
    return keys


def register_accounts(engine: sa.Engine, settings: Settings) -> dict[str, str]:
    """Return `account_keys`, and store each connection's present name, address and token digest under its key."""
    with reading(engine) as database:
        keys, changed = _changed_rows(database, settings)
        claim_home(settings, has_accounts=has_accounts(database))
    if changed:
        with writing(engine) as database:
            keys, changed = _changed_rows(database, settings)  # another process may have come first
            for name, row in changed.items():
                if not database.execute(accounts.update().where(accounts.c.account == keys[name]).values(row)).rowcount:
                    database.execute(accounts.insert().values(account=keys[name], **row))
                    carry_over(database, settings, name, keys[name])
    return keys


def has_accounts(database: sa.Connection) -> bool:
    """Say whether any connection has used this database."""
    return database.scalar(sa.select(accounts.c.account).limit(1)) is not None


def _changed_rows(database: sa.Connection, settings: Settings) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Return each connection's account key, and the account details that differ from those stored."""
    keys, stored = account_keys(database, settings), [row._asdict() for row in database.execute(sa.select(accounts))]
    rows = {name: _description(name, connection) for name, connection in settings.connections.items()}
    return keys, {name: row for name, row in rows.items() if {"account": keys[name], **row} not in stored}


def _description(name: str, connection: Connection) -> dict[str, str]:
    """Return a connection's row for `connected_accounts`: system, URL, name and a hash of its token."""
    digest = hashlib.sha256(f"{connection.account_id}\n{connection.token.get_secret_value()}".encode()).hexdigest()
    return {"system": connection.system, "url": connection.url, "name": name, "token_digest": digest[:16]}
