"""The commands with which analysts study and choose the models."""

import os
import tempfile
from contextlib import suppress
from dataclasses import asdict
from datetime import date
from math import isnan
from pathlib import Path
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show, show_json, show_section, show_table
from nightrate.cli.shared.home import existing_database, existing_registry, home_settings, running_flow
from nightrate.cli.shared.long_running import LOOPBACK, loopback_listener, until_stopped
from nightrate.cli.shared.options import AsJson, AsOf, First, Last, command_line, common, morning
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count

VERSIONS_SHOWN = 10
FOLLOWED_RUNS = 30
MLFLOW_PORT = 5000
_INBOX = typer.Argument(metavar="[INBOX]", help="The folder with your files. Default: what the last run stored.")
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="The report. Default: a new file in reports/.")]
Seeds = Annotated[int, typer.Option("--seeds", min=2, max=200, metavar="N", help="Simulated markets per experiment.")]


def champion(
    pin: Annotated[str | None, typer.Option(metavar="VERSION", help="Price with this version until --unpin.")] = None,
    unpin: Annotated[bool, typer.Option("--unpin", help="Let new calibrations take over again.")] = False,
    rollback: Annotated[bool, typer.Option("--rollback", help="Go back to the champion before, and pin it.")] = False,
    accept: Annotated[bool, typer.Option("--accept", help="Make the challenger the champion.")] = False,
) -> None:
    """Show which calibration sets the prices, or accept a challenger, pin a version, or roll back."""
    if (changes := sum([pin is not None, unpin, rollback, accept])) > 1:
        raise UsageError("Give only one of --accept, --pin, --unpin and --rollback.")
    settings = existing_registry()

    from nightrate.infra.registry import champion as registry
    from nightrate.infra.registry.runs import SHORT_ID

    if pin is not None:
        registry.pin(settings, pin)
    elif unpin:
        registry.unpin(settings)
    elif rollback:
        registry.roll_back(settings)
    elif accept:
        registry.accept(settings)
    now = registry.read_aliases(settings)
    if now.champion is None:
        show("There is no champion. The next calibration becomes one.")
        return
    show(f"Champion: version {now.champion.number}, as of {now.champion.notes.as_of}.", "bold")
    if now.pinned:
        show(f"It is pinned. Release it with {command_line('champion --unpin')}")
    show()
    aliases = {now.challenger: "challenger", now.champion: "champion"}
    rows = [
        [entry.number, aliases.get(entry, ""), entry.notes.as_of, entry.run_id[:SHORT_ID], entry.notes.outcome]
        for entry in registry.latest_calibrations(VERSIONS_SHOWN)
    ]
    show_table(["Version", "Alias", "As of", "Run", "Contest"], rows)
    if changes:
        say(f"Published prices stay as they are until the next {command_line('run INBOX')}, which may be today.")


def compare(
    runs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUN]...",
            help="A run's id or its start, a model version, champion or challenger. Default: the last two runs.",
        ),
    ] = None,
    property_id: Annotated[
        str | None, typer.Option("--property", metavar="ID", help="Follow this property's θ from run to run.")
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="SETTING=A,B", help="Calibrate with each value. Repeat it to combine settings."),
    ] = None,
    inbox: Annotated[Path | None, typer.Option(metavar="FOLDER", help="The inputs of a sweep.")] = None,
    as_of: AsOf = None,
) -> None:
    """Show calibration runs side by side, or sweep settings."""
    names = runs or []
    if sweep:
        if names:
            raise UsageError("Give either runs or --sweep. Afterwards, a sweep's id can be compared with any run.")
        if inbox is None:
            raise UsageError("A sweep needs its inputs. Add --inbox FOLDER.")
        names = [_run_sweep(sweep, inbox, as_of)]
    elif inbox or as_of:
        raise UsageError("--inbox and --as-of belong to a sweep. Add --sweep, such as --sweep ridge_lambda=0.1,1,10.")
    settings = existing_registry()

    from nightrate.infra.registry.runs import latest_runs, named_runs
    from nightrate.infra.reports.comparison import compare_runs, follow_property

    chosen = named_runs(settings, names) if names else latest_runs(settings, FOLLOWED_RUNS if property_id else 2)
    if property_id:
        comparison = follow_property(chosen, property_id, settings.reports)
    else:
        if len(chosen) == 1 and chosen[0].version:  # one nightly run is compared with the latest other one
            latest = latest_runs(settings, 2)
            chosen = latest if latest[-1].run_id == chosen[0].run_id else [*chosen, latest[-1]]
        comparison = compare_runs(chosen, settings.reports)
    for section in comparison.sections:
        show_section(section)
    if sweep:
        show(f"Sweep: {names[0]}")
    show(f"Page: {comparison.page}")


def _run_sweep(sweeps: list[str], inbox: Path, as_of: date | None) -> str:
    """Calibrate with every combination of `sweeps`, such as "ridge_lambda=0.1,1". Return the parent MLflow run's id."""
    from nightrate.infra.settings import swept_configs

    grid: dict[str, list[str]] = {}
    for text in sweeps:
        name, _, listed = text.partition("=")
        name, values = name.strip().replace("-", "_"), [value.strip() for value in listed.split(",")]
        if not name or not all(values):
            raise UsageError(f"--sweep {text!r} should be a setting and its values, such as ridge_lambda=0.1,1,10.")
        grid.setdefault(name, []).extend(values)
    settings = home_settings()
    swept_configs(settings, grid)  # a mistake should not wait for Prefect to start
    as_of = morning(as_of, settings)
    with running_flow(settings.home):
        from nightrate.flows.sweep import sweep

        return sweep(inbox.resolve(), grid, settings.home, as_of)


def mlflow(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help=f"Default: {MLFLOW_PORT}, or a free one.")
    ] = None,
) -> None:
    """Serve MLflow's UI for the calibration runs and model versions, and print its link."""
    import httpx

    from nightrate.infra.registry.location import configured_uri, follow_home, store_uri
    from nightrate.infra.servers.addresses import wait_until_healthy, without_secrets

    uri = configured_uri()
    if uri and uri.startswith(("http://", "https://", "databricks")):
        show(without_secrets(uri))
        say("MLFLOW_TRACKING_URI names this server, which has its own UI.")
        return
    with until_stopped() as (stack, sleep):
        from nightrate.infra.servers.tether import Child

        folder = existing_registry().home
        if not uri:
            follow_home(folder)
        with loopback_listener(port, MLFLOW_PORT) as listener:
            port = listener.getsockname()[1]
        say("Starting MLflow…", "dim")
        server = Child(
            *("mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"),
            *("--artifacts-destination", str(folder / "mlflow-artifacts")),
            log=None if common.verbose else folder / "mlflow-ui.log",
            # In a variable, because a command line would show a database's password to every user.
            variables={
                "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # it would start several more processes
                "MLFLOW_MODEL_CATALOG_URI": "",  # the pages would fetch a list of language models from GitHub
                **os.environ,
                "PATH": os.devnull,  # if it finds a docker command, it calls the engine to remove containers
                "MLFLOW_BACKEND_STORE_URI": uri or store_uri(folder),
            },
        )
        stack.callback(server.stop)
        link = f"http://{LOOPBACK}:{port}"
        wait_until_healthy(link, lambda: server.require_alive("MLflow's server"))
        page = ""
        with suppress(httpx.HTTPError, KeyError, ValueError):  # MLflow's first page hides that of the runs
            question = f"{link}/api/2.0/mlflow/experiments/get-by-name?experiment_name=nightrate"
            experiment = httpx.get(question, trust_env=False, timeout=60).json()["experiment"]
            page = f"/#/experiments/{experiment['experiment_id']}/runs?workflowType=machine_learning"
        show(link + page)
        say("Open this link. Ctrl+C stops the page.")
        while True:
            server.require_alive("MLflow's server")
            sleep(0.5)


def anchors(inbox: Annotated[Path | None, _INBOX] = None, as_of: AsOf = None) -> None:
    """Judge each property against its competitors, once a month, and store its multiplier."""
    from nightrate.infra.llm import check_usable

    settings = home_settings()
    check_usable(settings)
    as_of = morning(as_of, settings)
    with running_flow(settings.home):
        from nightrate.flows.anchors import anchors as flow

        rows, findings = flow(inbox.resolve() if inbox else None, settings.home, as_of)
    for finding in findings:
        say(finding.message, "yellow")
    say()
    for row in rows.itertuples():
        change = "kept" if not row.new else "new" if isnan(row.before) else f"was {row.before:.2f}"
        show(
            f"{row.property_id}: multiplier {row.anchor:.2f} ({row.source}, {change}), "
            f"anchor {row.in_force:.2f} with {count(row.booked_nights, 'booked night')}",
            "bold",
        )
        show(f"  {row.reasons}")
    new = int(rows["new"].sum())
    show(f"As of {as_of}: {count(new, 'multiplier')} stored, {len(rows) - new:,} kept.", "bold")
    show("A multiplier changes at most once a month. The next run blends it with the rates paid, to give the anchor.")


def replicate(out: Out = None, seeds: Seeds = 15) -> None:
    """Run the paper's experiments on a simulated market, and report which of its claims hold."""
    from nightrate.infra.reports.page import keep, save
    from nightrate.infra.reports.replication import replication_page
    from nightrate.models.research.replication.claims import claims
    from nightrate.models.research.replication.intervals import ENOUGH_SEEDS
    from nightrate.models.research.replication.study import run_study

    path = out.expanduser() if out else home_settings().reports / "replication.html"
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Give --out a file name, such as {path / 'replication.html'}.")
    try:  # fail now, and not after the experiments
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UsageError(f"Cannot write in {path.parent}: {error.strerror}. Choose another --out.") from None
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


def trial(first: First = None, last: Last = None, as_json: AsJson = False) -> None:
    """Compare the agent's revenue with the baseline's, over the live trial's finished nights."""
    from nightrate.infra.database.approval.batches import read_trial
    from nightrate.models.core.as_of import morning_of
    from nightrate.models.evaluation.lift import trial_results
    from nightrate.models.evaluation.trial_weeks import week_outcomes

    if first and last and first > last:
        raise UsageError(f"--from {first} is after --to {last}. Swap them.")
    window = [morning_of(day) if day else None for day in (first, last)]
    with existing_database() as engine:
        record = read_trial(engine)
    results = trial_results(week_outcomes(*record, *window)) if record else []
    as_of = f"{record.as_of:%Y-%m-%d}" if record else None
    if not record:
        say("No live trial has run. Set trial_share in the settings, to 0.5 say, and the next run starts one.")
    elif not results:
        say(f"Too little data: as of {as_of}, the trial has no finished night{' in these dates' * any(window)}.")
    if as_json:
        show_json({"as_of": as_of, "results": [asdict(result) for result in results]})
        return
    for result in results:
        show(f"Live trial in {result.currency}: {count(result.weeks, 'week')}, as of {as_of}", "bold")
        rows = []
        for name, group in (("Baseline", result.baseline), ("Agent", result.agent)):
            rows.append([name, f"{group.property_weeks:,}", f"{group.available_nights:,}"])
            if group.available_nights:
                rows[-1] += [f"{group.occupancy:.1%}", f"{group.revenue_per_available_night:,.2f}"]
        show_table(
            ["Group", "Property-weeks", "Available nights", "Occupancy", "Revenue per night"], rows, figures=True
        )
        if not (lift := result.lift):
            show(f"Too little data for a lift. {result.too_little_data}\n")
            continue
        verdict = "The trial cannot yet tell the groups apart."
        if lift.low > 0 or lift.high < 0:
            verdict = "The agent earned more." if lift.low > 0 else "The agent earned less."
        show(f"Lift: {lift.estimate:+.1%} (95% interval {lift.low:+.1%} to {lift.high:+.1%}). {verdict}", "bold")
        show("It allows for which properties and weeks each group drew, so it is not the ratio of the two rows.", "dim")
        if result.booked_before >= 0.01:
            show(f"{result.booked_before:.0%} of revenue was booked before the draw, which dilutes any effect.", "dim")
        show()
