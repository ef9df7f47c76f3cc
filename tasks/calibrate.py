"""The steps that fit a model to the checked tables, and build MLflow's record of it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.registry.stored_model import HISTORY, as_parquet, model_files, price_files
from nightrate.infra.registry.tracking import EVENTS_FILE, HOLDOUT_FIT_FOLDER, INPUTS_FILE, THETA_FILE, Record
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.fingerprint import Fingerprint, digest_of
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.bootstrap import coefficient_intervals
from nightrate.models.evaluation.holdout import Holdout, held_out_metrics, hold_out, judged_part
from nightrate.models.evaluation.restatement import history_digest
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.chunks import DecisionsOf, with_decisions
from nightrate.models.pricing.learning import Learned, learn
from nightrate.models.pricing.pipeline import Model, calibrate_tables
from nightrate.tasks.runtime.step import Run, step

PLOTTED_PROPERTIES = 8


@step("Calibrating θ, market rates and anchors")
def calibrate(run: Run, checked: Checked) -> Learned:
    """Fit the baseline price model and the pricing agent's statistics to the validated history, in property chunks."""
    tables, config = checked.tables, run.settings.config
    return learn(tables, run.as_of, config, run.executor, zone_lag=run.zone_lag, decisions_of=run.decisions_of)


@step("Warming up the agent")
def warm_up(run: Run, learned: Learned) -> Model:
    """Combine what was learned from each chunk of properties into one model, which can set prices."""
    return pipeline.warm_up(learned, run.settings.config)


@dataclass(frozen=True)
class Candidate:
    """A new calibration with its inputs, which may become the champion."""

    tables: Tables
    fingerprint: Fingerprint
    as_of: date
    learned: Learned
    model: Model
    decisions_of: DecisionsOf | None = None

    @property
    def key(self) -> str:
        """Return a digest of the inputs, date and settings, which is equal for equal calibrations."""
        return digest_of(self.fingerprint.whole, self.as_of, self.model.config.model_dump_json())

    @cached_property
    def _reported_on(self) -> tuple[Tables, Calibration]:
        """Return the tables and calibration for MLflow's record. A large portfolio refits a sample of properties."""
        if self.learned.calibration:
            return with_decisions(self.tables, self.decisions_of), self.learned.calibration
        part = with_decisions(judged_part(self.tables), self.decisions_of)
        return part, calibrate_tables(part, pd.Timestamp(self.as_of), self.model.config)

    @cached_property
    def held_out(self) -> Holdout | None:
        """Fit the model again without the latest bookings, to test it on them. A repeated run never asks for this."""
        return hold_out(*self._reported_on, self.model.config)

    def record(self, more_metrics: dict[str, float], more_tables: dict[str, pd.DataFrame] | None = None) -> Record:
        """Return the parameters, metrics and artifacts of this calibration's MLflow run."""
        # Matplotlib is slow to import, and a repeated or refused run draws nothing.
        from nightrate.infra.reports.calibration_plots import calibration_figures

        (_, calibration), config = self._reported_on, self.model.config
        intervals = coefficient_intervals(calibration, config, PLOTTED_PROPERTIES)
        metrics, files = self.learned.metrics | more_metrics, {}
        inputs = [(name, len(self.tables[name]), digest) for name, digest in self.fingerprint.by_table.items()]
        tables = {
            THETA_FILE: self.model.theta,
            "posteriors.csv": self.model.posterior,
            "coefficients.csv": intervals,
            EVENTS_FILE: self.learned.events,
            INPUTS_FILE: pd.DataFrame(inputs, columns=["table", "rows", "digest"]),
            **(more_tables or {}),
        }
        if self.held_out:
            metrics |= held_out_metrics(self.held_out, calibration)
            files = {f"{HOLDOUT_FIT_FOLDER}/{name}": part for name, part in model_files(self.held_out.model).items()}
        params = config.model_dump(exclude={"priors"}) | config.priors.flat()
        params |= {"as_of": str(self.as_of), "input_fingerprint": self.fingerprint.whole}
        # A parameter's length is limited, so the rules themselves go in a file.
        rules = [rule.model_dump(exclude_none=True) for rule in config.rules]
        params["rules"] = f"{len(rules)}, digest {digest_of(rules)[:12]}" if rules else "none"
        if rules:
            tables["rules.csv"] = pd.DataFrame(rules).astype("str")
        return Record(params, metrics, tables, calibration_figures(self.model.theta, intervals, config), files)

    def version_files(self, prices: pd.DataFrame) -> dict[str, bytes]:
        """Return the files of this calibration's model version, given the prices that it sets tonight."""
        history = history_digest(self.tables, pd.Timestamp(self.as_of))
        return price_files(prices) | model_files(self.model) | {HISTORY: as_parquet(history)}
