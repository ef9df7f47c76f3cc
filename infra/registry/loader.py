"""Each model version holds a copy of this file, and MLflow loads the version through it.

An installed Nightrate prices if there is one. Elsewhere, the code that came with the version does.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def _load_pyfunc(path: str) -> Any:
    """Load the stored model at `path`. MLflow calls this by name."""
    if find_spec("nightrate") is None:
        sys.path.append(str(Path(path).parents[1] / "code" / "source.zip"))
    return import_module("nightrate.infra.registry.stored_model")._load_pyfunc(path)
