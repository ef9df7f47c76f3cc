from datetime import UTC, date, datetime

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.schema import FACTS, adjustment_sets, batches, properties, recommendations
from nightrate.infra.database.state.updating import rebuild_state
from nightrate.infra.database.views.calendar import calendar_nights, find_listings, listing_of
from nightrate.infra.settings import load_settings
from nightrate.review.app import create_app

pytestmark = pytest.mark.slow

ODD_ID = 'Ática/1 & <b>"2"?#\'%\r\n+'


def june(number):
    return date(2026, 6, number)


def add_property(engine, property_id, rooms=1, **values):
    row = dict(property_id=property_id, rooms=rooms, currency="EUR", min_price=50, max_price=500, **values)
    with engine.begin() as connection:
        connection.execute(properties.insert().values(**row, active=True, source_id=1))
    return listing_of(engine, property_id)


def add_stay(engine, listing, first, last, status="confirmed", **values):
    row = dict(property_id=listing.property_id, check_in=june(first), check_out=june(last), status=status, **values)
    with engine.begin() as connection:
        connection.execute(FACTS["reservations"].insert().values(**row, reservation_id=str(row), source_id=1))


def bookings(engine, listing, first, last):
    return calendar_nights(engine, [listing], june(first), june(last), june(1))["booking"].tolist()


def test_a_night_between_a_sold_and_a_blocked_one_is_a_gap_even_at_the_edge_of_the_window(engine):
    loft = add_property(engine, "loft")
    add_stay(engine, loft, 2, 4)
    add_stay(engine, loft, 5, 6, "blocked")

    assert bookings(engine, loft, 1, 6) == ["open", "sold", "sold", "gap", "blocked", "open"]
    assert bookings(engine, loft, 4, 4) == ["gap"]


@pytest.mark.both_databases
def test_bookings_are_those_known_on_the_morning_of_the_batch(engine):
    loft = add_property(engine, "loft")
    add_stay(engine, loft, 2, 3, "cancelled", cancelled_on=date(2026, 5, 31))
    add_stay(engine, loft, 3, 4, "cancelled")
    add_stay(engine, loft, 4, 5, booked_on=june(1))
    add_stay(engine, loft, 5, 6, "cancelled", cancelled_on=june(1))

    assert bookings(engine, loft, 2, 5) == ["open", "open", "open", "sold"]


def test_a_night_with_a_unit_left_is_open(engine, client):
    house = add_property(engine, "house", rooms=2)
    add_stay(engine, house, 2, 4)
    add_stay(engine, house, 3, 4)

    assert bookings(engine, house, 2, 3) == ["open", "sold"]
    assert "1/2 sold" in client.get("/property?id=house").text


def test_a_sale_of_a_room_blocks_the_house(engine):
    house, room = add_property(engine, "house"), add_property(engine, "room", part_of="house")
    add_stay(engine, room, 2, 3)

    assert (bookings(engine, house, 1, 2), bookings(engine, room, 1, 2)) == (["open", "blocked"], ["open", "sold"])


def test_an_override_is_in_force_and_is_no_recommendation(engine):
    flat, loft = find_listings(engine)[0], add_property(engine, "loft")
    before = calendar_nights(engine, [flat], june(3), june(3), june(1)).iloc[0]
    decisions.override(engine, Selection((flat.property_id, "loft"), june(3), june(3)), 77, by="Ana", force=True)

    after = calendar_nights(engine, [flat, loft], june(3), june(3), june(1))

    assert before["status"] == "pending"
    assert after[["in_force", "standing"]].to_numpy().tolist() == [[77, "overridden"]] * 2
    assert after["recommended"].fillna(0).tolist() == [before["recommended"], 0]


@pytest.mark.both_databases
def test_the_grid_is_paged_and_searched_in_any_alphabet(engine, client):
    for number in range(21):
        add_property(engine, f"unit-{number:02}", name=f"Ática {number:02}")

    first, second = (client.get("/calendar", params={"q": "ática", "page": page}).text for page in (1, 99))

    assert (first.count("data-date="), second.count("data-date=")) == (20 * 14, 14)
    assert "Ática 20" in second and "Ática 20" not in first
    assert "No property matches" in client.get("/calendar?q=%25").text


def test_tonight_is_not_past_where_it_was_still_yesterday_when_the_batch_came(engine, client):
    add_property(engine, "hut", timezone="Pacific/Honolulu")
    add_property(engine, "bach", timezone="Pacific/Auckland")
    with engine.begin() as connection:  # 31 May in Honolulu, and 1 June in Auckland
        connection.execute(batches.update().values(created_at=datetime(2026, 5, 31, 20, tzinfo=UTC)))

    hut, bach = (client.get(f"/property?id={name}&month=2026-05").text for name in ("hut", "bach"))

    assert (hut.count("data-past"), bach.count("data-past")) == (30, 31)
    assert 'data-date="2026-05-31"' in client.get("/calendar?q=hut").text
    assert 'data-date="2026-05-31"' not in client.get("/calendar?q=bach").text


@pytest.mark.parametrize("path", ["/calendar?q={}", "/property?id={}"])
def test_both_calendars_show_events_rules_and_a_waiting_minimum_stay(settings, engine, token, path):
    flat = find_listings(engine)[0].property_id
    decisions.approve(engine, Selection(last=june(3)), by="Ana")
    night = recommendations.c.property_id == flat, recommendations.c.stay_date == june(3)
    with engine.begin() as connection:
        connection.execute(recommendations.update().values(min_stay=2, beyond_feed=True))
        connection.execute(
            adjustment_sets.insert().values(
                adjustment_set_id=99, adjustments='[["Gap: Midweek", -5], ["Season: Removed", 9]]'
            )
        )
        row = connection.execute(sa.select(recommendations).where(*night)).one()._asdict()
        del row["recommendation_id"]
        connection.execute(
            recommendations.insert().values(row | {"status": "pending", "min_stay": 3, "adjustment_set_id": 99})
        )
        rebuild_state(connection)
    (settings.home / "nightrate.toml").write_text(
        '[[rules]]\nname = "Regatta"\nfrom = 2026-06-02\nto = 2026-06-02\nmin_stay = 2\n'
    )
    client = TestClient(create_app(load_settings(settings.home), engine, token), base_url="http://127.0.0.1")

    text = client.get(f"{path.format(flat)}&token={token}").text
    first, second, third = (text.split(f'data-date="{june(day)}"')[1].split("</button>")[0] for day in (1, 2, 3))

    assert "minimum stay </span>2" in first and "Regatta" not in first and "market " not in first
    assert "Regatta" in second
    assert "2→3" in third and "Midweek -5%" in third and "Removed" not in third


def test_a_month_has_each_of_its_nights(engine, client):
    add_property(engine, "loft")

    assert client.get("/property?id=loft&month=2028-02").text.count("data-date=") == 29


@pytest.mark.parametrize(
    ("url", "cure"),
    [
        ("/calendar?start=soon", "YYYY-MM-DD"),
        ("/calendar?start=9999-12-31", "between 1990 and 2200"),
        ("/property?id=loft&month=2026-13", "YYYY-MM"),
        ("/property?id=nowhere", "There is no property"),
    ],
)
def test_a_wrong_address_says_what_is_wrong(engine, client, url, cure):
    add_property(engine, "loft")

    answer = client.get(url)

    assert answer.status_code == 400 and cure in answer.text


def decided(engine):
    query = sa.select(*recommendations.c["property_id", "stay_date", "status", "executed_price"])
    with engine.connect() as connection:
        return sorted(connection.execute(query.where(recommendations.c.status != "pending")))


def test_a_block_of_nights_is_selected_and_approved_by_keyboard(engine, page):
    page.goto("/calendar")
    page.locator('.night[tabindex="0"]').focus()
    for key in ("ArrowRight", "Shift+ArrowRight", "Shift+ArrowDown", "ArrowRight", "Space", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("heading", name="5 nights selected")).to_be_visible()
    page.get_by_label("Reason").press("Enter")  # must not approve
    page.get_by_role("button", name="Approve").press("Enter")
    expect(page.locator("#flash")).to_be_visible()

    one, two = (listing.property_id for listing in find_listings(engine)[:2])
    nights = [(one, 2), (one, 3), (two, 2), (two, 3), (two, 4)]
    assert [row[:3] for row in decided(engine)] == sorted((name, june(day), "approved") for name, day in nights)


def test_a_drag_across_weeks_sets_a_price_whatever_the_id_holds(engine, page):
    add_property(engine, ODD_ID)
    page.goto("/calendar?q=tica")
    page.get_by_role("rowheader").get_by_role("link").click()
    page.locator('[data-date="2026-06-07"]').drag_to(page.locator('[data-date="2026-06-09"]'))
    page.get_by_label("Price", exact=True).fill("99.5")
    page.keyboard.press("Enter")
    expect(page.locator("#flash")).to_be_visible()

    assert decided(engine) == [(ODD_ID, june(day), "overridden", 99.5) for day in (7, 8, 9)]


@pytest.mark.parametrize("field", ["Reason", "Minimum stay with it"])
def test_enter_in_any_field_sets_a_typed_price(engine, page, field):
    name = find_listings(engine)[0].property_id
    for day, path in ((7, f"/property?id={name}"), (8, f"/why?property={name}&date=2026-06-08")):
        page.goto(path)
        if day == 7:
            page.locator('[data-date="2026-06-07"]').click()
        page.get_by_label("Price", exact=True).fill("99")
        page.get_by_label(field).press("Enter")
        expect(page.locator("#flash")).to_be_visible()
    assert decided(engine) == [(name, june(day), "overridden", 99) for day in (7, 8)]
