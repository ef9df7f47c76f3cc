"""Record which mark-up held when, so that a change of it does not restate the bookings made before.

There are two kinds: the connection's own, which we add to outgoing prices, and those that the vendor adds for each
listing and channel.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.engine import rows_of, writing
from nightrate.infra.database.schema import markup_periods as periods

Scope = tuple[str, str]  # a remote_id and a channel
Periods = dict[Scope, list[tuple[float, float]]]  # the Unix time at which each share began, oldest first

OWN: Scope = ("", "")


def markup_periods(engine: sa.Engine, account: str) -> Periods:
    """Return the history of an account's mark-ups, by listing and channel."""
    found: Periods = {}
    for row in rows_of(engine, sa.select(periods).where(periods.c.account == account).order_by(periods.c.since)):
        found.setdefault((row.remote_id, row.channel), []).append((row.since, row.share))
    return found


def note_markups(engine: sa.Engine, account: str, shares: Mapping[Scope, float], since: float) -> None:
    """Store each changed price mark-up of an account as valid from the Unix time `since`, or from 0 if it is new."""
    known = markup_periods(engine, account)
    if changed := [scope for scope, share in shares.items() if scope not in known or known[scope][-1][1] != share]:
        with writing(engine) as database:
            for scope in changed:
                key = {"remote_id": scope[0], "channel": scope[1], "since": since if scope in known else 0.0}
                database.execute(periods.delete().filter_by(account=account, **key))
                database.execute(periods.insert().values(account=account, share=shares[scope], **key))


def shares_at(known: Periods, scope: Scope, moments: pd.Series, default: float = 0.0) -> np.ndarray:
    """Return the price mark-up, as a share, that one listing and channel (`scope`) had at each Unix time.

    The first known mark-up also covers earlier times and unknown ones.
    """
    starts, shares = np.array(known.get(scope) or [(0, default)], dtype=float).T
    return shares[(np.searchsorted(starts, moments.fillna(0).to_numpy(), side="right") - 1).clip(0)]
