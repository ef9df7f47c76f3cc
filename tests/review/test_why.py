import re
from datetime import date
from decimal import Decimal

import pytest

from nightrate.infra.database.approval import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.calendar import find_listings
from nightrate.infra.database.views.explanations import explain
from nightrate.review.pages.why import waterfall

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


def test_the_amounts_on_the_page_add_up_to_the_price(engine, client, flat):
    steps = why(client, flat).split("<tbody>")[1].split("</tbody>")[0]
    cells = re.findall(r'<td class="amount">([^<]*)</td>', steps)
    start, *changes = (Decimal(re.sub("[^0-9.-]", "", cell.replace("−", "-"))) for cell in [cells[1], *cells[2::2]])

    assert changes
    assert float(start + sum(changes)) == explain(engine, flat, NIGHT).price


def test_only_the_decisions_that_apply_are_offered(engine, client, flat):
    def actions():
        return re.findall(r'name="action" value="(\w+)"', why(client, flat))

    assert actions() == ["approve", "reject", "override"]
    decisions.override(engine, Selection((flat,), NIGHT, NIGHT), 77, by="Ana", force=True)
    assert actions() == ["override", "clear"]
    assert "€77, overridden" in why(client, flat)


def test_a_night_that_was_never_priced_says_so_and_leads_on(client, flat):
    text = why(client, flat, date(2030, 1, 1))

    assert "No price has been recommended" in text
    assert "date=2029-12-31" in text
