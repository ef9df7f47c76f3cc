"""Set the environment that NumPy, Prefect and MLflow read when they are imported."""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PRIVATE = {
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
_QUIET = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
}
# Two busy cores can need more than the default 20 seconds to create Prefect's database.
_STARTUP_TIMEOUT = {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180"}
# The matrices are small, and the chunks already fill the cores. BLAS's own threads would only spin.
# With an allocator of its own, Arrow could not use the memory that NumPy has freed, nor NumPy Arrow's.
_LOW_OVERHEAD = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


def prepare_libraries(home: Path, *, verbose: bool) -> None:
    """Keep the libraries' state in the home, their telemetry off and their logs quiet. The user's variables win."""
    defaults = {"PREFECT_HOME": str(home / "prefect"), **PRIVATE, **_STARTUP_TIMEOUT, **_LOW_OVERHEAD}
    for name, value in (defaults if verbose else defaults | _QUIET).items():
        os.environ.setdefault(name, value)
    Path(os.environ["PREFECT_HOME"]).expanduser().mkdir(parents=True, exist_ok=True)
    if not verbose:
        warnings.simplefilter("ignore")
        logging.getLogger("alembic").setLevel(logging.ERROR)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Pause the garbage collector during imports, and then freeze their million objects so that it skips them."""
    if "prefect" in sys.modules:  # not a new process, so there may be real garbage
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
