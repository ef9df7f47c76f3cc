"""The services of infra/compose.yaml as plain processes on loopback, with its commands, variables and checks."""

import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import yaml

from tests.processes import background, free_ports, users_environment

CHECKOUT = Path(__file__).parents[1]
COMPOSE = yaml.safe_load((CHECKOUT / "infra" / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
_PORTS = ("4200", "5000", "8080", "8750", "8786", "8787", "8790")
_HOST = re.compile(rf"(?<=[/@,])({'|'.join(SERVICES)})(?=:\d)|(?<=--host )\S+")


class Stack(ExitStack):
    """Only the addresses and /data differ from the containers'. `variables` are those of the user's .env file."""

    def __init__(self, folder, postgres, **variables):
        super().__init__()
        self._folder, self._variables = folder, {"POSTGRES_PASSWORD": urlsplit(postgres).password, **variables}
        self._ports = dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True)) | {"5432": urlsplit(postgres).port}
        self.started = {}
        with psycopg.connect(f"{postgres}/postgres", autocommit=True) as connection:
            for statement in COMPOSE["configs"]["databases"]["content"].splitlines():
                connection.execute(statement)

    def local(self, text):
        text = re.sub(rf"\b({'|'.join(self._ports)})\b", lambda port: str(self._ports[port[0]]), text)
        text = _HOST.sub("127.0.0.1", text)
        text = text.replace("/data", str(self._folder))
        return re.sub(r"\$\{(\w+)(:-)?[^}]*\}", lambda use: self._variables.get(use[1], "" if use[2] else None), text)

    def environment(self, service):
        own = {name: self.local(text) for name, text in SERVICES[service]["environment"].items()}
        # Like the image, the path has no git and no docker, whose engine MLflow would call.
        path = str(Path(sys.executable).parent)
        return users_environment(**{"PATH": path, "PREFECT_HOME": str(self._folder / f".prefect-{service}"), **own})

    def start(self, service, **more_variables):
        for needed in SERVICES[service].get("depends_on", {}).keys() - {"postgres"}:
            self.wait_until_healthy(needed)
        command = shlex.split(self.local(SERVICES[service]["command"]))
        environment = self.environment(service) | more_variables
        self.started[service] = self.enter_context(background(command, self._folder, environment, service))
        return self.started[service]

    def wait_until_healthy(self, service):
        _, *check = map(self.local, SERVICES[service]["healthcheck"]["test"])
        port = int(re.search(r":(\d+)/", check[-1])[1])
        started = self.started[service]
        # The check starts Python, which is too dear to repeat until the port is open.
        started.wait_until(lambda: _is_open(port))
        started.wait_until(lambda: subprocess.run(check, env=users_environment(), capture_output=True).returncode == 0)


def _is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
