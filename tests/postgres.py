"""A throw-away PostgreSQL server on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest

from tests.processes import eventually, free_ports


def _binaries():
    on_path = shutil.which("initdb")
    found = [Path(on_path).resolve()] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("PostgreSQL is not installed")
    return found[-1].parent


class Server(str):
    """A URL. Inside `with server.stopped():` the server is down, as after a crash."""


@contextmanager
def postgres_server():
    """Yields the server's URL, without a database name."""
    binaries, (port,), password = _binaries(), free_ports(1), secrets.token_hex(8)
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory(prefix="nightrate-postgres-") as folder:
        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, user)
            shutil.chown(Path(folder, "password"), user)

        def call(program, *arguments):
            command = [binaries / program, "-D", "data", *arguments]
            done = subprocess.run(command, cwd=folder, user=user, capture_output=True, text=True, timeout=120)
            assert done.returncode == 0, done.stdout + done.stderr

        call("initdb", "-U", "nightrate", "-A", "password", "--pwfile=password", "-E", "UTF8", "--no-locale", "-N")
        options = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off -c timezone=Asia/Tokyo"  # not UTC, to expose naive times
        start = partial(call, "pg_ctl", "-w", "-l", "log", "-o", options, "start")
        stop = partial(call, "pg_ctl", "-w", "-m", "immediate", "stop")

        @contextmanager
        def stopped():
            stop()
            try:
                yield
            finally:
                start()

        server = Server(f"postgresql://nightrate:{password}@127.0.0.1:{port}")
        server.stopped = stopped
        start()
        try:
            yield server
        finally:
            stop()


@contextmanager
def pooled(url):
    """The same database behind PgBouncer in transaction mode, as hosted services hand it out."""
    if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")):
        pytest.skip("PgBouncer is not installed")
    server, (port,) = urlsplit(url), free_ports(1)
    with tempfile.TemporaryDirectory(prefix="nightrate-pgbouncer-") as folder:
        Path(folder).chmod(0o755)
        Path(folder, "users").write_text(f'"{server.username}" "{server.password}"\n')
        Path(folder, "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={server.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "pool_mode = transaction\nauth_type = plain\nauth_file = users\n"
        )
        user = "postgres" if os.geteuid() == 0 else None

        def listens():
            assert pooler.poll() is None, "PgBouncer did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        with subprocess.Popen([program, "-q", "pgbouncer.ini"], cwd=folder, user=user) as pooler:
            try:
                eventually(listens)
                yield url.replace(f":{server.port}/", f":{port}/")
            finally:
                pooler.kill()


def emptied_database(server):
    """The URL of a database with no tables."""
    url = f"{server}/postgres"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return url


def copied_database(server, name, template):
    """The URL of a new copy of the template, in place of any database of that name."""
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
        connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
    return f"{server}/{name}"
