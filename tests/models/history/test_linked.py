import numpy as np
import pytest

from nightrate.models.core.as_of import known_on
from nightrate.models.history.linked import are_blocks, with_closures
from nightrate.models.history.log import Log
from nightrate.models.pricing import chunks
from tests.logs import day, flat, log, priced, stay

HOUSE = [flat("house"), flat("attic", part_of="house", cluster_id="y"), flat("twin", part_of="house", rooms=2)]


def closed(stays, properties=HOUSE, on=0):
    rows = with_closures(known_on(log(stays, properties), day(on)))["reservations"]
    rows = rows[are_blocks(rows)]
    return sorted(zip(rows["property_id"], rows["status"], strict=True))


def test_a_sale_of_the_house_closes_every_unit_of_its_rooms():
    assert closed([stay(5, flat="house")]) == [("attic", "blocked"), ("twin", "blocked"), ("twin", "blocked")]


def test_a_sale_of_a_room_closes_the_house_and_no_other_room():
    assert closed([stay(5, flat="attic")]) == [("house", "blocked")]


def test_a_channels_block_of_the_house_closes_no_room():
    assert closed([stay(5, flat="house", status="blocked")]) == [("house", "blocked")]


@pytest.mark.parametrize(("morning", "statuses"), [(-40, []), (-20, ["blocked"]), (0, ["cancelled"])])
def test_a_closure_lasts_from_the_booking_to_its_cancellation(morning, statuses):
    found = closed([stay(5, flat="attic", status="cancelled", cancelled=-10)], on=morning)
    assert found == [("house", status) for status in statuses]


def test_links_reach_through_a_floor_and_end_in_a_circle():
    floors = [flat("house"), flat("floor", part_of="house"), flat("room", part_of="floor")]
    assert closed([stay(5, flat="room")], floors) == [("floor", "blocked"), ("house", "blocked")]
    assert closed([stay(5)], [flat("a", part_of="b"), flat("b", part_of="a")]) == [("b", "blocked")]


def test_a_whole_that_is_no_other_property_closes_nothing():
    properties = [flat("a", part_of="hous"), flat("b", part_of="b"), *HOUSE]
    assert closed([stay(5), stay(5, flat="b")], properties) == []


def test_closed_nights_are_off_sale_and_are_not_unsold_nights():
    stays = [stay(-30, flat="house"), stay(-10, 2, flat="attic"), stay(5, flat="house")]
    stays.append(stay(8, flat="attic", status="cancelled", cancelled=-10))
    history = Log.from_tables(log(stays, HOUSE), day(0), 30)
    books, today, house = history.books, history.span.today, np.array([1])
    assert books.on_sale[1, history.span.finished + np.array([-11, -10, -9, -8, 8])].tolist() == [1, 0, 0, 1, 1]
    assert [books.units_left(house, np.array([today + 8]), today + on)[0] for on in (-40, -20, 0)] == [1, 0, 1]
    assert books.property_sales.at(house, np.array([today + 8]), today - 20) == 0


@pytest.mark.parametrize("chunk_size", [1, 250])
def test_a_sale_closes_a_listing_in_another_cluster_and_chunk(monkeypatch, chunk_size):
    monkeypatch.setattr(chunks, "CHUNK_PROPERTIES", chunk_size)
    tables = log([*(stay(-20, 3, flat=one["property_id"]) for one in HOUSE), stay(5, flat="house")], HOUSE)
    prices = priced(tables, horizon=7)
    assert prices.loc[~prices["available"], "stay_date"].tolist() == [day(5)] * 3
