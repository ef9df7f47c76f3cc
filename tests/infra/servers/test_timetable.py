from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import uuid4

import pytest
import yaml
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import ConcurrencyOptions
from prefect.states import Cancelling, Failed, Pending, Scheduled

from nightrate.cli.operators.serving import alert_if_unreported
from nightrate.infra.servers.dispatcher import Dispatcher
from nightrate.infra.servers.jobs import scheduled_jobs
from nightrate.infra.servers.timetable import Timetable, cron_schedule
from nightrate.infra.settings import load_settings
from nightrate.models.core.errors import UsageError
from tests.alert_server import alert_server
from tests.compose import CHECKOUT

DEPLOYMENTS = {entry["name"]: entry for entry in yaml.safe_load((CHECKOUT / "prefect.yaml").read_text())["deployments"]}


@pytest.fixture
def client(prefect):
    with get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def label():
    return uuid4().hex


@pytest.fixture
def timetable(client, label, tmp_path):
    """Of nightly, anchors and watch, none of which comes round by itself during a test."""
    far_off = f"0 0 1 {(datetime.now(UTC) + timedelta(days=180)).month} *"
    jobs = [job for job in scheduled_jobs(load_settings(tmp_path), tmp_path) if job.name != "backtest"]
    return Timetable(client, [replace(job, cron=far_off) for job in jobs], "UTC", label)


@pytest.fixture
def dispatch(timetable, tmp_path):
    made = []

    def make(longest_hours=26):
        told = []
        options = {"log": tmp_path / "runs.log", "tell": told.append, "on_ending": lambda *_: None}
        made.append(Dispatcher(timetable, longest_hours=longest_hours, **options))
        return made[-1], told

    yield make
    for dispatcher in made:
        dispatcher.stop()


def test_one_machine_and_a_team_run_the_same_flows_at_the_same_times(tmp_path):
    pushing = {"main": {"system": "hospitable", "token": "made-up", "base_url": "http://127.0.0.1:9", "push": True}}
    jobs = scheduled_jobs(load_settings(tmp_path, prune_after_days=90, connections=pushing), Path("inbox"))
    assert {job.name: (job.entrypoint, job.cron, job.parameters.get("inbox")) for job in jobs} == {
        name: (entry["entrypoint"], entry["schedules"][0]["cron"], entry["parameters"].get("inbox"))
        for name, entry in DEPLOYMENTS.items()
    }


def test_nothing_is_pruned_until_an_age_is_chosen(tmp_path):
    assert "prune" not in [job.name for job in scheduled_jobs(load_settings(tmp_path), tmp_path)]
    assert DEPLOYMENTS["prune"]["schedules"][0]["active"] is False


def test_a_wrong_cron_line_is_refused_with_an_example():
    with pytest.raises(UsageError, match=r"'every day' is not a cron line.*30 4"):
        cron_schedule("every day", "UTC")


def test_the_night_follows_run_at_in_the_settings_own_zone(client, label, tmp_path):
    nightly, *_ = scheduled_jobs(load_settings(tmp_path, run_at="05:10"), tmp_path)
    coming = Timetable(client, [nightly], "Asia/Tokyo", label).next_time(nightly)
    assert f"{coming.astimezone(UTC):%H:%M}" == "20:10"


def test_of_the_nights_that_were_missed_only_the_last_is_made_up(client, label, timetable):
    nightly = client.read_deployment_by_name(f"nightly/{label}").id
    nights = [Scheduled(scheduled_time=datetime.now(UTC) - timedelta(days)) for days in (2, 1, 3)]
    missed = [client.create_flow_run_from_deployment(nightly, state=night) for night in nights]
    asked = client.create_flow_run_from_deployment(nightly, parameters={"as_of": "2026-01-01"})
    assert [due.run_id for due in timetable.due()] == [missed[1].id, asked.id]
    assert timetable.state_of(missed[0].id).name == "Skipped"


def test_a_worker_is_given_only_one_of_the_nights_that_it_missed(client, label):
    """The slot's holder is never heard of again here. So `schedule`, which may die with its run, sets no such limit."""
    limit = DEPLOYMENTS["nightly"]["concurrency_limit"]
    nightly = client.create_deployment(
        client.create_flow_from_name("nightly"),
        label,
        concurrency_limit=limit["limit"],
        concurrency_options=ConcurrencyOptions(collision_strategy=limit["collision_strategy"]),
    )
    missed = [client.create_flow_run_from_deployment(nightly).id for _ in range(3)]
    assert [client.set_flow_run_state(run, Pending()).state.name for run in missed] == [
        "Pending",
        "Cancelled",
        "Cancelled",
    ]


def test_deployments_that_the_server_lost_are_registered_again(client, label, timetable):
    client.delete_deployment(client.read_deployment_by_name(f"nightly/{label}").id)
    timetable.register_lost()
    for name in ("anchors", "nightly"):
        timetable.request_run(name)
    assert [due.job.name for due in timetable.due()] == ["nightly", "anchors"]


def test_an_interrupted_run_is_tried_once_more_and_no_further(timetable):
    timetable.request_run("nightly")
    for _ in range(2):
        ((_, run_id),) = timetable.due()
        assert timetable.claim(run_id)
        assert not timetable.claim(run_id)
        timetable.requeue(run_id)
    assert timetable.due() == timetable.unfinished() == []


def test_jobs_take_turns_but_the_watch_does_not_wait(timetable, dispatch):
    dispatcher, told = dispatch()
    for name in ("watch", "anchors", "nightly"):
        timetable.request_run(name)
    dispatcher.turn()
    assert told == ["nightly started", "watch started"]


def test_a_run_that_hangs_is_stopped_and_the_next_job_has_its_turn(timetable, dispatch):
    dispatcher, told = dispatch(longest_hours=0)
    for name in ("nightly", "anchors"):
        timetable.request_run(name)
    dispatcher.turn()
    dispatcher.turn()
    assert told[1:] == ["nightly crashed: It was stopped after 0 hours, the setting overdue_hours.", "anchors started"]


def test_a_run_that_is_cancelled_in_prefect_is_stopped_for_good(timetable, dispatch):
    dispatcher, told = dispatch()
    timetable.request_run("nightly")
    dispatcher.turn()
    timetable.settle(*timetable.unfinished(), Cancelling())
    dispatcher.turn()
    assert told == ["nightly started", "nightly cancelled: It was cancelled in Prefect."]
    assert timetable.due() == []


def test_a_failed_run_alerts_for_itself_unless_the_settings_file_was_spoiled(tmp_path):
    with alert_server() as ops:
        settings = load_settings(tmp_path, alert_urls=[ops.url])
        nightly, *_ = scheduled_jobs(settings, tmp_path)
        alert_if_unreported(settings, nightly, Failed())
        assert ops.alerts == []
        (tmp_path / "nightrate.toml").write_text("horizn = 90\n")
        alert_if_unreported(settings, nightly, Failed())
        assert ["horizn" in alert["message"] for alert in ops.alerts] == [True]
