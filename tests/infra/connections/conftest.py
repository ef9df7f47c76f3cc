import shutil

import pytest

from nightrate.infra.database.engine import DATABASE_FILE, open_database
from nightrate.infra.settings import load_settings
from tests.channel_managers.host import STAND_INS, Host
from tests.channel_managers.stand_in import serving, skipping_waits


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    home = tmp_path_factory.mktemp("migrated")
    open_database(load_settings(home)).dispose()
    return home / DATABASE_FILE


@pytest.fixture(params=STAND_INS)
def vendor(request):
    with skipping_waits(), serving(STAND_INS[request.param]()) as stand_in:
        yield stand_in


@pytest.fixture
def loft(vendor):
    return vendor.add("loft")


@pytest.fixture
def host(tmp_path, vendor, loft, migrated):
    (tmp_path / "home").mkdir()
    shutil.copy(migrated, tmp_path / "home")
    host = Host(tmp_path, vendor)
    host.store_properties()
    yield host
    host.engine.dispose()
