"""Whatever happens to the approval table, the state tables hold what the whole log says."""

from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

import pytest
import sqlalchemy as sa
from hypothesis import HealthCheck, given
from hypothesis import settings as search
from hypothesis import strategies as st

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.inputs.forgetting import forget_file
from nightrate.infra.database.state import packed, updating
from nightrate.infra.database.views.history import last_seen
from nightrate.infra.upkeep.pruning import prune_rows
from nightrate.models.core.errors import Stale, UsageError
from tests.infra.database.builders import day, empty_the_desk, inbox_file, ingest, portfolio, publish, race, sql
from tests.infra.database.oracle import check_state, check_tables

pytestmark = pytest.mark.slow

RATES = inbox_file("rates.csv", "rates", [{"property_id": "a", "stay_date": day(1), "listed_on": day(0), "price": 90}])
PARTS = [Selection(), Selection(("a",)), Selection(("b",), day(1), day(2)), Selection((), day(2), day(3))]
OWN = [Selection(("a",), day(1), day(2)), Selection(("a", "b"), day(2), day(2)), Selection(("b",), day(0), day(5))]


def steps_of(engine, home):
    """Each kind of step, as a function of a number from 0 to 11 that varies it."""
    moments = [datetime.now(UTC)]

    def run(n):
        moments.append(datetime.now(UTC))
        nightly = {"a": [100 + 5 * n, 100, 120 - n], "b": [80 + 10 * (n % 3)] * 3}
        publish(engine, nightly, today=n % 2, key=str(len(moments)), min_stay=1 + n // 4, rule_effect=1 + n / 100)

    def forget(n):
        ingest(engine, portfolio("a", "b") if n % 3 else portfolio("a"), RATES)
        forget_file(engine, home, "rates.csv")

    return {
        "publish": run,
        "approve": lambda n: decisions.approve(engine, PARTS[n % 4], by="ana", again=n > 7),
        "reject": lambda n: decisions.reject(engine, PARTS[n % 4], by="bo"),
        "override": lambda n: decisions.override(engine, OWN[n % 3], 60 + n, by="bo", min_stay=4 if n > 7 else None),
        "clear": lambda n: decisions.clear(engine, PARTS[n % 4], by="ana"),
        "undo": lambda n: undo(engine, max(last_seen(engine) - 3 * (n % 4), 1) if n > 3 else None, by="ana"),
        "revert": lambda n: revert(engine, by="ana", before=moments[n % len(moments)]),
        "forget": forget,
        "pack": lambda _: packed.pack_new_entries(engine),
        "prune": lambda _: prune_rows(engine, datetime.now(UTC)),
    }


def test_the_state_tables_equal_the_log_after_any_sequence(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "_ENTRIES_AT_ONCE", 20)
    monkeypatch.setattr(updating, "_MOST_LISTED", 2)
    kinds, logged = [*steps_of(engine, tmp_path), "publish", "approve", "undo"], set()

    @search(max_examples=6, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
    @given(st.lists(st.tuples(st.sampled_from(kinds), st.integers(0, 11)), min_size=20, max_size=20))
    def any_sequence(chosen):
        empty_the_desk(engine)
        ingest(engine, portfolio("a", "b"))
        steps = steps_of(engine, tmp_path)
        for kind, number in [("publish", 0), ("approve", 1), *chosen]:
            with suppress(Stale, UsageError):  # such as an undo with nothing left to take back
                steps[kind](number)
            check_tables(engine)
        check_state(engine)
        logged.update(action for (action,) in sql(engine, "SELECT action FROM decision_log"))

    any_sequence()
    assert logged >= {"approved", "rejected", "overridden", "cleared", "reverted", "reverted_under_override"}


def test_writers_at_once_leave_the_state_right(engine, tmp_path):
    def writer(*kinds):
        for number in range(1, 4):
            for kind in kinds:
                with suppress(Stale):
                    steps[kind](number)

    ingest(engine, portfolio("a", "b"))
    steps = steps_of(engine, tmp_path)
    steps["publish"](0)
    race(partial(writer, "publish", "approve"), partial(writer, "override", "undo"), partial(writer, "reject", "clear"))
    check_state(engine)


def test_a_decision_that_fails_at_its_commit_leaves_no_trace(engine):
    def fail(_connection):
        raise OSError("No space left on device")

    ingest(engine, portfolio("a"))
    publish(engine, {"a": [100]})
    sa.event.listen(engine, "commit", fail)
    with pytest.raises(OSError, match="space"):
        decisions.approve(engine, Selection(), by="ana")
    sa.event.remove(engine, "commit", fail)
    engine.dispose()
    assert check_state(engine) == []
