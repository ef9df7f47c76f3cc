"""Write a file so that a reader finds the old one or the new one, never a part."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

PRIVATE = 0o600


@contextmanager
def replacing(path: Path, *, mode: int = 0o666, durable: bool = True, draft_name: str = "") -> Iterator[Path]:
    """Give an empty file beside `path` to write, and rename it to `path` if the block succeeds.

    The new file has the permissions of the one that it replaces, or else `mode` less the umask. A `PRIVATE` file is
    always private. With `durable`, its content is on the disk before the rename, so a power cut cannot leave it empty.
    A caller that writes alone can fix the `draft_name`, so that its next write clears what a killed one left.
    """
    draft = path.parent / (draft_name or f".unfinished-{uuid4().hex}")
    kept_mode = path.stat().st_mode if mode != PRIVATE and path.exists() else None
    try:
        if draft.exists():
            draft.unlink()
        draft.touch(mode if kept_mode is None else PRIVATE)
        yield draft
        if durable:
            flush(draft)
        if kept_mode is not None:
            draft.chmod(kept_mode)
        draft.replace(path)
    finally:
        if draft.exists():
            draft.unlink(missing_ok=True)


def flush(file: Path) -> None:
    """Wait until a file's content is on the disk."""
    with file.open("rb+") as opened:
        os.fsync(opened.fileno())
