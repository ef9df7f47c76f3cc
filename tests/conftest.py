import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from nightrate.infra.runtime import prepare_libraries
from tests import prefect_server

RESORT = Path(__file__).parents[2] / "shared" / "data" / "resort"
MEMORY = "/dev/shm"


def pytest_configure(config):
    if hasattr(config, "workerinput"):  # a worker inherits the controller's environment
        return
    for name in [name for name in os.environ if name.startswith(("NIGHTRATE_", "PREFECT_", "MLFLOW_"))]:
        del os.environ[name]
    keep_temporary_files_in_memory()
    scratch = Path(tempfile.mkdtemp(prefix="nightrate-tests-"))
    prepare_libraries(scratch, verbose=False)
    prefect_server.reserve()
    config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
    config.add_cleanup(prefect_server.stop)


def keep_temporary_files_in_memory():
    """Where there is room. The databases' commits would otherwise each wait for the disk."""
    if "TMPDIR" not in os.environ and os.access(MEMORY, os.W_OK):
        room = os.statvfs(MEMORY)
        if room.f_bavail * room.f_frsize > 8 * 2**30 and not room.f_flag & os.ST_NOEXEC:
            os.environ["TMPDIR"] = tempfile.tempdir = MEMORY


def pytest_collection_finish():
    """The libraries' million objects would otherwise be walked at every full collection."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def prefect():
    prefect_server.start()


@pytest.fixture(scope="session")
def resort():
    if not RESORT.is_dir():
        pytest.skip("../shared/data/resort is absent")
    return RESORT
