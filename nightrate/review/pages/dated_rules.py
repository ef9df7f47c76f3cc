"""Find which of today's rules fall on each night, as far as the calendar alone decides that."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.infra.database.views.calendar import Listing
from nightrate.models.core.days import to_day
from nightrate.models.core.rule import Rule
from nightrate.models.rules.coverage import NO_RULE, Coverage, on_dates

BY_MORNING = ("Gap", "Occupancy", "Last minute", "Far out")  # the kinds of rule whose nights change from day to day


class DatedRules(NamedTuple):
    events: list[Rule]
    adjusting: list[Rule]  # those whose `percent` applies, and any season that sets something else


def rules_by_night(rules: Sequence[Rule], listings: Sequence[Listing], first: date, nights: int) -> list[DatedRules]:
    """Return an entry for each listing and night, in that order."""
    days = to_day(pd.Timestamp(first)) + np.arange(nights)
    dated = [rule for rule in rules if rule.kind not in BY_MORNING and not rule.away_until]
    frame = pd.DataFrame(listings)[["property_id", "cluster_id", "tags"]].take(np.arange(len(listings)).repeat(nights))
    coverage = Coverage(dated, frame.assign(night=np.tile(days, len(listings)), lead=0, gap_nights=0))
    found = [DatedRules([], []) for _ in range(len(frame))]
    for winner in coverage.adjustments():
        for row in np.flatnonzero(winner != NO_RULE):
            found[row].adjusting.append(dated[winner[row]])
    for rule in rules:
        if rule.is_event or (rule.is_season and rule.percent is None and rule in dated):
            scope = [rule.covers_property(one.property_id, one.cluster_id, one.tags) for one in listings]
            for row in np.flatnonzero(np.outer(scope, on_dates(rule, days))):
                (found[row].events if rule.is_event else found[row].adjusting).append(rule)
    return found
