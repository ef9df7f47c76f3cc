"""The desk in Chromium, as a manager uses it."""

from datetime import date

import pytest
from playwright.sync_api import expect

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.pending import pending_page
from nightrate.infra.setup.accounts import Role, add_account
from tests.infra.database.builders import prices_in_force
from tests.review.axe import serious_faults

pytestmark = pytest.mark.slow

PASSWORD = "a long enough password"


@pytest.fixture
def night(engine):
    return pending_page(engine, Selection(), 0, 20).iloc[-1]


def why(night):
    return f"/why?property={night.property_id}&date={night.stay_date:%Y-%m-%d}"


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).first.click()


def test_an_item_is_approved_on_today_and_then_undone(page, engine):
    offered = pending_page(engine, Selection(), 0, 1000)
    press(page, "Approve")
    approved = prices_in_force(engine)
    assert len(approved) == len(approved.merge(offered, on=["property_id", "stay_date", "price"])) > 0
    expect(page.locator("#flash")).to_contain_text(f"Approved {len(approved)} night")
    press(page, "Undo")
    expect(page.locator("#flash")).to_contain_text(f"Undid decision 1 on {len(approved)} night")
    assert prices_in_force(engine).empty and len(pending_page(engine, Selection(), 0, 1000)) == len(offered)


def test_a_range_is_overridden_by_keyboard_after_a_confirmation(page, engine, night):
    page.goto(f"/property?id={night.property_id}&month=2026-06")
    page.locator('[data-date="2026-06-16"]').click()
    page.keyboard.press("Shift+ArrowRight")
    page.keyboard.press("Shift+ArrowRight")
    page.get_by_label("Reason").fill("<i>Festival</i>")
    page.get_by_label("Price", exact=True).fill("99999")
    press(page, "Set price")
    expect(page.get_by_role("alert")).to_contain_text("bounds")
    assert prices_in_force(engine).empty and not serious_faults(page)
    press(page, "Set it anyway")
    expect(page.locator("#flash")).to_have_text("Set your price on 3 nights.")
    standing = prices_in_force(engine)
    assert standing["stay_date"].dt.day.tolist() == [16, 17, 18] and set(standing["price"]) == {99999}
    page.goto("/history")
    expect(page.locator("main")).to_contain_text("<i>Festival</i>")


def test_a_night_in_the_calendar_leads_to_steps_that_end_at_its_price(page, night):
    page.goto(f"/property?id={night.property_id}&month=2026-06")
    page.locator(f'[data-date="{night.stay_date:%Y-%m-%d}"]').click()
    page.get_by_role("link", name="Why this price").click()
    steps = page.get_by_role("table", name="From the market to your price").locator("tbody tr")
    expect(steps.first).to_contain_text("Market")
    expect(steps.last.locator("td").last).to_have_text(f"€{night.price:,.0f}")


def test_a_stale_page_is_refused_with_the_new_facts(page, engine, night):
    page.goto(why(night))
    decisions.reject(engine, Selection(), by="colleague")
    press(page, "Approve")
    expect(page.get_by_role("alert")).to_contain_text("colleague")
    assert prices_in_force(engine).empty and not serious_faults(page)


def test_a_viewer_signs_in_and_has_nothing_to_decide_with(page, settings, night):
    add_account(settings.home, "owner", Role.VIEWER, PASSWORD)
    press(page, "Sign out")
    assert not serious_faults(page)
    page.get_by_label("Name").fill("owner")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Sign in")
    for path in ("/", "/calendar", why(night), "/history"):
        page.goto(path)
        expect(page.get_by_role("banner")).to_contain_text("Viewer")
        expect(page.locator('form[action="/decide"], form[action="/revert"], form[action="/undo"]')).to_have_count(0)


@pytest.mark.parametrize("width", [1280, 375])
def test_every_page_fits_the_screen_and_axe_finds_nothing_serious(page, engine, night, width):
    decisions.approve(engine, Selection(last=night.stay_date.date()), by="manager")
    decisions.reject(engine, Selection(last=date(2026, 6, 25)), by="manager")
    page.set_viewport_size({"width": width, "height": 800})
    faults = []
    pages = ["/", "/calendar", f"/property?id={night.property_id}", why(night), "/performance", "/history"]
    for path in (*pages, "/decision?id=1", "/undo?decision=1"):
        assert page.goto(path).ok, path
        faults += serious_faults(page)
        if page.evaluate("document.documentElement.scrollWidth") > width:
            faults.append((path, "wider than the screen"))
    assert faults == []
