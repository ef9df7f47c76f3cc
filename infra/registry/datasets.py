"""A run's input tables as MLflow datasets: their columns, sizes and digests, and none of their rows."""

import json
from typing import Any

import mlflow
from mlflow.entities import Dataset, DatasetInput, InputTag

from nightrate.infra.registry.flavor import column_types
from nightrate.models.core.fingerprint import digest_of, fingerprint
from nightrate.models.core.tables import Tables

_MOST_HASHED_ROWS = 100_000


def describe(tables: Tables, input_fingerprint: str) -> list[dict[str, Any]]:
    """Describe each input table as JSON. A large one is not hashed again, so its digest changes with any input."""
    described = []
    for name, rows in sorted(tables.items()):
        if len(rows) and name != "decisions":  # which are no part of the fingerprint either
            small = len(rows) <= _MOST_HASHED_ROWS
            digest = fingerprint({name: rows}).whole if small else digest_of(input_fingerprint, name)
            described.append(
                {
                    "name": name,
                    "digest": digest[:12],
                    "source_type": "code",
                    "source": json.dumps({"tags": {"nightrate.table": name}}),
                    "schema": json.dumps({"mlflow_colspec": column_types(rows)}),
                    "profile": json.dumps({"num_rows": len(rows), "num_elements": int(rows.size)}),
                }
            )
    return described


def log_datasets(run_id: str, described: list[dict[str, Any]]) -> None:
    """Log the datasets as a run's inputs. Logging one again adds nothing."""
    if described:
        training = [InputTag("mlflow.data.context", "training")]
        mlflow.MlflowClient().log_inputs(run_id, [DatasetInput(Dataset(**one), training) for one in described])
