"""What ops hear from whole runs."""

import socket

import pandas as pd
import pytest

from nightrate.infra.alerts.outbox import OUTBOX_FILE
from nightrate.infra.settings import load_settings
from nightrate.tasks.runtime.lifecycle import recorded_run
from nightrate.tasks.watch import keep_watch
from tests.known_theta import AS_OF

DAY = pd.Timedelta(days=1)


def test_a_spoiled_file_gives_one_alert_and_its_repair_another_with_what_is_silently_wrong(
    desk, tables, alerts, shared_registry
):
    (desk.inbox / "reservations.csv").write_bytes(bytes(range(256)))
    assert [desk.run(as_of=AS_OF - days * DAY).exit_code for days in (2, 1)] == [3, 3]
    assert desk.command("backtest", desk.inbox).exit_code == 3
    keep_watch(load_settings(desk.home))
    (alert,) = alerts
    assert alert["type"] == "failure" and "reservations.csv" in alert["message"]

    stays = tables["reservations"]
    desk.write(reservations=stays[stays["booked_on"] < AS_OF - 40 * DAY])
    assert desk.run("--agent", "stack").exit_code == 0
    stopped, cleared, _report = alerts[1]["message"].splitlines()
    assert stopped.startswith("Noted: The reservations feed stopped")
    assert cleared.startswith("Cleared") and "reservations.csv" in cleared


def test_alerts_go_out_while_the_database_is_down_and_keep_its_password(desk, alerts, monkeypatch):
    monkeypatch.setenv("NIGHTRATE_RETRY_SECONDS", "0")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("NIGHTRATE_DATABASE_URL", f"postgresql://ops:s3cret@127.0.0.1:{deaf.getsockname()[1]}/x")
        results = [desk.run(), desk.run()]
        keep_watch(load_settings(desk.home))

    assert [result.exit_code for result in results] == [1, 1]
    assert [alert["title"].partition(": ")[2] for alert in alerts] == ["failed", "database down"]
    assert all("out of reach" in alert["message"] for alert in alerts)
    assert "s3cret" not in str(alerts) + results[0].output
    assert b"s3cret" not in (desk.home / OUTBOX_FILE).read_bytes()

    monkeypatch.delenv("NIGHTRATE_DATABASE_URL")
    keep_watch(load_settings(desk.home))
    assert alerts[2]["message"].startswith("Cleared, no longer found: The database cannot be read")


def test_an_error_that_quotes_addresses_leaves_their_secrets_out_of_the_alert_and_the_home(desk, alerts):
    quoted = [
        "postgresql://ops:s3cret@db/x",
        "slack://s3cret/s3cret",
        "https://example.com/ical/s3cret.ics",
        "with url: /hook/s3cret",
        "example.com/feed?key=s3cret",
    ]
    with pytest.raises(RuntimeError), recorded_run(load_settings(desk.home), AS_OF.date()):
        raise RuntimeError(f"Cannot reach {' or '.join(quoted)}")

    assert "Cannot reach postgresql://" in alerts[0]["message"] and "s3cret" not in str(alerts)
    written = [file for file in desk.home.rglob("*") if file.is_file()]
    assert {OUTBOX_FILE, "nightrate.db"} < {file.name for file in written}
    assert [file for file in written if b"s3cret" in file.read_bytes()] == []
