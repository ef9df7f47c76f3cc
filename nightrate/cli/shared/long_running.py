"""Helps the commands that serve until they are stopped: it finds them a port, and handles their signals."""

import errno
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from nightrate.models.core.errors import UsageError

LOOPBACK = "127.0.0.1"


@contextmanager
def until_stopped() -> Iterator[tuple[ExitStack, Callable[[float], None]]]:
    """Run the block until Ctrl+C, SIGTERM or SIGHUP. Yield a stack for clean-up, and an interruptible sleep."""
    if os.name != "posix":
        raise UsageError("This command needs Linux or macOS. On Windows, run it in WSL.")
    stopping = False

    def stop(*_: object) -> None:
        """Handle the first signal by raising KeyboardInterrupt, and ignore later ones."""
        nonlocal stopping
        if not stopping:  # a second signal must not cut the cleaning short
            stopping = True
            raise KeyboardInterrupt

    def sleep(seconds: float) -> None:
        if stopping:  # Python drops an exception that a signal raises inside a finaliser
            raise KeyboardInterrupt
        time.sleep(seconds)

    with ExitStack() as stack:
        under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
        for number in (signal.SIGINT, signal.SIGTERM, *(() if under_nohup else (signal.SIGHUP,))):
            stack.callback(signal.signal, number, signal.signal(number, stop))
        try:
            with suppress(KeyboardInterrupt):
                yield stack, sleep
        except Exception:
            if not stopping:  # else it is a library's wrapping of the interruption
                raise
        finally:
            stopping = True


def loopback_listener(port: int | None, usual: int) -> socket.socket:
    """Listen on `port`. Without one, take the `usual` port, or any free one if that is taken."""
    if port is None:
        with suppress(UsageError):
            return listen(LOOPBACK, usual)
    return listen(LOOPBACK, port or 0)


def listen(host: str, port: int) -> socket.socket:
    """Open a socket that listens on the port, or raise `UsageError`. A link to it works at once."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UsageError(f"Port {port} is in use. Stop what uses it, or choose another with --port.") from None
        raise UsageError(f"Cannot listen on {host}, port {port}: {error.strerror}. Check --host and --port.") from None
