"""The steps of a sweep, which logs each combination of settings as a nested MLflow run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from nightrate.expectations.inputs import Checked
from nightrate.infra.registry import tracking
from nightrate.infra.registry.stored_model import price_files
from nightrate.infra.registry.tracking import Record
from nightrate.infra.settings import Grid
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import DataError
from nightrate.models.core.fingerprint import Fingerprint, fingerprint
from nightrate.models.evaluation.backtest import backtest
from nightrate.models.evaluation.holdout import agent_scores, judged_part
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.learning import learn
from nightrate.tasks.calibrate import Candidate
from nightrate.tasks.runtime.step import Run, progress, step

BACKTEST_NIGHTS = 60


class Sweep(NamedTuple):
    run_id: str
    swept: list[str]
    fingerprint: Fingerprint


@contextmanager
def parent_run(run: Run, checked: Checked, grid: Grid) -> Iterator[Sweep]:
    """Open the MLflow run under which each combination of settings is nested."""
    as_of, inputs = f"{run.as_of:%Y-%m-%d}", fingerprint(checked.tables)
    params = {name: ",".join(values) for name, values in grid.items()}
    with tracking.open_run(run.settings, f"{as_of} sweep", "sweep") as run_id:
        tracking.log_record(Record(params | {"as_of": as_of, "input_fingerprint": inputs.whole}, {}, {}, {}))
        yield Sweep(run_id, list(grid), inputs)


@step("Trying one combination")
def try_settings(run: Run, checked: Checked, sweep: Sweep, config: PricingConfig) -> None:
    """Calibrate and price with one combination of settings, and log it as a nested MLflow run."""
    learned = learn(checked.tables, run.as_of, config, run.executor)
    model = pipeline.warm_up(learned, config)
    prices = pipeline.price_in_slices(model, learned.nights, run.executor)
    candidate = Candidate(checked.tables, sweep.fingerprint, run.as_of.date(), learned, model)
    metrics = {f"mean_{name}": float(prices[name].mean()) for name in ("day_signal", "arm")}
    if "agent" in sweep.swept:  # four held-out weeks seldom tell agents apart, so a backtest scores them too
        try:
            result = backtest(judged_part(checked.tables), [], config.model_copy(update={"horizon": BACKTEST_NIGHTS}))
        except DataError:
            progress.warning("The log is too short, or lacks booking dates, to replay %s at past dates.", config.agent)
        else:
            metrics |= agent_scores(result.open_nights, result.sales, "backtest")
    record = candidate.record(metrics)
    name = " ".join(f"{setting}={attrgetter(setting)(config)}" for setting in sweep.swept)
    with tracking.open_run(run.settings, name, "swept", parent=sweep.run_id):
        tracking.log_record(replace(record, files=price_files(prices)))
