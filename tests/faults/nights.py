"""A tiny portfolio on its second night: yesterday's batch is approved, and a rule approves half of tonight's.

A run takes seconds, nearly all of them in checking and computing. These tests need hundreds, so those steps are run
once and their results replayed. Every step that locks, stores, publishes or registers is always real.
Prefect's bookkeeping costs several times what is left, so a run asks for it where retries, or Prefect itself, matter.
"""

import shutil
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import cached_property
from unittest.mock import patch

import mlflow
import pandas as pd
import sqlalchemy as sa
from prefect import Task

from nightrate.flows import nightly as flow
from nightrate.infra.database.engine import database_as_it_is
from nightrate.infra.database.schema import metadata
from nightrate.infra.registry import champion, tracking
from nightrate.infra.settings import Settings, load_settings
from nightrate.tasks.calibrate import Candidate
from tests.desk import Desk
from tests.known_theta import AS_OF, known_theta_log

DAY = pd.Timedelta(days=1)
RULES = '[[rules]]\npercent = 8\n[[rules]]\nproperties = "flat-0"\nauto_approve = 50\n'
# The Prefect tasks that only read and compute.
INPUT_STEPS = frozenset({"ingest", "stage", "validate"})
REPLAYABLE = INPUT_STEPS | {
    *("fetch", "compare_with_past", "calibrate"),
    *("warm_up", "compare_with_champion", "recommend", "audit_prices"),
}
_LASTING = ("batches", "recommendations", "decision_log", "reservations", "properties", "sources")
_results = {}  # by day and step
_records = {}  # by calibration


class Night(Desk):
    def __init__(self, folder, database_url=None):
        tables = known_theta_log(flats=2, days=60)
        super().__init__(folder, {name: tables[name] for name in ("properties", "reservations")})
        self.home.mkdir()
        self.database_url = database_url
        self.configure()

    def configure(self, more=""):
        database = f'database_url = "{self.database_url}"\n' if self.database_url else ""
        (self.home / "nightrate.toml").write_text(f'agent = "stack"\nretry_seconds = 0.01\n{database}{more}')

    def follow(self, other):
        """Start from a copy of the other's home."""
        shutil.copytree(other.home, self.home, dirs_exist_ok=True)
        self.configure(RULES)
        return self

    @cached_property
    def settings(self):
        return load_settings(self.home)

    def run(self, as_of=AS_OF, replay=REPLAYABLE, returned=None, record=False, prefect=False, at_step=lambda _: None):
        """`replay` names the steps that may be replayed. `returned` collects the names of those that came to an end."""

        def run_task(task, *arguments, real=Task.__call__, **keywords):
            if task.name in replay and (as_of, task.name) in _results:
                return _own_copy(task, _results[as_of, task.name])
            at_step(task.name)
            if prefect:
                result = real(task, *arguments, **keywords)
            else:
                result = task.fn(*(one.unquote() for one in arguments), **{n: v.unquote() for n, v in keywords.items()})
            if record and task.name in REPLAYABLE:
                _results[as_of, task.name] = _own_copy(task, result)
            if returned is not None:
                returned.add(task.name)
            return result

        with ExitStack() as patches:
            patches.enter_context(patch.object(flow, "nightly", flow.nightly if prefect else flow.nightly.fn))
            patches.enter_context(patch.object(Task, "__call__", run_task))
            patches.enter_context(patch.object(Candidate, "record", _record_without_plots))
            patches.enter_context(patch.object(Settings, "today", lambda _: as_of.date()))  # or no rule would approve
            return super().run(as_of=as_of, horizon=7)

    @contextmanager
    def connected(self):
        engine = database_as_it_is(self.settings)
        try:
            with engine.connect() as connection:
                yield connection
        finally:
            engine.dispose()

    def sql(self, query):
        with self.connected() as connection:
            return pd.read_sql(sa.text(query), connection)

    def outcomes(self):
        return self.sql("SELECT outcome FROM runs ORDER BY run_id")["outcome"].tolist()

    def codes(self):
        """Of the last run's findings."""
        return set(self.sql("SELECT code FROM findings WHERE run_id = (SELECT max(run_id) FROM runs)")["code"])

    def tables(self):
        """Without times, and without the ids that PostgreSQL skips after a rollback."""
        with self.connected() as connection:
            return {name: _rows(connection, metadata.tables[name]) for name in _LASTING}

    def registry(self):
        experiment, client = tracking.connect(self.settings), mlflow.MlflowClient()
        runs = client.search_runs([experiment], order_by=["start_time"])
        versions = sorted(client.search_model_versions(), key=lambda version: int(version.version))
        aliases, place = champion.read_aliases(self.settings), {run.info.run_id: n for n, run in enumerate(runs)}
        return {
            "runs": [(run.info.status, run.data.params, sorted(run.data.metrics)) for run in runs],
            "files": [sorted(file.path for file in client.list_artifacts(run.info.run_id)) for run in runs],
            "models": [str(model.status) for model in client.search_logged_models([experiment])],
            "versions": [(str(v.version), place[v.run_id], v.tags.get("key")) for v in versions],
            "batches": [place.get(i) for i in self.sql("SELECT * FROM batches ORDER BY batch_id")["mlflow_run_id"]],
            "titles": (self.aliases(), aliases.earlier),
            "copy is current": champion.read_copy(self.settings).aliases == aliases,
        }

    def aliases(self):
        tracking.connect(self.settings)
        return {name: int(number) for name, number in tracking.registered_model().aliases.items()}

    def end_state(self):
        left = [path.name for path in (*self.home.glob("spool/*"), *self.home.rglob("*.partial"))]
        return {**self.tables(), **self.registry(), "left behind": left}


def _own_copy(task, result):
    """The flow empties the inbox's files once they are staged."""
    return deepcopy(result) if task.name == "ingest" else result


def _record_without_plots(candidate, metrics, tables, real=Candidate.record):
    if (key := (candidate.key, *metrics.items())) not in _records:
        with patch("nightrate.infra.reports.calibration_plots.calibration_figures", return_value={}):
            _records[key] = real(candidate, metrics, tables)
    return _records[key]


def _rows(connection, table):
    def varies(column):
        serial = isinstance(column.type, sa.Integer) and column.name.endswith("_id")
        return serial or isinstance(column.type, sa.DateTime) or column.name == "mlflow_run_id"

    query = sa.select(*(column for column in table.c if not varies(column)))
    return sorted((dict(row) for row in connection.execute(query).mappings()), key=repr)
