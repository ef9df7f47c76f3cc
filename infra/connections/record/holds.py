"""Store the conflicts and stops that keep prices from being sent until a person acts."""

from collections.abc import Collection
from typing import Literal

import sqlalchemy as sa

from nightrate.infra.database.engine import writing
from nightrate.infra.database.schema import push_holds as holds
from nightrate.infra.system import clock

Choice = Literal["ours", "theirs"]

CONFLICT = "conflict"  # a listing's prices were changed by someone else, too many or too far to adopt
STOP = "stop"  # a write changed a listing's availability, so nothing is sent to its whole account
UNVERIFIED = "unverified"  # not compared since a restore or a copy, so even one foreign price is a conflict


def holds_of(database: sa.Connection, account: str) -> dict[tuple[str, str], sa.Row]:
    """Return an account's rows of `push_holds`, by listing id and kind. The next push carries out any `choice`."""
    query = sa.select(holds).where(holds.c.account == account).order_by(holds.c.since)
    return {(row.remote_id, row.kind): row for row in database.execute(query)}


def place_hold(engine: sa.Engine, account: str, remote_id: str, kind: str, message: str = "") -> None:
    """Store a reason (`kind`) to hold back a listing's prices from its channel manager, or update its message."""
    key = {"account": account, "remote_id": remote_id, "kind": kind}
    with writing(engine) as database:
        if not database.execute(holds.update().filter_by(**key).values(message=message)).rowcount:
            database.execute(holds.insert().values(**key, message=message, since=clock.seconds()))


def lift_holds(engine: sa.Engine, account: str, kinds: Collection[str], remote_id: str | None = None) -> int:
    """Delete the blocks on pushing of these kinds, from one listing or the whole account, and count them."""
    chosen = holds.delete().where(holds.c.account == account, holds.c.kind.in_(list(kinds)))
    with writing(engine) as database:
        return database.execute(chosen if remote_id is None else chosen.filter_by(remote_id=remote_id)).rowcount


def answer_conflicts(engine: sa.Engine, account: str, remote_ids: Collection[str], choice: Choice, by: str) -> int:
    """Store a person's choice between our prices and the channel manager's for these listings. Count the conflicts."""
    chosen = holds.update().filter_by(account=account, kind=CONFLICT).where(holds.c.remote_id.in_(list(remote_ids)))
    with writing(engine) as database:
        return database.execute(chosen.values(choice=choice, chosen_by=by)).rowcount
