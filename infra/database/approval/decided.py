"""Build the `decisions` table that pricing learns from: the price that was in force on each day."""

from collections.abc import Sequence

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import UNDER_OVERRIDE, answers_a_stay, comes_after, stands
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.schema import IS_NO_APPROVAL, batches
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.tables import DECISIONS


def read_decided(connection: sa.Connection, property_ids: Sequence[str] = ()) -> pd.DataFrame:
    """Read each night's last decision of each day, without undone ones, cleared overrides and withdrawn prices.

    A price that a revert restored counts as approved again, from the day of the batch that was then the latest.
    """
    chosen = Selection(tuple(property_ids))
    # By their ids, since the index by night would visit a different page for every row.
    ids = sa.select(log.c.decision_id).where(chosen.covers(log)).correlate(None)
    entries = log_entries(connection, log.c.decision_id.in_(ids) if property_ids else sa.true(), DECISIONS.names)
    return as_decisions(connection, entries, chosen, DECISIONS.names)


def log_entries(connection: sa.Connection, wanted: sa.ColumnElement[bool], columns: Sequence[str]) -> pd.DataFrame:
    """Read the `wanted` rows of the decision log, oldest first, with these columns of the recommendation decided."""
    of_the_row = rows.c[tuple(name for name in columns if name not in NIGHT)]
    query = sa.select(*log.c[("decision_id", *NIGHT, "action", "undoes")], *of_the_row).outerjoin_from(log, rows)
    # Such a rejection executes the own price, which the override's entry already teaches for as long as it stands.
    rejects_a_stay = (log.c.action == "rejected") & answers_a_stay(log)
    return read_frame(connection, query.where(wanted, ~rejects_a_stay).order_by(log.c.decision_id))


def as_decisions(
    connection: sa.Connection, entries: pd.DataFrame, chosen: Selection, columns: Sequence[str]
) -> pd.DataFrame:
    """Return each night's last decision of each day from log rows, without undone ones and cleared overrides.

    Each night's entries must be in the order of their ids.
    """
    if (undoes := entries.pop("undoes")).notna().any():
        entries = entries[undoes.isna() & ~entries["decision_id"].isin(undoes.dropna())]
    action = entries.pop("action")
    counts, overrides = action.isin(["approved", "rejected"]), entries[action == "overridden"]
    ended = on_nights(overrides, entries[action == "cleared"])["decision_id"] > overrides["decision_id"]
    counts[ended.index] = ~ended
    kept = entries if counts.all() else entries[counts]
    if action.isin(["reverted", UNDER_OVERRIDE]).any():
        kept = _after_reverts(kept, _reverts(connection, chosen, columns))
    return DECISIONS.latest(kept[list(columns)])


def _reverts(connection: sa.Connection, chosen: Selection, columns: Sequence[str]) -> pd.DataFrame:
    """Read the log rows that rolled a night back to an earlier price and were not undone.

    Each has the `columns` of the recommendation that it restored, and the `as_of` of the batch then latest.
    """
    later = log.alias("later")
    cleared = sa.exists().where(comes_after(later, log), later.c.action == "cleared", stands(later))
    day = sa.select(batches.c.as_of).where(batches.c.created_at <= log.c.decided_at)
    reverted_on = day.order_by(batches.c.batch_id.desc()).limit(1).scalar_subquery()
    restored = [name for name in columns if name not in (*NIGHT, "as_of")]
    reverts = (
        sa.select(*log.c[("decision_id", *NIGHT)], reverted_on.label("as_of"), *rows.c[tuple(restored)])
        .outerjoin_from(log, rows)
        .where((log.c.action == "reverted") | ((log.c.action == UNDER_OVERRIDE) & cleared), stands(log))
        .where(reverted_on <= log.c.stay_date)  # a night that had passed was offered as it was
        .where(chosen.covers(log), IS_NO_APPROVAL)
        .order_by(log.c.decision_id)
    )
    return read_frame(connection, reverts)


def _after_reverts(decisions: pd.DataFrame, reverts: pd.DataFrame) -> pd.DataFrame:
    """Return the decisions plus the prices that rollbacks restored, less the approvals that rollbacks withdrew."""
    if reverts.empty:
        return decisions
    to_none = reverts["status"].isna()
    both = pd.concat([decisions, reverts[~to_none]], ignore_index=True).sort_values("decision_id")
    withdrawals = reverts.loc[to_none, [*NIGHT, "decision_id"]].drop_duplicates(NIGHT, keep="last")
    withdrawn = (on_nights(both, withdrawals)["decision_id"] > both["decision_id"]) & (both["status"] == "approved")
    # The row of an earlier day may be approved after the revert, and must still come after it.
    backwards = both[both["status"] != "rejected"].iloc[::-1]
    no_later = backwards.groupby(NIGHT, observed=True)["as_of"].cummin().reindex(both.index)
    both["as_of"] = both["as_of"].mask(both["decision_id"].isin(reverts["decision_id"]), no_later)
    return both[~withdrawn]
