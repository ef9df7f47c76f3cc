"""Writes the files that make a stored model an MLflow `pyfunc`: its signature, input example, code and requirements.

`mlflow.pyfunc.log_model` would do this, but it first lists the files of every installed package, which takes seconds,
and it copies in any uv project that it finds in the working directory.
"""

import io
import json
import platform
import shutil
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import mlflow
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema
from mlflow.types.schema import AnyType

from nightrate import models
from nightrate.infra.registry import loader, stored_model
from nightrate.models.core.tables import PRICE_COLUMNS

# Never Nightrate itself: on PyPI that name is someone else's.
NEEDS = (
    "mlflow",
    "babel",
    "holidays",
    "numpy",
    "pandas",
    "pyarrow",
    "pydantic",
    "python-dateutil",
    "scikit-learn",
    "scipy",
)
_LOADER = "nightrate_loader"
_NIGHT = ["property_id", "stay_date"]
_EXAMPLE, _SERVING_EXAMPLE = "input_example.json", "serving_input_example.json"
_TYPES = {"b": "boolean", "i": "long", "u": "long", "f": "double", "M": "datetime"}


def column_types(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's columns as an MLflow schema, without MLflow's inference, which reads every cell."""
    return [
        {"type": _TYPES.get(dtype.kind, "string"), "name": str(name), "required": True}
        for name, dtype in table.dtypes.items()
    ]


def interface(prices: pd.DataFrame) -> dict[str, Any]:
    """Return the output schema and an input example of an MLflow model that gives these prices, as a dictionary."""
    first = prices.head(3)
    nights = [[str(name), f"{night:%Y-%m-%d}"] for name, night in first[_NIGHT].itertuples(index=False)]
    return {"outputs": column_types(first[list(PRICE_COLUMNS)]), "example": {"columns": _NIGHT, "data": nights}}


def save_model(
    path: str, mlflow_model: mlflow.models.Model, stored: Path, described: dict[str, Any] | None, **_: object
) -> None:
    """Write the model files in `stored` to `path` as an MLflow pyfunc model, with its code and environment.

    `Model.log` calls this by name. `described` is the output schema and input example, from `interface`.
    """
    folder = Path(path)
    shutil.copytree(stored, folder / stored_model.DATA)
    (folder / "code").mkdir()
    shutil.copyfile(loader.__file__, folder / "code" / f"{_LOADER}.py")
    (folder / "code" / "source.zip").write_bytes(_source())
    for name, text in _environment().items():
        (folder / name).write_text(text)
    if described:
        # MLflow enforces these. A date may be text or a timestamp, an id a number, and no rows ask for all nights.
        inputs = Schema([ColSpec(AnyType(), name, required=False) for name in _NIGHT])
        mlflow_model.signature = ModelSignature(inputs, Schema.from_json(json.dumps(described["outputs"])))
        (folder / _EXAMPLE).write_text(json.dumps(described["example"]))
        (folder / _SERVING_EXAMPLE).write_text(json.dumps({"dataframe_split": described["example"]}))
        mlflow_model.saved_input_example_info = {
            "type": "dataframe",
            "pandas_orient": "split",
            "artifact_path": _EXAMPLE,
            "serving_input_path": _SERVING_EXAMPLE,
        }
    mlflow.pyfunc.add_to_model(
        mlflow_model, _LOADER, data=stored_model.DATA, code="code", conda_env="conda.yaml", python_env="python_env.yaml"
    )
    mlflow_model.save(str(folder / "MLmodel"))


@cache
def _environment() -> dict[str, str]:
    """Return the text of a model's requirements.txt, conda.yaml and python_env.yaml, by name. JSON is valid YAML."""
    python, needs = platform.python_version(), [f"{name}=={version(name)}" for name in NEEDS]
    packages = [f"python={python}", "pip", {"pip": needs}]
    conda = {"name": "pricing", "channels": ["conda-forge"], "dependencies": packages}
    venv = {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    return {"requirements.txt": "\n".join(needs), "conda.yaml": json.dumps(conda), "python_env.yaml": json.dumps(venv)}


@cache
def _source() -> bytes:
    """Return a ZIP of the source code that a saved model needs to load: `models` and the model reader.

    It is one file because each file costs an MLflow server a request.
    """
    root, content = Path(models.__file__).parent, io.BytesIO()
    with ZipFile(content, "w", ZIP_DEFLATED) as archive:
        for package in ("nightrate", "nightrate/infra", "nightrate/infra/registry"):
            archive.writestr(f"{package}/__init__.py", "")
        archive.writestr("nightrate/infra/registry/stored_model.py", Path(stored_model.__file__).read_bytes())
        for file in sorted(root.rglob("*.py")):
            archive.writestr(f"nightrate/models/{file.relative_to(root).as_posix()}", file.read_bytes())
    return content.getvalue()
