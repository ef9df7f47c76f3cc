import os

import pandas as pd
import pytest

from nightrate.infra import cache
from nightrate.infra.readers import inbox
from nightrate.infra.readers.options import ReadOptions

PROPERTIES = "property_id,cluster_id,rooms,currency,min_price,max_price\na,town,1,EUR,50,200\n"
HEADER = "reservation_id,property_id,booked_on,check_in,check_out,amount,status\n"
STAYS = "1,a,,01/02/2026,02/02/2026,100,confirmed\n2,a,,01/03/2026,02/03/2026,much,confirmed\n3,a,,,,1,\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FEWEST_ROWS", 2)
    (folder := tmp_path / "inbox").mkdir()
    (folder / "properties.csv").write_text(PROPERTIES)
    (folder / "reservations.csv").write_text(HEADER + STAYS)
    kept = cache.Cache(tmp_path / "cache")
    return lambda order="dmy": inbox.read_inbox(folder, ReadOptions(date_order=order), cache=kept)


def test_an_unchanged_file_is_not_parsed_again_and_gives_the_same(read, monkeypatch):
    first, parsed, read_source = read(), [], inbox.read_source
    monkeypatch.setattr(inbox, "read_source", lambda path, *more: parsed.append(path.name) or read_source(path, *more))
    again = read()
    assert parsed == ["properties.csv"]
    pd.testing.assert_frame_equal(again.files[1].rows, first.files[1].rows, check_exact=True)
    assert again.findings == first.findings != []


def test_other_bytes_of_the_same_size_and_time_or_other_settings_are_read_afresh(read, tmp_path):
    read()
    file = tmp_path / "inbox" / "reservations.csv"
    times = file.stat().st_atime_ns, file.stat().st_mtime_ns
    file.write_text(HEADER + STAYS.replace("100", "200"))
    os.utime(file, ns=times)
    assert read().files[1].rows["amount"][0] == 200
    assert read("mdy").files[1].rows["check_in"][0] == pd.Timestamp("2026-01-02")

    file.rename(file.with_name("reservations-2.csv"))
    assert read().files[1].rows["source_file"][0] == "reservations-2.csv"
    assert len(list((tmp_path / "cache").iterdir())) == 1
