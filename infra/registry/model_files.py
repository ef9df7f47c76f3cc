"""The files that make a stored model an MLflow `pyfunc`, written as a custom flavour writes them.

`mlflow.pyfunc.log_model` writes the same, but first lists the files of every installed package, which takes seconds,
and copies in any uv project that it finds in the working directory.
"""

import json
import platform
import shutil
from importlib.metadata import version
from pathlib import Path

import mlflow
from mlflow.models import Model

from nightrate.infra.registry import stored_model

DATA = f"data/{stored_model.FOLDER}"


def save_model(path: str, mlflow_model: Model, stored: Path) -> None:
    """`Model.log` calls this by name."""
    folder, python = Path(path), platform.python_version()
    shutil.copytree(stored, folder / DATA)
    needs = [f"mlflow=={mlflow.__version__}", f"nightrate=={version('nightrate')}"]
    conda = {
        "name": "nightrate",
        "channels": ["conda-forge"],
        "dependencies": [f"python={python}", "pip", {"pip": needs}],
    }
    venv = {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    (folder / "requirements.txt").write_text("\n".join(needs))
    (folder / "conda.yaml").write_text(json.dumps(conda))  # JSON is YAML
    (folder / "python_env.yaml").write_text(json.dumps(venv))
    mlflow.pyfunc.add_to_model(
        mlflow_model, stored_model.__name__, data=DATA, conda_env="conda.yaml", python_env="python_env.yaml"
    )
    mlflow_model.save(str(folder / "MLmodel"))
