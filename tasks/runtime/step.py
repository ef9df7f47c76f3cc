"""The `step` decorator, which makes a function a Prefect task, and the `Run` that steps receive."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, wraps
from typing import Any, ParamSpec, TypeVar, cast

import pandas as pd
import sqlalchemy as sa
from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.utilities.annotations import quote

from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.settings import Settings
from nightrate.infra.system.compute import in_threads
from nightrate.infra.system.faults import RegistryDown, in_plain_words, is_transient
from nightrate.models.pricing.chunks import DecisionsOf, Executor

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

RETRIES = 6  # each waits twice as long as the last: two minutes in all, from the default of two seconds
REGISTRY_RETRIES = 1  # the prices are waiting, and the next run tries again anyway

progress = logging.getLogger("nightrate.progress")
progress.setLevel(logging.INFO)
_to_prefect = APILogHandler()  # it sends each line to the flow run in which it is written
_to_prefect.addFilter(lambda _: FlowRunContext.get() is not None)
logging.getLogger("nightrate").addHandler(_to_prefect)


@dataclass(frozen=True)
class Run:
    """The id, date, settings and database of one run. Steps read it and never change it."""

    run_id: int
    as_of: pd.Timestamp
    settings: Settings
    engine: sa.Engine
    lock: RunLock | None = None
    zone_lag: pd.Series | None = None  # by property, the days by which its own date trails `as_of`, if any do
    executor: Executor = in_threads
    decisions_of: DecisionsOf | None = None  # where the staged tables leave the decisions out


def step(doing: str | None = None) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function a Prefect task that announces itself, retries a transient error and rewords known faults.

    Its first argument is the run or the settings. It must be safe to repeat, even after its commit went through.
    Prefect would hash and walk every argument and store the result, which is slow for frames and copies private data.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def attempt(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            if isinstance(run := args[0], Run) and run.lock:
                run.lock.take()  # a restart of PostgreSQL drops it
            return function(*args, **kwargs)

        @cache
        def as_task(first_wait: float) -> Callable[..., Any]:
            return _task(retry_delay_seconds=[first_wait * 2**number for number in range(RETRIES)])(attempt)

        @wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            if doing:
                progress.info(doing)
            settings = args[0].settings if isinstance(args[0], Run) else cast(Settings, args[0])
            try:
                return as_task(settings.retry_seconds)(*map(quote, args), **{n: quote(v) for n, v in kwargs.items()})
            except Exception as error:
                if plain := in_plain_words(error):
                    raise plain from error
                raise

        return call

    return decorate


def _worth_retrying(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    """Tell Prefect whether a failed step should be tried again, and announce the wait if so."""
    error = state.data
    if not (isinstance(error, Exception) and is_transient(error)):
        return False
    if isinstance(error, RegistryDown) and task_run.run_count > REGISTRY_RETRIES:
        return False
    waits: Any = task.retry_delay_seconds
    who = "MLflow" if isinstance(error, RegistryDown) else "The database"
    wait = waits[min(task_run.run_count, len(waits)) - 1]
    progress.warning("%s is out of reach or busy. Trying again in %g s.", who, wait)
    return True


_task = partial(task, cache_policy=NO_CACHE, persist_result=False, retries=RETRIES, retry_condition_fn=_worth_retrying)
