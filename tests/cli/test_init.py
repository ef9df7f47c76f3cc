import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import nightrate
from nightrate.infra.settings import Settings, load_settings
from nightrate.infra.setup.first_files import settings_text
from nightrate.infra.setup.places import located
from nightrate.models.core.tables import PROPERTIES
from tests.airbnb_exports import write_exports
from tests.desk import Desk

pytestmark = pytest.mark.slow

RATES = {"Sea view, 2nd floor": 100, '=SUM(1) "Ático" [red]': 200}
CALENDAR = (
    "BEGIN:VCALENDAR\nBEGIN:VEVENT\nUID:1\nDTSTART;VALUE=DATE:20260801\nDTEND;VALUE=DATE:20260804\n"
    "SUMMARY:Reserved\nEND:VEVENT\nEND:VCALENDAR\n"
)
SCRAPE = (
    "id,name,latitude,longitude,room_type,price,last_scraped\n"
    "1,Loft,40.71,-74.04,Entire home/apt,$100.00,2026-01-01\n2,Barn,40.72,-74.05,Entire home/apt,$140.00,2026-01-01\n"
)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def test_init_names_each_file_and_drafts_properties_that_read_back(desk):
    write_exports(desk.inbox, RATES)
    (desk.inbox / "notes.txt").write_text("Call the plumber")
    result = desk.command("init", desk.inbox)
    assert result.exit_code == 0, result.output
    for words in ("Airbnb earnings", "Airbnb reservations", "notes.txt: not recognised", "[red]"):
        assert words in result.stdout
    assert result.stdout.endswith(f"nightrate run {desk.inbox} --home {desk.home}\n")
    assert "\"'=SUM(1)" in (desk.inbox / "properties.csv").read_text(encoding="utf-8")
    assert (desk.home / "nightrate.toml").stat().st_mode & 0o777 == 0o600

    tables = nightrate.read(desk.inbox)
    drafted = tables["properties"].set_index("property_id").loc[list(RATES)]
    assert drafted[["rooms", "currency", "min_price", "base_price", "max_price"]].to_numpy().tolist() == [
        [1, "EUR", 70, 100, 200],
        [1, "EUR", 140, 200, 400],
    ]
    assert set(tables["reservations"]["property_id"]) == set(RATES)


def test_a_second_init_changes_nothing_and_shows_rows_that_fit_the_users_file(desk):
    write_exports(desk.inbox, {"Loft": 100, "Barn": 200})
    mine = "currency;property_id;name;cluster_id;rooms;max_price;min_price;Notes\nEUR;p1;Loft;porto;1;300;50;x\n"
    (desk.inbox / "properties.csv").write_text(mine)
    desk.home.mkdir()
    (desk.home / "nightrate.toml").write_text("seed = 1")
    shown = desk.command("init", desk.inbox).stdout
    assert "lacks 1 listing" in shown
    assert "\nEUR;Barn;Barn;porto;1;400;140;\n" in shown
    assert ((desk.inbox / "properties.csv").read_text(), (desk.home / "nightrate.toml").read_text()) == (
        mine,
        "seed = 1",
    )


def test_a_calendar_alone_gives_empty_bounds_and_says_why(desk):
    (desk.inbox / "loft.ics").write_text(CALENDAR)
    assert "no file shows what guests paid" in desk.command("init", desk.inbox).stdout
    assert (desk.inbox / "properties.csv").read_text().splitlines()[1].startswith("loft,loft,main,1,,,,")


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"reservations.csv": "a,b\n1,2\n"},
    ],
)
def test_with_nothing_usable_nothing_is_written(desk, files):
    for name, text in files.items():
        (desk.inbox / name).write_text(text)
    assert desk.command("init", desk.inbox).exit_code == 3
    assert ({path.name for path in desk.inbox.iterdir()}, desk.home.exists()) == (set(files), False)


@pytest.mark.parametrize(
    ("words", "row"),
    [((), ["my-place", 120, "USD", "US"]), (("--listing", "2", "--country", "canada"), ["2", 140, "CAD", "CA"])],
)
def test_a_host_with_only_a_scrape_gets_files_that_can_be_priced(desk, words, row):
    (desk.inbox / "listings.csv").write_text(SCRAPE)
    result = desk.command("init", desk.inbox, *words)
    assert result.exit_code == 0, result.output
    tables = nightrate.read(desk.inbox)
    assert tables["properties"][["property_id", "base_price", "currency", "country"]].to_numpy().tolist() == [row]
    assert len(nightrate.recommend(tables, as_of="2026-01-05", horizon=7)) == 7


def test_the_country_is_asked_for_only_at_a_terminal(desk, monkeypatch):
    write_exports(desk.inbox, RATES)
    monkeypatch.setenv("NIGHTRATE_TIMEZONE", "UTC")
    assert "country is empty for 2 properties" in desk.command("init", desk.inbox).stdout
    (desk.inbox / "properties.csv").unlink()
    answers = iter(["Atlantis", "France"])
    monkeypatch.setattr("nightrate.cli.hosts.inbox._ask", lambda question: next(answers))
    assert "'Atlantis' is not a country" in desk.command("init", desk.inbox).stderr
    drafted = nightrate.read(desk.inbox)["properties"]
    assert drafted[["country", "timezone"]].to_numpy().tolist() == [["FR", "Europe/Paris"]] * 2


@pytest.mark.parametrize(
    ("known", "usual_zone", "country"),
    [
        ({"currency": "MAD"}, "UTC", "MA"),
        ({"currency": "EUR"}, "UTC", None),
        ({"currency": "EUR"}, "Europe/Lisbon", "PT"),
        ({"currency": "USD"}, "Europe/Lisbon", None),
        ({"currency": "EUR", "timezone": "Europe/Madrid"}, "Europe/Lisbon", "ES"),
        ({"country": "Germany", "timezone": "+0200"}, "UTC", "DE"),
        ({"latitude": 38.7, "longitude": -9.1}, "UTC", "PT"),
        ({"latitude": 48.58, "longitude": 7.75, "currency": "EUR"}, "UTC", None),  # Strasbourg, on a border
        ({"latitude": 47.6, "longitude": -122.3}, "UTC", None),  # Seattle, whose nearest zone is Vancouver's
    ],
)
def test_a_country_is_inferred_only_where_it_is_clear(known, usual_zone, country):
    row = pd.concat([PROPERTIES.empty(), pd.DataFrame([known])])
    assert located(row, usual_zone)["country"].replace({float("nan"): None}).tolist() == [country]


def test_any_line_of_the_settings_file_can_be_uncommented(tmp_path):
    lines, defaults = settings_text().splitlines(), load_settings(tmp_path)
    uncommented = [line.removeprefix("#") for line in lines]
    assert tomllib.loads("\n".join(uncommented)).keys() == Settings.model_fields.keys() - {"home"}
    for number, line in enumerate(uncommented):
        (tmp_path / "nightrate.toml").write_text("\n".join([*lines[:number], line, *lines[number + 1 :]]), "utf-8")
        assert load_settings(tmp_path).config == defaults.config


def test_init_loads_no_heavy_library(desk):
    write_exports(desk.inbox, RATES)
    command = [sys.executable, "-X", "importtime", "-m", "nightrate", "init", desk.inbox, "--home", desk.home]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert loaded & {"pandas", "prefect", "mlflow", "great_expectations"} == {"pandas"}
