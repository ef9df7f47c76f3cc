from nightrate.infra.database.inputs.stored import past_amounts
from tests.infra.database.builders import day, inbox_file, ingest, portfolio


def test_past_amounts_are_those_of_paid_stays_that_have_ended(engine):
    assert past_amounts(engine, day(5)).empty
    stay = {"property_id": "a", "booked_on": day(-9), "check_in": day(0), "check_out": day(2), "status": "confirmed"}
    changes = {"paid": {}, "free": {"amount": 0}, "gone": {"status": "cancelled"}, "ahead": {"check_out": day(9)}}
    stays = [{**stay, "reservation_id": name, "amount": 200, **change} for name, change in changes.items()]
    ingest(engine, portfolio("a"), inbox_file("reservations.csv", "reservations", stays))
    assert past_amounts(engine, day(5)).to_dict() == {"paid": 200}
