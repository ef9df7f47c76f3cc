from nightrate.infra.database.approval.going_back.revert import revert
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
