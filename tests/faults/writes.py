"""Every write of a run, as it is about to happen: to a database, to the registry or to a file in the home."""

import os
import re
import sys

import sqlalchemy as sa

_WRITING = re.compile(r'\s*(INSERT INTO|UPDATE|DELETE FROM|COPY)\s+"?(\w+)')
_FILE_EVENTS = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "sqlite3.connect"}
_VARYING = re.compile(r"[0-9a-f]{12,}|\d+|(?<=tmp)\w{8}")


def watch_writes(home, before):
    """Call `before(name)` ahead of each. Nothing undoes this, so it is for a child process. `home()` gives the home."""

    @sa.event.listens_for(sa.Engine, "before_cursor_execute")
    def statement(connection, _cursor, sql, *_):
        if found := _WRITING.match(sql):
            connection.info.setdefault("written", []).append(" ".join(found.groups()))
            before(f"sql {' '.join(found.groups())}")

    @sa.event.listens_for(sa.Engine, "commit")
    def commit(connection):
        if written := connection.info.pop("written", None):
            before(f"commit {', '.join(dict.fromkeys(written))}")

    @sa.event.listens_for(sa.Engine, "rollback")
    def rollback(connection):
        if not connection.invalidated:
            connection.info.pop("written", None)

    def file(event, arguments):
        if event not in _FILE_EVENTS or not isinstance(arguments[0], str | os.PathLike):
            return
        path, inside = os.fspath(arguments[0]), f"{home()}/"
        reads = event == "open" and not arguments[2] & os.O_CREAT
        if path.startswith(inside) and not reads and not (event == "os.mkdir" and os.access(path, os.F_OK)):
            before(f"{event} {_VARYING.sub('#', path.removeprefix(inside))}")

    sys.addaudithook(file)
