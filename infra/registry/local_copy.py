"""The home's copy of the champion, so that a pin and the contest hold while the registry is down."""

import io
import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from zipfile import BadZipFile, ZipFile

import mlflow
import pandas as pd
from filelock import FileLock

from nightrate.infra.registry import model_files, stored_model
from nightrate.infra.registry.location import COPY_FILE
from nightrate.infra.registry.spool import flush
from nightrate.infra.registry.standing import ChampionAliases, Notes, RegisteredVersion
from nightrate.infra.registry.tracking import BASIS_FILE, HOLDOUT_FIT_FILE, MODEL_NAME, read_artifact
from nightrate.infra.settings import Settings
from nightrate.models.core.errors import UsageError
from nightrate.models.pricing.pipeline import Model

_STANDING = "standing.json"


class Copy(NamedTuple):
    standing: ChampionAliases
    files: dict[str, bytes]  # the champion's

    def holdout_fit(self) -> pd.DataFrame | None:
        return pd.read_parquet(io.BytesIO(self.files[HOLDOUT_FIT_FILE])) if HOLDOUT_FIT_FILE in self.files else None

    def load(self) -> tuple[Model, pd.DataFrame]:
        """The champion's model, and its θ with their footing."""
        if self.standing.champion and BASIS_FILE not in self.files:
            raise UsageError(
                f"Version {self.standing.champion.number} cannot price, because its files are gone from the registry. "
                "Pin another version, or use nightrate champion --unpin."
            )
        return stored_model.read_model(self.files), pd.read_parquet(io.BytesIO(self.files[BASIS_FILE]))


def recall(settings: Settings) -> Copy | None:
    """The champion as this home last saw it."""
    try:
        with ZipFile(settings.home / COPY_FILE) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        champion, challenger, pinned, earlier, chosen = json.loads(files.pop(_STANDING))
        return Copy(ChampionAliases(_version(champion), _version(challenger), pinned, tuple(earlier), chosen), files)
    except (OSError, BadZipFile, KeyError, TypeError, ValueError):
        return None


def renew(settings: Settings, standing: ChampionAliases) -> Copy:
    """Bring the copy up to what the registry has just said."""
    old = recall(settings)
    known = old is not None and old.standing.champion == standing.champion and BASIS_FILE in old.files
    new = Copy(standing, old.files) if old and known else fetch(standing)
    if new != old:
        _save(settings.home / COPY_FILE, new)
    return new


def fetch(standing: ChampionAliases) -> Copy:
    """Only what pricing needs: a version's nights are many times larger."""
    version = standing.champion
    if version is None or (theta_with_basis := read_artifact(version.run_id, BASIS_FILE)) is None:
        return Copy(standing, {})
    address = mlflow.MlflowClient().get_model_version_download_uri(MODEL_NAME, version.number)
    folder = f"{address}/{model_files.DATA}"
    if not set(stored_model.LEARNED) <= {Path(file.path).name for file in mlflow.artifacts.list_artifacts(folder)}:
        return Copy(standing, {})
    with TemporaryDirectory() as scratch:
        files = {
            name: Path(mlflow.artifacts.download_artifacts(f"{folder}/{name}", dst_path=scratch)).read_bytes()
            for name in stored_model.LEARNED
        }
    holdout_fit = read_artifact(version.run_id, HOLDOUT_FIT_FILE)
    return Copy(
        standing, {**files, BASIS_FILE: theta_with_basis, **({HOLDOUT_FIT_FILE: holdout_fit} if holdout_fit else {})}
    )


def _save(file: Path, copy: Copy) -> None:
    partial = file.with_suffix(".partial")
    with FileLock(file.with_suffix(".lock")):  # a person may pin while a run works
        try:
            with ZipFile(partial, "w") as archive:
                for name, content in {_STANDING: json.dumps(copy.standing).encode(), **copy.files}.items():
                    archive.writestr(name, content)
            flush(partial)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


def _version(stored: list[Any] | None) -> RegisteredVersion | None:
    return RegisteredVersion(stored[0], stored[1], Notes(*stored[2])) if stored else None
