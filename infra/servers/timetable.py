"""Registers the jobs as deployments on a Prefect server, and reads and changes the states of their runs."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.responses import SetStateStatus
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Pending

from nightrate.infra.servers.jobs import PRUNE, PUSH, Job
from nightrate.models.core.errors import UsageError

_AGAIN = "after-interruption"


class Due(NamedTuple):
    job: Job
    run_id: UUID


def cron_schedule(cron: str, timezone: str) -> CronSchedule:
    """Return a Prefect schedule, or raise a UsageError that shows a valid cron line."""
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise UsageError(
            f"{cron!r} is not a cron line. Give the minute, hour, day, month and weekday, such as '30 4 * * *'."
        ) from None


class Timetable:
    def __init__(self, client: SyncPrefectClient, jobs: Sequence[Job], timezone: str, label: str = "") -> None:
        """Create a Prefect deployment for each job. `label` tells them from others' on a shared server."""
        self._client, self._label, self._timezone = client, label, timezone
        self._ids = {job.name: self._register(job) for job in jobs}
        self._jobs = {self._ids[job.name]: job for job in jobs}
        for name in {PRUNE, PUSH} - self._ids.keys():
            with suppress(ObjectNotFound):
                client.delete_deployment(client.read_deployment_by_name(f"{name}/{label or name}").id)

    def register_lost(self) -> None:
        """Create again each job's deployment that the Prefect server has lost, as with a new database."""
        for deployment, job in list(self._jobs.items()):
            try:
                self._client.read_deployment(deployment)
            except ObjectNotFound:
                self._ids[job.name] = self._register(job)
                self._jobs = {self._ids[known.name]: known for known in self._jobs.values()}

    def next_time(self, job: Job) -> datetime | None:
        """Return when the job is next due, if a run is planned."""
        from_now = {"after_": datetime.now(UTC)}
        coming = self._read_runs([self._ids[job.name]], ["SCHEDULED"], next_scheduled_start_time=from_now)
        return coming[0].next_scheduled_start_time if coming else None

    def request_run(self, name: str) -> None:
        """Queue a run of the job with this name, for now."""
        self._client.create_flow_run_from_deployment(self._ids[name])

    def due(self) -> list[Due]:
        """Return the Prefect runs that are due, in the jobs' order, after cancelling all but the latest of repeats."""
        while True:
            # Asked this way, the server shows the deployments as ready.
            runs = self._client.get_scheduled_flow_runs_for_deployments(list(self._jobs), datetime.now(UTC))
            latest = {(run.deployment_id, json.dumps(run.parameters, sort_keys=True)): run for run in runs}
            if len(latest) == len(runs):
                return [Due(job, r.id) for key, job in self._jobs.items() for r in runs if r.deployment_id == key]
            # The server answers a page at a time, so ask again after this.
            for missed in {run.id for run in runs} - {run.id for run in latest.values()}:
                self.settle(missed, Cancelled(name="Skipped", message="A later run takes its place."))

    def claim(self, run_id: UUID) -> bool:
        """Mark a scheduled Prefect run as pending, to start it here, and return whether the server allowed it."""
        with suppress(ObjectNotFound):
            return self._client.set_flow_run_state(run_id, Pending()).status is SetStateStatus.ACCEPT
        return False

    def state_of(self, run_id: UUID) -> State:
        """Return a Prefect run's state. A deleted run counts as cancelled."""
        with suppress(ObjectNotFound):
            if state := self._client.read_flow_run(run_id).state:
                return state
        return Cancelled(message="It was deleted.")

    def settle(self, run_id: UUID, state: State) -> State:
        """Force a run into this state, and return the state."""
        with suppress(ObjectNotFound):
            self._client.set_flow_run_state(run_id, state, force=True)
        return state

    def unfinished(self) -> list[UUID]:
        """Return the ids of the scheduled jobs' Prefect runs that are pending or running."""
        return [run.id for run in self._read_runs(list(self._jobs), ["PENDING", "RUNNING"])]

    def requeue(self, run_id: UUID) -> None:
        """Queue an interrupted run again, but only once: it may itself be what brought the machine down."""
        with suppress(ObjectNotFound):
            run = self._client.read_flow_run(run_id)
            if (deployment := run.deployment_id) and _AGAIN not in run.tags:
                self._client.create_flow_run_from_deployment(deployment, parameters=run.parameters, tags=[_AGAIN])
        self.settle(run_id, Crashed(message="nightrate schedule was stopped during the run."))

    def _register(self, job: Job) -> UUID:
        """Create a job's Prefect deployment with its cron schedule, and return the deployment's id."""
        deployment = self._client.create_deployment(
            self._client.create_flow_from_name(job.name),
            self._label or job.name,
            schedules=[DeploymentScheduleCreate(schedule=cron_schedule(job.cron, self._timezone))],
            parameters=dict(job.parameters),
            description="Served by nightrate schedule.",
            entrypoint=job.entrypoint,
            enforce_parameter_schema=False,  # the flow checks them; its schema would need its heavy imports here
        )
        # The server's scheduler would get to it within a minute.
        self._client.request("POST", "/deployments/{id}/schedule", path_params={"id": deployment}, json={})
        return deployment

    def _read_runs(self, deployments: list[UUID], states: list[str], **more: object) -> list[FlowRun]:
        """Return these deployments' Prefect runs that are in one of `states`, earliest scheduled first."""
        wanted = {"deployment_id": {"any_": deployments}, "state": {"type": {"any_": states}}, **more}
        return self._client.read_flow_runs(
            flow_run_filter=FlowRunFilter.model_validate(wanted), sort=FlowRunSort.NEXT_SCHEDULED_START_TIME_ASC
        )
