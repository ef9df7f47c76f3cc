"""Who works on the chunks: this process's threads, or Dask workers."""

from collections.abc import Iterator
from contextlib import contextmanager

from nightrate.models.core.findings import Effect, Finding
from nightrate.tasks.step import Run, progress


@contextmanager
def sharing_the_work(run: Run) -> Iterator[None]:
    """Within it, `run.spread` sends work to Dask if the settings ask for that."""
    settings, threads = run.settings, run.executor
    if not (settings.workers or settings.dask_scheduler):
        yield
        return
    # Importing Dask takes a second, and most runs have no use for it.
    from nightrate.tasks.dask_executor import DaskExecutor

    def tell(cause: str) -> None:
        message = (
            f"Dask could not be used ({cause}), so this machine did the rest alone. The prices are the same. "
            "Check the scheduler and its workers with nightrate doctor."
        )
        progress.warning("Dask could not be used. Going on without it.")
        run.findings.append(Finding("dask_down", Effect.NOTED, message))

    with DaskExecutor(settings, on_failure=tell) as run.executor:
        try:
            yield
        finally:
            run.executor = threads
