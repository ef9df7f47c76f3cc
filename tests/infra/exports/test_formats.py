import csv
import io

import pandas as pd

from nightrate.infra.exports import formats


def test_a_csv_gives_every_cell_back_and_no_formula(monkeypatch):
    monkeypatch.setattr(formats, "_ROWS_AT_ONCE", 3)
    table = pd.DataFrame(
        {
            "text": ['a "b", c', "=1+1", None, "Ático\r\n2"],
            "stay_date": pd.to_datetime(["2026-03-01", None, "2026-03-01", "2026-03-02"]),
            "price": [100.0, -12.345, None, 12300000.0],
            "min_stay": pd.array([2, None, 1, 2], dtype="Int64"),
            "decision": None,
        }
    )
    assert list(csv.reader(io.StringIO(formats.as_csv(table).decode(), newline=""))) == [
        list(table),
        ['a "b", c', "2026-03-01", "100.0", "2", ""],
        ["'=1+1", "", "-12.345", "", ""],
        ["", "2026-03-01", "", "1", ""],
        ["Ático\r\n2", "2026-03-02", "12300000.0", "2", ""],
    ]
    assert formats.as_csv(table[:0]) == b"text,stay_date,price,min_stay,decision\n"
