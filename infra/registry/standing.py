"""Model versions, and which of them holds which title."""

from datetime import UTC, date, datetime
from typing import NamedTuple


class Notes(NamedTuple):
    """A version's tags."""

    as_of: str = ""
    key: str = ""  # the digest of its inputs, date and settings
    outcome: str = ""  # why it became champion, or did not
    lost_to: str = ""  # the champion that beat it on held-out stays
    carries: str = ""  # for a version that only priced a batch: the champion whose θ it holds
    published: str = ""  # when its batch came out, which may be days before it was registered

    def tags(self) -> dict[str, str]:
        return {name: value for name, value in self._asdict().items() if value}


class RegisteredVersion(NamedTuple):
    number: str
    run_id: str
    notes: Notes

    def age_on(self, day: date) -> int | None:
        return (day - date.fromisoformat(self.notes.as_of)).days if self.notes.as_of else None


class ChampionAliases(NamedTuple):
    champion: RegisteredVersion | None = None
    challenger: RegisteredVersion | None = None  # the latest calibration, if it did not become champion
    pinned: bool = False
    earlier: tuple[str, ...] = ()  # oldest first
    chosen: str = ""  # when a person last chose the champion

    @property
    def pin(self) -> str | None:
        return self.champion.number if self.champion and self.pinned else None


def stamp(moment: datetime | None = None) -> str:
    """A moment, by default this one, as a tag that sorts by time."""
    return (moment or datetime.now(UTC)).isoformat(timespec="microseconds")
