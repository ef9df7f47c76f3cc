"""Start `nightrate run` as a process of its own, so that the page stays quick and outlives a failed run."""

import os
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

_STEP_MARK = "…"
_LINES_KEPT = 40
_PATIENCE_SECONDS = 10


@dataclass
class Progress:
    by: str
    steps: list[str] = field(default_factory=list)
    lines: deque[str] = field(default_factory=lambda: deque(maxlen=_LINES_KEPT))  # whatever else it said
    status: int | None = None  # its exit status, once it has ended


class Repricing:
    """Starts one run at a time. `last` is the progress of the latest."""

    def __init__(self) -> None:
        self.last: Progress | None = None
        self._process: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()

    @property
    def is_running(self) -> bool:
        return self.last is not None and self.last.status is None

    def start(self, home: Path, inbox: Path, as_of: date | None, by: str) -> bool:
        """Start a run, or return False if one is still at work."""
        words = ["run", str(inbox.absolute()), "--home", str(home), *(["--as-of", as_of.isoformat()] if as_of else [])]
        with self._lock:
            if self.is_running:
                return False
            self._process = subprocess.Popen(
                [sys.executable, "-m", "nightrate", *words],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
                env={name: value for name, value in os.environ.items() if name != "FORCE_COLOR"}
                | {"PYTHONIOENCODING": "utf-8"},
            )
            self.last = Progress(by)
            threading.Thread(target=_follow, args=(self._process, self.last), daemon=True).start()
            return True

    def stop(self) -> None:
        """Interrupt the run. That is safe, because a batch appears whole or not at all."""
        if self._process and self._process.poll() is None:
            self._process.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE_SECONDS)
            self._process.kill()


def _follow(process: subprocess.Popen[str], progress: Progress) -> None:
    with process:
        for line in filter(None, map(str.strip, process.stderr or ())):
            if line.endswith(_STEP_MARK):
                progress.steps.append(line.removesuffix(_STEP_MARK))
            else:
                progress.lines.append(line)
    progress.status = process.returncode
