"""Who the champion is. The state is two aliases and a few tags of the registered model, and nothing else."""

import io
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import mlflow
import pandas as pd
from mlflow.exceptions import MlflowException

from nightrate.infra.registry import stored_model
from nightrate.infra.registry.tracking import (
    FOOTED_FILE,
    MODEL_NAME,
    TWIN_FILE,
    connect,
    read_artifact,
    registered_model,
)
from nightrate.infra.settings import Settings
from nightrate.models.errors import UsageError
from nightrate.models.pricing import Model

CHAMPION, CHALLENGER = "champion", "challenger"
_PINNED, _EARLIER = "pinned", "earlier_champions"
_REMEMBERED = 200  # earlier champions; a tag's length is limited
_LONGEST_NUMBER = 9


class Notes(NamedTuple):
    """A version's tags."""

    as_of: str = ""
    key: str = ""  # the digest of its inputs, date and settings
    outcome: str = ""  # why it became champion, or did not
    lost_to: str = ""  # the champion that beat it on held-out stays
    carries: str = ""  # for a version that only priced a batch: the champion whose θ it holds

    def tags(self) -> dict[str, str]:
        return {name: value for name, value in self._asdict().items() if value}


class Version(NamedTuple):
    number: str
    run_id: str
    notes: Notes

    def age_on(self, day: date) -> int | None:
        return (day - date.fromisoformat(self.notes.as_of)).days if self.notes.as_of else None


class Standing(NamedTuple):
    champion: Version | None = None
    challenger: Version | None = None  # the latest calibration, if it did not become champion
    pinned: bool = False
    earlier: tuple[str, ...] = ()  # oldest first

    @property
    def pin(self) -> str | None:
        return self.champion.number if self.champion and self.pinned else None


def standing(settings: Settings) -> Standing:
    connect(settings)
    if (model := registered_model()) is None:
        return Standing()
    champion, challenger = (find_version(str(model.aliases.get(alias, ""))) for alias in (CHAMPION, CHALLENGER))
    if champion and champion.notes.carries:  # the alias was moved by hand
        champion = find_version(champion.notes.carries)
    pinned = champion is not None and model.tags.get(_PINNED) == "true"
    return Standing(champion, challenger, pinned, tuple(model.tags.get(_EARLIER, "").split()))


def find_version(number: str) -> Version | None:
    if not (number.isascii() and number.isdecimal() and len(number) <= _LONGEST_NUMBER and int(number)):
        return None
    try:
        found = mlflow.MlflowClient().get_model_version(MODEL_NAME, str(int(number)))
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise
    return Version(str(found.version), found.run_id, Notes(*(found.tags.get(name, "") for name in Notes._fields)))


def twin_of(version: Version) -> pd.DataFrame | None:
    return _table(version, TWIN_FILE)


def load(version: Version) -> tuple[Model, pd.DataFrame]:
    """The model, and its θ with their footing."""
    if (footed := _table(version, FOOTED_FILE)) is None:
        raise UsageError(
            f"Version {version.number} cannot price, because its run has no {FOOTED_FILE}. "
            "Pin another version, or use nightrate champion --unpin."
        )
    with TemporaryDirectory() as scratch:
        folder = mlflow.artifacts.download_artifacts(f"models:/{MODEL_NAME}/{version.number}", dst_path=scratch)
        return stored_model.read_model(Path(folder, "data", stored_model.FOLDER)), footed


def enter(settings: Settings, number: str, *, won: bool) -> None:
    """Give a new calibration its alias. A pin that was set while it ran still counts."""
    now = standing(settings)
    if now.pinned or not won:
        mlflow.MlflowClient().set_registered_model_alias(MODEL_NAME, CHALLENGER, number)
        return
    _crown(now, number, _with_champion(now))
    if now.challenger:
        mlflow.MlflowClient().delete_registered_model_alias(MODEL_NAME, CHALLENGER)


def pin(settings: Settings, number: str) -> None:
    now = standing(settings)
    version = find_version(number.strip().removeprefix("v"))
    if version and version.notes.carries:
        version = find_version(version.notes.carries)
    if version is None:
        raise UsageError(f"There is no model version {number!r}. nightrate champion lists the latest ones.")
    _pin(now, version, _with_champion(now))


def unpin(settings: Settings) -> None:
    if standing(settings).pinned:
        mlflow.MlflowClient().set_registered_model_tag(MODEL_NAME, _PINNED, "false")


def roll_back(settings: Settings) -> None:
    """Pin the champion before this one. Without a pin, the next run would undo it."""
    now = standing(settings)
    for place in reversed(range(len(now.earlier))):
        if (version := find_version(now.earlier[place])) and version != now.champion:
            _pin(now, version, now.earlier[:place])
            return
    raise UsageError("There is no earlier champion to go back to.")


def latest_calibrations(most: int) -> list[Version]:
    """Newest first."""
    found = mlflow.MlflowClient().search_model_versions(
        f"name = '{MODEL_NAME}'", max_results=2 * most, order_by=["version_number DESC"]
    )
    versions = (find_version(str(entry.version)) for entry in found)
    return [version for version in versions if version and not version.notes.carries][:most]


def _pin(now: Standing, version: Version, earlier: tuple[str, ...]) -> None:
    load(version)  # better to fail now than in the night
    mlflow.MlflowClient().set_registered_model_tag(MODEL_NAME, _PINNED, "true")
    _crown(now, version.number, earlier)
    if now.challenger == version:
        mlflow.MlflowClient().delete_registered_model_alias(MODEL_NAME, CHALLENGER)


def _crown(now: Standing, number: str, earlier: tuple[str, ...]) -> None:
    client = mlflow.MlflowClient()
    client.set_registered_model_alias(MODEL_NAME, CHAMPION, number)
    earlier = tuple(other for other in earlier if other != number)[-_REMEMBERED:]
    if earlier != now.earlier:
        client.set_registered_model_tag(MODEL_NAME, _EARLIER, " ".join(earlier))


def _with_champion(now: Standing) -> tuple[str, ...]:
    return (*now.earlier, now.champion.number) if now.champion else now.earlier


def _table(version: Version, name: str) -> pd.DataFrame | None:
    content = read_artifact(version.run_id, name)
    return None if content is None else pd.read_parquet(io.BytesIO(content))
