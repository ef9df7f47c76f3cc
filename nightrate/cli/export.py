"""`export`: the prices in force, as CSV."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.console import count, say
from nightrate.cli.home import existing_database
from nightrate.cli.options import First, Home, Last, Properties, Verbose, command_line
from nightrate.models.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r\n])"


def export(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    properties: Properties = None,
    first: First = None,
    last: Last = None,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Write the prices in force as CSV. Nothing is exported without a decision."""
    from nightrate.infra.database.in_force import decided_prices
    from nightrate.infra.database.selection import Selection

    with existing_database(home) as engine:
        prices = decided_prices(engine, Selection(tuple(properties or ()), first, last))
    content = _as_csv(prices)
    if out is None or str(out) == "-":
        sys.stdout.buffer.write(content)
    else:
        _write_whole(out, content)
        say(f"Wrote {count(len(prices), 'price')} to {out}")
    if prices.empty:
        say(f"No price is in force for these nights. See what waits for a decision: {command_line('status', home)}")


def _as_csv(prices: "pd.DataFrame") -> bytes:
    # A leading apostrophe makes a spreadsheet show the text instead of running it.
    texts = {name: prices[name].str.replace(_FORMULA_START, r"'\1", regex=True) for name in prices.select_dtypes("str")}
    table = prices.assign(**texts, decided_at=prices["decided_at"].dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    return table.to_csv(index=False, date_format="%Y-%m-%d", lineterminator="\n").encode()


def _write_whole(out: Path, content: bytes) -> None:
    """Whoever picks the file up sees the old one or the new one, never a part."""
    try:
        if out.exists() and not out.is_file():  # a pipe or a device must not be replaced
            out.write_bytes(content)
        else:
            _replace(out.resolve(), content)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise UsageError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None


def _replace(file: Path, content: bytes) -> None:
    draft = file.with_name(f".{file.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if file.exists():
            draft.chmod(file.stat().st_mode)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
