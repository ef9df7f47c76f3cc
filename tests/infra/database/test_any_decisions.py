"""Random approvals, rejections, own prices, undos and reverts, against a model of the prices in force."""

from collections import defaultdict
from datetime import UTC, datetime
from itertools import count
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as search
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.history import last_seen
from nightrate.models.core.errors import Stale
from tests.infra.database.builders import (
    day,
    decided,
    empty_the_desk,
    in_force,
    ingest,
    portfolio,
    publish,
    sql,
)

pytestmark = pytest.mark.slow

NIGHTS = range(2)
CHOSEN = st.sampled_from([[0], [1], [0, 1]])
OWN_PRICES = (61, 71)


class Entry(NamedTuple):
    act: int
    kind: str  # approved, own or rejected
    value: tuple | None  # the price, and the act that first set it


class Model(defaultdict):
    """Each night's decisions that still stand. An undo removes one, as if it had never been made."""

    def last(self, night, kind):
        return next((entry.value for entry in reversed(self[night]) if entry.kind == kind), None)

    def in_force(self):
        return [value[0] for night in NIGHTS if (value := self.last(night, "own") or self.last(night, "approved"))]

    def undo(self, act):
        undone = 0
        for entries in self.values():
            for entry in [entry for entry in entries if entry.act == act]:
                later = {other.kind for other in entries if other.act > act}
                if later <= ({"own"} if entry.kind == "approved" else set()):
                    entries.remove(entry)
                    undone += 1
        return undone


class Desk(RuleBasedStateMachine):
    def __init__(self, engine):
        super().__init__()
        self.engine, self.model, self.acts, self.prices = engine, Model(list), [], count(100, 10)
        empty_the_desk(engine)
        self.remember()

    def waiting(self, nights):
        rows = sql(self.engine, "SELECT stay_date, price FROM recommendations WHERE status = 'pending'")
        return {night: price for night in nights for date, price in rows if str(date) == str(day(night))}

    def decide(self, action, nights, kind, values, *price):
        before = last_seen(self.engine)
        action(self.engine, Selection(("a",), day(nights[0]), day(nights[-1])), *price, by="ana")
        self.record(before, kind, {night: value and (value, before) for night, value in values.items()})

    def record(self, before, kind, values):
        act = last_seen(self.engine)
        assert (act > before) == bool(values)
        self.acts += [act] if values else []
        for night, value in values.items():
            self.model[night].append(Entry(act, kind, value))

    @initialize()
    def first_prices(self):
        """Start with an own price on top of an approval, which a short search would seldom reach."""
        self.run()
        self.approve([0, 1])
        self.override([0], OWN_PRICES[0])
        self.run()

    @rule()
    def run(self):
        publish(self.engine, {"a": [next(self.prices)] * len(NIGHTS)}, high=1000)

    @rule(nights=CHOSEN)
    def approve(self, nights):
        self.decide(decisions.approve, nights, "approved", self.waiting(nights))

    @rule(nights=CHOSEN)
    def reject(self, nights):
        self.decide(decisions.reject, nights, "rejected", self.waiting(nights))

    @rule(nights=CHOSEN, price=st.sampled_from(OWN_PRICES))
    def override(self, nights, price):
        self.decide(decisions.override, nights, "own", dict.fromkeys(nights, price), price)

    @rule(nights=CHOSEN)
    def clear(self, nights):
        self.decide(decisions.clear, nights, "own", {night: None for night in nights if self.model.last(night, "own")})

    @rule()
    def remember(self):
        self.moment, self.then = datetime.now(UTC), {night: self.model.last(night, "approved") for night in NIGHTS}

    @rule()
    def revert(self):
        before = last_seen(self.engine)
        revert(self.engine, by="ana", before=self.moment)
        changed = {night: value for night, value in self.then.items() if value != self.model.last(night, "approved")}
        self.record(before, "approved", changed)

    @precondition(lambda self: self.acts)
    @rule(back=st.integers(0, 3))
    def undo(self, back):
        act = self.acts[-1 - back % len(self.acts)]
        if nights := self.model.undo(act):
            assert undo(self.engine, act, by="bo").nights == nights
        else:
            with pytest.raises(Stale):
                undo(self.engine, act, by="bo")

    @invariant()
    def the_prices_in_force_are_the_models(self):
        assert in_force(self.engine) == self.model.in_force()

    @invariant()
    def only_an_own_price_that_stands_is_learned(self):
        learned = decided(self.engine)
        nights = learned.loc[learned["executed_price"].isin(OWN_PRICES), "stay_date"].dt.date
        assert set(nights) == {day(night) for night in NIGHTS if self.model.last(night, "own")}


def test_any_mix_of_decisions_undos_and_reverts_leaves_the_models_prices(engine):
    ingest(engine, portfolio("a", max_price=1000))
    effort = search(
        max_examples=10,
        stateful_step_count=20,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Desk(engine), settings=effort)
