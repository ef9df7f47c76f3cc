"""A small inbox for today, and making a deployment's schedule come round."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx
import pandas as pd

from nightrate.infra.readers.frames import to_csv
from nightrate.models.core.tables import TABLES
from nightrate.models.research.simulation.demo import DEMO, demo_tables
from tests.processes import eventually


class PrefectApi(httpx.Client):
    """Asks again after a 503, as Prefect's own client does: the server means that its SQLite is busy."""

    def send(self, request, **options):
        once = super().send
        return eventually(lambda: (answer := once(request, **options)).status_code != 503 and answer)


def write_inbox(inbox):
    inbox.mkdir()
    scenario = replace(DEMO, rooms=(1, 1, 1), clusters=2, new_listings=0, history_weeks=30)
    for name, rows in demo_tables(pd.Timestamp(datetime.now(UTC).date()), scenario=scenario).items():
        (inbox / f"{name}.csv").write_text(to_csv(rows, TABLES[name]), encoding="utf-8")


def fire(prefect, worker, deployment):
    """Give the deployment a daily schedule that comes round in two seconds. Returns that run once it has ended."""
    moment = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=2)
    schedule = {"interval": 86_400, "anchor_date": moment.isoformat()}
    prefect.post(f"/deployments/{deployment}/schedules", json=[{"schedule": schedule}]).raise_for_status()
    since = (moment - timedelta(seconds=1)).isoformat()  # or a busy machine could miss the moment
    prefect.post(f"/deployments/{deployment}/schedule", json={"start_time": since}).raise_for_status()
    ended = {
        "deployment_id": {"any_": [deployment]},
        "expected_start_time": {"after_": since},
        "state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}},
    }
    (run,) = worker.wait_until(lambda: prefect.post("/flow_runs/filter", json={"flow_runs": ended}).json())
    assert run["auto_scheduled"]
    return run


def drop_schedules(prefect):
    """So that only the test's own runs fire, whatever the time of day."""
    for deployment in prefect.post("/deployments/filter").json():
        prefect.delete(
            f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
        ).raise_for_status()
