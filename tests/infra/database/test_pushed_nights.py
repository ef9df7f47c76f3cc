from datetime import date

from nightrate.infra.alerts.overdue import stale_prices
from nightrate.infra.connections.record import prices
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.engine import writing
from nightrate.infra.upkeep.backup import back_up
from tests.channel_managers.hospitable import Hospitable
from tests.channel_managers.host import Host
from tests.channel_managers.stand_in import serving, skipping_waits
from tests.infra.database.builders import race


def test_pushes_take_turns_and_keep_each_nights_state(settings, tmp_path):
    with skipping_waits(), serving(Hospitable()) as vendor:
        loft = vendor.add("loft")
        host = Host(tmp_path, vendor, database_url=settings.database_url)
        host.store_properties(loft={"timezone": "Europe/Lisbon", "max_price": 125})
        host.approve(loft=[110, 120])
        race(host.push, host.push)
        assert (len(vendor.writes), host.counts) == (1, (2, 0, 0))
        loft.night(host.day(2)).price = 124
        revert(host.engine, by="manager")
        vendor.fault = lambda request: request.method == "PUT" and vendor.refusal(request, "Locked")
        host.push()
        assert (host.counts, host.state.failures[0].first) == ((1, 0, 1), host.day(1))
        host.engine.dispose()


def test_a_conflict_and_stale_prices_outlast_a_restore(settings, tmp_path):
    with skipping_waits(), serving(Hospitable()) as vendor:
        loft = vendor.add("loft")
        host = Host(tmp_path, vendor, database_url=settings.database_url)
        host.store_properties()
        host.approve(loft=[110] * 10)
        host.push()
        host.today = host.day(8)
        host.offer({"loft": [70]})
        backup = back_up(host.settings, tmp_path / "backup.zip").file
        loft.night(host.day(1)).price = 999
        host.push()
        host.restore(backup)
        assert (host.blockers, host.confirm(), host.keep("ours")) == (["unconfirmed", "conflict"], True, 1)
        host.push()
        assert (host.calendar(loft)[0], host.counts) == (110, (10, 0, 0))
        assert "stands at 110 EUR, while 70 waits" in stale_prices(host.engine, host.settings).message
        host.engine.dispose()


def test_a_past_night_keeps_the_hosts_prices_and_ours_that_ended_one(engine):
    origins = ["theirs", "written", "ours", "written", "ours", "unknown", "theirs", "ours", "ours"]
    past, coming = date(2026, 1, 1), date(2026, 1, 2)
    with writing(engine) as database:
        for night in (past, coming):
            entries = [(night, prices.Entry(origin, 100 + at, at, "EUR")) for at, origin in enumerate(origins)]
            prices.append(database, "main", "101", entries)
        prices.forget_before(database, coming)
    kept = prices.seen_prices(engine, "main").groupby("stay_date")["seen_at"].agg(list)
    assert kept.tolist() == [[0, 2, 6, 7], [0, 2, 4, 6, 7, 8]]
