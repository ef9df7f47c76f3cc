import logging

from tests.airbnb_exports import GUEST, TODAY, write_exports
from tests.desk import Desk
from tests.source_server import TOKEN, answer, source_server

FEED = (
    "BEGIN:VCALENDAR\nBEGIN:VEVENT\nUID:1\nDTSTART;VALUE=DATE:20260801\nDTEND;VALUE=DATE:20260804\n"
    f"SUMMARY:Reserved - {GUEST}\nEND:VEVENT\nEND:VCALENDAR\n"
)


def test_two_airbnb_exports_lead_to_a_first_batch(prefect, shared_registry, tmp_path):
    desk = Desk(tmp_path)
    write_exports(desk.inbox, {"Sea view, 2nd floor": 100, "=Ático": 200})
    assert desk.command("init", desk.inbox).exit_code == 0
    result = desk.run(as_of=TODAY)
    assert result.exit_code == 0, result.output
    prices = desk.pending().groupby("property_id")["price"]
    assert prices.size().to_dict() == {"Sea view, 2nd floor": 60, "=Ático": 60}
    assert prices.get_group("=Ático").between(140, 400).all()


def test_a_feed_that_fails_keeps_its_nights_and_no_secret_is_recorded(prefect, tmp_path, monkeypatch, alerts, caplog):
    from prefect.client.orchestration import get_client

    caplog.set_level(logging.DEBUG)
    desk = Desk(tmp_path)
    write_exports(desk.inbox, {"Loft": 100})
    desk.command("init", desk.inbox)
    monkeypatch.setenv("NIGHTRATE_LLM_API_KEY", TOKEN)
    with source_server() as site:
        monkeypatch.setenv("NIGHTRATE_CALENDAR_URLS", f'{{"Loft": "{site.serve("x", FEED, answer(status=403))}"}}')
        first = desk.run("--verbose", as_of=TODAY)
        monkeypatch.setenv("NIGHTRATE_LLM_API_KEY", f"{TOKEN}-rotated")
        second = desk.run("--verbose", as_of=TODAY)

    assert (first.exit_code, second.exit_code) == (0, 0), first.output + second.output
    assert "Could not fetch the calendar of Loft" in alerts[-1]["message"]
    assert "Nothing published" in second.stdout
    august = desk.pending().query("'2026-07-31' <= stay_date < '2026-08-05'")
    assert list(august["available"].astype(bool)) == [True, False, False, False, True]

    with get_client(sync_client=True) as client:
        recorded = [run.parameters for run in client.read_flow_runs()]
    told = f"{first.output}{second.output}{alerts}{caplog.text}{recorded}".encode()
    kept = b"".join(bytes(path) + path.read_bytes() for path in desk.home.rglob("*") if path.is_file())
    assert [secret for secret in (TOKEN, GUEST) if secret.encode() in told + kept] == []
