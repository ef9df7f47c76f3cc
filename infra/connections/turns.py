"""Let one push work at a time, and start one without waiting. The system frees the locks when their holder dies."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from nightrate.infra.database.run_lock import take_advisory_lock
from nightrate.infra.servers.prefect_server import scheduled_server
from nightrate.infra.settings import Settings

LOG_FILE = "push.log"
_LOCK_FILE, _QUEUE_FILE = "push.lock", "push-queue.lock"
_ADVISORY_LOCK = 0x6E6967687470  # for homes that share a PostgreSQL database
_LONGEST_LOG = 1_000_000  # bytes

logger = logging.getLogger(__name__)
_starting = threading.Lock()
_started: dict[Path, subprocess.Popen[bytes]] = {}  # by home, the last push that this process started


def start_push(settings: Settings) -> bool:
    """Have the decisions made so far pushed by another process, and say whether they will be. It never raises."""
    if not settings.pushing:
        return False
    try:
        with _starting:
            with FileLock(settings.home / _QUEUE_FILE, timeout=0):
                pass
            _spawn(settings.home)
    except Timeout:
        pass  # a push is queued that has not read the decisions yet
    except OSError as error:
        logger.warning("The push could not be started (%s). Run nightrate push.", error.strerror)
        return False
    return True


def is_pushing(home: Path) -> bool:
    """Say whether a push is starting, queued or at work."""
    if home in _started and _started[home].returncode is None:
        return True
    try:
        with _starting:  # or `start_push` would take this look for a queued push
            for file in (home / _QUEUE_FILE, home / _LOCK_FILE):
                with FileLock(file, timeout=0) if file.exists() else nullcontext():
                    pass
    except Timeout:
        return True
    return False


def has_pushed(home: Path) -> bool:
    """Say whether this process has started a push."""
    return home in _started


def follow_decision(settings: Settings) -> str | None:
    """Return what a command that has decided should say of the push. It starts one only while `schedule` runs.

    Without it, a person at a terminal can look with `push --dry-run` before anything is sent.
    """
    if not settings.pushing:
        return None
    if scheduled_server(settings.home) and start_push(settings):
        return "The prices are on their way to your channel manager. nightrate status shows when they are live."
    return "To send the prices to your channel manager, run nightrate push."


@contextmanager
def next_in_line(home: Path) -> Iterator[bool]:
    """Yield whether this process is the one that waits. The block ends once no push is at work.

    However many decisions are made during a push, one more push serves them all.
    """
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(home / _QUEUE_FILE, timeout=0.2))  # `start_push` holds it for an instant
        except Timeout:
            yield False
            return
        yield True
        with FileLock(home / _LOCK_FILE):
            pass


@contextmanager
def sole_push(settings: Settings, engine: sa.Engine, on_wait: Callable[[], object]) -> Iterator[None]:
    """Hold the push's locks. `on_wait` is called when another push is at work, and may raise to give up."""
    files = [settings.home / _LOCK_FILE]
    if engine.dialect.name == "sqlite" and settings.database_url:  # other homes may name this file too
        files.append(Path(f"{engine.url.database}.{_LOCK_FILE}"))
    with ExitStack() as held:
        for file in files:
            try:
                held.enter_context(FileLock(file, timeout=0))
            except Timeout:
                on_wait()
                held.enter_context(FileLock(file))
        if engine.dialect.name == "postgresql":
            held.callback(take_advisory_lock(engine, _ADVISORY_LOCK, on_wait).invalidate)
        yield


@contextmanager
def no_push(home: Path) -> Iterator[None]:
    """Wait for this home's push to end, and keep the next one waiting. A home that never pushed is left as it is."""
    with FileLock(home / _LOCK_FILE) if (home / _LOCK_FILE).exists() else nullcontext():
        yield


def _spawn(home: Path) -> None:
    log = home / LOG_FILE
    with log.open("wb" if log.is_file() and log.stat().st_size > _LONGEST_LOG else "ab") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "nightrate", "push", "--queued", "--home", str(home)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**os.environ, "PYTHONSAFEPATH": "1"},
            start_new_session=True,  # it outlives the command that decided
        )
    _started[home] = process
    threading.Thread(target=process.wait, daemon=True).start()
