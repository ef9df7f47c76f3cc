import pytest

from nightrate.models.core.as_of import known_on
from nightrate.models.history.linked import are_blocks, with_closures
from tests.logs import day, flat, log, stay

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
