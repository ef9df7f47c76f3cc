"""Nightly prices for short-term rentals, approved by a person."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

# A checkout reaches the five top-level folders through links. Where the system made none, they are found beside this.
if not Path(__file__).with_name("models").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

from nightrate.models.core.errors import DataError

if TYPE_CHECKING:
    from nightrate.api import calibrate, forecast, read, recommend
    from nightrate.models.bandit.gate import Gate
    from nightrate.models.bandit.gated import GatedBandit

__all__ = ["DataError", "Gate", "GatedBandit", "calibrate", "forecast", "read", "recommend"]

_MODULES = {"Gate": "nightrate.models.bandit.gate", "GatedBandit": "nightrate.models.bandit.gated"}


def __getattr__(name: str) -> Any:
    """Import a public function or class on first use, so that the command line's `--help` need not load pandas."""
    if name in __all__:
        return getattr(import_module(_MODULES.get(name, "nightrate.api")), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
