from tests.desk import Desk


def test_read_prints_a_file_in_the_contracts_form_and_stores_nothing(tmp_path):
    desk, file = Desk(tmp_path), tmp_path / "prices.csv"
    file.write_text("Property_ID;Stay Date;Listed On;Price\n007;25.06.2025;01.06.2025;99,50\n", encoding="utf-16")

    result = desk.command("read", file, "--table", "rates")

    assert result.stdout == "property_id,stay_date,listed_on,price\n007,2025-06-25,2025-06-01,99.5\n"
    assert not desk.home.exists()
    assert desk.command("read", file, "--table", "reservations").exit_code == 3
    assert desk.command("read", file, "--table", "bookings").exit_code == 2
