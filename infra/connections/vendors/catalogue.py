"""Open the API client that suits a connection's channel manager."""

import math
from contextlib import closing

from nightrate.infra.connections.vendors.account import VendorAccount
from nightrate.infra.connections.vendors.beds24 import Beds24
from nightrate.infra.connections.vendors.hospitable import Hospitable
from nightrate.infra.connections.vendors.hostaway import Hostaway
from nightrate.infra.settings import Settings
from nightrate.infra.settings.services import Connection, System

ACCOUNTS: dict[System, type[VendorAccount]] = {"hospitable": Hospitable, "beds24": Beds24, "hostaway": Hostaway}


def open_account(connection: Connection, settings: Settings, deadline: float = math.inf) -> closing[VendorAccount]:
    """Return a connection's client, for a `with` block. It starts no call after `deadline`, a Unix time."""
    return closing(ACCOUNTS[connection.system](connection, settings, settings.home, deadline))
