"""The year, the report, settings and files in Chromium, on a desk and on a phone."""

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from nightrate.infra.database.approval.publishing.batches import prices_in_force
from nightrate.infra.database.schema import FACTS
from nightrate.infra.settings import load_settings
from tests.airbnb_exports import write_exports
from tests.portfolio import AS_OF

DESK, PHONE = 1280, 360


def press(page, name, role="button"):
    with page.expect_navigation(timeout=120_000):
        page.get_by_role(role, name=name, exact=True).first.click()


def faults(page):
    """What axe finds serious, and any overflow, at both widths."""
    found = []
    for width in (PHONE, DESK):
        page.set_viewport_size({"width": width, "height": 800})
        if page.evaluate("document.documentElement.scrollWidth") > width:
            found.append((page.url, width, "wider than the screen"))
        for fault in Axe().run(page, options={"resultTypes": ["violations"]}).response["violations"]:
            if fault["impact"] in ("serious", "critical"):
                found.append((page.url, width, fault["id"], fault["nodes"][0]["html"]))
    return found


@pytest.fixture
def flat(inbox):
    return pd.read_csv(inbox / "properties.csv").iloc[0]["property_id"]


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_a_night_is_read_from_the_chart_and_its_property_approved(page, engine, flat, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"/year?id={flat}")
    grid = page.locator(".night-chart .grid")
    grid.scroll_into_view_if_needed()
    box = grid.bounding_box()
    page.mouse.click(box["x"] + box["width"] * 45.5 / 365, box["y"] + box["height"] / 2)
    expect(page.locator("#reading")).to_contain_text(" Jul 2026")
    page.get_by_role("slider").fill("19")
    reading = page.locator("#reading").inner_text()
    expect(page.get_by_role("link", name="Why this price")).to_have_attribute(
        "href", f"/why?property={flat}&date=2026-06-20"
    )
    with page.expect_navigation():
        page.get_by_role("button", name="Approve 60 prices").click()
    approved = prices_in_force(engine).set_index("stay_date")["price"]
    assert len(approved) == 60 and f"Recommended €{approved['2026-06-20']:.0f}" in reading


def test_an_event_is_previewed_corrected_saved_and_undone(page, settings, inbox):
    (settings.home / "nightrate.toml").write_text("horizon = 60\n")
    page.goto("/settings")
    press(page, "Add an event", "link")
    for label, text in {
        "Name": "Festival",
        "First night": "2026-06-19",
        "Last night": "2026-06-21",
        "Price change": "20",
    }.items():
        page.get_by_label(label).fill(text)
    found = faults(page)
    page.evaluate("addEventListener('submit', (event) => event.preventDefault(), {once: true})")  # as if it took long
    page.get_by_role("button", name="Preview the prices").click()
    assert page.evaluate("getComputedStyle(document.body, '::after').content") == '"Working…"'
    press(page, "Preview the prices")
    expect(page.locator("#outcome")).to_contain_text("prices would change")
    found += faults(page)
    page.set_viewport_size({"width": PHONE, "height": 800})
    press(page, "Change it")
    expect(page.get_by_label("Price change")).to_have_value("20")
    press(page, "Preview the prices")
    press(page, "Save")
    assert [rule.percent for rule in load_settings(settings.home).rules] == [20]
    found += faults(page)
    press(page, "Undo")
    assert load_settings(settings.home).rules == ()
    page.goto("/change?id=1")
    assert found + faults(page) == []


def test_the_other_screens_fit_and_axe_finds_nothing_serious(page, engine, flat):
    with engine.begin() as connection:
        connection.execute(FACTS["listings"].insert().values(listing_id="7", observed_on=AS_OF.date(), source_id=1))
    found, own = [], (f"/year?id={flat}", f"/settings/property?id={flat}", f"/settings/comp-set?property={flat}")
    for path in ("/year", *own, "/files", "/report"):
        assert page.goto(path).ok, path
        found += faults(page)
    page.set_viewport_size({"width": PHONE, "height": 800})
    page.goto("/settings")
    link = page.get_by_role("link", name="Comp set of").first.bounding_box()
    assert link["x"] + link["width"] < PHONE
    page.goto("/report")
    page.evaluate("window.print = () => { document.title = 'printed' }; null")
    page.get_by_role("button", name="Print").click()
    assert found == [] and page.title() == "printed"


class TestAnEmptyHome:
    @pytest.fixture
    def settings(self, tmp_path):
        (tmp_path / "nightrate.toml").write_text("horizon = 30\n")
        return load_settings(tmp_path)

    def test_leads_from_a_channels_files_to_prices_to_download(self, prefect, page, tmp_path):
        (exports := tmp_path / "downloads").mkdir()
        write_exports(exports, {"Loft": 120})
        expect(page.get_by_role("heading", level=1)).to_have_text("Welcome to Nightrate")
        page.get_by_label("Files to upload").set_input_files(sorted(exports.iterdir()))
        press(page, "Upload")
        expect(page.locator("#flash")).to_have_text("Uploaded 2 files.")
        found = faults(page)
        press(page, min(exports.iterdir()).name, "link")
        page.get_by_text("Map its columns").click()
        found += faults(page)
        press(page, "All files", "link")
        page.get_by_label("Maximum").fill("150")
        press(page, "Save the properties")
        page.get_by_text("Price as of another morning").click()
        page.get_by_label("Morning", exact=True).fill("2026-06-01")
        press(page, "Price my properties")
        expect(page.locator("#steps")).to_contain_text("Checking the data", timeout=300_000)
        expect(page.locator("#outcome")).to_have_text("The run is done", timeout=300_000)
        found += faults(page)
        press(page, "See the year at a glance", "link")
        press(page, "Approve all 30 prices")
        press(page, "Files", "link")
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV", exact=True).click()
        prices = pd.read_csv(download.value.path())
        assert len(prices) == 30 and prices["price"].max() <= 150 and found == []
