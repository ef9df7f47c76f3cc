"""Starts child processes that cannot outlive their parent, even when it is killed.

The parent holds one end of a pipe. However it ends, the system closes that end, and the child then ends its own
process group. In a group of its own, a child also misses the terminal's Ctrl+C, so the parent decides who stops first.
"""

import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

_ORPHAN_GRACE_SECONDS = 3
_LONGEST_LOG = 5_000_000  # bytes


class Child:
    """Runs `python -m MODULE ARGUMENTS` until this process ends, with its output in `log` or else in the parent's."""

    def __init__(
        self,
        module: str,
        *arguments: str,
        log: Path | None,
        variables: Mapping[str, str] | None = None,
        descriptors: Sequence[int] = (),
    ) -> None:
        self._log = log
        if log and log.is_file() and log.stat().st_size > _LONGEST_LOG:
            log.replace(log.with_suffix(".old.log"))
        far_end, near_end = os.pipe()
        self._tether = os.fdopen(near_end, "wb")
        with os.fdopen(far_end, "rb"), log.open("ab") if log else nullcontext() as output:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(far_end), module, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                # Without the safe path, a user's own calendar.py in the working folder would hide Python's.
                env={**os.environ, "PYTHONSAFEPATH": "1", **(variables or {})},
                pass_fds=(far_end, *descriptors),
                start_new_session=True,
            )

    @property
    def exit_status(self) -> int | None:
        """The process's exit status, or None while it runs."""
        return self._process.poll()

    def require_alive(self, name: str) -> None:
        """Raise an error that names the process and its log, if it has stopped."""
        if self.exit_status is not None:
            raise RuntimeError(f"{name} stopped" + (f". Its log is {self._log}" if self._log else ""))

    def stop(self, grace_seconds: float = 10) -> None:
        """Ask the child process to end, and after `grace_seconds` kill whatever is left of its process group."""
        if self._tether.closed:
            return
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace_seconds)
        with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._tether.close()


def _end_with_parent(tether: int) -> None:
    """Block until the parent's end of the pipe `tether` closes, and then kill this process group."""
    os.read(tether, 1)
    os.killpg(0, signal.SIGTERM)
    time.sleep(_ORPHAN_GRACE_SECONDS)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=(int(sys.argv[1]),), daemon=True).start()
    del sys.argv[:2]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
