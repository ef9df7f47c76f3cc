import hashlib

import pandas as pd
import pytest

from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.models.core.as_of import known_on
from nightrate.models.core.errors import DataError

PROPERTIES = "property_id,cluster_id,rooms,currency,min_price,max_price\na,town,1,EUR,40,400\n"


def reservations(**amounts):
    header = "reservation_id,property_id,booked_on,check_in,check_out,amount,status\n"
    return header + "".join(f"{key},a,2026-01-05,2026-02-03,2026-02-06,{x},confirmed\n" for key, x in amounts.items())


def fill(folder, files):
    for name, text in {"properties.csv": PROPERTIES, "reservations.csv": reservations(A=1, B=1), **files}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder


def test_files_come_in_natural_order_and_later_rows_replace_earlier_ones(tmp_path):
    later = {"reservations (1).csv": 2, "Reservations-2.CSV": 3, "reservations-10.txt": 4, "reservations/may.csv": 5}
    inbox = read_inbox(fill(tmp_path, {name: reservations(B=amount) for name, amount in later.items()}))
    assert [file.name for file in inbox.files] == ["properties.csv", "reservations.csv", *later]
    assert inbox.files[0].sha256 == hashlib.sha256(PROPERTIES.encode()).hexdigest()
    merged = merge(inbox.files)["reservations"][["reservation_id", "amount", "source_file"]]
    assert merged.to_numpy().tolist() == [["A", 1, "reservations.csv"], ["B", 5, "reservations/may.csv"]]


def test_other_files_are_listed_and_hidden_ones_are_not(tmp_path):
    names = ["marketing.csv", "old/rates.csv", ".rates.csv", "~$reservations.xlsx", "rates.csv~", "rates/_SUCCESS"]
    assert read_inbox(fill(tmp_path, dict.fromkeys(names, "x"))).ignored == ["marketing.csv", "old/rates.csv"]


def test_a_tables_file_of_another_type_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"rates\.pdf is not a type"):
        read_inbox(fill(tmp_path, {"rates.pdf": "x"}))


def test_a_missing_folder_or_table_is_refused(tmp_path):
    with pytest.raises(DataError, match="does not exist"):
        read_inbox(tmp_path / "nowhere")
    (fill(tmp_path, {}) / "reservations.csv").rename(tmp_path / "bookings.csv")
    with pytest.raises(DataError, match=r"no reservations table.*bookings\.csv"):
        read_inbox(tmp_path)


def test_a_property_may_repeat_in_a_file_only_with_the_same_values(tmp_path):
    same = read_inbox(fill(tmp_path, {"properties.csv": PROPERTIES + "a,town,1,EUR,40,400\n"}))
    assert len(merge(same.files)["properties"]) == 1
    with pytest.raises(DataError, match="rows 2 and 3: property_id 'a'"):
        read_inbox(fill(tmp_path, {"properties.csv": PROPERTIES + "a,town,1,EUR,50,400\n"}))


@pytest.mark.parametrize("end", ["9999-12-31", "31/12/9999", "2958465"])
def test_a_block_until_further_notice_is_kept(tmp_path, end):
    inbox = read_inbox(fill(tmp_path, {"reservations.csv": reservations() + f"B,a,,2026-07-01,{end},,Blocked\n"}))
    assert str(merge(inbox.files)["reservations"]["check_out"][0].date()) == "2199-12-31"


def test_a_pinned_base_price_is_a_flag_in_any_usual_spelling(tmp_path):
    header = PROPERTIES.splitlines()[0] + ",pin_base_price\n"
    words = ["true", "FALSE", "Yes", "no", "1", "0"]
    files = {"properties.csv": header + "".join(f"{word},town,1,EUR,40,400,{word}\n" for word in words)}
    assert merge(read_inbox(fill(tmp_path, files)).files)["properties"]["pin_base_price"].tolist() == [1, 0] * 3


def test_a_file_that_ends_inside_a_number_is_noticed(tmp_path):
    (finding,) = read_inbox(fill(tmp_path, {"properties.csv": PROPERTIES[:-2]})).findings
    assert finding.message.startswith("properties.csv: It ends without a line break in row 2, where max_price is 40,")
    longer = PROPERTIES.replace("price\n", "price,name\n").replace("400", "400,") + "b,town,1,EUR,40,40"
    with pytest.raises(DataError, match="ends in the middle of row 3"):
        read_inbox(fill(tmp_path, {"properties.csv": longer}))


def test_a_stay_booked_in_2062_is_not_hidden_as_the_future(tmp_path):
    text = reservations(A=1).replace("2026-01-05", "2062-01-05") + "B,a,2026-07-01,2026-08-03,2026-08-06,1,confirmed\n"
    tables = merge(read_inbox(fill(tmp_path, {"reservations.csv": text})).files)
    assert known_on(tables, pd.Timestamp("2026-06-01"))["reservations"]["reservation_id"].tolist() == ["A"]
