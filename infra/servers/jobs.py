"""Lists the scheduled flows and their times. A test keeps prefect.yaml, which lists them for a worker, in step."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from nightrate.infra.settings import Settings

NIGHTLY, WATCH, PRUNE, PUSH = "nightly", "watch", "prune", "push"


@dataclass(frozen=True)
class Job:
    """A flow with its schedule and parameters."""

    name: str  # also its flow's
    module: str
    cron: str
    when: str  # the cron line, in words
    parameters: Mapping[str, str]

    @property
    def entrypoint(self) -> str:
        """Return the dotted import path of the job's Prefect flow."""
        return f"nightrate.flows.{self.module}.{self.name}"

    @property
    def lane(self) -> str:
        """Return the name of the queue in which this scheduled job runs, one job at a time.

        Heavy jobs share one to save memory. The check for missed runs and the price push each have their own.
        """
        return self.name if self.name in (WATCH, PUSH) else NIGHTLY


def scheduled_jobs(settings: Settings, inbox: Path, cron: str | None = None) -> list[Job]:
    """Return the jobs to schedule, in order of priority. `cron` replaces the setting `run_at`."""
    hour, minute = map(int, settings.run_at.split(":"))
    when = f"on the cron line {cron}" if cron else f"every day at {hour:02}:{minute:02}"
    home = {"home": str(settings.home)}
    home_and_inbox = {**home, "inbox": str(inbox)}
    jobs = [
        Job(NIGHTLY, "nightly", cron or f"{minute} {hour} * * *", when, home_and_inbox),
        Job("anchors", "anchors", "0 6 1 * *", "on the 1st of each month at 06:00", home),
        Job("backtest", "backtest", "0 7 * * 0", "on Sundays at 07:00", home_and_inbox),
        Job(WATCH, "watch", "15 * * * *", "every hour at a quarter past", home),
    ]
    if settings.connections:  # a listing may go live on the page at any time
        jobs.append(Job(PUSH, "push", "*/10 * * * *", "every ten minutes", {**home, "unsettled_only": "true"}))
    if settings.prune_after_days:
        jobs.append(Job(PRUNE, "upkeep", "0 8 * * 0", "on Sundays at 08:00", home))
    return jobs
