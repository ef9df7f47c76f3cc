"""Runs take turns."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date

from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.settings import Settings
from nightrate.tasks.account import accounted_run, alert_failure
from nightrate.tasks.step import Run, progress, step


@contextmanager
def sole_run(settings: Settings, as_of: date) -> Iterator[Run]:
    """An accounted run that has the home and the database to itself. People can still decide meanwhile."""
    lock = RunLock(
        settings, on_wait=lambda: progress.warning("Another run, or upkeep, is at work. Waiting for it to end.")
    )
    with closing(lock):
        try:
            take_turn(settings, lock)
        except Exception as error:
            alert_failure(settings, as_of, error)
            raise
        with accounted_run(settings, as_of) as run:
            run.lock = lock
            yield run


@step()
def take_turn(settings: Settings, lock: RunLock) -> None:
    lock.take()
