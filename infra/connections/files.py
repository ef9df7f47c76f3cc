"""Keep a connection's files in the home, where only their owner can read them."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from nightrate.infra.system.atomic import PRIVATE, replacing

FOLDER = "connections"


def private_path(home: Path, kind: str, *identity: str) -> Path:
    """Return the path of a file of this `kind` in `home`, named by a hash of `identity`, which may hold a token."""
    digest = hashlib.sha256("\n".join(identity).encode()).hexdigest()[:16]
    return home / FOLDER / f"{kind}-{digest}"


def replace_privately(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Replace a file in one step with one that only its owner can read, creating its folder if need be."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with replacing(path, mode=PRIVATE, durable=durable) as draft:
        draft.write_bytes(content)


def read_record(path: Path) -> dict[str, Any]:
    """Return a file's JSON object, or an empty one if the file is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


@contextmanager
def changing_record(path: Path, *, durable: bool = True) -> Iterator[dict[str, Any]]:
    """Lock a JSON file and yield its object. It is saved even after an error: an invite code works only once."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock"), mode=0o600):
        record = read_record(path)
        before = json.dumps(record)
        try:
            yield record
        finally:
            if (after := json.dumps(record)) != before:
                replace_privately(path, after.encode(), durable=durable)
