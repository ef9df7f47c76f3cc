"""Approving small changes in a rule's name."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.decisions import decide
from nightrate.infra.database.approval.deciding.seen import Seen
from nightrate.infra.database.approval.publishing.batches import plain_changes
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.errors import Stale
from nightrate.models.pricing.rules.coverage import NO_RULE
from nightrate.models.pricing.rules.rule import Rule


def approve_by_rule(engine: sa.Engine, batch_id: int, prices: pd.DataFrame, rules: Sequence[Rule]) -> int:
    """Approve the batch's rows that lie within their rule's `auto_approve`. Returns the number of nights."""
    covered = prices.loc[prices["approving_rule"] != NO_RULE, [*NIGHT, "approving_rule"]]
    if covered.empty:
        return 0
    rows, nights = plain_changes(engine, batch_id), 0
    for position, own in rows.groupby(on_nights(rows, covered)["approving_rule"]):
        number = int(position)
        rule = rules[number]
        small = own[(100 * (own["price"] / own["current_price"] - 1)).abs().round(9) <= rule.auto_approve]
        if small.empty:
            continue
        columns = small["property_id"], small["stay_date"].dt.date, small["recommendation_id"].astype("int64")
        seen = [Seen(*night, was_pending=True) for night in zip(*columns, strict=True)]
        by, reason = f"rule: {rule.name or number + 1}", f"Within {rule.auto_approve:g}% of the price in force."
        with suppress(Stale):  # a person is deciding these very nights, so the rest is left to them
            nights += decide(engine, seen, "approve", by=by, reason=reason)
    return nights
