import logging
from datetime import date
from pathlib import Path

from nightrate.infra.alerts import message, services
from nightrate.models.core.findings import Effect, Finding
from tests.alert_server import alert_server

NOTE = Finding("free_stay", Effect.NOTED, "A free stay.")
HOLD = Finding("bad_bound", Effect.HELD_BACK, "<b>Café</b>\nis held back.", property_id="p0")


def send(urls, findings=(NOTE,), failure=None, page_url=None):
    findings, report = message.with_failure(findings, failure), Path("/srv/home/reports/q.html")
    alert = message.compose(date(2026, 3, 1), "published", findings, report, page_url=page_url)
    return all(services.on_every_channel(urls, lambda url: services.notify(url, alert)))


def test_one_plain_alert_arrives_with_the_worst_first():
    with alert_server() as inbox:
        assert send([inbox.url], [NOTE, HOLD])
    (alert,) = inbox.alerts
    assert (alert["title"], alert["type"]) == ("Nightrate 2026-03-01: 1 property held back", "warning")
    assert alert["message"].splitlines() == [
        "Held back: <b>Café</b> is held back.",
        "Noted: A free stay.",
        "Report: q.html",
    ]


def test_an_alert_links_to_the_page_where_its_address_is_known():
    with alert_server() as inbox:
        assert send([inbox.url], page_url="https://desk.example.com")
    assert inbox.alerts[0]["title"].endswith(": published")
    assert inbox.alerts[0]["message"] == "Noted: A free stay.\nOpen https://desk.example.com"


def test_a_long_alert_is_cut_and_keeps_the_failure_and_the_report():
    with alert_server() as inbox:
        send([inbox.url], [HOLD] * 5000, failure="disk full " * 1000)
    (alert,) = inbox.alerts
    assert alert["type"] == "failure" and len(alert["message"]) <= message.LONGEST_BODY
    assert alert["message"].startswith("Failed: disk full") and alert["message"].endswith("held back.\nReport: q.html")


def test_broken_channels_neither_stop_the_others_nor_leak_their_address(caplog, capfd):
    caplog.set_level(logging.DEBUG)
    with alert_server() as inbox, alert_server(status=500) as broken:
        with alert_server() as closed:
            pass
        assert not send([f"{broken.url}/s3cret", f"{closed.url}/s3cret", "nonsense://s3cret", "s3cret", inbox.url])
    assert len(inbox.alerts) == 1 and "channel 3 of 5" in caplog.text
    assert "s3cret" not in caplog.text + "".join(capfd.readouterr())


def test_a_channel_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(services, "TIMEOUT_SECONDS", 0.3)
    with alert_server(hang=True) as inbox:
        assert not send([inbox.url])
