"""The command `replicate`, which runs the paper's experiments on a simulated market."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.home import home_settings
from nightrate.models.core.errors import UsageError

Out = Annotated[Path | None, typer.Option(metavar="FILE", help="The report. Default: a new file in reports/.")]
Seeds = Annotated[int, typer.Option("--seeds", min=2, max=200, metavar="N", help="Simulated markets per experiment.")]


def replicate(out: Out = None, seeds: Seeds = 15) -> None:
    """Run the paper's experiments on a simulated market, and report which of its claims hold."""
    from nightrate.infra.reports.page import keep, save
    from nightrate.infra.reports.replication import replication_page
    from nightrate.models.research.replication.claims import claims
    from nightrate.models.research.replication.intervals import ENOUGH_SEEDS
    from nightrate.models.research.replication.study import run_study

    path = out.expanduser() if out else home_settings().reports / "replication.html"
    _check_writable(path)
    say(f"Running the paper's experiments over {seeds} seeds…", "dim")
    study = run_study(seeds)
    judged = claims(study)
    page = replication_page(study, judged)
    save(path, page)
    if out is None:  # replication.html is always the latest, for scripts that know the name
        path = keep(path.parent, f"replication-{seeds}-seeds", page)
    for claim in judged:
        value, low, high = claim.found
        show(f"{claim.verdict:<14} {claim.text} ({claim.measure}: {value:.3f}, from {low:.3f} to {high:.3f})")
    if seeds < ENOUGH_SEEDS:
        say(f"With fewer than {ENOUGH_SEEDS} seeds the intervals are too narrow, and the verdicts too sure.", "yellow")
    show(f"All figures are simulated. Report: {path}")


def _check_writable(path: Path) -> None:
    """Fail now if the report cannot be saved, and not after the experiments."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Give --out a file name, such as {path / 'replication.html'}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UsageError(f"Cannot write in {path.parent}: {error.strerror}. Choose another --out.") from None
