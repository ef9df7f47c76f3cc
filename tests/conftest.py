import gc
import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import nullcontext
from copy import deepcopy
from pathlib import Path
from unittest.mock import patch

import pytest

from nightrate.infra.system.runtime import prepare_libraries
from nightrate.models.core.findings import Finding
from tests import prefect_server
from tests.processes import path_with_fence
from tests.runbook import MANUAL, first_cells

RESORT = Path(__file__).parents[2] / "shared" / "data" / "resort"
MEMORY = "/dev/shm"
DOCUMENTED = first_cells(MANUAL)
# Listed now, since a folder's conftest.py may load before pytest_configure, and its imports set some of their own.
CALLERS_VARIABLES = [name for name in os.environ if name.startswith(("NIGHTRATE_", "PREFECT_", "MLFLOW_"))]
SERVERS = {"prefect", "postgres", "browser", "repository"}
GX_RESULTS, READINGS = {}, {}


def pytest_configure(config):
    if hasattr(config, "workerinput"):  # a worker inherits the controller's environment
        return
    for name in CALLERS_VARIABLES:
        del os.environ[name]
    os.environ["PYTHONPATH"] = path_with_fence(os.environ)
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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        whole_runs = item.path.parent.name in ("flows", "faults")
        if whole_runs or SERVERS.intersection(item.fixturenames) or "postgres" in item.name:
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped_in_ci((yield))


def _failed_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI skips no test: {report.longrepr}"
    return report


def pytest_collection_finish():
    """The libraries' million objects would otherwise be walked at every full collection."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def every_finding_is_in_the_manual():
    raised, make = set(), Finding.__init__

    def noted(finding, *arguments, **keywords):
        make(finding, *arguments, **keywords)
        if sys._getframe(1).f_globals["__name__"].startswith("nightrate.") and finding.code not in written_by_tests:
            raised.add(finding.code)
        else:
            written_by_tests.add(finding.code)

    written_by_tests = set()
    with patch.object(Finding, "__init__", noted):
        yield
    if raised - DOCUMENTED:
        pytest.fail(f"The manual lacks {', '.join(sorted(raised - DOCUMENTED))}.", pytrace=False)


@pytest.fixture(scope="session")
def prefect():
    prefect_server.start()


@pytest.fixture(scope="session")
def resort():
    if not RESORT.is_dir():
        pytest.skip("../shared/data/resort is absent")
    return RESORT


@pytest.fixture(scope="module", autouse=True)
def each_text_file_is_parsed_once(request):
    """Tests put the same files in many inboxes, and read them at every step. The readers' own tests always parse."""
    from nightrate.infra.readers import files

    def read(data, table, name, options, names, real=files._read_delimited):
        key = hashlib.sha256(data).digest(), table.name, name, repr(options), repr(vars(names))
        if key not in READINGS:
            READINGS[key] = real(data, table, name, options, names)
        return deepcopy(READINGS[key])

    with nullcontext() if request.path.parent.name == "readers" else patch.object(files, "_read_delimited", read):
        yield


@pytest.fixture(scope="module", autouse=True)
def great_expectations_is_asked_each_question_once():
    """Tests check the same small columns again and again, which would take a sixth of their time."""
    if not (suite := sys.modules.get("nightrate.expectations.suite")):
        yield
        return

    def validate(name, rows, rules, real=suite._validate):
        keys = {
            number: (one.expectation, repr(one.arguments), digest_of_column(rows[one.column]))
            for number, one in rules.items()
        }
        if new := {number: one for number, one in rules.items() if keys[number] not in GX_RESULTS}:
            results = real(name, rows, new)
            GX_RESULTS.update({keys[number]: results[number] for number in new})
        return {number: GX_RESULTS[keys[number]] for number in rules}

    with patch.object(suite, "_validate", validate):
        yield


def digest_of_column(values):
    return str(values.dtype), hashlib.sha256(repr(values.tolist()).encode()).digest()
