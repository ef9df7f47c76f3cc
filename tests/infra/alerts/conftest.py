from datetime import UTC, date, datetime, timedelta

import pytest

from nightrate.infra.alerts.delivery import tell
from nightrate.infra.settings import Settings
from tests.alert_server import alert_server


@pytest.fixture
def channel():
    with alert_server() as inbox:
        yield inbox


@pytest.fixture
def settings(tmp_path, channel):
    return Settings(home=tmp_path, alert_urls=[f"{channel.url}/s3cret"])


@pytest.fixture
def night(settings, channel):
    """Tells of each next night's findings, and returns the text that the channel took meanwhile."""
    nights = iter(range(1000))

    def next_night(*findings, settings=settings, **how):
        later, before = timedelta(days=next(nights)), len(channel.alerts)
        now = datetime.now(UTC) + later
        tell(settings, findings, as_of=date(2026, 3, 1) + later, outcome="published", now=now, **how)
        return "\n".join(alert["message"] for alert in channel.alerts[before:])

    return next_night
