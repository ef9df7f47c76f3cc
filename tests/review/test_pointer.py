"""Mouse and finger at fixed places on the screen. A locator would scroll past a panel that opens under them."""

from datetime import date

import pytest
from playwright.sync_api import expect

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.calendar import find_listings
from nightrate.infra.database.views.history import recent_decisions
from tests.infra.database.builders import prices_in_force
from tests.review.axe import serious_faults
from tests.review.test_browser import press

pytestmark = pytest.mark.slow

SCREENS = {"desktop": (1280, 640), "phone": (390, 664), "small phone": (360, 640)}
# What a press at each point of a fine lattice over the screen would hit.
TARGETS = """() => {
  const found = [];
  for (let y = 4; y < innerHeight; y += 16) for (let x = 4; x < innerWidth; x += 16) {
    const element = document.elementFromPoint(x, y);
    const night = element?.closest(".night")?.dataset;
    found.push([x, y, night ? night.name + night.date : element?.closest("button[name=action]") ? "decides" : ""]);
  }
  return found;
}"""


@pytest.fixture
def flat(engine):
    return find_listings(engine)[0].property_id


@pytest.fixture
def screen(request, browser, address, token):
    width, height = SCREENS[request.param]
    touch = request.param != "desktop"
    with browser.new_context(base_url=address, viewport={"width": width, "height": height}, has_touch=touch) as context:
        page = context.new_page()
        page.goto(f"/history?token={token}")
        page.touch = touch
        yield page


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def select(page, day):
    cell = page.locator(f'[data-date="2026-06-{day}"]').first
    if page.touch:
        cell.tap()
        page.get_by_role("button", name="Decide").tap()
    else:
        cell.click()
    return cell


@pytest.mark.parametrize("screen", ["desktop", "phone"], indirect=True)
def test_selecting_covers_no_night_and_never_decides(screen, engine, flat):
    for path in (f"/property?id={flat}", "/calendar"):
        screen.goto(path)
        nights = [target for target in screen.evaluate(TARGETS) if target[2]]
        lowest = nights[-1][:2]
        if screen.touch:
            for place in (nights[0][:2], lowest, lowest, lowest):
                screen.touchscreen.tap(*place)
        else:
            screen.mouse.dblclick(*lowest)
        expect(screen.locator("#selection")).to_contain_text("1 night selected")
        after = screen.evaluate(TARGETS)
        assert all(night in after for night in nights)
        assert not screen.touch or "decides" not in {target[2] for target in after}
    assert recent_decisions(engine).empty


@pytest.mark.parametrize("screen", ["desktop"], indirect=True)
def test_a_double_click_on_today_decides_one_item_however_soon_the_page_answers(screen, engine):
    screen.goto("/")
    screen.clock.set_fixed_time(0x1234567890)  # so that the two halves are a double click on any machine
    with screen.expect_navigation():
        screen.mouse.click(*centre(screen.get_by_role("button", name="Approve").first))
    for button in ("Approve", "Undo"):
        screen.mouse.click(*centre(screen.get_by_role("button", name=button).first))
    screen.goto("/history")
    assert recent_decisions(engine)["action"].tolist() == ["approved"]


@pytest.mark.parametrize("screen", ["desktop", "small phone"], indirect=True)
def test_a_typed_price_is_never_dropped_and_cancel_keeps_the_selection(screen, engine, flat):
    screen.goto(f"/property?id={flat}")
    cell = select(screen, 24)
    for control in (screen.get_by_label("change by %"), cell):  # nothing lies over any part of them
        box = control.bounding_box()
        corners = [[box["x"] + x, box["y"] + box["height"] / 2] for x in (3, box["width"] - 3)]
        assert control.evaluate("(own, at) => at.every((p) => own.contains(document.elementFromPoint(...p)))", corners)
    screen.get_by_label("Price", exact=True).fill("111")
    press(screen, "Approve")
    assert recent_decisions(engine).empty

    screen.get_by_role("link", name="Cancel").click()
    expect(cell).to_have_attribute("aria-pressed", "true")
    expect(screen.get_by_label("Price", exact=True)).to_have_value("111")
    assert not serious_faults(screen)
    press(screen, "Approve")
    press(screen, "Set my price")

    expect(cell).to_be_focused()
    expect(cell).to_be_in_viewport()
    expect(screen.get_by_role("button", name="Undo")).to_be_in_viewport()
    assert prices_in_force(engine)["price"].tolist() == [111]


@pytest.mark.parametrize("screen", ["phone"], indirect=True)
def test_a_percentage_of_the_price_in_force_is_shown_first_and_undone_from_history(screen, engine, flat):
    night = Selection((flat,), *[date(2026, 6, 17)] * 2)
    decisions.override(engine, night, 120, by="Ana", force=True)
    screen.goto(f"/property?id={flat}")
    cell = select(screen, 17)
    screen.get_by_label("Reason").press("Escape")
    expect(screen.get_by_label("Reason")).to_be_hidden()
    expect(cell).to_be_focused()

    select(screen, 17)
    screen.get_by_label("change by %").fill("10")
    press(screen, "Set price")
    expect(screen.locator("tbody tr")).to_contain_text("€120 in force €132")
    assert prices_in_force(engine)["price"].tolist() == [120]
    press(screen, "Set 1 price")
    assert prices_in_force(engine)["price"].tolist() == [132]

    screen.goto("/history")
    press(screen, "Undo decision 2")
    press(screen, "Undo 1 night")
    assert prices_in_force(engine)["price"].tolist() == [120]
