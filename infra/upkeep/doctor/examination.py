"""Run every check at once, so that one that hangs or breaks hides no other."""

import os
import threading
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from nightrate.infra.alerts.services import TIMEOUT_SECONDS
from nightrate.infra.settings import DEFAULT_HOME, PREFIX, SETTINGS_FILE, Settings, load_settings
from nightrate.infra.upkeep.doctor import servers, storage
from nightrate.infra.upkeep.doctor.health import Health, cause_of
from nightrate.models.core.errors import UsageError

_CHECKS: dict[str, Callable[[Settings], Health]] = {
    "database": storage.database,
    "last_batch": storage.last_batch,
    "last_run": storage.last_run,
    "registry": servers.registry,
    "registrations": storage.registrations,
    "prices": storage.prices,
    "push": storage.push,
    "alerts": servers.channels,
    "outbox": servers.outbox,
    "accounts": storage.accounts,
    "disk": storage.disk,
    "prefect": servers.prefect,
    "dask": servers.dask,
}
_NEED_ONLY_THE_HOME = ("registry", "accounts", "disk", "prefect")


def examine(home: Path | None, *, seconds: float, send_test_alert: bool = False) -> dict[str, Health]:
    """Run every check, and return each one's result by name, within `seconds` for all of them."""
    checks = _CHECKS | ({"test_alert": servers.sent_test_alert} if send_test_alert else {})
    try:
        settings = load_settings(home)
    except UsageError as error:
        folder = Path(home or os.environ.get(f"{PREFIX}HOME") or DEFAULT_HOME).expanduser().resolve()
        possible = {name: checks[name] for name in _NEED_ONLY_THE_HOME}
        return {
            "settings": Health("failed", " ".join(str(error).splitlines()), "Correct it, and check again."),
            **dict.fromkeys(checks, Health("skipped", "It needs the settings.")),
            **_all_at_once(possible, Settings.model_construct(home=folder), seconds),
        }
    if settings.dask_scheduler:
        import_module("distributed")  # slow, and no part of the time that a server is given
    file = settings.home / SETTINGS_FILE
    valid = Health("ok", f"{file} is valid." if file.exists() else f"The defaults, for the home {settings.home}.")
    holds_tokens = (settings.connections or settings.markets) and file.exists()
    if holds_tokens and os.name == "posix" and file.stat().st_mode & 0o044:
        valid = Health("warning", f"{file} holds tokens, and other users can read it.", "Use chmod 600 on it.")
    return {"settings": valid, **_all_at_once(checks, settings, seconds)}


def _all_at_once(
    checks: dict[str, Callable[[Settings], Health]], settings: Settings, seconds: float
) -> dict[str, Health]:
    """Run the checks in threads, and fail each one that raises or takes longer than `seconds`."""
    silent = Health("failed", f"No answer in {seconds:g} seconds.", "Check that its server is up and not overloaded.")
    found = dict.fromkeys(checks, silent)

    def run(name: str) -> None:
        try:
            found[name] = checks[name](settings)
        except Exception as error:
            found[name] = Health("failed", f"The check broke: {cause_of(error)}.", "Cure that, and check again.")

    # Daemons, because not every driver has a time limit, and a thread that hangs must not keep the process alive.
    threads = {name: threading.Thread(target=run, args=(name,), daemon=True) for name in checks}
    start = time.monotonic()
    for thread in threads.values():
        thread.start()
    for name, thread in threads.items():
        allowed = seconds + TIMEOUT_SECONDS if name == "test_alert" else seconds
        thread.join(max(0.0, start + allowed - time.monotonic()))
    return dict(found)
