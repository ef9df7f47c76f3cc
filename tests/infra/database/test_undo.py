import pandas as pd
import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as search
from hypothesis import strategies as st

from nightrate.infra.database.approval.deciding.decisions import (
    Seen,
    approve,
    clear,
    decide,
    override,
    preview_percent,
    reject,
)
from nightrate.infra.database.approval.going_back.revert import preview_revert, revert, scope_of_revert
from nightrate.infra.database.approval.going_back.undo import preview_undo, undo
from nightrate.infra.database.approval.in_force import standing_from
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading
from nightrate.infra.database.views.history import gate, recent_decisions
from nightrate.infra.exports.prices import export_rows
from nightrate.models.core.errors import Stale, UsageError
from tests.infra.database.builders import (
    day,
    decided,
    empty_the_desk,
    in_force,
    inbox_file,
    ingest,
    pending,
    portfolio,
    publish,
    sql,
)

pytestmark = pytest.mark.slow

ALL = Selection()


def nights(first, last=None):
    return Selection(("a",), day(first), day(last or first))


@pytest.fixture(autouse=True)
def first_batch(engine):
    ingest(engine, portfolio("a"))
    publish(engine, {"a": [100, 110, 120]}, listed=90)


def test_undoing_a_rejection_leaves_the_approvals_and_the_night_waits_again(engine):
    approve(engine, nights(0, 1), by="ana")
    reject(engine, ALL, by="ana")
    assert undo(engine, by="ana")[1:] == (1, 1, 0)
    assert (in_force(engine), pending(engine)) == ([100, 110], [120])
    assert sql(engine, "SELECT action, undoes FROM decision_log WHERE decision_id > 2") == [
        ("rejected", None),
        ("reopened", 3),
    ]
    assert gate(engine).by_lead[["decided", "acceptance"]].values.tolist() == [[2, 1]]


def test_undoing_again_goes_further_back_and_an_undo_can_be_undone(engine):
    approve(engine, nights(0), by="ana")
    approve(engine, ALL, by="ana")
    assert [undo(engine, by="bo").act.number for _ in range(2)] == [2, 1]
    with pytest.raises(UsageError, match="no decision to undo"):
        undo(engine, by="bo")
    with pytest.raises(Stale, match="already been undone"):
        undo(engine, 3, by="bo")
    acts = recent_decisions(engine)
    assert acts[["decision", "action", "undoes", "undone"]].fillna(0).values.tolist() == [
        [6, "undone", 1, 0],
        [4, "undone", 2, 0],
        [2, "approved", 0, 2],
        [1, "approved", 0, 1],
    ]
    undo(engine, 4, by="bo")
    assert (in_force(engine), pending(engine)) == ([110, 120], [100])


def test_a_later_decision_keeps_its_nights_and_a_newer_offer_keeps_its_place(engine):
    approve(engine, ALL, by="ana")
    override(engine, nights(0), 150, by="bo")
    publish(engine, {"a": [100, 140, 120]})
    _, changes, kept = preview_undo(engine, 1)
    assert (changes[2:], changes.under_own_price, kept) == ((2, 0, 2, 1), 1, 0)
    assert undo(engine, 1, by="ana")[1:] == (3, 1, 0)
    assert (in_force(engine), pending(engine)) == ([150], [140, 120])


@pytest.mark.parametrize("redone", [False, True])
def test_clearing_an_own_price_brings_back_an_undone_approval_only_if_that_was_made_again(engine, redone):
    approve(engine, ALL, by="ana")
    override(engine, nights(0), 150, by="bo")
    undo(engine, 1, by="ana")
    assert recent_decisions(engine).set_index("decision").loc[1, "undone"] == 3
    if redone:
        undo(engine, 5, by="ana")
        assert in_force(engine) == [150, 110, 120]
    clear(engine, ALL, by="bo")
    assert in_force(engine) == sorted(decided(engine)["executed_price"]) == ([100, 110, 120] if redone else [])


def test_a_revert_says_that_it_reaches_later_approvals_of_an_earlier_batch(engine):
    publish(engine, {"a": [150, 110, 120]})
    approve(engine, nights(0), by="ana")
    approve(engine, ALL, by="ana")
    assert scope_of_revert(engine, 2).of_earlier_batches == 2
    revert(engine, by="ana", batch=2)
    assert recent_decisions(engine, 1)[["nights", "unpriced"]].values.tolist() == [[3, 3]]


def test_a_night_that_has_passed_does_not_wait_again(engine):
    approve(engine, ALL, by="ana")
    publish(engine, {"a": [110, 120]}, today=1)
    undo(engine, by="ana")
    assert pending(engine) == [110, 120]


def test_the_next_batch_replaces_the_rows_that_an_undo_left_waiting(engine):
    approve(engine, ALL, by="ana")
    undo(engine, by="ana")
    publish(engine, {"a": [100, 150, 120]})
    assert pending(engine) == [100, 150, 120]


def test_rejecting_after_an_undo_executes_the_listed_price(engine):
    approve(engine, ALL, by="ana")
    undo(engine, by="ana")
    reject(engine, ALL, by="ana")
    assert decided(engine)["executed_price"].tolist() == [90] * 3


def test_a_revert_shows_its_changes_and_is_refused_once_someone_has_decided(engine):
    approve(engine, nights(0, 1), by="ana")
    publish(engine, {"a": [130, 110, 150]})
    approve(engine, ALL, by="ana")
    changes = preview_revert(engine)
    assert changes[2:] == (2, 1, 1, 0)
    assert changes.properties[["now_low", "now_high", "then_low"]].values.tolist() == [[130, 150, 100]]
    override(engine, nights(1), 99, by="bo")
    with pytest.raises(Stale, match="bo has made a decision"):
        revert(engine, by="ana", seen=changes.seen)
    assert in_force(engine) == [130, 99, 150]


def test_a_rejected_reverted_or_cleared_night_takes_its_recommendation(engine):
    approve(engine, nights(0), by="ana")
    revert(engine, by="ana")
    reject(engine, nights(1), by="ana")
    override(engine, nights(2), 60, by="ana")
    assert approve(engine, ALL, by="ana", again=True).nights == 2
    clear(engine, ALL, by="ana")
    assert decide(engine, [Seen("a", day(2), 3, False)], "take", by="ana") == 1
    assert (in_force(engine), approve(engine, ALL, by="ana", again=True).nights) == ([100, 110, 120], 0)


def test_a_percentage_of_the_price_in_force_raises_every_night(engine):
    rate = {"property_id": "a", "stay_date": day(2), "listed_on": day(0), "price": 90}
    ingest(engine, inbox_file("rates.csv", "rates", [rate]), portfolio("a"))
    override(engine, nights(0), 150, by="ana")
    override(engine, nights(1), 60.1, by="ana")
    seen = [Seen("a", day(night), night + 1, night == 2) for night in range(3)]
    assert preview_percent(engine, seen, 0.5, "in_force").nights["price"].tolist() == [151, 60.4, 90.45]
    shown = preview_percent(engine, seen, 10, "in_force")
    assert shown.nights["basis"].tolist() == ["in force", "in force", "listed"]
    decide(engine, seen, "override", by="ana", percent=10, percent_of="in_force", last_seen=shown.seen)
    assert in_force(engine) == shown.nights["price"].tolist() == [165, 66, 99]


def test_an_own_price_has_its_currencys_decimals(engine):
    with pytest.raises(UsageError, match="a price in EUR has 2 decimals"):
        override(engine, nights(0), 99.999, by="ana", force=True)
    override(engine, nights(0), 100 * 1.1, by="ana")
    ingest(engine, portfolio("a", currency="JPY"))
    with pytest.raises(UsageError, match="JPY has 0 decimals"):
        override(engine, nights(1), 99.5, by="ana")
    ingest(engine, portfolio("a", currency="KWD"))
    override(engine, nights(1), 99.999, by="ana")
    assert in_force(engine) == [110, 99.999]


PRICES = st.sampled_from([100, 120, 150])
RANGES = st.tuples(st.integers(0, 3), st.integers(0, 3)).map(lambda ends: nights(min(ends), max(ends)))
DECISIONS = {
    "approve": lambda engine, chosen, price: approve(engine, chosen, by="ana"),
    "take": lambda engine, chosen, price: approve(engine, chosen, by="ana", again=True),
    "reject": lambda engine, chosen, price: reject(engine, chosen, by="ana"),
    "override": lambda engine, chosen, price: override(engine, chosen, price + 1, by="ana"),
    "clear": lambda engine, chosen, price: clear(engine, chosen, by="ana"),
    "revert": lambda engine, chosen, price: revert(engine, by="ana", batch=sql(engine, FIRST_BATCH)[0][0]),
}
FIRST_BATCH = "SELECT min(batch_id) FROM batches"
STEPS = st.tuples(st.sampled_from([*DECISIONS, "run"]), RANGES, PRICES, st.booleans())


def state(engine):
    """All that follows from decisions: the export, what the next batch will not offer, and what the model learns."""
    with reading(engine) as connection:
        rejected = standing_from(connection).rejected[["stay_date", "price"]]
    exported = export_rows(engine, ALL)[0].drop(columns=["decided_by", "decided_at"])
    learnt = decided(engine)[["stay_date", "status", "executed_price"]]
    return [pd.DataFrame(rows).sort_values("stay_date").to_csv(index=False) for rows in (exported, rejected, learnt)]


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
@search(max_examples=6, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(steps=st.lists(STEPS, min_size=5, max_size=5))
def test_any_decision_followed_by_its_undo_leaves_the_prices_as_they_were(engine, steps):
    empty_the_desk(engine)
    publish(engine, {"a": [100, 110, 120]})
    after = state(engine)
    for number, (name, chosen, price, redone) in enumerate(steps):
        if name == "run":
            publish(engine, {"a": [price] * 3}, key=str(number))
            continue
        before, waiting, log = after, pending(engine), sql(engine, "SELECT * FROM decision_log")
        DECISIONS[name](engine, chosen, price)
        after, decided_log = state(engine), sql(engine, "SELECT * FROM decision_log")
        if decided_log == log:
            continue
        undo(engine, by="bo")
        assert state(engine) == before
        assert pending(engine) == waiting or name == "take"
        assert set(sql(engine, "SELECT * FROM decision_log")) > set(decided_log)
        if redone:
            undo(engine, sql(engine, "SELECT max(decision_id) FROM decision_log")[0][0], by="bo")
        else:
            DECISIONS[name](engine, chosen, price)
        assert state(engine) == after
