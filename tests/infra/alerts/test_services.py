"""Apprise's own plugins, against stand-ins that refuse what the services refuse."""

import json
import socketserver
import threading
from contextlib import contextmanager
from datetime import date
from email import message_from_bytes

import pytest
from apprise.plugins import jira, opsgenie, pagerduty

from nightrate.infra.alerts.delivery import flush, send_test_alert, tell, waiting_alerts
from nightrate.infra.alerts.message import prices_wait
from nightrate.infra.alerts.services import fitted
from nightrate.infra.settings import Settings
from nightrate.models.core.findings import Effect, Finding
from tests.loopback import answer, loopback_server

PAGE = "https://desk.example.com"


def event(text):
    return Finding("after_gap", Effect.NOTED, str(text))


@contextmanager
def mail_server(unknown):
    """Yields its port, and the subjects that each mailbox got. It refuses the mailboxes in `unknown`."""
    mailboxes = {}

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            recipients = []
            for line in self.rfile:
                verb, reply = line[:4].upper(), b"250 ok"
                if verb == b"MAIL":
                    recipients = []
                elif verb == b"RCPT":
                    if (name := line.decode().partition("<")[2].partition("@")[0]) in unknown:
                        reply = b"550 no such user"
                    else:
                        recipients.append(name)
                elif verb == b"DATA":
                    self.wfile.write(b"354 go on\r\n")
                    mail = message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n")))
                    for name in recipients:
                        mailboxes.setdefault(name, []).append(mail["Subject"])
                self.wfile.write(reply + b"\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Smtp) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1], mailboxes
        finally:
            server.shutdown()


@contextmanager
def vendor(monkeypatch, addresses, refuses=lambda _: False):
    """Yields what was posted and taken. Every region's address leads to the stand-in."""
    posts = []

    def respond(handler):
        if not (refused := refuses(post := json.loads(handler.body))):
            posts.append(post)
        answer('{"requestId": "1"}', 400 if refused else 202)(handler)

    with loopback_server(respond) as port:
        for region in list(addresses):
            monkeypatch.setitem(addresses, region, f"http://127.0.0.1:{port}/")
        yield posts


@pytest.mark.parametrize(
    "recipients",
    ["to=bob@example.com,ana@example.com", "to=ana@example.com&cc=bob@example.com", "to=bob@example.com&bcc=ana@x.org"],
)
def test_one_refused_mailbox_neither_repeats_nor_withholds_the_others_mail(night, tmp_path, recipients):
    unknown = {"bob"}
    with mail_server(unknown) as (port, mailboxes):
        url = f"mailto://127.0.0.1:{port}?from=desk@example.com&{recipients}"
        settings = Settings(home=tmp_path, alert_urls=[url])
        for number in range(2):
            night(event(number), settings=settings)
        flush(settings)
        both = ["Nightrate 2026-03-01: published", "Nightrate 2026-03-02: published"]
        assert mailboxes == {"ana": both} and len(waiting_alerts(settings)[0]) == 2

        corrected = Settings(home=tmp_path, alert_urls=[url.replace("bob", "rob")])
        night(settings=corrected)
        assert mailboxes == {"ana": both, "rob": both} and len(waiting_alerts(corrected)[0]) == 0


def test_a_long_alert_fits_pagerduty_and_keeps_its_link(night, tmp_path, monkeypatch):
    settings = Settings(home=tmp_path, alert_urls=["pagerduty://key@token"], page_url=PAGE)
    with vendor(
        monkeypatch, pagerduty.PAGERDUTY_API_LOOKUP, lambda post: len(post["payload"]["summary"]) > 1024
    ) as got:
        night(*(event(f"{number} {'é' * 200}") for number in range(30)), settings=settings)
    (summary,) = (post["payload"]["summary"] for post in got)
    assert "Noted: 0 é" in summary and summary.endswith(f"…\nOpen {PAGE}") and len(summary.encode()) <= 1024


def test_an_alert_that_a_channel_refuses_blocks_no_other(night, tmp_path, monkeypatch):
    settings = Settings(home=tmp_path, alert_urls=["pagerduty://key@token"])
    with vendor(monkeypatch, pagerduty.PAGERDUTY_API_LOOKUP, lambda post: "poison" in str(post)) as got:
        for text in ("poison", "first", "second"):
            night(event(text), settings=settings)
    assert [post["payload"]["summary"].split()[-1] for post in got] == ["first", "second"]
    assert len(waiting_alerts(settings)[0]) == 1


@pytest.mark.parametrize(
    ("scheme", "addresses"), [("opsgenie", opsgenie.OPSGENIE_API_LOOKUP), ("jira", jira.JIRA_API_LOOKUP)]
)
def test_a_note_its_clearing_and_the_test_reach_an_incident_service(night, tmp_path, monkeypatch, scheme, addresses):
    settings = Settings(home=tmp_path, alert_urls=[f"{scheme}://key"])
    with vendor(monkeypatch, addresses) as got:
        night(Finding("stale_market", Effect.NOTED, "Stale."), settings=settings)
        night(settings=settings)
        assert send_test_alert(settings) == [True]
    assert [post["description"].split()[0] for post in got] == ["Noted:", "Cleared,", "This"]


@pytest.mark.parametrize("room", [0, 5, 40, 100, 160])
@pytest.mark.parametrize("body", ["é" * 300, f"{'ü' * 150}\nNoted: more\nOpen {PAGE}"])
def test_a_body_is_cut_to_any_room(body, room):
    cut = fitted(body, room)
    assert len(cut.encode()) <= max(room, 3) and "…" in cut
    assert cut.endswith(PAGE) == (PAGE in body and room >= 100)


def test_the_morning_message_comes_once_a_day_and_a_stale_one_gives_way(settings, channel):
    def morning(day, nights):
        as_of = date(2026, 3, day)
        tell(settings, [], as_of=as_of, outcome="published", morning_message=prices_wait(as_of, nights, 1, PAGE))

    channel.status = 500
    morning(1, 365)
    channel.status = 200
    morning(2, 1200)
    morning(2, 7)
    assert [(alert["title"], alert["message"]) for alert in channel.alerts] == [
        ("Nightrate 2026-03-02: prices wait", f"1,200 prices for 1 property wait for a decision.\nOpen {PAGE}")
    ]
