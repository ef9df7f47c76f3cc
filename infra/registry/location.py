"""Where MLflow keeps its records. Asking needs no import of MLflow."""

import os

from nightrate.infra.settings import Settings
from nightrate.models.core.errors import UsageError

STORE_FILE = "mlflow.db"
COPY_FILE = "champion.zip"


def configured_uri() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def require_store(settings: Settings) -> None:
    if not configured_uri() and not (settings.home / STORE_FILE).is_file():
        raise UsageError(f"{settings.home} holds no calibration yet. Start with nightrate run INBOX, or give --home.")
