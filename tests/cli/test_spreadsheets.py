import io
import json

import openpyxl
import pandas as pd
import pytest

from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.settings import load_settings
from tests.desk import Desk
from tests.infra.database.builders import ingest, portfolio, publish

pytestmark = pytest.mark.slow

FORMULA = "=1+1"


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    engine = open_database(load_settings(desk.home))
    ingest(engine, portfolio("007", FORMULA))
    publish(engine, {"007": [100, 110.5, 120], FORMULA: [70]})
    with writing(engine) as connection:
        connection.exec_driver_sql("UPDATE recommendations SET min_stay = 2")
    engine.dispose()
    return desk


def pending_sheet(desk):
    return pd.read_csv(io.StringIO(desk.command("export", "--pending").stdout), dtype=str)


def decide(desk, sheet, *words, **saving):
    sheet.to_csv(desk.inbox / "sheet.csv", index=False, **saving)
    return desk.command("decide", desk.inbox / "sheet.csv", *words)


def test_each_format_holds_the_same_prices_and_text_stays_text(desk):
    desk.command("approve", "--all")
    desk.command("export", "--out", desk.inbox / "prices.XLSX")
    cells = list(openpyxl.load_workbook(desk.inbox / "prices.XLSX").active)[1:]
    assert [(row[0].value, row[0].data_type, row[2].value, row[4].value) for row in cells[2:]] == [
        ("007", "s", 120, 2),
        (FORMULA, "s", 70, 2),
    ]
    found = json.loads(desk.command("export", "--format", "json").stdout)
    assert list(found["prices"][3].values())[:5] == [FORMULA, "2026-03-01", 70, "EUR", 2]
    assert desk.command("revert").stdout == "Reverted 4 nights.\n"
    changes = pd.read_csv(io.StringIO(desk.command("export", "--since", found["export_id"]).stdout))
    assert (changes["status"].tolist(), changes["price"].count()) == (["withdrawn"] * 4, 0)


def test_a_filled_workbook_is_read_back_once(desk):
    file = desk.inbox / "pending.xlsx"
    desk.command("export", "--pending", "--out", file)
    assert "nothing was decided" in desk.command("decide", file).stderr
    book = openpyxl.load_workbook(file)
    for cell, value in {"I2": "Reject", "J3": 99.5, "K3": "a regular", "I5": " approve "}.items():
        book.active[cell] = value
    book.save(file)
    assert desk.command("decide", file, "--by", "ana").exit_code == 0
    assert (desk.exported()["price"].tolist(), desk.pending()["price"].tolist()) == ([99.5, 70], [120])
    assert desk.sql("SELECT reason FROM decision_log WHERE reason IS NOT NULL")["reason"].tolist() == ["a regular"]
    again = desk.command("decide", file)
    assert (again.exit_code, "row 2: '007' on 2026-03-01 was rejected by ana" in again.stderr) == (2, True)


@pytest.mark.parametrize("days", ["%d.%m.%Y", "%m/%d/%y"])
def test_a_sheet_sorted_and_saved_in_another_locale_gives_the_same_decisions(desk, days):
    sheet = pending_sheet(desk)
    sheet = sheet.assign(
        property_id=["7", "7", "7", FORMULA],
        stay_date=pd.to_datetime(sheet["stay_date"]).dt.strftime(days),
        recommended=sheet["recommended"].str.replace(".", ","),
        decision=["yes", "", "no", "ok"],
        price=["", "99,50 €", "", ""],
    )
    assert decide(desk, sheet[::-1], sep=";", encoding="cp1252").stderr.startswith("Next")
    assert desk.exported()["price"].tolist() == [100, 99.5, 70]


@pytest.mark.parametrize(
    ("cells", "code", "message"),
    [
        ({"decision": "aprove"}, 3, "not a decision"),
        ({"decision": "override"}, 3, "needs a price"),
        ({"price": "cheap"}, 3, "above zero"),
        ({"price": "90"}, 3, "Empty one"),
        ({"decision": "", "price": "£90"}, 3, "currency"),
        ({"decision": "", "recommended": "90"}, 3, "under price"),
        ({"recommendation_id": ""}, 3, "not a price of"),
        ({"stay_date": "2026-03-09"}, 3, "not a price of"),
        ({"property_id": "8"}, 3, "not a price of"),
        ({"stay_date": "2026-03-01", "recommendation_id": "1", "recommended": "100"}, 3, "twice"),
        ({"decision": "", "price": "900"}, 2, "--force"),
    ],
)
def test_a_mistake_names_its_row_and_decides_nothing(desk, cells, code, message):
    sheet = pending_sheet(desk).assign(decision="approve")
    sheet.loc[1, list(cells)] = list(cells.values())
    result = decide(desk, sheet)
    assert (result.exit_code, len(desk.pending())) == (code, 4)
    assert "sheet.csv, row 3" in result.stderr
    assert message in result.stderr


@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", b"PK\x03\x04 cut short"])
def test_a_file_that_is_no_sheet_is_refused(desk, content):
    (desk.inbox / "other.csv").write_bytes(content)
    result = desk.command("decide", desk.inbox / "other.csv")
    assert (result.exit_code, "other.csv" in result.stderr) == (3, True)
