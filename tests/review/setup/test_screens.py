"""The year, the report, settings and files in Chromium, on a desk and on a phone."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import nightrate
from nightrate.infra.database.schema import FACTS
from nightrate.infra.settings import load_settings
from nightrate.models.approval.offers import NIGHT
from tests import three_flats
from tests.infra.database.builders import prices_in_force
from tests.portfolio import AS_OF
from tests.review.axe import serious_faults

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
        found += [(*fault, width) for fault in serious_faults(page)]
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
    for path in ("/performance", "/report"):
        page.goto(path)
        hidden = page.locator(".sideways").evaluate_all("all => all.map(one => one.scrollWidth - one.clientWidth)")
        assert hidden and not any(hidden), path
    page.evaluate("window.print = () => { document.title = 'printed' }; null")
    page.get_by_role("button", name="Print").click()
    assert found == [] and page.title() == "printed"


class TestAnEmptyHome:
    @pytest.fixture
    def settings(self, tmp_path):
        (tmp_path / "nightrate.toml").write_text("horizon = 30\nmin_change = 0\n")  # so that prices compare exactly
        return load_settings(tmp_path)

    def test_three_files_become_one_portfolio_and_a_wrong_upload_leaves_no_trace(self, prefect, page, engine, tmp_path):
        def upload(contents):
            sent = [{"name": name, "mimeType": "text/csv", "buffer": content} for name, content in contents.items()]
            page.get_by_label("Files to upload").set_input_files(sent)
            press(page, "Upload")

        def price(button):
            press(page, button)
            expect(page.locator("#outcome")).to_have_text("The run is done", timeout=300_000)

        expect(page.get_by_role("heading", level=1)).to_have_text("Welcome to Nightrate")
        upload(three_flats.files())
        expect(page.locator("#flash")).to_have_text("Uploaded 3 files.")
        press(page, "direct.csv", "link")
        page.get_by_label("Stand", exact=True).select_option(label="Status")
        press(page, "Preview")
        page.get_by_label("Zugesagt").select_option(label="A sold stay")
        found = faults(page)
        page.set_viewport_size({"width": PHONE, "height": 800})
        press(page, "Save the mapping")
        press(page, "All files", "link")
        page.get_by_role("group", name=re.compile("^Garden flat")).get_by_label("Maximum").fill("400")
        found += faults(page)
        press(page, "Save the properties")
        saved, stays = load_settings(tmp_path), three_flats.stays()
        tables = nightrate.read(tmp_path / "inbox", **saved.read_options.model_dump())
        assert (len(tables["properties"]), tables["reservations"]["amount"].sum()) == (3, stays["amount"].sum())
        right = nightrate.recommend(tables, as_of=three_flats.TODAY, horizon=30).sort_values(NIGHT)["price"]

        page.set_viewport_size({"width": PHONE, "height": 800})
        upload({"airbnb2.csv": three_flats.files(stays.assign(amount=stays["amount"] * 2))["airbnb.csv"]})
        page.get_by_text("Price as of another morning").click()
        page.get_by_label("Morning", exact=True).fill(str(three_flats.TODAY))
        price("Price my properties")
        wrong = pd.read_sql("SELECT * FROM recommendations", engine).sort_values(NIGHT)["price"]
        assert wrong.mean() > 1.1 * right.mean()
        page.goto("/files/file?name=airbnb2.csv")
        press(page, "Take that upload back", "link")
        press(page, "Take this back")
        price("Reprice now")
        found += faults(page)
        press(page, "See the year at a glance", "link")
        press(page, "Approve all 90 prices")
        press(page, "Files", "link")
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV", exact=True).click()
        assert pd.read_csv(download.value.path())["price"].tolist() == right.tolist() and found == []
