"""What a registration would work out again for every home, and no test looks at."""

import sqlite3
from contextlib import closing
from functools import cache
from unittest.mock import patch

import pytest


@pytest.fixture(scope="session", autouse=True)
def mlflows_migrations_run_once():
    from nightrate.infra.registry import location  # it turns MLflow's telemetry off, and so comes first

    # isort: split
    from mlflow.store.db import utils

    @cache
    def new_store(create=location._create):
        with closing(sqlite3.connect(":memory:")) as store:
            create(store)
            return store.serialize()

    def copy_in(store):
        with closing(sqlite3.connect(":memory:")) as fresh:
            fresh.deserialize(new_store())
            fresh.backup(store)

    with (
        patch.object(location, "_create", copy_in),
        patch.object(utils, "_get_latest_schema_revision", cache(utils._get_latest_schema_revision)),
    ):
        yield


@pytest.fixture(scope="module")
def without_plots():
    """Drawing a calibration is a fifth of a small run. The tests of the nightly flow draw it."""
    with patch("nightrate.infra.reports.calibration_plots.calibration_figures", return_value={}):
        yield
