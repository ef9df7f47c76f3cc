"""A home and an inbox, driven through the command line."""

import io
import sqlite3
from contextlib import closing

import pandas as pd
from typer.testing import CliRunner

from nightrate.cli import app
from tests.known_theta import AS_OF


class Desk:
    def __init__(self, folder, tables=None):
        self.home, self.inbox = folder / "home", folder / "inbox"
        self.inbox.mkdir(parents=True)
        self.write(**(tables or {}))

    def write(self, **tables):
        for name, rows in tables.items():
            rows.to_csv(self.inbox / f"{name}.csv", index=False)

    def command(self, *words):
        return CliRunner().invoke(app, [*map(str, words), "--home", str(self.home)], catch_exceptions=False)

    def run(self, *words, as_of=AS_OF, horizon=60):
        return self.command("run", self.inbox, "--as-of", f"{as_of:%Y-%m-%d}", "--horizon", horizon, *words)

    def sql(self, query):
        with closing(sqlite3.connect(self.home / "nightrate.db")) as connection:
            return pd.read_sql(query, connection)

    def pending(self):
        return self.sql("SELECT * FROM recommendations WHERE status = 'pending' ORDER BY property_id, stay_date")

    def exported(self):
        return pd.read_csv(io.StringIO(self.command("export").stdout))
