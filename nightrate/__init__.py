"""Nightly prices for short-term rentals, approved by a person."""

from typing import TYPE_CHECKING, Any

from nightrate.models.errors import DataError

if TYPE_CHECKING:
    from nightrate.api import calibrate, read, recommend

__all__ = ["DataError", "calibrate", "read", "recommend"]


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and `--help` should not wait for pandas.
    if name in __all__:
        from nightrate import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
