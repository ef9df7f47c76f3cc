"""A host with a stand-in, and a night's steps without Prefect."""

from datetime import timedelta

import pandas as pd
import pytest

from nightrate.infra.connections.inbound.pull import pull_connections
from nightrate.infra.connections.outbound import clearing
from nightrate.infra.connections.outbound.ledger import changed_elsewhere
from nightrate.infra.connections.outbound.push import Mode, push_connection
from nightrate.infra.connections.push_process import sole_push
from nightrate.infra.connections.state import push_state
from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.inputs import facts
from nightrate.infra.settings import load_settings
from nightrate.infra.sources.gathering import gather
from nightrate.infra.system import clock
from nightrate.infra.upkeep.restore import restore
from nightrate.models.core.tables import DTYPES, no_text
from tests.channel_managers.beds24 import Beds24
from tests.channel_managers.hospitable import Hospitable
from tests.channel_managers.hostaway import Hostaway
from tests.infra.database.builders import inbox_file, ingest, prices_in_force

STAND_INS = {stand_in.system: stand_in for stand_in in (Hospitable, Beds24, Hostaway)}


def only(system):
    """For a test that takes the fixture `vendor`."""
    return pytest.mark.parametrize("vendor", [system], indirect=True)


class Host:
    def __init__(self, folder, vendor, horizon=20, database_url=None):
        self.vendor, self.home, self.inbox, self.horizon = vendor, folder / "home", folder / "inbox", horizon
        self.inbox.mkdir(parents=True, exist_ok=True)
        self.today, self.database_url = clock.now().date(), database_url
        self.name = "main"
        self.configure()
        self.engine = open_database(self.settings)

    def day(self, number):
        return self.today + timedelta(days=number)

    def configure(self, rules=(), **connection):
        main = {**self.vendor.settings(), "push": True, **connection}
        self.settings = load_settings(
            self.home,
            connections={self.name: main},
            horizon=self.horizon,
            rules=rules,
            timezone="UTC",
            database_url=self.database_url,
        )

    def properties(self, **changes):
        """By name, the cells that differ from the usual."""
        usual = {"cluster_id": "town", "rooms": 1, "currency": "EUR", "min_price": 50, "max_price": 300}
        return [
            {"property_id": unit.name, **usual, "remote_id": self.vendor.remote_id(unit), **changes.get(unit.name, {})}
            for unit in self.vendor.units
        ]

    def store_properties(self, **changes):
        ingest(self.engine, inbox_file("properties.csv", "properties", self.properties(**changes)))

    def pull(self):
        return pull_connections(self.settings)

    def ingest(self, takes_over=False, **changes):
        """The tables that a run would see, after a pull."""
        pd.DataFrame(self.properties(**changes)).to_csv(self.inbox / "properties.csv", index=False)
        self.findings = self.pull()
        if takes_over and (changed := changed_elsewhere(self.engine, self.settings, self.name)):
            self.findings += self.push(Mode.TAKE_OVER, changed).findings
        arrived = gather(self.inbox, self.settings)
        self.findings += arrived.findings
        staged = facts.stage(self.engine, arrived.files, self.today)
        facts.store(self.engine, staged, {})
        return staged.tables

    def run(self, **changes):
        """What a run does before it prices."""
        return self.ingest(takes_over=True, **changes)

    def rates(self, tables, name="loft", nights=3):
        """The host's own prices as a run learns them, for each night from tomorrow on, oldest first."""
        rows = tables["rates"].sort_values("listed_on").query("property_id == @name")
        return [rows["price"][rows["stay_date"].dt.date == self.day(n + 1)].round(2).tolist() for n in range(nights)]

    def override(self, name, number, price):
        night = self.day(number)
        decisions.override(self.engine, Selection((name,), night, night), price, by="manager")

    def keep(self, choice):
        return clearing.keep(self.engine, self.settings, (), choice, "manager")

    def confirm(self):
        return clearing.confirm_home(self.engine, self.settings)

    def restore(self, file):
        self.engine.dispose()
        restore(self.settings, file, replace=True)

    def in_force(self):
        return prices_in_force(self.engine)[["price", "status"]].to_numpy().tolist()

    @property
    def blockers(self):
        return [blocker.kind for blocker in self.state.blockers]

    def offer(self, nightly, min_stay=1, first=1):
        """`nightly` maps each property to its prices from tomorrow on."""
        rows = [(name, self.day(first + n), float(price)) for name in nightly for n, price in enumerate(nightly[name])]
        prices = pd.DataFrame(rows, columns=["property_id", "stay_date", "price"]).astype({"stay_date": DTYPES["date"]})
        currencies = {unit.name: unit.currency for unit in self.vendor.units}
        factors = dict.fromkeys(("anchor", "day_signal", "arm", "expected_occupancy"), 1.0)
        terms = {"currency": prices["property_id"].map(currencies), "available": True, "min_stay": min_stay}
        self.publish(prices.assign(as_of=pd.Timestamp(self.today), market_rate=prices["price"], **terms, **factors))

    def publish(self, prices):
        batches.publish(
            self.engine,
            prices.assign(propensity=1.0, trial_group=no_text(prices.index)),
            as_of=pd.Timestamp(self.today),
            publish_key=str(clock.seconds()),
            input_fingerprint="inputs",
            agent="stack",
            min_change=0.03,
            listed=prices.iloc[:0],
            bounds=pd.DataFrame({"property_id": prices["property_id"].unique(), "min_price": 1, "max_price": 1e6}),
        )

    def approve(self, min_stay=1, **nightly):
        self.offer(nightly, min_stay)
        decisions.approve(self.engine, Selection(), by="manager")

    def push(self, mode=Mode.SEND, only=None):
        with sole_push(self.settings, self.engine, lambda: None):
            return push_connection(self.engine, self.settings, self.name, only, mode)

    @property
    def state(self):
        return push_state(self.engine, self.settings)

    @property
    def counts(self):
        state = self.state
        return state.live, state.waiting, state.failed

    def calendar(self, unit, field="price", nights=4):
        """From tomorrow on."""
        self.vendor.catch_up()
        return [getattr(unit.night(self.day(number + 1)), field) for number in range(nights)]
