"""What was really in force on each night, as the `decisions` table to learn from."""

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import UNDER_OVERRIDE
from nightrate.infra.database.approval.ledger import read_ledger
from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.schema import batches
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.tables import DECISIONS


def read_decided(connection: sa.Connection) -> pd.DataFrame:
    """The last decision of each key, without overrides that were cleared and prices that were withdrawn.

    A price that a revert restored counts as approved again, from the day of the batch that was then the latest.
    """
    entries = read_ledger(connection, ["decision_id", "action", *DECISIONS.names])
    action = entries.pop("action")
    stands, overrides = action.isin(["approved", "rejected"]), entries[action == "overridden"]
    ended = on_nights(overrides, entries[action == "cleared"])["decision_id"] > overrides["decision_id"]
    stands[ended.index] = ~ended
    if not action.isin(["reverted", UNDER_OVERRIDE]).any():
        return DECISIONS.latest(entries[stands][DECISIONS.names])
    return DECISIONS.latest(_after_reverts(entries[stands], _reverts(connection))[DECISIONS.names])


def _reverts(connection: sa.Connection) -> pd.DataFrame:
    later = log.alias("later")
    cleared = sa.exists().where(
        same_night(later, log), later.c.decision_id > log.c.decision_id, later.c.action == "cleared"
    )
    day = sa.select(batches.c.as_of).where(batches.c.created_at <= log.c.decided_at)
    reverted_on = day.order_by(batches.c.batch_id.desc()).limit(1).scalar_subquery()
    restored = [name for name in DECISIONS.names if name not in (*NIGHT, "as_of")]
    reverts = (
        sa.select(*log.c[("decision_id", *NIGHT)], reverted_on.label("as_of"), *rows.c[tuple(restored)])
        .outerjoin_from(log, rows)
        .where((log.c.action == "reverted") | ((log.c.action == UNDER_OVERRIDE) & cleared))
        .where(reverted_on <= log.c.stay_date)  # a night that had passed was offered as it was
        .order_by(log.c.decision_id)
    )
    return read_frame(connection, reverts)


def _after_reverts(decisions: pd.DataFrame, reverts: pd.DataFrame) -> pd.DataFrame:
    if reverts.empty:
        return decisions
    to_none = reverts["price"].isna()
    both = pd.concat([decisions, reverts[~to_none]], ignore_index=True).sort_values("decision_id")
    withdrawals = reverts.loc[to_none, [*NIGHT, "decision_id"]].drop_duplicates(NIGHT, keep="last")
    withdrawn = (on_nights(both, withdrawals)["decision_id"] > both["decision_id"]) & (both["status"] == "approved")
    # The row of an earlier day may be approved after the revert, and must still come after it.
    backwards = both[both["status"] != "rejected"].iloc[::-1]
    no_later = backwards.groupby(NIGHT)["as_of"].cummin().reindex(both.index)
    both["as_of"] = both["as_of"].mask(both["decision_id"].isin(reverts["decision_id"]), no_later)
    return both[~withdrawn]
