"""Who the champion is. The state is two aliases and a few tags of the registered model, and nothing else."""

import mlflow
from mlflow.exceptions import MlflowException

from nightrate.infra.registry import local_copy
from nightrate.infra.registry.standing import ChampionAliases, Notes, RegisteredVersion, stamp
from nightrate.infra.registry.tracking import MODEL_NAME, connect, registered_model
from nightrate.infra.settings import Settings
from nightrate.models.core.errors import UsageError

CHAMPION, CHALLENGER = "champion", "challenger"
_PINNED, _EARLIER, _CHOSEN = "pinned", "earlier_champions", "chosen_at"
_REMEMBERED = 200  # earlier champions; a tag's length is limited
_LONGEST_NUMBER = 9


def standing(settings: Settings) -> ChampionAliases:
    connect(settings)
    if (model := registered_model()) is None:
        return ChampionAliases()
    champion, challenger = (find_version(str(model.aliases.get(alias, ""))) for alias in (CHAMPION, CHALLENGER))
    if champion and champion.notes.carries:  # the alias was moved by hand
        champion = find_version(champion.notes.carries)
    pinned = champion is not None and model.tags.get(_PINNED) == "true"
    earlier = tuple(model.tags.get(_EARLIER, "").split())
    return ChampionAliases(champion, challenger, pinned, earlier, model.tags.get(_CHOSEN, ""))


def find_version(number: str) -> RegisteredVersion | None:
    if not (number.isascii() and number.isdecimal() and len(number) <= _LONGEST_NUMBER and int(number)):
        return None
    try:
        found = mlflow.MlflowClient().get_model_version(MODEL_NAME, str(int(number)))
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise
    return RegisteredVersion(
        str(found.version), found.run_id, Notes(*(found.tags.get(name, "") for name in Notes._fields))
    )


def enter(settings: Settings, version: RegisteredVersion, *, won: bool) -> None:
    """Give a new calibration its alias, unless it comes too late. A pin that was set while it ran still counts."""
    now, client = standing(settings), mlflow.MlflowClient()

    def came_later(moment: str) -> bool:
        return version.notes.published < moment <= stamp()  # a clock that once ran ahead must not block for ever

    if now.champion and came_later(now.champion.notes.published):
        return
    latest = not (now.challenger and came_later(now.challenger.notes.published))
    if won and not now.pinned and not came_later(now.chosen):
        # The list first: once the alias has moved, a repeat could not tell who held it.
        _list_earlier(now, version.number, _with_champion(now))
        client.set_registered_model_alias(MODEL_NAME, CHAMPION, version.number)
        if now.challenger and latest:
            client.delete_registered_model_alias(MODEL_NAME, CHALLENGER)
    elif latest and version != now.champion:
        client.set_registered_model_alias(MODEL_NAME, CHALLENGER, version.number)


def pin(settings: Settings, number: str) -> None:
    now = standing(settings)
    version = find_version(number.strip().removeprefix("v"))
    if version and version.notes.carries:
        version = find_version(version.notes.carries)
    if version is None:
        raise UsageError(f"There is no model version {number!r}. nightrate champion lists the latest ones.")
    _pin(settings, now, version, _with_champion(now))


def unpin(settings: Settings) -> None:
    if standing(settings).pinned:
        mlflow.MlflowClient().set_registered_model_tag(MODEL_NAME, _PINNED, "false")
        local_copy.renew(settings, standing(settings))


def roll_back(settings: Settings) -> None:
    """Pin the champion before this one. Without a pin, the next run would undo it."""
    now = standing(settings)
    for place in reversed(range(len(now.earlier))):
        if (version := find_version(now.earlier[place])) and version != now.champion:
            _pin(settings, now, version, now.earlier[:place])
            return
    raise UsageError("There is no earlier champion to go back to.")


def latest_calibrations(most: int) -> list[RegisteredVersion]:
    """Newest first."""
    found = mlflow.MlflowClient().search_model_versions(
        f"name = '{MODEL_NAME}'", max_results=2 * most, order_by=["version_number DESC"]
    )
    versions = (find_version(str(entry.version)) for entry in found)
    return [version for version in versions if version and not version.notes.carries][:most]


def _pin(settings: Settings, now: ChampionAliases, version: RegisteredVersion, earlier: tuple[str, ...]) -> None:
    local_copy.fetch(ChampionAliases(version)).load()  # better to fail now than in the night
    client = mlflow.MlflowClient()
    client.set_registered_model_tag(MODEL_NAME, _PINNED, "true")
    client.set_registered_model_tag(MODEL_NAME, _CHOSEN, stamp())
    client.set_registered_model_alias(MODEL_NAME, CHAMPION, version.number)
    _list_earlier(now, version.number, earlier)
    if now.challenger == version:
        client.delete_registered_model_alias(MODEL_NAME, CHALLENGER)
    local_copy.renew(settings, standing(settings))


def _list_earlier(now: ChampionAliases, champion: str, earlier: tuple[str, ...]) -> None:
    earlier = tuple(other for other in dict.fromkeys(earlier) if other != champion)[-_REMEMBERED:]
    if earlier != now.earlier:
        mlflow.MlflowClient().set_registered_model_tag(MODEL_NAME, _EARLIER, " ".join(earlier))


def _with_champion(now: ChampionAliases) -> tuple[str, ...]:
    return (*now.earlier, now.champion.number) if now.champion else now.earlier
