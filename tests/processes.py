"""Commands that run in the background, as a user would start them."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from itertools import cycle
from pathlib import Path

import psutil

PATIENCE_SECONDS = 300
FENCE = Path(__file__).with_name("fence")
_FIRST_PORT = 20_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw-1")[2:]) + 1)  # a range for each worker
_PORTS = cycle(range(_FIRST_PORT, _FIRST_PORT + 1000))


def eventually(condition, explain=str):
    """The condition's first true value."""
    deadline, pause = time.monotonic() + PATIENCE_SECONDS, 0.05
    while not (value := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(pause := min(1.2 * pause, 0.3))
    return value


def free_ports(count):
    """From below the range that the kernel hands out, where another socket could take one before its server starts."""
    ports = []
    while len(ports) < count:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(_PORTS))):
            ports.append(port)
    return ports


def users_environment(**variables):
    """Without the tests' Prefect server, and with this Python's commands first on the path."""
    kept = {name: text for name, text in os.environ.items() if not name.startswith(("NIGHTRATE", "PREFECT", "MLFLOW"))}
    return {**kept, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", **variables}


def path_with_fence(environment):
    """A PYTHONPATH from which a new process loads fence/sitecustomize.py."""
    return os.pathsep.join(filter(None, [str(FENCE), environment.get("PYTHONPATH")]))


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Background:
    def __init__(self, command, folder, environment, log):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self._root = psutil.Process(self.process.pid)
        self._seen = {self._root}

    def output(self):
        return self._log.read_text()

    def wait_until(self, condition):
        def met():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, self.output()
            return value

        return eventually(met, self.output)

    def wait_for(self, text, times=1):
        self.wait_until(lambda: self.output().count(text) >= times)

    def family(self):
        """Itself and every descendant seen so far, as long as they live."""
        with suppress(psutil.NoSuchProcess):
            self._seen.update(self._root.children(recursive=True))
        return [process for process in self._seen if alive(process)]

    def child(self, word):
        """Waits for the descendant with this word on its command line."""

        def find():
            with suppress(psutil.Error):
                return next((process for process in self.family() if word in " ".join(process.cmdline())), None)

        return self.wait_until(find)

    def end(self, signal):
        """Returns the exit status."""
        self.family()
        self.process.send_signal(signal)
        return self.process.wait(PATIENCE_SECONDS)


@contextmanager
def background(command, folder, environment, name="command"):
    """Fails if the command or one of its descendants tried to reach anything but loopback."""
    refused = folder / f"{name}.refused"
    fenced = {**environment, "PYTHONPATH": path_with_fence(environment), "REFUSED_ADDRESSES": str(refused)}
    started = Background(command, folder, fenced, folder / f"{name}.log")
    try:
        yield started
    finally:
        for process in started.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        started.process.wait()
    assert not refused.exists(), refused.read_text()
