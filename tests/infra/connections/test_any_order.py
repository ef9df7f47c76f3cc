"""Runs, decisions, undos, pushes, edits at the vendor, renames and restores, in any order."""

import os
import shutil
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import sqlalchemy as sa
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from nightrate.infra.connections.outbound.nights import ALTERED
from nightrate.infra.connections.state import FAILED, LIVE, night_states
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.system import clock
from nightrate.infra.upkeep.backup import back_up
from nightrate.models.core.errors import Stale, UsageError
from tests.channel_managers.host import STAND_INS, Host
from tests.channel_managers.stand_in import serving, skipping_waits
from tests.infra.database.builders import prices_in_force

NIGHTS = 6
NAMES = st.sampled_from(["loft", "barn"])
NIGHT = st.integers(1, NIGHTS)
# Whose a price is shows in its last digit: ours end in 0, and those set at the vendor in 5.
OURS, THEIRS = (st.integers(11, 25).map(lambda tens, last=last: 10 * tens + last) for last in (0, 5))
ORIGINAL = 95
APPROVAL = {"name": NAMES, "prices": st.lists(OURS, min_size=1, max_size=NIGHTS), "pushes": st.booleans()}
EDIT = {"name": NAMES, "nights": st.sets(NIGHT, min_size=1), "price": THEIRS}
ROUND = [
    *[("approve", APPROVAL)] * 3,
    *[("edit_at_the_vendor", EDIT), ("run", {}), ("quiet_push", {})] * 2,
    *((action, {}) for action in ("undo", "push_that_shows_late", "rename", "take_a_backup")),
    ("override", {"name": NAMES, "night": NIGHT, "price": OURS}),
    ("clear", {"name": NAMES}),
    ("restore", {"elsewhere": st.booleans(), "runs_first": st.booleans()}),
    ("keep", {"choice": st.sampled_from(["ours", "theirs"])}),
]


class Operator(RuleBasedStateMachine):
    def __init__(self, system, migrated):
        super().__init__()
        self.stack, self.numbers, self.backup = ExitStack(), count(), None
        self.left, self.disturbed = [], set()  # the round's actions; the listings that may show a foreign price
        self.folder, self.migrated = Path(self.stack.enter_context(TemporaryDirectory())), migrated
        self.stack.enter_context(skipping_waits())
        self.vendor = self.stack.enter_context(serving(STAND_INS[system]()))
        self.units = {name: self.vendor.add(name) for name in ("loft", "barn")}
        self.host = self.new_host()
        for unit in self.units.values():
            for number in range(-1, NIGHTS + 3):
                unit.night(self.host.day(number)).price = ORIGINAL
        self.run()
        self.take_a_backup()

    def new_host(self):
        folder = self.folder / str(next(self.numbers))
        (folder / "home").mkdir(parents=True)
        shutil.copy(self.migrated, folder / "home")
        host = Host(folder, self.vendor, horizon=NIGHTS)
        self.stack.callback(host.engine.dispose)
        return host

    def teardown(self):
        try:
            self.quiet_push()
            self.keep("ours")
            self.quiet_push()
            assert self.host.blockers == []
        finally:
            self.stack.close()

    @rule(data=st.data())
    def act(self, data):
        """Draw without replacement. With a rule for each action, Hypothesis leaves most of them out of an example."""
        self.left = self.left or list(ROUND)
        action, arguments = self.left.pop(data.draw(st.integers(0, len(self.left) - 1)))
        getattr(self, action)(**data.draw(st.fixed_dictionaries(arguments), label=action))

    def run(self):
        rates = self.host.run()["rates"]
        coming = rates[rates["stay_date"].dt.date.between(self.host.day(1), self.host.day(NIGHTS))]
        assert (coming["price"] % 10 == 5).all()

    def approve(self, name, prices, pushes):
        self.host.approve(**{name: prices})
        if pushes:
            self.host.push()

    def override(self, name, night, price):
        self.host.override(name, night, price)

    def clear(self, name):
        decisions.clear(self.host.engine, Selection((name,)), by="manager")

    def undo(self):
        with suppress(UsageError, Stale):
            undo(self.host.engine, by="manager")

    def edit_at_the_vendor(self, name, nights, price):
        self.vendor.catch_up()
        self.disturbed.add(name)
        for night in nights:
            self.units[name].night(self.host.day(night)).price = price

    def push_that_shows_late(self):
        self.vendor.delay = 100
        self.host.push()
        self.vendor.delay = 0
        clock.sleep(100)

    def rename(self):
        self.host.name = f"name-{next(self.numbers)}"
        self.host.configure()

    def take_a_backup(self):
        self.backup = back_up(self.host.settings, self.folder / "backup.zip").file

    def restore(self, elsewhere, runs_first):
        if elsewhere:
            self.host, self.vendor.invited = self.new_host(), False  # Beds24 gives a new invite code
            self.disturbed |= set(self.units)  # by the prices that the backup never saw
        self.host.restore(self.backup)
        writes = len(self.vendor.writes)
        self.host.push()
        assert len(self.vendor.writes) == writes
        if runs_first:
            self.run()
        self.host.confirm()

    def keep(self, choice):
        found = self.host.push().conflicts
        # A person who keeps a price that a lost home wrote makes it their own, which the digits could not follow.
        self.host.keep(choice if all(one.was.price % 10 == 5 for one in found) else "ours")
        self.host.push()

    def quiet_push(self):
        host = self.host
        host.push()
        states = night_states(host.engine, host.settings, list(self.units))
        in_conflict = {blocker.property_id for blocker in host.state.blockers}
        for row in prices_in_force(host.engine).itertuples():
            night = row.stay_date.date()
            (state, reason), shown = states[row.property_id, night], self.units[row.property_id].night(night).price
            is_reported = (state, reason) == (FAILED, ALTERED) or row.property_id in in_conflict
            assert (state, shown) == (LIVE, row.price) or (is_reported and row.property_id in self.disturbed)
        with reading(host.engine) as database:
            adopted = database.scalars(sa.select(log.c.price).where(log.c.reason.like("Changed in %"))).all()
        assert all(price % 10 == 5 for price in adopted)


@pytest.mark.slow
@pytest.mark.parametrize("system", STAND_INS)
def test_every_night_shows_its_price_or_is_reported_and_none_of_ours_is_adopted(system, migrated):
    quick = settings(
        max_examples=int(os.environ.get("STATEFUL_EXAMPLES", 2)),
        stateful_step_count=len(ROUND),
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(system)(lambda: Operator(system, migrated)), settings=quick)
