"""Approve, reject, override and clear prices. Each decision is one transaction under the write lock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval import in_force
from nightrate.infra.database.approval.deciding import acts, overrides
from nightrate.infra.database.approval.deciding.overrides import HAS_BOUNDS, PercentOf
from nightrate.infra.database.approval.deciding.seen import (
    Chosen,
    Seen,
    as_frame,
    choosing,
    chosen_value,
    name_night,
    refuse_if_stale,
)
from nightrate.infra.database.approval.selection import Nights, Selection
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import IS_PENDING, LAST_BATCH_ID, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.updating import deciding
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.errors import NeedsConfirming, Stale, UsageError

# To take is to approve a night's last recommendation, even if it was rejected, reverted or overridden before.
ACTIONS = ("approve", "reject", "override", "clear", "take")


class Approval(NamedTuple):
    nights: int
    out_of_bounds: dict[str, int]  # nights left pending, by property


class PercentPreview(NamedTuple):
    nights: pd.DataFrame  # as `adjusted` gives them
    doubt: str | None  # why it needs confirming
    seen: int


def decide(
    engine: sa.Engine,
    seen: Sequence[Seen],
    action: str,
    *,
    by: str,
    reason: str | None = None,
    price: float | None = None,
    percent: float | None = None,
    percent_of: PercentOf = "recommended",
    confirmed: bool = False,
    last_seen: int | None = None,
    min_stay: int | None = None,
) -> int:
    """Apply one action, such as approve, reject or override, to the nights in `seen`, and count those it affects.

    If any night has changed since the person saw it, nothing is applied and `Stale` is raised. `last_seen` is the
    decision log's last id when they looked. It shows a revert since, which changes no night's row.
    """
    if action not in ACTIONS:
        raise UsageError(f"{action!r} is not a decision. Choose one of: {', '.join(ACTIONS)}.")
    if action != "override":
        price = percent = None
    elif (price is None) == (percent is None):
        raise UsageError("Give either a price or a percentage.")
    wanted = as_frame(seen).assign(action=action, reason=reason, price=np.nan if price is None else price)
    with deciding(engine) as connection:
        refuse_if_stale(connection, wanted)
        if percent is not None and len(wanted):
            wanted["price"] = overrides.adjusted(connection, wanted, percent, percent_of)["price"]
        return sum(_apply(connection, wanted, by, confirmed, last_seen, min_stay).values())


def preview_percent(engine: sa.Engine, seen: Sequence[Seen], percent: float, percent_of: PercentOf) -> PercentPreview:
    """Return the prices that `decide` would set for this percentage, and change nothing."""
    nights = as_frame(seen)
    with reading(engine) as connection:
        refuse_if_stale(connection, nights)
        moved, doubt = overrides.adjusted(connection, nights, percent, percent_of), None
        try:
            overrides.checked_overrides(connection, moved[[*NIGHT, "price"]], confirmed=False)
        except NeedsConfirming as error:
            doubt = str(error)
        return PercentPreview(moved, doubt, in_force.last_decision_id(connection))


def decide_each(engine: sa.Engine, wanted: pd.DataFrame, *, by: str, confirmed: bool = False) -> dict[str, int]:
    """Apply each night's own action (approve, reject, override), all or none, and count the nights by action.

    `wanted` has the fields of `Seen`, and each night's `action`, `price` and `reason`.
    """
    with deciding(engine) as connection:
        refuse_if_stale(connection, wanted)
        return _apply(connection, wanted, by, confirmed)


def approve(
    engine: sa.Engine,
    selection: Selection,
    *,
    by: str,
    reason: str | None = None,
    batch_id: int | None = None,
    again: bool = False,
) -> Approval:
    """Approve the selected pending prices, except those outside the property's present bounds or currency.

    With `again`, nights that were rejected, reverted or cleared also take their last recommendation.
    """
    with deciding(engine) as connection:
        _check(connection, selection, batch_id)
        decision = _Decision(connection, selection, acts.signature(by), reason)
        nights = decision.take() if again else decision.approve()
        left = sa.select(rows.c.property_id, sa.func.count()).where(IS_PENDING, selection.covers(rows))
        counts = connection.execute(left.group_by(rows.c.property_id))
        return Approval(nights, {row[0]: row[1] for row in counts})


def reject(
    engine: sa.Engine, selection: Selection, *, by: str, reason: str | None = None, batch_id: int | None = None
) -> int:
    """Reject the selected pending prices, which leaves the prices in force as they are, and count the nights."""
    with deciding(engine) as connection:
        _check(connection, selection, batch_id)
        return _Decision(connection, selection, acts.signature(by), reason).reject()


def override(
    engine: sa.Engine,
    selection: Selection,
    price: float,
    *,
    by: str,
    reason: str | None = None,
    batch_id: int | None = None,
    force: bool = False,
    min_stay: int | None = None,
) -> int:
    """Set the host's own price on every selected night. Outside the bounds it needs `force`.

    Without a `min_stay` of their own, the nights go on following the rules for it.
    """
    wanted = overrides.every_night(selection).assign(action="override", price=float(price), reason=reason)
    with deciding(engine) as connection:
        _check(connection, selection, batch_id)
        return _apply(connection, wanted, by, force, min_stay=min_stay)["override"]


def clear(engine: sa.Engine, selection: Selection, *, by: str, reason: str | None = None) -> int:
    """End overrides. A night goes back to its last approved price, if it has one that the bounds still allow."""
    with deciding(engine) as connection:
        selection.check_properties(connection)
        return _Decision(connection, selection, acts.signature(by), reason).clear()


def check_batch(connection: sa.Connection, batch_id: int) -> None:
    """Raise `UsageError` if there is no batch with this id."""
    if not 0 < batch_id <= (connection.scalar(LAST_BATCH_ID) or 0):
        raise UsageError(f"There is no batch {batch_id}.")


def _check(connection: sa.Connection, selection: Selection, batch_id: int | None) -> None:
    """Raise if the selection names an unknown property, or has pending prices from a batch after `batch_id`."""
    selection.check_properties(connection)
    if batch_id is None:
        return
    check_batch(connection, batch_id)
    unseen = sa.select(sa.func.count(), sa.func.max(rows.c.batch_id)).where(
        IS_PENDING, selection.covers(rows), rows.c.batch_id > batch_id
    )
    nights, newest = connection.execute(unseen).one()
    if nights:
        raise Stale(
            f"Nothing was decided: {nights:,} of these prices came after batch {batch_id}, up to batch {newest}. "
            "Look at them first."
        )


def _apply(
    connection: sa.Connection,
    wanted: pd.DataFrame,
    by: str,
    confirmed: bool,
    last_seen: int | None = None,
    min_stay: int | None = None,
) -> dict[str, int]:
    """Validate and carry out each night's action (approve, reject and so on), and count the nights by action."""
    signed, actions = acts.signature(by), set(wanted["action"].unique())
    if "override" in actions:
        own = overrides.checked_overrides(connection, wanted[wanted["action"] == "override"], confirmed)
        wanted = wanted.assign(price=on_nights(wanted, own)["price"])
    with choosing(connection, wanted):
        acts.refuse_if_decided_since(connection, last_seen, Chosen().covers(log))
        if "approve" in actions:
            barred = wanted.merge(_ruled_out_nights(connection, Chosen("approve").covers(rows)), on=NIGHT)
            if len(barred):
                others = f", like {len(barred) - 1:,} more" if len(barred) > 1 else ""
                raise Stale(
                    f"Nothing was decided. {name_night(barred.iloc[0])} is outside the property's present bounds or "
                    f"currency{others}. Leave such prices out, reject them, or run again for new ones."
                )
        if "override" in actions:
            overrides.offer_missing_nights(connection, Chosen("override"), own)
            if min_stay is not None:
                overrides.set_own_stay(connection, Chosen("override"), min_stay)
        decisions = {name: _Decision(connection, Chosen(name), signed) for name in ACTIONS if name in actions}
        return {name: getattr(decision, name)() for name, decision in decisions.items()}


def ruled_out_among(engine: sa.Engine, seen: Sequence[Seen]) -> pd.DataFrame:
    """Find the nights whose pending price cannot be approved under the property's present bounds or currency."""
    nights = as_frame(seen)
    lowest, highest = map(int, nights["recommendation_id"].fillna(0).agg(["min", "max"]))
    ids = rows.c.recommendation_id.between(lowest, highest)
    with reading(engine) as connection:
        return nights.merge(_ruled_out_nights(connection, ids), on=NIGHT).sort_values(NIGHT)


def _ruled_out_nights(connection: sa.Connection, chosen: sa.ColumnElement[bool]) -> pd.DataFrame:
    """Read the `chosen` nights whose pending price is outside the property's present bounds or currency."""
    query = sa.select(*rows.c[tuple(NIGHT)]).where(IS_PENDING, chosen, ruled_out(rows), ~in_force.keeps_own_price())
    return read_frame(connection, query)


@dataclass
class _Decision:
    """One decision on some nights. It has a method for each of `ACTIONS`, which logs it and counts the nights."""

    connection: sa.Connection
    nights: Nights
    signed: dict[str, Any]  # who decided, and when
    reason: str | None = None  # nights that were picked singly each have their own

    def approve(self) -> int:
        """Approve the pending prices that fit their property's bounds and currency."""
        own = in_force.keeps_own_price()
        approved = self._settle("approved", rows.c.price, ~ruled_out(rows), ~own)
        # New minimum stays on overridden nights come last, when few rows are left to search.
        return approved + self._settle("overridden", rows.c.price, own)

    def reject(self) -> int:
        """Reject the pending prices."""
        return self._settle("rejected", in_force.still_standing_price())

    def take(self) -> int:
        """Approve each night's latest recommended price, even if it is no longer pending."""
        acts.reopen(self.connection, acts.not_in_force(self.nights).where(~ruled_out(rows)))
        return self.approve()

    def override(self) -> int:
        """Put the host's own prices, which `choosing` holds, in force."""
        return self._settle("overridden", chosen_value("price", rows))

    def clear(self) -> int:
        """End the host's overrides, and restore any valid approved price."""
        # An offer of a new minimum stay carries the override's price, so it goes too.
        acts.supersede(self.connection, IS_PENDING, self.nights.covers(rows), rows.c.cause == in_force.NEW_STAY)
        standing = in_force.select_prices(self.nights).subquery()
        restored = (log.c.decision_id == in_force.last_entry(standing, in_force.SETS_APPROVED_PRICE)) & ~ruled_out(log)
        cleared = sa.select(*standing.c[tuple(NIGHT)], *log.c["recommendation_id", "price", "currency"])
        cleared = cleared.outerjoin_from(standing, log, restored).where(standing.c.status == "overridden")
        return self._log("cleared", cleared, standing)

    def _settle(self, status: str, executed_price: sa.ColumnElement, *conditions: sa.ColumnElement[bool]) -> int:
        """Give the pending prices that meet `conditions` the `status`, such as approved, and log that."""
        logged_price = rows.c.price if status == "rejected" else executed_price
        entries = sa.select(*rows.c[("recommendation_id", *NIGHT, "currency")], logged_price.label("price"))
        before = in_force.last_decision_id(self.connection)
        self._log(status, entries.where(IS_PENDING, self.nights.covers(rows), *conditions), rows)
        logged = sa.select(log.c.recommendation_id).where(log.c.decision_id > before)
        decided = rows.update().where(rows.c.recommendation_id.in_(logged))
        decided = decided.values(status=status, executed_price=executed_price, **self.signed)
        return self.connection.execute(decided).rowcount

    def _log(self, action: str, entries: sa.Select, table: sa.FromClause) -> int:
        """Add the entries, whose nights come from `table`, to the decision log with their reason, and count them."""
        reason = chosen_value("reason", table) if isinstance(self.nights, Chosen) else sa.literal(self.reason, sa.Text)
        return acts.append(self.connection, entries.add_columns(reason.label("reason")), action=action, **self.signed)


def ruled_out(priced: sa.FromClause) -> sa.Exists:
    """Test whether a row's price is outside its property's present bounds, or in another currency."""
    outside = HAS_BOUNDS & ~priced.c.price.between(properties.c.min_price, properties.c.max_price)
    other_currency = sa.func.upper(priced.c.currency) != sa.func.upper(properties.c.currency)
    return sa.exists().where(properties.c.property_id == priced.c.property_id, outside | other_currency)
