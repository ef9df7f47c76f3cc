"""Random runs and decisions, against a night-by-night model of the rules in whole numbers."""

from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as search
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.exports.prices import export_rows
from tests.infra.database.builders import day, empty_the_desk, in_force, ingest, pending, portfolio, publish, sql

pytestmark = pytest.mark.slow

PRICES = st.sampled_from([100, 102, 103, 120])
NIGHTS = st.sets(st.integers(0, 3), min_size=1).map(lambda chosen: range(min(chosen), max(chosen) + 1))


def close(price, earlier):
    return earlier is not None and 100 * abs(price - earlier) < 3 * earlier


def selected(nights):
    return Selection(("a",), day(nights[0]), day(nights[-1]))


class Desk(RuleBasedStateMachine):
    def __init__(self, engine):
        super().__init__()
        self.engine, self.today, self.runs, self.history = engine, 0, 0, set()
        self.pending, self.approved, self.rejected, self.overridden = {}, {}, {}, {}
        self.approvals, self.mirror, self.export_id = {}, {}, 0
        self.remember()
        empty_the_desk(engine)

    @initialize()
    def first_run(self):
        self.run([100] * 3, next_day=False)

    @rule(prices=st.lists(PRICES, min_size=3, max_size=3), next_day=st.booleans())
    def run(self, prices, next_day):
        self.today, self.runs = max(self.today, int(next_day)), self.runs + 1
        publish(self.engine, {"a": prices}, today=self.today, key=str(self.runs))
        self.pending.pop(self.today - 1, None)
        for night, price in enumerate(prices, self.today):
            answers = [self.pending] if night in self.pending else [self.approved, self.rejected]
            if night not in self.overridden and not any(close(price, answer.get(night)) for answer in answers):
                self.pending[night] = price

    @rule(nights=NIGHTS)
    def approve(self, nights):
        decisions.approve(self.engine, selected(nights), by="ana")
        for night in self.pending.keys() & nights:
            self.approved[night] = self.pending.pop(night)
            self.approvals[night] = object()
            self.rejected.pop(night, None)

    @rule(nights=NIGHTS)
    def reject(self, nights):
        decisions.reject(self.engine, selected(nights), by="ana")
        for night in self.pending.keys() & nights:
            self.rejected[night] = self.pending.pop(night)

    @rule(nights=NIGHTS, price=PRICES)
    def override(self, nights, price):
        decisions.override(self.engine, selected(nights), price, by="ana")
        for night in nights:
            self.overridden[night] = price
            self.pending.pop(night, None)
            self.rejected.pop(night, None)

    @rule(nights=NIGHTS)
    def clear(self, nights):
        decisions.clear(self.engine, selected(nights), by="ana")
        for night in nights:
            self.overridden.pop(night, None)

    @rule()
    def remember(self):
        self.remembered = datetime.now(UTC), dict(self.approved), dict(self.approvals)

    @rule()
    def revert(self):
        moment, approved, approvals = self.remembered
        changed = {night for night in self.approvals if self.approvals[night] is not approvals.get(night)}
        assert revert(self.engine, by="ana", before=moment) == len(changed - self.overridden.keys())
        self.rejected |= {night: self.approved[night] for night in changed - self.overridden.keys()}
        self.approved, self.approvals = dict(approved), dict(approvals)

    @invariant()
    def the_changes_exported_add_up_to_the_prices_in_force(self):
        changes, self.export_id = export_rows(self.engine, Selection(), self.export_id)
        self.mirror |= dict(zip(changes["stay_date"], changes["price"], strict=True))
        assert [price for _, price in sorted(self.mirror.items()) if price > 0] == in_force(self.engine)

    @invariant()
    def the_database_agrees_with_the_model(self):
        assert pending(self.engine) == [price for _, price in sorted(self.pending.items())]
        assert in_force(self.engine) == [price for _, price in sorted((self.approved | self.overridden).items())]

    @invariant()
    def no_decision_is_lost_or_rewritten(self):
        settled = sql(self.engine, "SELECT * FROM recommendations WHERE status != 'pending'")
        history = {*settled, *sql(self.engine, "SELECT * FROM decision_log")}
        assert history >= self.history
        self.history = history


def test_any_sequence_of_runs_and_decisions_keeps_the_rules(engine):
    ingest(engine, portfolio("a"))
    effort = search(
        max_examples=15,
        stateful_step_count=15,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Desk(engine), settings=effort)
