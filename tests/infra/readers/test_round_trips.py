from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.infra.readers.frames import public, to_csv
from nightrate.infra.readers.options import ReadOptions
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import DTYPES, RESERVATIONS, REVIEWS, TABLES
from tests.infra.readers.one_file import read_file

pytestmark = pytest.mark.slow

quick = settings(derandomize=True, database=None, deadline=None, max_examples=40)
DAYS = st.dates(date(2000, 1, 1), date(2060, 1, 1))
CELLS = {
    "text": st.text("ab07é東 ,;\t\n\"'=+-@", min_size=1, max_size=8).map(str.strip).filter(bool),
    "date": DAYS,
    "number": st.floats(allow_nan=False, allow_infinity=False) | st.integers(1000, 9999).map(lambda n: n / 1000),
    "count": st.integers(0, 5000),
    "flag": st.booleans(),
}
BY_NAME = {"currency": st.just("EUR"), "month": DAYS.map(lambda day: day.replace(day=1))}


@st.composite
def tables(draw):
    table, rows = draw(st.sampled_from(list(TABLES.values()))), draw(st.integers(0, 4))
    columns = {}
    for column in table.columns:
        cell = BY_NAME.get(column.name, CELLS[column.kind])
        cells = st.lists(cell if column.name in table.key else st.none() | cell, min_size=rows, max_size=rows)
        columns[column.name] = pd.Series(draw(cells), dtype=DTYPES[column.kind])
    return table, pd.DataFrame(columns)


@quick
@given(tables())
def test_a_written_table_reads_back_the_same(tmp_path_factory, drawn):
    table, rows = drawn
    folder = tmp_path_factory.mktemp("trip")
    (folder / "t.csv").write_bytes(to_csv(rows, table).encode())
    public(rows, table).to_parquet(folder / "t.parquet")
    for path in folder.iterdir():
        pd.testing.assert_frame_equal(read_file(path, table)[table.names], rows, check_exact=True)


@quick
@given(
    first=DAYS,
    stays=st.lists(st.tuples(st.integers(0, 300), st.integers(1, 14), st.integers(0, 10**7)), min_size=1, max_size=6),
    spelling=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y %H:%M", "%d %b %Y"]),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_a_local_spelling_is_read_rightly_or_refused(tmp_path_factory, first, stays, spelling, marks):
    lines = ["reservation_id;property_id;booked_on;check_in;check_out;amount;status"]
    for lead, nights, cents in stays:
        days = ";".join(f"{first + timedelta(offset):{spelling}}" for offset in (0, lead, lead + nights))
        lines.append(f"R;a;{days};{f'{cents / 100:,.2f}'.translate(str.maketrans(',.', marks))};confirmed")
    path = tmp_path_factory.mktemp("trip") / "r.csv"
    path.write_text("\n".join(lines))
    try:
        rows = read_file(path, RESERVATIONS)
    except DataError as error:
        assert "NIGHTRATE_DATE_ORDER" in str(error)
        rows = read_file(path, RESERVATIONS, ReadOptions(date_order="dmy" if spelling[1] == "d" else "mdy"))
    assert rows["check_in"].dt.date.tolist() == [first + timedelta(lead) for lead, _, _ in stays]
    assert rows["amount"].tolist() == [cents / 100 for _, _, cents in stays]


def test_written_text_cannot_run_in_a_spreadsheet():
    rows = pd.DataFrame({"property_id": ["a"], "date": pd.to_datetime(["2026-01-01"]), "text": ["=1+1"]})
    assert to_csv(rows, REVIEWS) == "property_id,date,text\na,2026-01-01,'=1+1\n"


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_the_manual_names_every_column(table):
    manual = (Path(__file__).parents[3] / "docs" / "reference" / "inputs.md").read_text(encoding="utf-8")
    section = manual.split(f"### `{table.name}`")[1].split("\n#")[0]
    assert [name for name in table.names if f"`{name}`" not in section] == []
