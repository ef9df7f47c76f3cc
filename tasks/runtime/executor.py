"""Runs chunks as Prefect tasks on Dask workers. They travel over the network, so workers need no shared disk."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from contextvars import Context
from itertools import chain
from typing import Any, Self

import dask.config
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.settings import PREFECT_API_URL, PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW, temporary_settings
from prefect_dask import DaskTaskRunner
from prefect_dask.task_runners import PrefectDaskFuture
from threadpoolctl import threadpool_limits

from nightrate.infra.settings import Settings
from nightrate.infra.system.compute import in_threads
from nightrate.models.pricing.chunks import Piece, Result

TIMEOUT_IN_RETRIES = 30  # times `retry_seconds`: how long a scheduler may be out of reach, or have no worker
# Dask's default makes glibc hand every freed array back at once, which makes a chunk take 2.5 times as long.
_KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
_LOCAL_CLUSTER: dict[str, Any] = {
    "host": "127.0.0.1",  # without one, Dask finds its own address by opening a socket towards the internet
    "processes": True,
    "threads_per_worker": 1,
    "memory_limit": 0,  # a worker over its share would pause, and the run would wait for ever
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "silence_logs": logging.CRITICAL,
}


@task(name="chunk", cache_policy=NO_CACHE, persist_result=False)
def _work_on(wrapped: "_Opaque") -> "_Opaque":
    """Call a wrapped function on its wrapped argument on a Dask worker, with one BLAS thread, and wrap the result."""
    work, piece = wrapped.content
    threadpool_limits(1)
    return _Opaque(work(piece))


class _Opaque:
    """Hides a value from Prefect and Dask, which walk through tuples and dicts and may print them."""

    def __init__(self, content: Any) -> None:
        self.content = content


class DaskExecutor:
    """Maps work over chunks on Dask, and finishes in threads whatever Dask cannot."""

    def __init__(self, settings: Settings, on_failure: Callable[[str], None]) -> None:
        """Prepare a Dask task runner without starting it. `on_failure` is called with the cause if Dask fails."""
        self._on_failure, self._failed = on_failure, False
        self._timeout = max(TIMEOUT_IN_RETRIES * settings.retry_seconds, 1)
        self._stack = ExitStack()
        if settings.dask_scheduler:
            self._runner = DaskTaskRunner(address=settings.dask_scheduler, client_kwargs={"timeout": self._timeout})
        else:
            self._runner = DaskTaskRunner(cluster_kwargs=_LOCAL_CLUSTER | {"n_workers": settings.workers})

    def __enter__(self) -> Self:
        """Start the Dask task runner, and return this executor."""
        self._stack.enter_context(dask.config.set(_KEEP_FREED_MEMORY))
        self._stack.enter_context(self._runner)
        return self

    def __exit__(self, *_: object) -> None:
        """Shut the Dask task runner down, even if its scheduler is gone."""
        with suppress(OSError):  # from a scheduler that is gone
            self._stack.close()

    def __call__(self, work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> list[Result]:
        """Apply `work` to each piece on Dask, and return the results in order. If Dask fails, finish in threads."""
        results: list[Result] = []
        unfinished: deque[Piece] = deque()
        running: deque[PrefectDaskFuture[_Opaque]] = deque()
        pieces = iter(pieces)
        if self._failed:
            return in_threads(work, pieces)

        def collect(until: int) -> None:
            """Wait for the oldest tasks' results until at most `until` tasks are outstanding."""
            while len(running) > until:
                results.append(self._result(running.popleft()))
                unfinished.popleft()

        try:
            for piece in pieces:
                unfinished.append(piece)
                running.append(self._submit(_Opaque((work, piece))))
                collect(until=2 * self._threads())
            collect(until=0)
        except Exception as error:
            if not unfinished:  # it came from making the pieces
                raise
            # A fault of the work itself is raised again here, and is not put down to Dask.
            results += in_threads(work, chain(unfinished, pieces))
            self._failed = True
            logging.getLogger("prefect.task_runner.dask").warning("Dask failed", exc_info=error)  # for --verbose
            self._on_failure(str(error) if isinstance(error, _NoWorker) else type(error).__name__)
        return results

    def _submit(self, wrapped: _Opaque) -> PrefectDaskFuture[_Opaque]:
        """Submit a chunk outside the flow's context, which would make each worker load the flow and MLflow."""
        api_url = str(get_client(sync_client=True).api_url)

        def submit() -> PrefectDaskFuture[_Opaque]:
            # Without an address, each worker would start a Prefect server of its own.
            with temporary_settings({PREFECT_API_URL: api_url, PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW: "ignore"}):
                return self._runner.submit(_work_on, {"wrapped": wrapped})

        return Context().run(submit)

    def _threads(self) -> int:
        """Count the threads of all the workers that are connected now."""
        return sum(self._runner.client.nthreads().values())

    def _result(self, future: PrefectDaskFuture[_Opaque]) -> Any:
        """Wait for a chunk's result. Raise `_NoWorker` if the scheduler stays without workers for too long."""
        last_seen = time.monotonic()
        while True:
            future.wait(timeout=1)
            if future.wrapped_future.done():
                return future.result().content
            if self._threads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self._timeout:
                raise _NoWorker(f"its scheduler had no worker for {self._timeout:g} s")


class _NoWorker(Exception):
    """The scheduler has no worker."""
