import html
import random
import re
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from nightrate.infra.database import runs
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.views import today
from nightrate.infra.database.views.today import attention
from nightrate.models.approval.worklist import as_ranges, items_of, with_units, without
from nightrate.models.core.findings import Effect, Finding
from tests.infra.database.builders import prices_in_force, publish
from tests.portfolio import AS_OF, published_home

pytestmark = pytest.mark.slow


def night(offset, price=130.0, **columns):
    return {
        "property_id": "a",
        "name": None,
        "stay_date": AS_OF + pd.Timedelta(days=offset),
        "currency": "EUR",
        "price": price,
        "current_price": 100.0,
        "market_rate": 80.0,
        "anchor": 1.25,
        "cause": "Weekend",
        "min_stay": 1.0,
        "old_min_stay": 1.0,
        "units_left": 1,
        "chance": 0.5,
        "stay_only": False,
        "priced_until": AS_OF + pd.Timedelta(days=30),
        **columns,
    }


def items(*nights):
    return items_of(pd.DataFrame(nights).assign(recommendation_id=range(1, len(nights) + 1)))


def expanded(ranges):
    ends = [part.split("-") for part in ranges.split(",")]
    return [number for pair in ends for number in range(int(pair[0]), int(pair[-1]) + 1)]


def pending_ids(engine):
    with engine.connect() as connection:
        return sorted(
            connection.scalars(sa.text("SELECT recommendation_id FROM recommendations WHERE status = 'pending'"))
        )


def forms(response, action="/decide"):
    bodies = re.findall(f'<form method="post" action="{action}".*?</form>', response.text, re.DOTALL)
    return [
        {k: html.unescape(v) for k, v in re.findall(r'<input[^>]* name="(\w+)" value="([^"]*)"', body)}
        for body in bodies
    ]


def test_one_cause_is_one_item_with_a_stretch_for_neighbouring_nights():
    (item,) = items(night(0), night(1, 150), night(7), night(8, property_id="b"))
    assert (item.nights, item.properties, item.stretch_count, item.stake) == (4, 2, 3, 70)
    top = item.stretches(1)[0]
    assert (top.first, top.last, top.night) == (date(2026, 6, 1), date(2026, 6, 2), date(2026, 6, 2))
    assert (top.old, top.new, top.stake, top.ids) == (100, 150, 40, "1-2")
    assert (top.old_range, top.new_range, top.change) == ((100, 100), (130, 150), pytest.approx(0.4))


def test_items_come_by_change_times_units_times_chance():
    found = items(night(0, 200, chance=0.1), night(1, 80, cause="Last minute", units_left=3), night(2, 70))
    assert [(item.cause, item.kind, item.stake) for item in found] == [
        ("Last minute", "cut", 30),
        ("Weekend", "cut", 15),
        ("Weekend", "rise", 10),
    ]


def test_currencies_are_never_added_up():
    found = items(night(0), night(0, property_id="b", currency="JPY"))
    assert [(item.currency, item.stake) for item in found] == [("EUR", 15), ("JPY", 15)]


def test_small_sold_and_newly_opened_nights_are_routine_whatever_their_cause():
    found = items(night(0, 104), night(1, 95, cause="Gap"), night(2, units_left=0), night(31, current_price=np.nan))
    assert {item.kind: item.ids for item in found} == {"small": "1-2", "sold": "3", "opened": "4"}


def test_a_sold_night_goes_along_with_its_story_and_is_no_item_once_that_is_decided():
    (item,) = items(night(0), night(1, units_left=0))
    assert (item.kind, item.nights, item.sold, item.stake) == ("rise", 2, 1, 15)
    assert [(left.kind, left.ids) for left in without([item], np.array([1]))] == [("sold", "2")]


def test_an_average_covers_every_night_of_its_item():
    found = items(night(0, 104), night(1, 208, current_price=np.nan, market_rate=160.0))
    assert sorted(item.mean_prices for item in found) == [(100, 104), (200, 208)]


def test_a_new_minimum_stay_is_never_routine():
    (item,) = items(night(0, 101, min_stay=3.0))
    assert (item.kind, item.routine, item.stretches(1)[0].min_stays) == ("stay", False, [(1, 3)])


def test_the_stories_with_least_at_stake_are_told_together():
    found = items(*(night(number, 200 - number, cause=f"Feast {number}") for number in range(15)))
    assert {item.cause: item.nights for item in found} == {f"Feast {n}": 1 for n in range(12)} | {"Other reasons": 3}


def test_a_first_price_is_compared_with_the_going_rate():
    first = {"current_price": np.nan, "priced_until": pd.NaT}
    rise, small = items(night(0, 140, **first), night(1, 101, **first))
    assert (rise.first_prices, rise.mean_prices, rise.stake, small.kind) == (True, (100, 140), 20, "small")


def test_the_chance_of_a_sale_is_that_of_the_units_left():
    pending = pd.DataFrame([night(0), night(1), night(2)]).assign(
        rooms=10.0, available=[1, 1, 0], expected_occupancy=[0.5, np.nan, 1]
    )
    stay = {"property_id": "a", "check_in": AS_OF, "check_out": AS_OF + pd.Timedelta(days=1)}
    units = with_units(pending, pd.DataFrame([{**stay, "status": s} for s in ["confirmed"] * 3 + ["blocked"] * 2]))
    assert units["units_left"].tolist() == [5, 10, 0]
    assert units["chance"][:2].tolist() == pytest.approx([2 / 5, 0.5])


@examples(derandomize=True, database=None, max_examples=30, deadline=None)
@given(st.sets(st.integers(1, 40), min_size=1))
def test_ranges_hold_exactly_their_ids(ids):
    assert expanded(as_ranges(np.array(list(ids)))) == sorted(ids)


def test_the_second_day_of_fifty_flats_has_at_most_twenty_items(tmp_path):
    engine = open_database(published_home(tmp_path, flats=50, days=2))
    found = attention(engine).items
    assert 1 < len(found) <= 20
    assert sorted(number for item in found for number in expanded(item.ids)) == pending_ids(engine)
    engine.dispose()


def test_every_pending_night_can_be_reached_from_today(client, engine):
    reached = []
    for item in attention(engine).items:
        for page in range(1, item.stretch_count // 50 + 2):
            stretches = forms(client.get("/item", params={"key": item.key, "page": page}))[1:]
            reached += [number for form in stretches for number in expanded(form["recommendation_ids"])]
    assert sorted(set(reached)) == pending_ids(engine)


@pytest.mark.both_databases
def test_approving_each_item_empties_today_and_undo_takes_the_prices_back(client, engine):
    response = client.get("/")
    for last in attention(engine).to_decide:
        response = client.post("/decide", data={**forms(response)[0], "action": "approve"})
        assert f"Approved {last.nights} night" in response.text
    assert "Nothing waits for a decision" in response.text
    sold = sum(item.nights for item in attention(engine).items)
    assert len(prices_in_force(engine)) == 240 - sold
    assert "Nothing waits for a decision" not in client.post("/undo", data=forms(response, "/undo")[0]).text
    assert len(prices_in_force(engine)) == 240 - sold - last.nights


def test_a_decision_made_elsewhere_leaves_the_page(engine):
    before = attention(engine).items
    decisions.reject(engine, Selection(last=date(2026, 6, 10)), by="someone")
    after = attention(engine).items
    assert sum(item.nights for item in before) - sum(item.nights for item in after) == 40
    assert sorted(number for item in after for number in expanded(item.ids)) == pending_ids(engine)


def test_a_refused_run_shows_its_findings_as_text_and_releases_no_property(client, engine):
    held = Finding("no_bounds", Effect.HELD_BACK, "It has no <b>bounds</b>.", property_id="loft")
    refused = Finding("empty", Effect.REFUSED, "The file is empty.")
    for outcome, finding in (("unchanged", held), ("refused", refused)):
        runs.finish_run(engine, runs.start_run(engine, AS_OF), outcome=outcome, message="", findings=[finding])
    text = client.get("/").text
    for words in ("Held back", "It has no &lt;b&gt;bounds", "was refused", "The file is empty."):
        assert words in text


def end_run(engine, outcome, findings=(), message="", batch_id=None):
    run_id = runs.start_run(engine, AS_OF)
    runs.finish_run(engine, run_id, outcome=outcome, message=message, findings=list(findings), batch_id=batch_id)


def test_findings_come_by_seriousness_and_a_refusal_stands_with_its_cure(client, engine):
    found = [Finding("odd", Effect.NOTED, f"Note {number}.") for number in range(8)]
    found += [
        Finding("few", Effect.SET_ASIDE, "2 rows are doubled.", rows=2),
        Finding("many", Effect.SET_ASIDE, "18,497 rows are unreadable.", rows=18_497),
        Finding("empty", Effect.REFUSED, "The file is empty. Export it again."),
    ]
    end_run(engine, "refused", found)
    head, refusal, others = client.get("/").text.split("<details>")[0].split("<section")
    assert "The last good run ended on" in head
    assert "was refused" in refusal and "The file is empty. Export it again." in refusal
    assert others.index("18,497 rows") < others.index("2 rows") < others.index("Note 0")


def test_a_run_that_broke_off_says_whether_it_published(client, engine):
    end_run(engine, "failed", message="The disk is full.")
    assert "It published no prices" in client.get("/").text
    run_id = runs.start_run(engine, AS_OF)
    publish(engine, {"loft": [100]}, today=92)
    runs.finish_run(engine, run_id, outcome="failed", message="The disk is full.", findings=[])
    assert "It published batch 2 before it failed." in client.get("/").text
    end_run(engine, "interrupted", batch_id=1)
    assert "published no prices" not in client.get("/").text


@pytest.mark.both_databases
def test_nights_with_no_price_stay_in_sight_until_they_take_their_recommendation(client, engine):
    decisions.reject(engine, Selection(last=date(2026, 6, 2)), by="Ana")
    assert "8 coming nights have no price" in client.get("/").text
    decisions.approve(engine, Selection(), by="Ana")
    page = client.get("/")
    assert "8 coming nights have no price" in page.text and "Nothing waits" not in page.text
    page = client.post("/decide", data={**forms(page)[0], "action": "take"})
    assert "Nothing waits" in page.text and len(prices_in_force(engine)) == 240


def test_a_waiting_price_is_compared_with_what_is_in_force_now(engine):
    flat = attention(engine).items[0].rows["property_id"].iloc[0]
    bounds = {"today": 92, "low": 1, "high": 9999}  # 1 June

    def standing():
        rows = pd.concat(item.rows for item in attention(engine).items)
        return rows.loc[(rows["property_id"] == flat) & (rows["stay_date"] == AS_OF), "old"].item()

    publish(engine, {flat: [143]}, **bounds)  # within the bounds, and over 3% from the price in force
    decisions.approve(engine, Selection((flat,), last=date(2026, 6, 1)), by="Ana")
    publish(engine, {flat: [170]}, **bounds)
    assert standing() == 143
    undo(engine, by="Ana")
    assert standing() != 143


@pytest.mark.parametrize("seed", range(3))
def test_after_going_back_today_is_as_if_read_afresh_and_reads_only_those_nights(engine, monkeypatch, seed):
    def shown(source):
        return {item.key: item.rows.astype(str).to_numpy().tolist() for item in attention(source).items}

    chance, flats = random.Random(seed), sorted(attention(engine).pending.rows["property_id"].unique())
    decisions.approve(engine, Selection(last=date(2026, 6, 8)), by="Ana")
    publish(engine, {flat: [chance.randint(60, 190) for _ in range(10)] for flat in flats}, today=92, low=1, high=9999)
    shown(engine)
    read, pending = [], today._pending
    monkeypatch.setattr(today, "_pending", lambda *given: read.append(len(rows := pending(*given))) or rows)
    acts = [decisions.approve, decisions.reject, partial(decisions.override, price=111, force=True)]
    for flat in flats:
        for first in chance.sample(range(1, 12, 3), 2):
            chance.choice(acts)(engine, Selection((flat,), date(2026, 6, first), date(2026, 6, first + 2)), by="Ana")
            shown(engine)
        undo(engine, by="Ana")
        kept = shown(engine)
        assert 0 < read[-1] <= 6
        assert kept == shown(engine.execution_options())
