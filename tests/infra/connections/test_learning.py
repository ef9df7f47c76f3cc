"""What the pricing model learns from the calendars' record: which price guests saw on each day, and whose it was."""

import numpy as np
import pandas as pd
import pytest

import nightrate
from nightrate.infra.connections.outbound.ledger import forget_past_nights
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.in_force import listed_prices
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading
from nightrate.infra.system import clock
from nightrate.models.core.days import to_day
from nightrate.models.history.log import Log
from tests.channel_managers.host import only

pytestmark = pytest.mark.slow

DAY, NIGHT = 86_400, 9
HOSTS, OURS = (100, False), (130, True)


def seen_by_guests(host, days):
    """After a run, the night's price on each of these days as the model has it, and whether it teaches as ours."""
    today, host.today = host.today, clock.now().date()
    rates = Log.from_tables(host.run(), pd.Timestamp(host.today), host.horizon).listed_rates
    host.today = today
    day = to_day(pd.Timestamp(today)) + np.array(days)
    where = np.zeros(len(day), int), np.full(len(day), to_day(pd.Timestamp(host.day(NIGHT))))
    assert 130 not in rates.hosts_own(*where, day)[0]
    quote = rates.at(*where, day)
    return list(zip(quote.price, quote.approved, strict=True))


def offer_on(host, day, price):
    host.today = host.day(day)
    host.offer({"loft": [price]}, first=NIGHT - day)
    host.today = host.day(-day)


def approve(host):
    decisions.approve(host.engine, Selection(), by="manager")


@only("beds24")
def test_an_approved_price_teaches_from_the_day_it_goes_live(host):
    host.configure(push=False)
    host.run()
    host.offer({"loft": [130]}, first=NIGHT)
    approve(host)
    clock.sleep(3 * DAY)
    assert seen_by_guests(host, [1, 2, 3]) == [HOSTS] * 3
    host.configure(push=True)
    host.push()
    assert seen_by_guests(host, [2, 3]) == [HOSTS, OURS]
    clock.sleep(30 * DAY)
    forget_past_nights(host.engine)
    assert seen_by_guests(host, [2, 3, NIGHT]) == [HOSTS, OURS, OURS]


@only("hospitable")
def test_a_rejection_does_not_put_an_unsent_price_on_sale(host):
    host.configure(push=False)
    host.run()
    host.offer({"loft": [130]}, first=NIGHT)
    approve(host)
    clock.sleep(4 * DAY)
    offer_on(host, 2, 150)
    decisions.reject(host.engine, Selection(), by="manager")
    assert seen_by_guests(host, [1, 3, 4]) == [HOSTS] * 3


@only("hospitable")
def test_a_batch_that_is_approved_late_teaches_nothing_before_and_nothing_once_undone(host):
    host.run()
    host.offer({"loft": [130]}, first=NIGHT)
    clock.sleep(3 * DAY)
    approve(host)
    host.push()
    assert seen_by_guests(host, [1, 2, 3]) == [HOSTS, HOSTS, OURS]
    offer_on(host, 3, 150)  # the pages show the rates up to the latest batch
    undo(host.engine, by="manager")
    with reading(host.engine) as database:
        assert {row.price for row in database.execute(listed_prices(Selection()))} == {100}
    host.push()
    assert seen_by_guests(host, [1, 3]) == [HOSTS, HOSTS]


@only("hospitable")
def test_our_price_teaches_again_once_it_has_replaced_an_edit(host, loft):
    host.run()
    host.offer({"loft": [130]}, first=NIGHT)
    approve(host)
    host.push()
    clock.sleep(2 * DAY)
    loft.night(host.day(NIGHT)).price = 200
    host.push()
    decisions.clear(host.engine, Selection(), by="manager")
    host.push()
    clock.sleep(DAY)
    assert seen_by_guests(host, [1, 2, 3]) == [OURS, (200, False), OURS]


@only("hospitable")
def test_a_price_that_the_host_copies_by_hand_teaches_from_its_approval(host, loft):
    host.configure(push=False)
    host.run()
    host.offer({"loft": [130]}, first=NIGHT)
    approve(host)
    loft.night(host.day(NIGHT)).price = 130
    clock.sleep(3 * DAY)
    assert seen_by_guests(host, [1, 3]) == [OURS, OURS]


def test_running_approving_and_pushing_again_on_one_day_moves_no_price(host, vendor, loft):
    loft.markups = {"airbnb": 0.155}
    for number in range(-120, 12, 3):
        vendor.book(loft, host.day(number), 2, 200)
    rounds = []
    for _ in range(3):
        prices = nightrate.recommend(host.run(), host.today, horizon=host.horizon)
        rounds.append(prices["price"].tolist())
        host.publish(prices)
        if len(rounds) == 1:
            approve(host)
        host.push()
    assert rounds[0] == rounds[1] == rounds[2]
    assert host.calendar(loft, nights=host.horizon - 1) == rounds[0][1:] != [100] * (host.horizon - 1)
