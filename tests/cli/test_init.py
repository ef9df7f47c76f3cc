import subprocess
import sys
import tomllib

import pytest

import nightrate
from nightrate.infra.drafts import settings_text
from nightrate.infra.settings import Settings, load_settings
from tests.airbnb_exports import write_exports
from tests.desk import Desk

RATES = {"Sea view, 2nd floor": 100, '=SUM(1) "Ático" [red]': 200}
CALENDAR = (
    "BEGIN:VCALENDAR\nBEGIN:VEVENT\nUID:1\nDTSTART;VALUE=DATE:20260801\nDTEND;VALUE=DATE:20260804\n"
    "SUMMARY:Reserved\nEND:VEVENT\nEND:VCALENDAR\n"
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
        {"listings.csv": "id,name,latitude,longitude,room_type,last_scraped\n1,Loft,40,-74,Room,2026-01-01\n"},
    ],
)
def test_with_nothing_usable_nothing_is_written(desk, files):
    for name, text in files.items():
        (desk.inbox / name).write_text(text)
    assert desk.command("init", desk.inbox).exit_code == 3
    assert ({path.name for path in desk.inbox.iterdir()}, desk.home.exists()) == (set(files), False)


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
