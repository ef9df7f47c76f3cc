"""Starts each scheduled run when it is due, in a process of its own.

Prefect's `serve` would make up every missed night, and its runs outlive a parent that is killed. A concurrency limit
with CANCEL_NEW cures the first, but a run that dies with the machine keeps its slot, and later nights are cancelled.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from uuid import UUID

import httpx
from prefect.client.schemas.objects import State
from prefect.states import Cancelled, Crashed

from nightrate.infra.servers.jobs import Job
from nightrate.infra.servers.tether import Child
from nightrate.infra.servers.timetable import Timetable


@dataclass(frozen=True)
class _Running:
    job: Job
    run_id: UUID
    process: Child
    began: float


@dataclass
class Dispatcher:
    """Starts each due run in a process of its own, and records how it ended."""

    timetable: Timetable
    _: KW_ONLY
    longest_hours: float
    log: Path | None
    tell: Callable[[str], None]
    on_ending: Callable[[Job, State], None]
    _running: list[_Running] = field(default_factory=list, init=False)

    @property
    def has_ended_run(self) -> bool:
        """Test whether a job's process has exited and its ending has yet to be recorded."""
        return any(running.process.exit_status is not None for running in self._running)

    def turn(self) -> None:
        """Do one pass of the scheduler: record the jobs that have ended, and start a process for each one due."""
        for running in list(self._running):
            if ending := self._ending(running):
                running.process.stop()
                self._running.remove(running)
                cause = "" if ending.is_completed() else f": {ending.message}"
                self.tell(f"{running.job.name} {ending.type.value.lower()}{cause}")
                self.on_ending(running.job, ending)
        # Left by a schedule that was killed, or claimed with an answer that was lost.
        for run_id in set(self.timetable.unfinished()) - {running.run_id for running in self._running}:
            self.timetable.requeue(run_id)
        for job, run_id in self.timetable.due():
            lane_is_free = all(running.job.lane != job.lane for running in self._running)
            if lane_is_free and self.timetable.claim(run_id):
                # With the entrypoint from here, the server can choose the time and parameters, but not the code.
                variables = {"PREFECT__FLOW_ENTRYPOINT": job.entrypoint}
                process = Child("prefect.engine", str(run_id), log=self.log, variables=variables)
                self._running.append(_Running(job, run_id, process, time.monotonic()))
                self.tell(f"{job.name} started")

    def stop(self) -> None:
        """Stop the running processes, and queue their unfinished runs again."""
        for running in self._running:
            running.process.stop(grace_seconds=5)
        with suppress(httpx.HTTPError):  # then the next start finds them unfinished
            for running in self._running:
                state = self.timetable.state_of(running.run_id)
                if not (state.is_completed() or state.is_failed() or state.is_cancelled()):
                    self.timetable.requeue(running.run_id)
                    self.tell(f"{running.job.name} interrupted")

    def _ending(self, running: _Running) -> State | None:
        """Return a run's final state, stopping it if it is cancelled or overdue, or None while it goes on."""
        status = running.process.exit_status
        state = self.timetable.state_of(running.run_id)
        if state.is_cancelling() or state.is_cancelled():
            ending: State = Cancelled(message="It was cancelled in Prefect.")
        elif status is not None and state.is_final():
            return state
        elif status is not None:
            how = f"with status {status}" if status >= 0 else f"on signal {-status}, perhaps for lack of memory"
            ending = Crashed(message=f"Its process ended {how}." + (f" The log is {self.log}" if self.log else ""))
        elif time.monotonic() - running.began > self.longest_hours * 3600:
            ending = Crashed(message=f"It was stopped after {self.longest_hours:g} hours, the setting overdue_hours.")
        else:
            return None
        running.process.stop()
        return self.timetable.settle(running.run_id, ending)
