"""Large frames kept on disk between runs. Each is stamped with what it was made from, and any may be deleted."""

import hashlib
import zlib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
from pyarrow import feather

from nightrate.infra.system.atomic import replacing
from nightrate.models.core import tables

FEWEST_ROWS = 20_000  # a smaller frame is as quickly made again


@dataclass(frozen=True)
class Cache:
    """A folder of cached frames. A file has lines for the code's digest, the stamp and a checksum, then Arrow data."""

    folder: Path | None = None  # without one, nothing is kept

    def stamp(self, name: str) -> str | None:
        if self.folder:
            with suppress(OSError), (self.folder / name).open("rb") as file:
                return _stamp_in(file)
        return None

    def load(self, name: str, stamp: str) -> pd.DataFrame | None:
        data = self.packed(name, stamp)
        return None if data is None else unpacked(data)

    def packed(self, name: str, stamp: str) -> bytes | None:
        """Return a cached frame's bytes, or None unless the file is whole and this code saved it with this stamp."""
        if self.folder:
            with suppress(OSError), (self.folder / name).open("rb", buffering=0) as file:
                if _stamp_in(file) == stamp and file.readline() == _checksum(stamp, data := file.read()):
                    return data
        return None

    def save(self, name: str, stamp: str, rows: pd.DataFrame, worth: int = 0) -> None:
        """Cache a frame if it, or the `worth` rows that it sums up, is large. A failed write is ignored."""
        if not (self.folder and max(len(rows), worth) >= FEWEST_ROWS):
            return
        stream = pa.BufferOutputStream()
        table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()
        feather.write_feather(table, stream, compression="lz4", chunksize=max(len(rows), 1))
        data = stream.getvalue()
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            writing = replacing(self.folder / name, durable=False, draft_name=f"{name}.draft")
            with writing as draft, draft.open("wb") as file:
                file.writelines([f"{_code()}\n{stamp}\n".encode(), _checksum(stamp, data), data])

    def drop_outdated(self) -> None:
        """Delete the files that another version of the code wrote, which can never be read."""
        with suppress(OSError):
            for file in self.folder.iterdir() if self.folder else ():
                if file.suffix != ".draft" and self.stamp(file.name) is None:
                    file.unlink()

    def keep_only(self, prefix: str, names: Collection[str]) -> None:
        """Delete the files that start with `prefix`, except those in `names`."""
        with suppress(OSError):
            for file in self.folder.glob(f"{prefix}*") if self.folder else ():
                if file.name not in names:
                    file.unlink()


def unpacked(data: bytes, columns: list[str] | None = None) -> pd.DataFrame:
    """Read a frame, or some of its columns, from Feather bytes."""
    rows = feather.read_table(pa.BufferReader(data), columns, use_threads=False)
    return rows.to_pandas(split_blocks=True, self_destruct=True, use_threads=False)


def _stamp_in(file: BinaryIO) -> str | None:
    code, stamp = (file.readline(1000).decode(errors="replace").removesuffix("\n") for _ in range(2))
    return stamp if code == _code() else None


def _checksum(stamp: str, data: bytes) -> bytes:
    return b"%d\n" % zlib.crc32(data, zlib.crc32(stamp.encode()))


@cache
def _code() -> str:
    """Return a digest of the source code, since an install from git changes the code and keeps the version."""
    infra, models = Path(__file__).parent, Path(tables.__file__).parents[1]
    digest = hashlib.sha256(f"{pd.__version__} {pa.__version__}".encode())
    for folder in (infra, models):
        for file in sorted(folder.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()
