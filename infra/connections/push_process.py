"""Run pushes one at a time in a background process, and start another while nights have failed or not shown.

The locks are files, which the system frees when their holder dies.
"""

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

from nightrate.infra.connections.state import UNCONFIRMED, push_state
from nightrate.infra.database.run_lock import take_advisory_lock
from nightrate.infra.servers.prefect_server import scheduled_server
from nightrate.infra.settings import Settings
from nightrate.infra.system import clock

LOG_FILE = "push.log"
_LOCK_FILE, _QUEUE_FILE = "push.lock", "push-queue.lock"
_ADVISORY_LOCK = 0x6E6967687470  # for homes that share a PostgreSQL database
_LONGEST_LOG = 1_000_000  # bytes

logger = logging.getLogger(__name__)
_starting = threading.Lock()
_started: dict[Path, subprocess.Popen[bytes]] = {}  # by home, the last push that this process started
FIRST_PAUSE, LONGEST_PAUSE = 20, 3600  # seconds. The pause doubles while the retries change nothing.


def start_push(settings: Settings) -> bool:
    """Start a background process that sends the decided prices to the channel managers.

    Return whether one was started or is already queued. It never raises.
    """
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
    """Say whether a process that sends prices to channel managers is starting, queued or running."""
    if home in _started and _started[home].returncode is None:
        return True
    try:
        with _starting:  # or `start_push` would mistake this check for a queued push
            for file in (home / _QUEUE_FILE, home / _LOCK_FILE):
                with FileLock(file, timeout=0) if file.exists() else nullcontext():
                    pass
    except Timeout:
        return True
    return False


def follow_decision(settings: Settings) -> str | None:
    """Start sending decided prices to the channel manager if the scheduler runs, and return a message for the user.

    Return None if no connection takes prices. Without `nightrate schedule`, a person at a terminal can look with `push
    --dry-run` before anything is sent.
    """
    if not settings.pushing:
        return None
    if scheduled_server(settings.home) and start_push(settings):
        return "The prices are on their way to your channel manager. nightrate status shows when they are live."
    return "To send the prices to your channel manager, run nightrate push."


@contextmanager
def next_in_line(home: Path) -> Iterator[bool]:
    """Hold the one waiting place for sending prices to channel managers, and yield False if it is taken.

    Otherwise yield True, and on leaving the block wait for the running push to end. One more push serves all the
    decisions made during a push.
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
    """Hold, for the block, the locks that let only one process send prices to channel managers.

    `on_wait` is called if another process has them, and may raise to give up.
    """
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
    """Wait until no prices are being sent to channel managers, and keep any from being sent during the block.

    A data folder that never sent any gains no lock file.
    """
    with FileLock(home / _LOCK_FILE) if (home / _LOCK_FILE).exists() else nullcontext():
        yield


def _spawn(home: Path) -> None:
    """Start `nightrate push --queued` as a detached process that writes to the home's push log."""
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


class PushRetries:
    """Starts a push when one is due. `settings` returns the current settings.

    `has_repriced` says whether the page has started a run, whose rules may have approved prices.
    """

    def __init__(
        self, engine: sa.Engine, settings: Callable[[], Settings], has_repriced: Callable[[], bool] = bool
    ) -> None:
        self._has_repriced = has_repriced
        self._engine, self._settings, self._stopped = engine, settings, threading.Event()
        self._pause, self._since, self._summary = FIRST_PAUSE, 0.0, ""

    def start(self) -> None:
        """Check every ten seconds in a background thread whether a push is due, until `stop` is called."""
        threading.Thread(target=self._retry_until_stopped, daemon=True).start()

    def stop(self) -> None:
        """Tell the background thread that retries price pushes to end, without waiting for it."""
        self._stopped.set()

    def look(self) -> bool:
        """Start sending failed or unsent prices to channel managers if a retry is due, and say whether it did."""
        settings = self._settings()
        if not settings.pushing or is_pushing(settings.home):
            self._since = clock.seconds()
            return False
        state = push_state(self._engine, settings)
        if state is None or any(blocker.kind == UNCONFIRMED for blocker in state.blockers):
            return False
        # A decision that was made at a terminal, and never pushed, is left for `push --dry-run` to show first.
        unsent = state.waiting and not state.blockers and (settings.home in _started or self._has_repriced())
        if not (state.other_failures or state.unshown or unsent):
            self._summary = ""
            return False
        if state.summary != self._summary:
            self._pause, self._summary = FIRST_PAUSE, state.summary
        if clock.seconds() - self._since < self._pause:
            return False
        self._pause, self._since = min(2 * self._pause, LONGEST_PAUSE), clock.seconds()
        return start_push(settings)

    def _retry_until_stopped(self) -> None:
        """Check at intervals for failed or unsent prices and start sending them again, until `stop` is called."""
        while not self._stopped.wait(FIRST_PAUSE / 2):
            try:
                self.look()
            except Exception:  # the pages meet the same fault, and explain it
                logger.debug("The push's state could not be read.", exc_info=True)
