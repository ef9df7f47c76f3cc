from datetime import UTC, date, datetime, timedelta

import pytest
from prefect import flow
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import ArtifactFilter

from nightrate.flows.watch import watch
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.runs import finish_run, start_run
from nightrate.infra.database.schema import runs
from nightrate.infra.settings import load_settings
from nightrate.models.core.errors import DataError
from nightrate.tasks.runtime.lifecycle import recorded_run
from nightrate.tasks.watch import keep_watch
from tests.alert_server import alert_server

HOUR = timedelta(hours=1)
TODAY = date(2026, 3, 1)


@pytest.fixture
def settings(prefect, tmp_path, alerts):
    return load_settings(tmp_path)


def ran(settings, hours_ago, finished=True):
    engine, then = open_database(settings), datetime.now(UTC) - hours_ago * HOUR
    run_id = start_run(engine, TODAY, then)
    if finished:
        finish_run(engine, run_id, outcome="published", message="", findings=[])
        with engine.begin() as connection:
            connection.execute(runs.update().where(runs.c.run_id == run_id).values(finished_at=then))
    engine.dispose()


def titles(alerts):
    return [alert["title"].partition(": ")[2] for alert in alerts]


def test_a_night_without_a_run_raises_one_alert_which_the_next_run_clears(settings, alerts):
    ran(settings, hours_ago=27)
    now = datetime.now(UTC)
    assert keep_watch(settings, now - 2 * HOUR) == [] and alerts == []

    for hours in (0, 1, 24):
        assert [finding.code for finding in keep_watch(settings, now + hours * HOUR)] == ["night_missed"]
    assert titles(alerts) == ["no run"]
    assert "27 hours ago" in alerts[0]["message"] and "None has started" in alerts[0]["message"]

    ran(settings, hours_ago=0)
    assert watch(settings.home) == keep_watch(settings) == []
    assert titles(alerts) == ["no run", "all clear"] and alerts[1]["message"].startswith("Cleared")


def test_a_run_that_was_killed_does_not_count(settings, alerts):
    ran(settings, hours_ago=27)
    ran(settings, hours_ago=3, finished=False)
    keep_watch(settings)
    assert "was killed" in alerts[0]["message"]


def test_a_new_home_is_given_a_night_for_its_first_run(settings, alerts):
    assert keep_watch(settings) == []
    keep_watch(settings, datetime.now(UTC) + 27 * HOUR)
    assert "No run has ever finished" in alerts[0]["message"]


@pytest.mark.parametrize(("watched", "codes"), [(False, ["after_gap"]), (True, [])])
def test_a_run_tells_of_the_gap_before_it_unless_the_watch_did(settings, watched, codes):
    ran(settings, hours_ago=50)
    if watched:
        keep_watch(settings)
    with recorded_run(settings, TODAY) as (_, journal):
        assert [finding.code for finding in journal.findings] == codes


def test_the_watch_delivers_what_waits(prefect, tmp_path):
    with alert_server(status=500) as channel:
        settings = load_settings(tmp_path, alert_urls=[channel.url])
        with pytest.raises(RuntimeError), recorded_run(settings, TODAY):
            raise RuntimeError("Broken.")
        channel.status = 200
        keep_watch(settings)
    assert titles(channel.alerts) == ["failed"]


def test_prefect_shows_a_refused_run_by_name_and_a_files_text_as_text(settings):
    @flow
    def refused():
        with recorded_run(settings, TODAY):
            raise DataError("Row 2 reads <img src=x> | [a](http://127.0.0.1/)\n# b")

    run_id = refused(return_state=True).state_details.flow_run_id
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(run_id).name == "nightly 2026-03-01: refused"
        wanted = ArtifactFilter(flow_run_id={"any_": [run_id]}, key={"any_": ["findings"]})
        (findings,) = client.read_artifacts(artifact_filter=wanted)
    assert findings.data.endswith(r"Row 2 reads \<img src=x\> \| \[a\](http\://127.0.0.1/) \# b")
