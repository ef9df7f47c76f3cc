"""One Prefect server on loopback for all test processes. The first test that needs it starts it."""

import fcntl
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import urlopen

from nightrate.infra.servers import prefect_process
from nightrate.infra.servers.prefect_server import server_variables

# No test reads this server's task runs or events, and storing them is most of its work. test_schedule.py reads its own.
_UNREAD = {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in ("TASK_RUN_RECORDER", "EVENT_PERSISTER")}


def reserve():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{probe.getsockname()[1]}/api"


def start():
    url, home = os.environ["PREFECT_API_URL"], Path(os.environ["PREFECT_HOME"])
    with (home / "server.lock").open("w") as lock, (home / "server.log").open("a") as log:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (home / "server.pid").exists():
            with socket.create_server(("127.0.0.1", urlsplit(url).port)) as listener:
                # Not tethered: the other test processes may outlive this one.
                server = subprocess.Popen(
                    [sys.executable, "-m", prefect_process.__name__, str(listener.fileno()), "brief", str(home)],
                    env=server_variables(home, brief=True) | _UNREAD,
                    pass_fds=[listener.fileno()],
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            (home / "server.pid").write_text(str(server.pid))
    deadline = time.monotonic() + 180
    while time.monotonic() < deadline:
        with suppress(OSError), urlopen(f"{url}/health", timeout=5):
            return
        time.sleep(0.3)
    raise TimeoutError((home / "server.log").read_text())


def stop():
    with suppress(FileNotFoundError, ProcessLookupError):
        os.killpg(int(Path(os.environ["PREFECT_HOME"], "server.pid").read_text()), signal.SIGKILL)
