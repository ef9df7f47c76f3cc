import re
from datetime import date
from decimal import Decimal

import pytest
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.schema import FACTS, recommendations
from nightrate.infra.database.views.calendar import find_listings
from nightrate.infra.database.views.explanations import explain
from nightrate.review.pages.calendars import waterfall
from tests.infra.database.builders import publish

NIGHT = date(2026, 6, 20)


@pytest.fixture
def flat(engine):
    return find_listings(engine)[0].property_id


def why(client, flat, night=NIGHT):
    return client.get("/why", params={"property": flat, "date": night}).text


def test_each_bar_starts_where_the_last_one_ended():
    # The axis runs from 70 to 130.
    assert waterfall([100, 130, 90]) == [(0, 50), (50, 50), (33.33, 66.67), (0, 33.33)]


def test_a_price_that_no_step_moved_stays_within_the_drawing():
    assert waterfall([100, 100]) == [(0, 100), (99, 1), (0, 100)]


@pytest.mark.both_databases
def test_the_amounts_on_the_page_add_up_to_the_price(engine, client, flat):
    steps = why(client, flat).split("<tbody>")[1].split("</tbody>")[0]
    cells = re.findall(r'<td class="amount">([^<]*)</td>', steps)
    start, *changes = (Decimal(re.sub("[^0-9.-]", "", cell.replace("−", "-"))) for cell in [cells[1], *cells[2::2]])

    assert changes
    assert float(start + sum(changes)) == explain(engine, flat, NIGHT).price


def test_only_the_decisions_that_apply_are_offered(engine, client, flat):
    def actions():
        return re.findall(r'class="button[^"]*" name="action" value="(\w+)"', why(client, flat))

    assert actions() == ["approve", "reject", "override"]
    decisions.override(engine, Selection((flat,), NIGHT, NIGHT), 77, by="Ana", force=True)
    assert actions() == ["override", "clear"]
    assert "€77, overridden" in why(client, flat)


def test_a_night_that_was_never_priced_says_so_and_leads_on(client, flat):
    text = why(client, flat, date(2030, 1, 1))

    assert "No price has been recommended" in text
    assert "date=2029-12-31" in text


@pytest.fixture
def no_bookings(engine):
    with engine.begin() as connection:
        connection.execute(sa.delete(FACTS["reservations"]))
        connection.execute(recommendations.update().values(available=True))


def test_an_own_price_has_its_chance_in_a_dated_table_that_states_its_assumption(engine, client, flat, no_bookings):
    decisions.override(engine, Selection((flat,), NIGHT, NIGHT), 7, by="Ana", force=True)

    own, *others = explain(engine, flat, NIGHT).chances

    assert own.price == 7 and own.chance > max(other.chance for other in others)
    for words in ("€7, your price", "As forecast on 1 June 2026", "assumes that the price stays"):
        assert words in why(client, flat)


@pytest.mark.parametrize(("status", "word"), [("confirmed", "sold"), ("blocked", "blocked")])
def test_a_night_that_is_not_on_sale_has_no_chance(engine, client, flat, no_bookings, status, word):
    stay = {"reservation_id": "1", "property_id": flat, "check_in": NIGHT, "check_out": date(2026, 6, 21)}
    with engine.begin() as connection:
        connection.execute(FACTS["reservations"].insert().values(**stay, status=status, source_id=1))

    assert explain(engine, flat, NIGHT).chances == []
    assert f"This night is {word}" in why(client, flat)


def test_a_forecast_is_not_shown_once_much_of_its_time_has_gone(engine, client, flat, no_bookings):
    publish(engine, {flat: [100]}, today=102)  # 11 June

    assert "made on 1 June 2026, and is too old" in why(client, flat)
    assert explain(engine, flat, NIGHT).chances == [] != explain(engine, flat, date(2026, 7, 25)).chances


def test_no_page_speaks_of_a_market_where_there_is_no_data_of_one(engine, client, flat):
    with engine.begin() as connection:
        connection.execute(recommendations.update().values(beyond_feed=True, signal_occupancy=0.7))

    pages = why(client, flat), *(client.get(path).text for path in ("/", "/calendar", f"/property?id={flat}"))

    assert not re.search("market rate|(quiet|bus[iy])(er)? market", "".join(pages), re.IGNORECASE)
