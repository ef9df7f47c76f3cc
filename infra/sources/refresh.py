"""Fetch every source. A copy is replaced whole and only by a good one, and a failure becomes a finding."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from nightrate.infra.settings import Settings
from nightrate.infra.sources.download import download
from nightrate.infra.sources.gathering import Source, cache_folder, configured_sources
from nightrate.infra.sources.query import run_query
from nightrate.infra.sources.reducing import reduce_calendar, reduce_download, reduce_result
from nightrate.infra.system.atomic import flush
from nightrate.infra.system.fetching import FetchFailed, with_retries
from nightrate.models.core.findings import Effect, Finding

AT_ONCE = 8
_SCRATCH = "unfinished-"
_HOUR, _DAY = 3600, 86_400


def refresh_sources(settings: Settings) -> list[Finding]:
    """Fetch each calendar, file and query of the settings, and return a finding for each that failed."""
    sources = configured_sources(settings)
    # The downloads of killed runs hold guests' details. A recent one may be another run's.
    for folder in cache_folder(settings).glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > settings.fetch_seconds + _HOUR:
                shutil.rmtree(folder)
    if not sources:
        return []
    cache_folder(settings).mkdir(mode=0o700, parents=True, exist_ok=True)
    end = time.monotonic() + settings.fetch_total_seconds
    with ThreadPoolExecutor(AT_ONCE) as pool:
        causes = list(pool.map(lambda source: _try_refresh(source, settings, end), sources))
    return [_failure_finding(source, cause, settings) for source, cause in zip(sources, causes, strict=True) if cause]


def _try_refresh(source: Source, settings: Settings, end: float) -> str | None:
    """Download one calendar, file or query again, and return why that failed, or None. `end` is monotonic time."""
    if time.monotonic() >= end:
        return "the other sources took all the time. Raise fetch_total_seconds"
    try:
        with TemporaryDirectory(prefix=_SCRATCH, dir=cache_folder(settings)) as scratch:
            fresh = _fetch(source, Path(scratch), settings, min(end, time.monotonic() + settings.fetch_seconds))
            fresh.chmod(0o600)
            flush(fresh)
            source.folder.mkdir(mode=0o700, exist_ok=True)
            kept = fresh.replace(source.folder / fresh.name)
        for other in set(source.folder.iterdir()) - {kept}:
            other.unlink(missing_ok=True)
    except FetchFailed as failure:
        return str(failure)
    except OSError as error:
        return f"its copy cannot be saved ({error.strerror}). Check the home's disk and permissions"
    except Exception as error:  # one source must not stop the run, and the error's text may quote the address
        return f"it caused an unexpected {type(error).__name__}. Check its setting"
    return None


def _fetch(source: Source, scratch: Path, settings: Settings, deadline: float) -> Path:
    """Download a calendar, file or query with retries, strip guests' details, and return its path in `scratch`."""
    attempts, seconds, options = settings.fetch_attempts, deadline - time.monotonic(), settings.read_options
    if source.kind == "query":
        sql = source.request.get_secret_value()
        result = with_retries(lambda: run_query(sql, settings, settings.max_rows, deadline), attempts, seconds)
        return reduce_result(result, scratch, source.stem, options)
    raw = scratch / "download"
    with_retries(lambda: download(source.request, raw, settings, deadline), attempts, seconds)
    if source.kind == "calendar":
        return reduce_calendar(raw, source.stem, options, source.number)
    return reduce_download(raw, source.stem, options)


def _failure_finding(source: Source, cause: str, settings: Settings) -> Finding:
    """Return the finding for a failed download, with the age of the earlier one that is used instead."""
    instead = "There is no earlier copy."
    if copy := source.copy():
        saved = copy.stat().st_mtime
        when, seconds = datetime.fromtimestamp(saved, ZoneInfo(settings.timezone)), time.time() - saved
        age = f"{seconds // _HOUR:.0f} hours" if seconds < 2 * _DAY else f"{seconds // _DAY:,.0f} days"
        age = "under 2 hours" if seconds < 2 * _HOUR else age
        instead = f"The copy of {when:%Y-%m-%d %H:%M}, {age} old, is used instead."
    message = f"Could not fetch {source.label}: {cause}. {instead}"
    property_id = source.name if source.kind == "calendar" else None
    return Finding("fetch_failed", Effect.NOTED, message, property_id=property_id, subject=source.label)
