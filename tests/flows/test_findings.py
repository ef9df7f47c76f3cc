import json

import pandas as pd
import pytest

import nightrate
from tests.known_theta import AS_OF, known_theta_log

pytestmark = pytest.mark.usefixtures("shared_registry")
DAY = pd.Timedelta(days=1)


def with_stay(reservations, **changes):
    return pd.concat([reservations, reservations.head(1).assign(**{"reservation_id": "extra", **changes})])


def test_bad_rows_are_counted_kept_with_their_reason_and_told_in_one_alert(desk, tables, alerts):
    stays, market = tables["reservations"], tables["market"]
    for name, changes in {
        "none": {"check_out": stays["check_in"][0]},
        "free": {"amount": 0},
        "refund": {"amount": -80},
        "ghost": {"property_id": "ghost"},
    }.items():
        stays = with_stay(stays, reservation_id=name, **changes)
    desk.write(reservations=stays, market=market[market["observed_on"] < AS_OF - 30 * DAY])

    result = desk.run()

    assert result.exit_code == 0
    assert len(desk.pending()) == 3 * 60
    (alert,) = alerts
    (report,) = (desk.home / "reports").glob("*.html")
    for words in ("no nights", "free stay", "negative amount", "overbooked", "ghost", "stale"):
        assert words in result.stderr
        assert words in alert["message"]
        assert words in report.read_text()
    kept = desk.sql("SELECT * FROM flagged_rows WHERE code = 'negative_amount'")
    assert [json.loads(record)["reservation_id"] for record in kept["record"]] == ["refund"]
    assert kept["source_row"].tolist() == [len(stays)]


def test_properties_are_held_back_until_their_files_are_mended(desk, alerts):
    tables = known_theta_log(flats=5, days=200)
    stays = with_stay(tables["reservations"], property_id="flat-4", amount=31234)
    desk.write(
        properties=tables["properties"].assign(min_price=[20, None, 950, 20, 20]),
        reservations=stays.assign(currency=stays["property_id"].map({"flat-3": "USD"}).fillna("EUR")),
        market=tables["market"],
    )
    causes = {
        "flat-1": ["min_price", "empty"],
        "flat-2": ["min_price", "950"],
        "flat-3": ["currency", "USD"],
        "flat-4": ["amount", "31234"],
    }

    result = desk.run()

    assert result.exit_code == 4
    assert set(desk.pending()["property_id"]) == {"flat-0"}
    for text in (result.stderr, alerts[0]["message"], desk.command("status").stdout):
        for flat, words in causes.items():
            assert any(all(word in line for word in [flat, *words]) for line in text.splitlines())

    desk.write(**tables)
    assert desk.run().exit_code == 0
    assert len(desk.pending()) == 5 * 60


def test_a_refused_run_changes_neither_the_stored_data_nor_the_prices(desk, tables, alerts):
    stays, file = tables["reservations"], desk.inbox / "reservations.csv"
    assert desk.run().exit_code == 0
    assert alerts == []  # a clean run sends none
    desk.command("approve", "--all")
    stored = {
        name: desk.sql(f"SELECT * FROM {name}") for name in ("properties", "reservations", "recommendations", "batches")
    }
    exported = desk.command("export").stdout
    desk.write(properties=tables["properties"].assign(max_price=500))
    faults = {
        "no reservations table": file.unlink,
        "check_out": lambda: desk.write(reservations=stays.drop(columns="check_out")),
        "empty": lambda: file.write_bytes(b""),
        "reservations.csv": lambda: file.write_bytes(bytes(range(256)) * 20),
        "Most rows": lambda: desk.write(reservations=stays.assign(amount=-stays["amount"])),
    }
    for number, (words, spoil) in enumerate(faults.items(), start=1):
        spoil()

        result = desk.run(as_of=AS_OF + DAY)

        assert result.exit_code == 3
        assert "Traceback" not in result.stderr
        assert len(alerts) == number
        assert words in result.stderr
        assert words in alerts[-1]["message"]
        with pytest.raises(nightrate.DataError) as refusal:
            nightrate.recommend(nightrate.read(desk.inbox), AS_OF + DAY)
        assert words in str(refusal.value)
        for name, rows in stored.items():
            pd.testing.assert_frame_equal(desk.sql(f"SELECT * FROM {name}"), rows)
        assert desk.command("export").stdout == exported
    assert len(list((desk.home / "reports").glob("*.html"))) == 1 + len(faults)


def test_a_wild_jump_against_the_prices_in_force_is_held_back(desk, tables):
    desk.run()
    desk.command("approve", "--all")
    desk.write(properties=tables["properties"].assign(anchor=[None, 4.0, None]))

    for _ in range(2):
        result = desk.run()
        assert result.exit_code == 4
        assert "flat-1" in result.stderr
        assert "in force" in result.stderr
    assert "flat-1" not in set(desk.pending()["property_id"])


def test_an_approved_wild_night_is_mended_and_your_own_suite_reaches_the_data_docs(desk, tables):
    market, night = tables["market"], AS_OF + 24 * DAY
    desk.write(market=market.assign(rate=market["rate"].mask((market["stay_date"] - night).abs() <= DAY, 700)))
    desk.run()
    desk.command("approve", "--all")
    assert desk.exported()["price"].max() > 400
    desk.write(market=market)
    cheap = {"type": "expect_column_max_to_be_between", "kwargs": {"column": "price", "max_value": 9}}
    (desk.home / "expectations").mkdir()
    (desk.home / "expectations" / "prices.json").write_text(
        json.dumps({"expectations": [cheap | {"severity": "info"}]})
    )

    result = desk.run()

    assert result.exit_code == 0
    assert "move back" in result.stderr and "expectations/prices.json" in result.stderr
    desk.command("approve", "--all")
    assert desk.exported()["price"].max() < 300
    assert len(list((desk.home / "reports" / "data_docs").iterdir())) == 2


def test_a_failed_run_alerts_once_and_publishes_nothing(desk, alerts):
    desk.home.mkdir()
    (desk.home / "spool").write_text("a file in the folder's way")

    result = desk.run()

    assert result.exit_code == 1
    assert "Traceback" not in result.stderr
    assert ["failed" in alert["title"] for alert in alerts] == [True]
    assert desk.pending().empty
