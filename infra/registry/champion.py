"""Reads and moves the registry's aliases `champion` and `challenger`.

The registry's state is two aliases and a few tags of the registered model, and nothing else.
The home keeps a copy, so that a pin and the champion comparison hold while the registry is down.
"""

import io
import json
from datetime import UTC, date, datetime
from typing import NamedTuple
from zipfile import BadZipFile, ZipFile

import mlflow
import pandas as pd
from filelock import FileLock

from nightrate.infra.registry import stored_model, tracking
from nightrate.infra.registry.location import COPY_FILE
from nightrate.infra.registry.tracking import BASIS_FILE, HOLDOUT_FIT_FOLDER, MODEL_NAME, connect, unless_missing
from nightrate.infra.settings import Settings
from nightrate.infra.system.atomic import replacing
from nightrate.models.core.errors import UsageError
from nightrate.models.pricing.pipeline import Model

CHAMPION, CHALLENGER = "champion", "challenger"
_PINNED, _EARLIER, _CHOSEN = "pinned", "earlier_champions", "chosen_at"
_REMEMBERED = 200  # earlier champions; a tag's length is limited
_LONGEST_NUMBER = 9
_ALIASES_FILE = "standing.json"  # in the copy


class Notes(NamedTuple):
    """A version's tags."""

    as_of: str = ""
    key: str = ""  # the digest of its inputs, date and settings
    outcome: str = ""  # why it became champion, or did not
    lost_to: str = ""  # the champion that was kept in its place
    carries: str = ""  # for a version that only priced a batch: the champion that set the prices
    published: str = ""  # when its batch came out, which may be days before it was registered

    def tags(self) -> dict[str, str]:
        """Return the fields that are not empty, as the MLflow tags of a model version."""
        return {name: value for name, value in self._asdict().items() if value}


class RegisteredVersion(NamedTuple):
    number: str
    run_id: str
    notes: Notes

    def age_on(self, day: date) -> int | None:
        """Return the days from the version's date to `day`, or None if it has no date."""
        return (day - date.fromisoformat(self.notes.as_of)).days if self.notes.as_of else None


class ChampionAliases(NamedTuple):
    champion: RegisteredVersion | None = None
    challenger: RegisteredVersion | None = None  # the latest calibration, if it did not become champion
    pinned: bool = False
    earlier: tuple[str, ...] = ()  # oldest first
    chosen: str = ""  # when a person last chose the champion

    @property
    def pin(self) -> str | None:
        """Return the champion model's version number if it is pinned, or else None."""
        return self.champion.number if self.champion and self.pinned else None

    @property
    def champions(self) -> tuple[str, ...]:
        """Return the version numbers of the former champions and the present one, oldest first."""
        return (*self.earlier, self.champion.number) if self.champion else self.earlier


class ChampionCopy(NamedTuple):
    """The aliases and the champion's files, as the home keeps them."""

    aliases: ChampionAliases
    files: dict[str, bytes]  # the champion's

    def holdout_fit(self) -> Model | None:
        """Load the champion model as fitted without its latest bookings, or return None if that was not saved."""
        prefix = f"{HOLDOUT_FIT_FOLDER}/"
        files = {name.removeprefix(prefix): content for name, content in self.files.items() if name.startswith(prefix)}
        return stored_model.read_model(files) if files else None

    def history(self) -> pd.DataFrame | None:
        """Return hashes of the champion model's training data, to detect later edits, or None if not saved."""
        content = self.files.get(stored_model.HISTORY)
        return pd.read_parquet(io.BytesIO(content)) if content else None

    @property
    def can_price(self) -> bool:
        """Return whether the champion model's locally saved files include all that pricing needs."""
        learned = stored_model.CURVES in self.files or {stored_model.NIGHTS, BASIS_FILE} <= self.files.keys()
        return learned and {stored_model.METHOD, *stored_model.TABLE_FILES} <= self.files.keys()

    def load(self) -> Model:
        """Load the champion (production) model from its local files, or raise `UsageError` if some are gone."""
        if self.aliases.champion and not self.can_price:
            raise UsageError(
                f"Version {self.aliases.champion.number} cannot price, because its files are gone from the registry. "
                "Pin another version, or use nightrate champion --unpin."
            )
        return stored_model.read_model(self.files, self.files.get(BASIS_FILE))


def stamp(moment: datetime | None = None) -> str:
    """Return a time, by default now in UTC, as ISO 8601 text with microseconds, which sorts in order of time."""
    return (moment or datetime.now(UTC)).isoformat(timespec="microseconds")


def read_aliases(settings: Settings) -> ChampionAliases:
    """Read from the registry which versions are champion and challenger, and whether the champion is pinned."""
    connect(settings)
    if (model := tracking.registered_model()) is None:
        return ChampionAliases()
    champion, challenger = (find_calibration(str(model.aliases.get(alias, ""))) for alias in (CHAMPION, CHALLENGER))
    pinned = champion is not None and model.tags.get(_PINNED) == "true"
    earlier = tuple(model.tags.get(_EARLIER, "").split())
    return ChampionAliases(champion, challenger, pinned, earlier, model.tags.get(_CHOSEN, ""))


def find_version(number: str) -> RegisteredVersion | None:
    """Return the registered version with this number, or None."""
    if not (number.isascii() and number.isdecimal() and len(number) <= _LONGEST_NUMBER and int(number)):
        return None
    if (found := unless_missing(mlflow.MlflowClient().get_model_version, MODEL_NAME, str(int(number)))) is None:
        return None
    notes = Notes(*(found.tags.get(name, "") for name in Notes._fields))
    return RegisteredVersion(str(found.version), found.run_id, notes)


def find_calibration(number: str) -> RegisteredVersion | None:
    """Return the MLflow model version with this number, or None.

    If that version holds only a batch's prices, return the version with the fitted model that set them.
    """
    version = find_version(number)
    return find_version(version.notes.carries) if version and version.notes.carries else version


def assign_alias(settings: Settings, version: RegisteredVersion, *, won: bool) -> None:
    """Make a new model version the champion if it `won`, or else the challenger.

    It never displaces a version from a later batch, or a pinned champion.
    """
    now, client = read_aliases(settings), mlflow.MlflowClient()

    def came_later(moment: str) -> bool:
        return version.notes.published < moment <= stamp()  # a clock that once ran ahead must not block for ever

    if now.champion and came_later(now.champion.notes.published):
        return
    latest = not (now.challenger and came_later(now.challenger.notes.published))
    if won and not now.pinned and not came_later(now.chosen):
        # The list first: once the alias has moved, a repeat could not tell who held it.
        _save_earlier_champions(now, version.number, now.champions)
        client.set_registered_model_alias(MODEL_NAME, CHAMPION, version.number)
        if now.challenger and latest:
            client.delete_registered_model_alias(MODEL_NAME, CHALLENGER)
    elif latest and version != now.champion:
        client.set_registered_model_alias(MODEL_NAME, CHALLENGER, version.number)


def pin(settings: Settings, number: str) -> None:
    """Make this model version the champion, which sets the prices, and keep newer ones from replacing it."""
    now = read_aliases(settings)
    if (version := find_calibration(number.strip().removeprefix("v"))) is None:
        raise UsageError(f"There is no model version {number!r}. nightrate champion lists the latest ones.")
    _choose(settings, now, version, now.champions)


def accept(settings: Settings) -> None:
    """Promote the challenger model in MLflow to champion, the one that sets prices. Later fits may replace it."""
    now = read_aliases(settings)
    if now.challenger is None:
        raise UsageError("There is no challenger to accept: the latest calibration is the champion already.")
    _choose(settings, now, now.challenger, now.champions, pinned=False)


def unpin(settings: Settings) -> None:
    """Let newly fitted models replace the champion, the model version that sets the prices, again."""
    if read_aliases(settings).pinned:
        mlflow.MlflowClient().set_registered_model_tag(MODEL_NAME, _PINNED, "false")
        renew_copy(settings, read_aliases(settings))


def roll_back(settings: Settings) -> None:
    """Make the previous champion model set the prices again, and pin it so that the next run cannot replace it."""
    now = read_aliases(settings)
    for place in reversed(range(len(now.earlier))):
        if (version := find_version(now.earlier[place])) and version != now.champion:
            _choose(settings, now, version, now.earlier[:place])
            return
    raise UsageError("There is no earlier champion to go back to.")


def latest_calibrations(most: int) -> list[RegisteredVersion]:
    """Return up to `most` of the newest MLflow model versions that hold a fitted model, and not just prices."""
    found = mlflow.MlflowClient().search_model_versions(
        f"name = '{MODEL_NAME}'", max_results=2 * most, order_by=["version_number DESC"]
    )
    versions = (find_version(str(entry.version)) for entry in found)
    return [version for version in versions if version and not version.notes.carries][:most]


def _choose(
    settings: Settings, now: ChampionAliases, version: RegisteredVersion, earlier: tuple[str, ...], pinned: bool = True
) -> None:
    """Make a version the champion by a person's choice, with `earlier` as the champions before it."""
    _download(ChampionAliases(version)).load()  # better to fail now than in the night
    client = mlflow.MlflowClient()
    client.set_registered_model_tag(MODEL_NAME, _PINNED, str(pinned).lower())
    client.set_registered_model_tag(MODEL_NAME, _CHOSEN, stamp())
    client.set_registered_model_alias(MODEL_NAME, CHAMPION, version.number)
    _save_earlier_champions(now, version.number, earlier)
    if now.challenger == version:
        client.delete_registered_model_alias(MODEL_NAME, CHALLENGER)
    renew_copy(settings, read_aliases(settings))


def _save_earlier_champions(now: ChampionAliases, champion: str, earlier: tuple[str, ...]) -> None:
    """Store the former champions' version numbers, without `champion`, in a tag of the MLflow model."""
    earlier = tuple(other for other in dict.fromkeys(earlier) if other != champion)[-_REMEMBERED:]
    if earlier != now.earlier:
        mlflow.MlflowClient().set_registered_model_tag(MODEL_NAME, _EARLIER, " ".join(earlier))


def read_copy(settings: Settings) -> ChampionCopy | None:
    """Read the champion model's aliases and files from the home folder's zip file, or None if it is unreadable."""
    try:
        with ZipFile(settings.home / COPY_FILE) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        *stored, pinned, earlier, chosen = json.loads(files.pop(_ALIASES_FILE))
        champion, challenger = (RegisteredVersion(one[0], one[1], Notes(*one[2])) if one else None for one in stored)
        return ChampionCopy(ChampionAliases(champion, challenger, pinned, tuple(earlier), chosen), files)
    except (OSError, BadZipFile, KeyError, TypeError, ValueError):
        return None


def renew_copy(settings: Settings, aliases: ChampionAliases) -> ChampionCopy:
    """Update the champion model's local zip file to these aliases, downloading the model if it has changed."""
    old = read_copy(settings)
    known = old is not None and old.aliases.champion == aliases.champion and old.can_price
    new = ChampionCopy(aliases, old.files) if old and known else _download(aliases)
    if new != old:
        file = settings.home / COPY_FILE
        lock = FileLock(file.with_suffix(".lock"))  # a person may pin while a run works
        with lock, replacing(file, draft_name=f"{file.stem}.partial") as draft, ZipFile(draft, "w") as archive:
            for name, content in {_ALIASES_FILE: json.dumps(new.aliases).encode(), **new.files}.items():
                archive.writestr(name, content)
    return new


def _download(aliases: ChampionAliases) -> ChampionCopy:
    """Download the champion's files, except its batch's prices, which are large and not needed."""
    if (version := aliases.champion) is None:
        return ChampionCopy(aliases, {})
    address = mlflow.MlflowClient().get_model_version_download_uri(MODEL_NAME, version.number)
    files = tracking.read_folder(f"{address}/{stored_model.DATA}", lambda name: name != stored_model.PRICES)
    holdout_fit = tracking.read_folder(f"{tracking.artifacts_of(version.run_id)}/{HOLDOUT_FIT_FOLDER}")
    files |= {f"{HOLDOUT_FIT_FOLDER}/{name}": content for name, content in holdout_fit.items()}
    if stored_model.CURVES not in files and (basis := tracking.read_artifact(version.run_id, BASIS_FILE)):
        files[BASIS_FILE] = basis
    return ChampionCopy(aliases, files)
