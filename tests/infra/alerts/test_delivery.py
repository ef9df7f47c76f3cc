import logging
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from nightrate.infra.alerts.delivery import flush, waiting_alerts
from nightrate.infra.alerts.outbox import CLAIMED_FOR, KEPT_FOR, OUTBOX_FILE, open_outbox
from nightrate.infra.settings import Settings
from nightrate.models.core.findings import Effect, Finding
from tests.alert_server import alert_server


def event(number):
    return Finding("after_gap", Effect.NOTED, str(number))


def heard(channel):
    return [int(alert["message"].removeprefix("Noted: ")) for alert in channel.alerts]


def test_alerts_outlast_a_dead_channel_and_arrive_once_in_order_under_their_own_date(night, settings, channel):
    channel.status = 503
    assert [night(event(number)) for number in range(3)] == [""] * 3
    assert len(waiting_alerts(settings)[0]) == 3

    channel.status = 200
    night()
    flush(settings)

    assert heard(channel) == [0, 1, 2]
    assert [alert["title"] for alert in channel.alerts] == [f"Nightrate 2026-03-0{day}: published" for day in (1, 2, 3)]
    assert len(waiting_alerts(settings)[0]) == 0


def test_each_channel_gets_every_alert_once_and_in_order_however_they_come_and_go(night, tmp_path, channel):
    chance = random.Random(0)
    with alert_server() as other:
        both = Settings(home=tmp_path, alert_urls=[channel.url, other.url])
        for number in range(20):
            channel.status, other.status = chance.choices([200, 500], k=2)
            night(event(number), settings=both)
            assert all(len(each.alerts) == number + 1 for each in (channel, other) if each.status == 200)
        channel.status = other.status = 200
        flush(both)
    assert heard(channel) == heard(other) == list(range(20))


def test_senders_at_the_same_time_neither_repeat_nor_reorder(night, settings, channel):
    channel.status = 500
    for number in range(6):
        night(event(number))
    channel.status = 200
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(flush, [settings] * 4))
    assert heard(channel) == list(range(6))


def test_an_alert_whose_sender_was_killed_is_sent_by_the_next(night, settings, channel):
    channel.status = 500
    night(event(0))
    with open_outbox(settings.home, datetime.now(UTC) - CLAIMED_FOR) as outbox:
        assert outbox.claim(settings.alert_urls[0].get_secret_value())
    channel.status = 200
    flush(settings)
    assert heard(channel) == [0]


def test_a_corrected_address_gets_what_waited_for_the_mistyped_one(night, tmp_path, channel):
    night(event(0), settings=Settings(home=tmp_path, alert_urls=["nonsense://typo"]))
    night(event(1))
    assert heard(channel) == [0, 1]


def test_an_alert_too_old_to_matter_is_dropped(night, channel):
    channel.status = 500
    night(event(0))
    night(event(1))
    for _ in range(KEPT_FOR.days - 2):
        night()
    channel.status = 200
    night()
    assert heard(channel) == [1]


def test_an_outbox_that_cannot_be_opened_does_not_hold_the_alert_up(night, settings):
    (settings.home / OUTBOX_FILE).mkdir()
    assert night(event(0)) == "Noted: 0"


def test_a_damaged_outbox_is_set_aside_and_the_new_one_works(night, settings):
    stale = Finding("stale_market", Effect.NOTED, "Stale.")
    (settings.home / OUTBOX_FILE).write_bytes(b"not a database" * 100)
    assert [night(stale) for _ in range(3)] == ["Noted: Stale.", "Noted: Stale.", ""]
    assert (settings.home / f"{OUTBOX_FILE}.damaged").exists()


def test_a_channels_address_reaches_neither_the_outbox_nor_the_log(night, settings, channel, caplog):
    caplog.set_level(logging.DEBUG)
    channel.status = 500
    night(Finding("free_stay", Effect.NOTED, "A free stay."))
    stored = b"".join(file.read_bytes() for file in settings.home.iterdir())
    assert b"A free stay." in stored and b"s3cret" not in stored
    assert "channel 1 of 1" in caplog.text and "s3cret" not in caplog.text
