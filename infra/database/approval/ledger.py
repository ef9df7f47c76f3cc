"""The whole decision log as a frame, each entry beside the row that it was about. A run reads only its new entries."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import SETS_PRICE
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.stamps import from_the_log
from nightrate.models.approval.offers import NIGHT
from nightrate.models.core.keys import NOWHERE, key_numbers, last_places
from nightrate.models.core.tables import DECISIONS

_OF_THE_ROW = (*(name for name in DECISIONS.names if name not in NIGHT), "min_stay", "rule_effect")
_LOGGED = {"logged_price": "price", "logged_currency": "currency"}


class StandingPrices(NamedTuple):
    """Both have the night, `price`, `currency`, `min_stay` and `rule_effect`."""

    in_force: pd.DataFrame  # with `status`: approved or overridden
    rejected: pd.DataFrame  # rejected or reverted, on nights that have had no other decision since


def read_ledger(connection: sa.Connection, columns: Sequence[str]) -> pd.DataFrame:
    """Oldest first."""
    return from_the_log(connection, "decisions", _entries, columns)


def standing_from(connection: sa.Connection, first: date = date.min) -> StandingPrices:
    """A rejection changes no price. Clearing an override brings back the approved price, or leaves none."""
    entries = read_ledger(connection, [*NIGHT, "action", *_LOGGED, "min_stay", "rule_effect"]).rename(columns=_LOGGED)
    (nights,) = key_numbers([entries], NIGHT)
    nights[entries["stay_date"].to_numpy() < np.datetime64(first)] = NOWHERE
    action, places = entries.pop("action"), np.arange(len(entries))
    setting = np.where(action.isin(SETS_PRICE), nights, NOWHERE)
    in_force = (last_places(setting, setting) == places) & entries["price"].notna().to_numpy()
    status = pd.array(["approved", "overridden"], dtype="str").take((action == "overridden").to_numpy(int)[in_force])

    last = last_places(nights, nights) == places
    refused, reverted = (last & (action == name).to_numpy() for name in ("rejected", "reverted"))
    undone = last_places(nights[reverted], np.where(reverted, NOWHERE, setting))
    refused[undone[undone != NOWHERE]] = True
    return StandingPrices(entries[in_force].assign(status=status), entries[refused])


def _entries(connection: sa.Connection, after: int) -> pd.DataFrame:
    logged = (log.c[name].label(label) for label, name in _LOGGED.items())
    query = sa.select(*log.c[("decision_id", *NIGHT, "action")], *logged, *rows.c[_OF_THE_ROW])
    return read_frame(
        connection, query.outerjoin_from(log, rows).where(log.c.decision_id > after).order_by(log.c.decision_id)
    )
